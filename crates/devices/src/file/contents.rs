//! The bytes of a file, by way of the page cache, past it, or from a fetch.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use tierstack_core::{Extent, Fetch, Payload, Span};

use super::direct::DirectFile;
use super::holes::HoleFinder;
#[cfg(target_os = "linux")]
use super::reopen::for_fetches;
use super::space::{punch_hole, write_zeroes};
use super::staging::Staging;

/// Each call is given the file as it was first opened.
#[derive(Debug)]
pub(super) struct Contents {
    direct: Option<DirectFile>,
    holes: HoleFinder,
    /// Set when the first fetch is asked for, to `None` if the file can have none.
    staging: OnceLock<Option<Staging>>,
}

impl Contents {
    pub(super) fn new(direct: Option<DirectFile>) -> Self {
        Self { direct, holes: HoleFinder::default(), staging: OnceLock::new() }
    }

    pub(super) fn read(&self, file: &File, offset: u64, len: u64) -> io::Result<Payload> {
        if let Some(direct) = &self.direct {
            return direct.read(offset, len);
        }
        let mut bytes = vec![0; len as usize];
        file.read_exact_at(&mut bytes, offset).map(|()| bytes.into())
    }

    pub(super) fn write(&self, file: &File, offset: u64, data: &Payload) -> io::Result<()> {
        self.strike(offset, data.len());
        match &self.direct {
            Some(direct) => direct.write(file, offset, data),
            None => match data.as_bytes() {
                Some(bytes) => file.write_all_at(bytes, offset),
                None => write_zeroes(file, offset, data.len()),
            },
        }
    }

    pub(super) fn trim(&self, file: &File, offset: u64, len: u64) -> io::Result<()> {
        self.strike(offset, len);
        self.holes.forget();
        match punch_hole(file, offset, len)? {
            true => Ok(()),
            false => self.write(file, offset, &Payload::zeroes(len)),
        }
    }

    pub(super) fn first_extent(&self, file: &File, offset: u64, len: u64) -> Extent {
        self.holes.first_extent(file, offset, len)
    }

    /// A fetch for a read of the `file` at `path`, if there can be one.
    pub(super) fn fetch(
        &self,
        file: &File,
        path: &Path,
        offset: u64,
        len: u64,
    ) -> Option<Box<dyn Fetch>> {
        let staging = self.staging.get_or_init(|| match &self.direct {
            Some(direct) => Some(Staging::new(Arc::clone(direct.file()), Some(direct.alignment()))),
            None => for_fetches(file, path).map(|file| Staging::new(Arc::new(file), None)),
        });
        let widened = self.direct.as_ref().map(|direct| direct.covering(offset, len));
        staging.as_ref()?.name(widened.unwrap_or(offset..offset + len))
    }

    /// What a fetch has delivered for a read, and how long that took.
    pub(super) fn fetched(&self, offset: u64, len: u64) -> Option<(Payload, Span)> {
        self.staging.get()?.as_ref()?.find(offset, len)
    }

    fn strike(&self, offset: u64, len: u64) {
        if let Some(Some(staging)) = self.staging.get() {
            staging.strike(offset, len);
        }
    }
}

#[cfg(not(target_os = "linux"))]
fn for_fetches(_: &File, _: &Path) -> Option<File> {
    None
}
