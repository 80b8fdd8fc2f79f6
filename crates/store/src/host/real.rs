//! The operating system's files.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::path::PathBuf;

use rustix::fs::{FileType, XattrFlags, fgetxattr, fsetxattr, fstat, stat};
use rustix::io::Errno;
use tierstack_core::{BlockDevice, Error, ErrorKind, Result, Time};
use tierstack_devices::{FileConfig, FileDevice};

use super::side_file::SideFile;
use super::{Host, HostFile};
use crate::KIND;

const ATTRIBUTE: &str = "user.tierstack";
const LONGEST_MARK: usize = 256;

pub(crate) struct RealHost;

impl Host for RealHost {
    fn open(&self, config: &FileConfig, writes: bool) -> Result<Option<Box<dyn HostFile>>> {
        if config.path.symlink_metadata().is_err_and(|e| e.kind() == io::ErrorKind::NotFound) {
            return Ok(None);
        }
        let open = if writes { FileDevice::open } else { FileDevice::open_read_only };
        RealFile::held(open, config).map(Some)
    }

    fn create(&self, config: &FileConfig) -> Result<Box<dyn HostFile>> {
        RealFile::held(FileDevice::create, config)
    }
}

#[derive(Debug)]
struct RealFile {
    device: FileDevice,
    /// Where it was when it was opened, without links.
    first_path: PathBuf,
}

impl RealFile {
    fn held(
        open: fn(FileConfig) -> Result<FileDevice>,
        config: &FileConfig,
    ) -> Result<Box<dyn HostFile>> {
        let mut timed = config.clone();
        // If files took no time, one idle moment would be filled with all the background work.
        timed.measure_time = true;
        let device = open(timed)?;
        let first_path = config.path.canonicalize().unwrap_or_else(|_| config.path.clone());
        Ok(Box::new(Self { device, first_path }))
    }

    fn is_regular(&self) -> bool {
        fstat(&self.device).is_ok_and(|held| FileType::from_raw_mode(held.st_mode).is_file())
    }

    /// A path that leads to this very file now.
    fn path(&self) -> io::Result<PathBuf> {
        let held = fstat(&self.device)?;
        let is_it = |path: &PathBuf| {
            stat(path).is_ok_and(|found| (found.st_dev, found.st_ino) == (held.st_dev, held.st_ino))
        };
        let moved = fs::read_link(format!("/proc/self/fd/{}", self.device.as_fd().as_raw_fd()));
        let mut paths = [self.first_path.clone()].into_iter().chain(moved);
        paths.find(is_it).ok_or_else(|| io::Error::other("it has been removed or replaced"))
    }

    fn sync_surroundings(&self) -> io::Result<()> {
        let path = self.path()?;
        SideFile::of(&path).sync()?;
        match File::open(path.parent().unwrap_or(&path)) {
            // No name can have been made in a folder that cannot be synced.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
            folder => folder?.sync_all(),
        }
    }
}

impl HostFile for RealFile {
    fn device(&mut self) -> &mut dyn BlockDevice {
        &mut self.device
    }

    fn next_data(&self, offset: u64) -> Option<u64> {
        self.device.next_data(offset)
    }

    fn mark(&self) -> io::Result<Option<Vec<u8>>> {
        #[cfg(target_os = "linux")]
        const ABSENT: Errno = Errno::NODATA;
        #[cfg(not(target_os = "linux"))]
        const ABSENT: Errno = Errno::NOATTR;
        let mut value = [0; LONGEST_MARK];
        match fgetxattr(&self.device, ATTRIBUTE, &mut value) {
            Err(ABSENT | Errno::NOTSUP) => SideFile::of(&self.path()?).read(LONGEST_MARK),
            len => Ok(Some(value[..len?].to_vec())),
        }
    }

    fn set_mark(&mut self, text: &[u8]) -> io::Result<bool> {
        if !self.is_regular() {
            return Ok(false);
        }
        // A file without a name is nobody's image, so to call it complete would mislead.
        let path = self.path()?;
        match fsetxattr(&self.device, ATTRIBUTE, text, XattrFlags::empty()) {
            Err(Errno::NOTSUP) => SideFile::of(&path).write(text)?,
            set => set?,
        }
        Ok(true)
    }

    fn sync_all(&mut self) -> Result<()> {
        self.device.sync_all(Time::ZERO)?;
        if !self.is_regular() {
            return Ok(());
        }
        self.sync_surroundings().map_err(|error| {
            let cause = format!("cannot sync {}: {error}", self.first_path.display());
            Error::new(ErrorKind::Io, KIND, cause)
        })
    }

    fn remove(&mut self) -> io::Result<()> {
        fs::remove_file(self.path()?)
    }

    fn provision(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.device.provision(now, offset, len)
    }

    fn declare_incomplete(&mut self) -> Result<()> {
        self.device.declare_incomplete()
    }

    fn is_in_memory(&self) -> bool {
        /// Linux's numbers for tmpfs and ramfs, from `statfs(2)`.
        const IN_MEMORY: [u32; 2] = [0x0102_1994, 0x8584_58f6];
        // A block device's node is on a tmpfs, but its data is not.
        let found = rustix::fs::fstatfs(&self.device);
        self.is_regular() && found.is_ok_and(|found| IN_MEMORY.contains(&(found.f_type as u32)))
    }
}
