//! Deciding, without changing anything, whether a stack's files may be opened or formatted.

use tierstack_core::{ErrorKind, Result};
use tierstack_support::RecordError;

use super::files::Files;
use super::fingerprint::{Search, search};
use super::label::{Label, State, Token};
use super::mark::Mark;
use super::member::Member;
use super::{Intent, KIND, StoreOptions};

/// The state in which a stack's files were found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// The stack has no file that outlasts it.
    Emulated,
    /// The stack is new and blank.
    Created,
    /// The stack is new, in front of an image that existed.
    Adopted,
    /// The image is complete by itself.
    Drained,
    /// The fast files may hold data that the image lacks.
    Undrained,
}

impl Condition {
    /// The name in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Emulated => "emulated",
            Self::Created => "created",
            Self::Adopted => "adopted",
            Self::Drained => "drained",
            Self::Undrained => "undrained",
        }
    }
}

/// What was found, and with that whether the layers are formatted or recovered.
#[derive(Debug, Clone, Copy)]
pub(super) enum Verdict {
    Format(Condition),
    Recover(Condition),
}

impl Verdict {
    pub(super) fn formats(self) -> bool {
        matches!(self, Self::Format(_))
    }

    pub(super) fn condition(self) -> Condition {
        let (Self::Format(condition) | Self::Recover(condition)) = self;
        condition
    }
}

/// Judges `files`. If they are to be recovered, they get their stored labels in place of new ones.
pub(super) fn judge(files: &mut Files, options: &StoreOptions) -> Result<Verdict> {
    let Some((image, fast_files, disposable)) = files.by_role() else {
        return Ok(Verdict::Format(Condition::Emulated));
    };
    if !options.trust_image {
        check_is_image(image, fast_files)?;
    }
    let new = if image.file.is_some() { Condition::Adopted } else { Condition::Created };
    if options.intent == Intent::ForceFormat {
        return Ok(Verdict::Format(new));
    }
    for member in disposable {
        if stored_label(member)?.is_some_and(|label| label.state != State::Disposable) {
            return Err(member.mismatch(OTHER_LAYERS));
        }
    }
    let labels = fast_files.iter_mut().map(stored_label).collect::<Result<Vec<_>>>()?;
    let formatted: Vec<_> = (fast_files.iter().zip(&labels))
        .filter_map(|(member, label)| Some((member, label.as_ref()?)))
        .collect();
    let unformatted = fast_files.iter().zip(&labels).find(|(_, label)| label.is_none());
    let unformatted = unformatted.map(|(member, _)| member);
    check_partners(image, &formatted, options.intent)?;

    let mark = image.mark()?;
    let is_undrained = mark.is_some_and(|mark| !mark.is_drained)
        || formatted.iter().any(|(_, label)| label.state == State::Attached);
    if is_undrained && (unformatted.is_some() || formatted.is_empty()) {
        return Err(missing_data(image, unformatted));
    }
    let token = if is_undrained {
        Some(common_token(image, mark.filter(|_| !options.trust_image), &formatted)?)
    } else {
        mark.map(|mark| mark.token)
    };
    let keeper = formatted.first().filter(|(_, label)| label.state == State::Attached);
    if let Some(&keeper) = keeper.filter(|_| !options.trust_image) {
        check_contents(image, keeper)?;
    }

    if let Some(member) = if image.file.is_none() { Some(&*image) } else { unformatted } {
        // An image that is marked as drained needs no fast files.
        return match (options.intent, mark) {
            (Intent::Open | Intent::Inspect, Some(_)) => Ok(Verdict::Format(Condition::Drained)),
            (Intent::Open | Intent::Inspect, None) => Err(member.refusal(
                ErrorKind::NotFormatted,
                if member.file.is_some() { "is not formatted" } else { "does not exist" },
            )),
            _ => Ok(Verdict::Format(new)),
        };
    } else if labels.is_empty() {
        return Ok(Verdict::Format(Condition::Drained));
    }
    let condition = if is_undrained { Condition::Undrained } else { Condition::Drained };
    let keeps_fingerprint = keeper.is_some() && !options.trust_image;
    for (member, mut label) in fast_files.iter_mut().zip(labels.into_iter().flatten()) {
        if !keeps_fingerprint {
            label.fingerprint = Default::default();
        }
        label.tokens = token.map_or(label.tokens, |token| [token; 2]);
        member.label = Some(label);
    }
    Ok(Verdict::Recover(condition))
}

const OTHER_LAYERS: &str = "was formatted for other layers, or another place among them; drain it \
                            with the old stack file, then use `format --force`";

/// Refuses a fast file in the image's place. While a stack is attached, its clients may store one.
fn check_is_image(image: &mut Member, fast_files: &mut [Member]) -> Result<()> {
    let label = |member: &mut Member| -> Result<Option<Label>> {
        Ok(member.file.as_mut().map(Label::read).transpose()?.and_then(Result::ok))
    };
    let keeper = fast_files.first_mut().map(label).transpose()?.flatten();
    if keeper.is_some_and(|label| label.state == State::Attached) || label(image)?.is_none() {
        return Ok(());
    }
    Err(image.mismatch(
        "is a fast file, not an image, so the files look swapped; `--trust-image` uses it anyway",
    ))
}

/// The label of a fast file, or `None` if formatting the file would destroy nothing.
fn stored_label(member: &mut Member) -> Result<Option<Label>> {
    let Some(file) = &mut member.file else { return Ok(None) };
    match Label::read(file)? {
        Ok(label) => Ok(Some(label).filter(|label| label.state != State::Formatting)),
        Err(RecordError::Absent) if search(file, 0, u64::MAX)? != Search::OnlyZeroes => {
            let problem = "is not a tierstack fast file and holds other data; `format --force` \
                           overwrites it";
            Err(member.refusal(ErrorKind::NotFormatted, problem))
        }
        Err(RecordError::Absent) => match member.mark()? {
            Some(mark) if !mark.is_drained => Err(member.mismatch("is an undrained image")),
            _ => Ok(None),
        },
        Err(error) => {
            let what = format!("the label of {}", member.config.path.display());
            Err(error.about(KIND, &what).named(&member.name))
        }
    }
}

fn missing_data(image: &Member, unformatted: Option<&Member>) -> tierstack_core::Error {
    const GIVE_UP: &str = "or give that data up with `format --force`";
    let Some(member) = unformatted else {
        return image.mismatch(format!(
            "has undrained data in a fast file; drain it with that file's stack, {GIVE_UP}"
        ));
    };
    member.mismatch(format!(
        "is {}, but {} is not complete without the data that was in it; put it back, {GIVE_UP}",
        if member.file.is_some() { "blank or half formatted" } else { "missing" },
        image.config.path.display()
    ))
}

/// Checks that the formatted fast files belong to this stack, to each other and to such an image.
fn check_partners(image: &Member, formatted: &[(&Member, &Label)], intent: Intent) -> Result<()> {
    let Some(&(first, first_label)) = formatted.first() else { return Ok(()) };
    let partner = first.config.path.display();
    if intent == Intent::Format {
        return Err(first.mismatch(
            "is already formatted; `format --force` starts afresh, and gives up any undrained data",
        ));
    } else if image.file.is_none() {
        return Err(image.mismatch(format!(
            "is missing, but {partner} was formatted with it; put it back, or start afresh with \
             `format --force`"
        )));
    }
    for &(member, label) in formatted {
        let place = |label: &Label| (label.shape, label.position);
        if member.label.as_ref().map(place) != Some(place(label)) {
            return Err(member.mismatch(OTHER_LAYERS));
        } else if label.instance != first_label.instance {
            return Err(member.mismatch(format!("was not formatted together with {partner}")));
        }
        for (member, len) in [(member, label.file_len), (image, label.image_len)] {
            if member.len != len {
                let problem = format!("has {} bytes, but had {len} at formatting", member.len);
                return Err(member.mismatch(problem));
            }
        }
    }
    Ok(())
}

/// The token that shows the fast files, and the image if it has a `mark`, to be of the same start.
fn common_token(
    image: &Member,
    mark: Option<Mark>,
    formatted: &[(&Member, &Label)],
) -> Result<Token> {
    let (first, first_label) = formatted[0];
    let lacking = |token: Token| formatted.iter().find(|(_, label)| !label.tokens.contains(&token));
    let candidates = mark.map_or(first_label.tokens, |mark| [mark.token; 2]);
    let Some((stranger, _)) = lacking(candidates[0]) else { return Ok(candidates[0]) };
    if lacking(candidates[1]).is_none() {
        return Ok(candidates[1]);
    }
    let (partner, remedy) = match mark {
        Some(_) => (image, "; if all files were restored together, use `--trust-image`"),
        None => (first, ""),
    };
    Err(stranger.mismatch(format!(
        "and {} do not belong together: one of them is from another stack, or is an older \
         copy{remedy}",
        partner.config.path.display()
    )))
}

/// Checks the image against the fingerprint of the attached `keeper`.
fn check_contents(image: &mut Member, (keeper, label): (&Member, &Label)) -> Result<()> {
    let Some(file) = &mut image.file else { return Ok(()) };
    let Some(offset) = label.fingerprint.contradiction(file)? else { return Ok(()) };
    Err(image.mismatch(format!(
        "is not the image that {} was last used with: it differs in the block at byte {offset}, so \
         one of them was swapped, replaced or changed; `--trust-image` uses it anyway",
        keeper.config.path.display()
    )))
}
