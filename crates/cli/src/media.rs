//! A stack on emulated media that may be loaded and saved.

use std::path::{Path, PathBuf};

use tierstack_core::{BlockDevice, Span, Time};
use tierstack_stack::{Blueprint, DynDevice, Emulation, ImageFolder, SavedImage, Scale};

use crate::failure::Failure;

/// What the media start as, and where they are saved.
#[derive(Debug, Clone, Default)]
pub(crate) struct MediaPlan {
    pub(crate) scale: Scale,
    pub(crate) image: Option<SavedImage>,
    pub(crate) save: Option<PathBuf>,
}

impl MediaPlan {
    /// The folder of the image that is loaded.
    pub(crate) fn loaded(&self) -> Option<&Path> {
        self.image.as_ref()?.path()?.parent()
    }

    pub(crate) fn start(&self, blueprint: &Blueprint) -> Result<Running, Failure> {
        let folder = self.save.as_ref().map(ImageFolder::claim).transpose()?;
        let emulation = match (&self.image, &folder) {
            (Some(image), _) => Emulation::load(blueprint, image)?,
            (None, Some(_)) => Emulation::format(blueprint)?,
            (None, None) => {
                let (device, ready) = blueprint.simulate()?;
                return Ok(Running::Plain(device, ready));
            }
        };
        Ok(Running::Kept(emulation, folder))
    }
}

/// A stack that has been formatted or loaded.
pub(crate) enum Running {
    Plain(DynDevice, Time),
    Kept(Emulation, Option<ImageFolder>),
}

impl Running {
    pub(crate) fn device(&self) -> &dyn BlockDevice {
        match self {
            Self::Plain(device, _) => &**device,
            Self::Kept(emulation, _) => emulation.device(),
        }
    }

    pub(crate) fn device_mut(&mut self) -> &mut dyn BlockDevice {
        match self {
            Self::Plain(device, _) => &mut **device,
            Self::Kept(emulation, _) => emulation.device_mut(),
        }
    }

    /// When it is ready, and how long formatting or recovery took.
    pub(crate) fn ready(&self) -> (Time, Span) {
        match self {
            Self::Plain(_, ready) => (*ready, *ready - Time::ZERO),
            Self::Kept(emulation, _) => {
                (emulation.ready(), emulation.ready() - emulation.started())
            }
        }
    }

    /// The file that it is going to be saved as.
    pub(crate) fn saved_file(&self) -> Option<PathBuf> {
        let Self::Kept(_, Some(folder)) = self else { return None };
        Some(folder.image_path())
    }

    /// Saves the media, if that was asked for.
    pub(crate) fn finish(self, now: Time) -> Result<(), Failure> {
        let Self::Kept(emulation, Some(folder)) = self else { return Ok(()) };
        emulation.save(now, &folder).map_err(|error| Failure::Run(error.to_string()))
    }
}
