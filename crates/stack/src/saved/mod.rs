//! A stack on emulated media that can be saved and loaded.
//!
//! An image holds the media alone. Loading opens each layer by its own recovery, so an image is a
//! state that the stack could be found in after a power cycle.

mod folder;
mod frames;
mod image;
mod manifest;
mod media;

use std::fmt;
use std::io::{self, Write};

use tierstack_core::{BlockDevice, Error, Event, Time};

pub use self::folder::ImageFolder;
use self::frames::FrameWriter;
pub use self::image::SavedImage;
use self::manifest::{Entry, Manifest};
use self::media::{Lender, Medium};
use crate::error::Origin;
use crate::{Blueprint, DynDevice, StackError};

/// A running stack whose emulated media can be saved, in a folder or in memory.
///
/// ```
/// use tierstack_stack::core::WriteFlags;
/// use tierstack_stack::{Blueprint, Emulation, ImageFolder, Registry, SavedImage, StackFile};
///
/// let (registry, folder) = (Registry::default(), tempfile::tempdir()?);
/// let blueprint = Blueprint::new(&StackFile::load("phone", &registry)?, &registry)?;
/// let mut phone = Emulation::format(&blueprint)?;
/// let now = phone.ready();
/// let now = phone.device_mut().write(now, 0, vec![7; 512].into(), WriteFlags::NONE)?;
/// phone.save(now, &ImageFolder::claim(&folder)?)?;
///
/// let mut phone = Emulation::load(&blueprint, &SavedImage::open(&folder)?)?;
/// let now = phone.ready();
/// assert_eq!(phone.device_mut().read(now, 0, 512)?.0, vec![7; 512].into());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Emulation {
    device: DynDevice,
    lender: Lender,
    /// With the time at which the stack was started.
    manifest: Manifest,
    ready: Time,
}

impl Emulation {
    /// Formats the stack on blank media. A `file`, or a medium of the user's own type, is refused.
    pub fn format(blueprint: &Blueprint) -> Result<Self, StackError> {
        let (manifest, media) = blank(blueprint)?;
        Self::start(blueprint, manifest, Lender::new(media, true)).map_err(|e| blueprint.locate(e))
    }

    /// Recovers the stack from `image`, starting at the virtual time at which that was saved.
    ///
    /// The stack must have the image's tree of kinds, its scale, the sizes of its media and the
    /// settings that its layers store. Others, such as times and policies, may differ.
    pub fn load(blueprint: &Blueprint, image: &SavedImage) -> Result<Self, StackError> {
        let (mut manifest, mut media) = blank(blueprint)?;
        let mut frames = image.frames();
        let saved = Manifest::read(&mut frames).map_err(|error| image.refusal(error))?;
        if let Some(misfit) = saved.misfit(&manifest) {
            return Err(image.refusal(misfit));
        }
        manifest.time = saved.time;
        let loaded = media.iter_mut().try_for_each(|(_, medium)| medium.state().load(&mut frames));
        loaded.and_then(|()| frames.finish()).map_err(|error| image.refusal(error))?;
        Self::start(blueprint, manifest, Lender::new(media, false))
            .map_err(|error| image.refusal(&error).caused_by(error))
    }

    fn start(blueprint: &Blueprint, manifest: Manifest, mut lender: Lender) -> Result<Self, Error> {
        let (device, ready) = blueprint.assemble(&mut lender, manifest.time)?;
        Ok(Self { device, lender, manifest, ready })
    }

    /// The top of the stack.
    pub fn device(&self) -> &dyn BlockDevice {
        &*self.device
    }

    /// The top of the stack, for requests.
    pub fn device_mut(&mut self) -> &mut dyn BlockDevice {
        &mut *self.device
    }

    /// When formatting or recovery began.
    pub fn started(&self) -> Time {
        self.manifest.time
    }

    /// When formatting or recovery completed.
    pub fn ready(&self) -> Time {
        self.ready
    }

    /// Drains the stack at `now`, and replaces the image in `folder` with its media.
    ///
    /// If the drain fails, what the media hold is still saved, and then its error is returned.
    pub fn save(self, now: Time, folder: &ImageFolder) -> Result<(), StackError> {
        let (mut stopped, drained) = self.stop(now)?;
        folder.replace(|file| stopped.write(file))?;
        drained.map_err(|error| error.with("the image has what a power cut would have left"))
    }

    /// Drains the stack at `now`, and gives its media as an image in memory.
    pub fn snapshot(self, now: Time) -> Result<SavedImage, StackError> {
        let ((mut stopped, drained), mut bytes) = (self.stop(now)?, Vec::new());
        drained?;
        let image = stopped.write(&mut bytes).and_then(|()| SavedImage::in_memory(bytes));
        image.map_err(|error| StackError::new(&Origin("snapshot".into()), error.to_string()))
    }

    /// The media without their layers, and whether those could be drained first.
    fn stop(self, now: Time) -> Result<(Stopped, Result<(), StackError>), StackError> {
        let Self { mut device, lender, mut manifest, ready } = self;
        let failed = |error| StackError::of_device(&Origin("while saving".into()), error);
        let drained = device.notify(now.max(ready), Event::Drain);
        manifest.time = *drained.as_ref().unwrap_or(&now.max(ready));
        drop(device);
        let media = lender.reclaim().map_err(failed)?;
        Ok((Stopped { manifest, media }, drained.map(drop).map_err(failed)))
    }
}

impl fmt::Debug for Emulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Emulation").field("ready", &self.ready).finish_non_exhaustive()
    }
}

/// All that an image holds.
struct Stopped {
    manifest: Manifest,
    media: Vec<Medium>,
}

impl Stopped {
    fn write(&mut self, output: impl Write) -> io::Result<()> {
        let mut frames = FrameWriter::new(output);
        self.manifest.write(&mut frames)?;
        // The manifest is read alone when an image is opened.
        frames.flush()?;
        self.media.iter_mut().try_for_each(|medium| medium.state().save(&mut frames))?;
        frames.finish()
    }
}

/// The description of a new stack, and its blank media by name in the same order.
fn blank(blueprint: &Blueprint) -> Result<(Manifest, Vec<(String, Medium)>), StackError> {
    let (mut devices, mut media, mut pending) = (Vec::new(), Vec::new(), vec![blueprint.top]);
    while let Some(node) = pending.pop().map(|index| &blueprint.nodes[index]) {
        pending.extend(node.edges.iter().rev().map(|edge| edge.target));
        let name = node.section.name.clone();
        let mut medium = Medium::of(node).map_err(|error| blueprint.locate(error.named(&name)))?;
        let shape = medium.iter_mut().flat_map(|medium| medium.state().shape());
        let shape = shape.map(|(key, value)| (key.to_owned(), value)).collect();
        media.extend(medium.map(|medium| (name.clone(), medium)));
        devices.push(Entry { name, kind: node.kind.to_owned(), below: node.edges.len(), shape });
    }
    Ok((Manifest { time: Time::ZERO, scale: blueprint.scale(), devices }, media))
}
