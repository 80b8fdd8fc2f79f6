//! Deciding, without changing anything, whether a stack's files may be opened or formatted.

use tierstack_core::{ErrorKind, Result};
use tierstack_support::RecordError;

use crate::fast_file::FastFile;
use crate::fingerprint::{DataSearch, Fingerprint, search};
use crate::held_file::HeldFile;
use crate::label::{Label, LabelState, Token};
use crate::mark::ImageMark;
use crate::{KIND, Purpose};

/// The state in which a stack's files were found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finding {
    /// Not even the image exists.
    Nothing,
    /// An image without formatted fast files, or with ones that are given up.
    LoneImage,
    /// An image that needs nothing from the fast files.
    CompleteImage,
    /// An image that may lack data which the fast files hold.
    IncompleteImage,
}

/// What was found, and with that whether the layers are formatted or recovered.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Ruling {
    Format(Finding),
    Recover(Finding),
}

impl Ruling {
    pub(crate) fn formats(self) -> bool {
        matches!(self, Self::Format(_))
    }

    pub(crate) fn finding(self) -> Finding {
        let (Self::Format(finding) | Self::Recover(finding)) = self;
        finding
    }
}

/// Judges the files. If they are to be recovered, they get their stored labels in place of new ones.
pub(crate) fn judge(
    image: &mut HeldFile,
    fast_files: &mut [FastFile],
    disposable: &mut [FastFile],
    purpose: Purpose,
    trusts_image: bool,
) -> Result<Ruling> {
    if !trusts_image {
        check_is_image(image, fast_files)?;
    }
    let new = if image.exists() { Finding::LoneImage } else { Finding::Nothing };
    if purpose == Purpose::Overwrite {
        return Ok(Ruling::Format(new));
    }
    for member in disposable.iter_mut().map(FastFile::file_mut) {
        if stored_label(member)?.is_some_and(|label| label.state() != LabelState::Disposable) {
            return Err(member.mismatch(OTHER_LAYERS));
        }
    }
    let labels = fast_files.iter_mut().map(|fast| stored_label(fast.file_mut()));
    let labels = labels.collect::<Result<Vec<_>>>()?;
    let formatted: Vec<_> = (fast_files.iter().zip(&labels))
        .filter_map(|(member, label)| Some((member, label.as_ref()?)))
        .collect();
    let unformatted = fast_files.iter().zip(&labels).find(|(_, label)| label.is_none());
    let unformatted = unformatted.map(|(fast, _)| fast.file());
    check_partners(image, &formatted, purpose)?;

    let mark = image.mark()?;
    let is_undrained = mark.is_some_and(|mark| !mark.is_drained())
        || formatted.iter().any(|(_, label)| label.state() == LabelState::Attached);
    if is_undrained && (unformatted.is_some() || formatted.is_empty()) {
        return Err(missing_data(image, unformatted));
    }
    let token = if is_undrained {
        Some(common_token(image, mark.filter(|_| !trusts_image), &formatted)?)
    } else {
        mark.map(|mark| mark.token())
    };
    let keeper = formatted.first().filter(|(_, label)| label.state() == LabelState::Attached);
    if let Some(&(keeper, label)) = keeper.filter(|_| !trusts_image) {
        check_contents(image, keeper.file(), label)?;
    }

    if let Some(member) = if !image.exists() { Some(&*image) } else { unformatted } {
        // An image that is marked as drained needs no fast files.
        return match (purpose, mark) {
            (Purpose::Resume | Purpose::Inspect, Some(_)) => {
                Ok(Ruling::Format(Finding::CompleteImage))
            }
            (Purpose::Resume | Purpose::Inspect, None) => Err(member.refusal(
                ErrorKind::NotFormatted,
                if member.exists() { "is not formatted" } else { "does not exist" },
            )),
            _ => Ok(Ruling::Format(new)),
        };
    } else if labels.is_empty() {
        return Ok(Ruling::Format(Finding::CompleteImage));
    }
    let finding = if is_undrained { Finding::IncompleteImage } else { Finding::CompleteImage };
    let keeps_fingerprint = keeper.is_some() && !trusts_image;
    for (member, mut label) in fast_files.iter_mut().zip(labels.into_iter().flatten()) {
        if !keeps_fingerprint {
            *label.fingerprint_mut() = Fingerprint::default();
        }
        if let Some(token) = token {
            label.agree_on(token);
        }
        *member.label_mut() = label;
    }
    Ok(Ruling::Recover(finding))
}

const OTHER_LAYERS: &str = "was formatted for other layers, or another place among them; drain it \
                            with the old stack file, then use `format --force`";

/// Refuses a fast file in the image's place. While a stack is attached, its clients may store one.
fn check_is_image(image: &mut HeldFile, fast_files: &mut [FastFile]) -> Result<()> {
    let label = |member: &mut HeldFile| -> Result<Option<Label>> {
        Ok(if member.exists() { Label::read(member.device()?)?.ok() } else { None })
    };
    let keeper = fast_files.first_mut().map(|fast| label(fast.file_mut())).transpose()?.flatten();
    if keeper.is_some_and(|label| label.state() == LabelState::Attached) || label(image)?.is_none()
    {
        return Ok(());
    }
    Err(image.mismatch(
        "is a fast file, not an image, so the files look swapped; `--trust-image` uses it anyway",
    ))
}

/// The label of a fast file, or `None` if formatting the file would destroy nothing.
fn stored_label(member: &mut HeldFile) -> Result<Option<Label>> {
    if !member.exists() {
        return Ok(None);
    }
    let file = member.file()?;
    match Label::read(file.device())? {
        Ok(label) => Ok(Some(label).filter(|label| label.state() != LabelState::Formatting)),
        Err(RecordError::Absent) if search(file, 0, u64::MAX)? != DataSearch::OnlyZeroes => {
            let problem = "is not a tierstack fast file and holds other data; `format --force` \
                           overwrites it";
            Err(member.refusal(ErrorKind::NotFormatted, problem))
        }
        Err(RecordError::Absent) => match member.mark()? {
            Some(mark) if !mark.is_drained() => Err(member.mismatch("is an undrained image")),
            _ => Ok(None),
        },
        Err(error) => {
            let what = format!("the label of {}", member.path().display());
            Err(error.about(KIND, &what).named(member.name()))
        }
    }
}

fn missing_data(image: &HeldFile, unformatted: Option<&HeldFile>) -> tierstack_core::Error {
    const GIVE_UP: &str = "or give that data up with `format --force`";
    let Some(member) = unformatted else {
        return image.mismatch(format!(
            "has undrained data in a fast file; drain it with that file's stack, {GIVE_UP}"
        ));
    };
    member.mismatch(format!(
        "is {}, but {} is not complete without the data that was in it; put it back, {GIVE_UP}",
        if member.exists() { "blank or half formatted" } else { "missing" },
        image.path().display()
    ))
}

/// Checks that the formatted fast files belong to this stack, to each other and to such an image.
fn check_partners(
    image: &HeldFile,
    formatted: &[(&FastFile, &Label)],
    purpose: Purpose,
) -> Result<()> {
    let Some(&(first, first_label)) = formatted.first() else { return Ok(()) };
    let partner = first.file().path().display();
    if purpose == Purpose::Format {
        return Err(first.file().mismatch(
            "is already formatted; `format --force` starts afresh, and gives up any undrained data",
        ));
    } else if !image.exists() {
        return Err(image.mismatch(format!(
            "is missing, but {partner} was formatted with it; put it back, or start afresh with \
             `format --force`"
        )));
    }
    for &(fast, label) in formatted {
        let member = fast.file();
        if !label.has_place_of(fast.label()) {
            return Err(member.mismatch(OTHER_LAYERS));
        } else if label.instance() != first_label.instance() {
            return Err(member.mismatch(format!("was not formatted together with {partner}")));
        }
        for (member, len) in [member, image].into_iter().zip(label.lengths()) {
            if member.len() != len {
                let problem = format!("has {} bytes, but had {len} at formatting", member.len());
                return Err(member.mismatch(problem));
            }
        }
    }
    Ok(())
}

/// The token that shows the fast files, and the image if it has a `mark`, to be of the same start.
fn common_token(
    image: &HeldFile,
    mark: Option<ImageMark>,
    formatted: &[(&FastFile, &Label)],
) -> Result<Token> {
    let (first, first_label) = formatted[0];
    let lacking =
        |token: Token| formatted.iter().find(|(_, label)| !label.tokens().contains(&token));
    let candidates = mark.map_or(first_label.tokens(), |mark| [mark.token(); 2]);
    let Some((stranger, _)) = lacking(candidates[0]) else { return Ok(candidates[0]) };
    if lacking(candidates[1]).is_none() {
        return Ok(candidates[1]);
    }
    let (partner, remedy) = match mark {
        Some(_) => (image, "; if all files were restored together, use `--trust-image`"),
        None => (first.file(), ""),
    };
    Err(stranger.file().mismatch(format!(
        "and {} do not belong together: one of them is from another stack, or is an older \
         copy{remedy}",
        partner.path().display()
    )))
}

/// Checks the image against the fingerprint of the attached `keeper`.
fn check_contents(image: &mut HeldFile, keeper: &HeldFile, label: &Label) -> Result<()> {
    let Some(offset) = label.fingerprint().contradiction(image.file()?)? else { return Ok(()) };
    Err(image.mismatch(format!(
        "is not the image that {} was last used with: it differs in the block at byte {offset}, so \
         one of them was swapped, replaced or changed; `--trust-image` uses it anyway",
        keeper.path().display()
    )))
}
