//! Deciding, without changing anything, whether a stack's files may be opened or formatted.

use tierstack_core::{Error, ErrorKind, Result};
use tierstack_support::RecordError;

use super::files::{Files, Member};
use super::fingerprint::{Search, search};
use super::label::{Label, State};
use super::mark::Mark;
use super::{Condition, Intent, KIND, StoreOptions};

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
    let Some((image, fast_files)) = files.members.split_first_mut() else {
        return Ok(Verdict::Format(Condition::Emulated));
    };
    let new = if image.file.is_some() { Condition::Adopted } else { Condition::Created };
    if options.intent == Intent::ForceFormat {
        return Ok(Verdict::Format(new));
    }
    let labels = fast_files.iter_mut().map(stored_label).collect::<Result<Vec<_>>>()?;
    let formatted: Vec<_> = (fast_files.iter().zip(&labels))
        .filter_map(|(member, label)| Some((member, label.as_ref()?)))
        .collect();
    let unformatted = fast_files.iter().zip(&labels).find(|(_, label)| label.is_none());
    let unformatted = unformatted.map(|(member, _)| member);
    if let Some(&(first, label)) = formatted.first() {
        check_partners(image, (first, label), &formatted, options.intent)?;
    }
    let mark =
        if image.file.is_some() { image.on_path("read the mark of", Mark::read)? } else { None };
    let attached = formatted.iter().find(|(_, label)| label.state == State::Attached);
    let is_marked =
        mark.is_some() && !(options.trust_image && unformatted.is_none() && !labels.is_empty());

    if let Some(member) = unformatted.filter(|_| is_marked || attached.is_some()) {
        let problem = format!(
            "is {}, but holds undrained data that {} lacks; put it back, or give that data up with \
             `format --force`",
            if member.file.is_some() { "blank" } else { "missing" },
            image.config.path.display()
        );
        return Err(member.refusal(ErrorKind::Mismatch, problem));
    }
    let keeper = formatted.first().filter(|(_, label)| label.state == State::Attached);
    if is_marked && mark != keeper.map(|(_, label)| Mark::of(label.instance)) {
        let problem = "has undrained data in a fast file other than this stack's, so the files do \
                       not belong together; drain it with that file, give that data up with \
                       `format --force`, or, if all files were restored together, use \
                       `--trust-image`";
        return Err(image.refusal(ErrorKind::Mismatch, problem));
    }
    if !options.trust_image {
        check_contents(image, keeper.copied())?;
    }

    let absent = if image.file.is_none() { Some(&*image) } else { unformatted };
    if let Some(member) = absent {
        if matches!(options.intent, Intent::Open | Intent::Inspect) {
            let problem = if member.file.is_some() { "is not formatted" } else { "does not exist" };
            return Err(member.refusal(ErrorKind::NotFormatted, problem));
        }
        return Ok(Verdict::Format(new));
    } else if labels.is_empty() {
        // Whatever layers there are have nothing stored to recover.
        return Ok(Verdict::Format(Condition::Drained));
    }
    let condition = if keeper.is_some() { Condition::Undrained } else { Condition::Drained };
    for (member, mut label) in fast_files.iter_mut().zip(labels.into_iter().flatten()) {
        if options.trust_image || condition == Condition::Drained {
            label.fingerprint = Default::default();
        }
        member.label = Some(label);
    }
    Ok(Verdict::Recover(condition))
}

/// The label of a fast file, or `None` if formatting the file would destroy nothing.
fn stored_label(member: &mut Member) -> Result<Option<Label>> {
    let Some(file) = &mut member.file else { return Ok(None) };
    match Label::read(file)? {
        Ok(label) => Ok(Some(label).filter(|label| label.state != State::Formatting)),
        Err(RecordError::Absent) if search(file, 0, u64::MAX)? == Search::OnlyZeroes => Ok(None),
        Err(RecordError::Absent) => {
            let problem = "is not a tierstack fast file and holds other data; `format --force` \
                           overwrites it";
            Err(member.refusal(ErrorKind::NotFormatted, problem))
        }
        Err(error) => {
            let what = format!("the label of {}", member.config.path.display());
            Err(error.about(KIND, &what).named(&member.name))
        }
    }
}

/// Checks that the formatted fast files belong to this stack, to each other and to such an image.
fn check_partners(
    image: &Member,
    (first, first_label): (&Member, &Label),
    formatted: &[(&Member, &Label)],
    intent: Intent,
) -> Result<()> {
    let mismatch = |member: &Member, problem: String| -> Result<(), Error> {
        Err(member.refusal(ErrorKind::Mismatch, problem))
    };
    let partner = first.config.path.display();
    if intent == Intent::Format {
        let problem = "is already formatted; `format --force` starts afresh, and gives up any \
                       undrained data";
        return mismatch(first, problem.into());
    } else if image.file.is_none() {
        let problem = format!(
            "is missing, but {partner} was formatted with it; put it back, or start afresh with \
             `format --force`"
        );
        return mismatch(image, problem);
    }
    for &(member, label) in formatted {
        let place = |label: &Label| (label.shape, label.position);
        if member.label.as_ref().map(place) != Some(place(label)) {
            let problem = "was formatted for other layers, or another place among them; drain it \
                           with the old stack file, then use `format --force`";
            return mismatch(member, problem.into());
        } else if label.instance != first_label.instance {
            return mismatch(member, format!("was not formatted together with {partner}"));
        }
        for (member, len) in [(member, label.file_len), (image, label.image_len)] {
            if member.len != len {
                return mismatch(
                    member,
                    format!("has {} bytes, but had {len} at formatting", member.len),
                );
            }
        }
    }
    Ok(())
}

/// Checks the image against the fingerprint of the attached `keeper`, or else that it is an image.
fn check_contents(image: &mut Member, keeper: Option<(&Member, &Label)>) -> Result<()> {
    let Some(file) = &mut image.file else { return Ok(()) };
    let problem = match keeper {
        Some((keeper, label)) => label.fingerprint.contradiction(file)?.map(|offset| {
            format!(
                "is not the image that {} was last used with: it differs in the block at byte \
                 {offset}, so one of them was swapped, replaced or changed",
                keeper.config.path.display()
            )
        }),
        None => Label::read(file)?.ok().map(|_| "is a fast file, not an image".to_owned()),
    };
    problem.map_or(Ok(()), |problem| {
        let problem = format!("{problem}; `--trust-image` uses it anyway");
        Err(image.refusal(ErrorKind::Mismatch, problem))
    })
}
