//! A progress bar that appears on a terminal once a run has lasted a moment.

use std::io;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use tierstack_replay::{Observer, Stage};

const QUIET_FOR: Duration = Duration::from_millis(700);

#[derive(Debug)]
pub(crate) struct Progress {
    title: String,
    started: Instant,
    shown: Option<(&'static str, ProgressBar)>,
}

impl Progress {
    pub(crate) fn new(title: &str) -> Self {
        Self { title: title.to_owned(), started: Instant::now(), shown: None }
    }

    pub(crate) fn update(&mut self, activity: &'static str, done: u64, total: u64) {
        if self.started.elapsed() < QUIET_FOR {
            return;
        }
        // Dropping a bar clears it.
        self.shown.take_if(|(shown, _)| *shown != activity);
        let (_, bar) = self.shown.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}% {eta} left");
            let bar = ProgressBar::new(total).with_message(format!("{}: {activity}", self.title));
            (activity, bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())))
        });
        bar.set_position(done);
    }
}

impl Observer for Progress {
    fn progress(&mut self, stage: Stage, done: u64, total: u64) -> io::Result<()> {
        let activity = match stage {
            Stage::Survey => "scanning",
            Stage::Precondition => "preconditioning",
            _ => "replaying",
        };
        self.update(activity, done, total);
        Ok(())
    }
}
