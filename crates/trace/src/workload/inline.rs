//! Reads one job from a line of words.

use super::keys::{Effect, PATTERNS};
use super::spec::{Dialect, Spec, invalid};
use crate::TraceError;
use crate::error::quoted;

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}

/// The settings in `text`. A comma parts them, unless a number follows, as in `bs=4k,8k`.
fn words(text: &str) -> Vec<String> {
    let joined = text.split('=').map(str::trim).collect::<Vec<_>>().join("=");
    let mut words: Vec<String> = Vec::new();
    for run in joined.split_whitespace() {
        let mut commas = 0;
        for piece in run.split(',') {
            match words.last_mut() {
                _ if piece.is_empty() => {}
                Some(word) if commas > 0 && word.contains('=') && starts_with_digit(piece) => {
                    word.extend(std::iter::repeat_n(",", commas).chain([piece]));
                }
                _ => words.push(piece.to_owned()),
            }
            commas = if piece.is_empty() { commas + 1 } else { 1 };
        }
    }
    words
}

/// The job, and its description: the settings that shape its load, each as `key=value`.
pub(super) fn parse(text: &str) -> Result<(Spec, String), TraceError> {
    let (mut spec, mut described) = (Spec::new(Dialect::Inline), Vec::new());
    for word in words(text) {
        let word = word.trim_start_matches('-');
        let is_pattern = |(name, _): &(&str, _)| {
            word.split(':').next().is_some_and(|start| start.eq_ignore_ascii_case(name))
        };
        let (key, value) = match word.split_once('=') {
            Some(pair) => pair,
            None if word.is_empty() => continue,
            None if starts_with_digit(word) => {
                return Err(invalid(format!(
                    "workload: {} has no key; values for each direction are written as in bs=4k,8k",
                    quoted(word)
                )));
            }
            None if PATTERNS.iter().any(is_pattern) => ("rw", word),
            None => (word, ""),
        };
        let key = key.to_ascii_lowercase();
        if spec.set(&key, value)? == Effect::Load {
            described.push(match value {
                "" if key != "end_fsync" => key,
                _ => format!("{key}={}", value.to_ascii_lowercase()),
            });
        }
    }
    Ok((spec, if described.is_empty() { "rw=read".into() } else { described.join(",") }))
}
