//! A real file as a block device.
//!
//! After a failed `fdatasync` Linux may have dropped the dirty pages and still report success next
//! time, so from then on the device refuses all work and reports no holes. A failed write is
//! different: nothing else is lost, and the device carries on.

mod config;
mod contents;
mod creation;
mod direct;
mod holes;
mod lock;
mod page_cache;
#[cfg(target_os = "linux")]
mod reopen;
mod space;
mod staging;

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Instant;

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, ErrorKind, Event, Extent, Fetch, KIB, Metrics, Op, Payload,
    Result, SECTOR, Size, Span, Time, WriteFlags,
};

pub use self::config::FileConfig;
use self::contents::Contents;
use self::direct::DirectFile;
use self::page_cache::CachedFile;
use crate::capacity::sized;

const KIND: &str = "file";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum FileAccess {
    ReadOnly,
    ReadWrite,
}

/// A file that is read and written in place, synced on flush and locked against other users.
///
/// Trim punches a hole, or writes zeroes where the file system cannot. A write past the process's
/// limit on a file's size fails with [`ErrorKind::NoSpace`] if the program handles or ignores SIGXFSZ.
///
/// ```
/// use tierstack_devices::core::{BlockDevice, MIB, Time, WriteFlags};
/// use tierstack_devices::{FileConfig, FileDevice};
///
/// let folder = tempfile::tempdir()?;
/// let mut config = FileConfig::new(folder.path().join("disk.img"));
/// config.size = Some(MIB);
/// let mut file = FileDevice::create(config.clone())?;
/// file.write(Time::ZERO, 4096, vec![7; 512].into(), WriteFlags::FUA)?;
/// drop(file);
///
/// let mut file = FileDevice::open_read_only(config)?;
/// assert_eq!(file.read(Time::ZERO, 4096, 512)?.0.into_bytes()[..], [7; 512]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct FileDevice {
    config: FileConfig,
    info: DeviceInfo,
    file: CachedFile,
    contents: Contents,
    access: FileAccess,
    unsynced: bool,
    sync_failure: Option<Error>,
    busy_until: Time,
}

impl FileDevice {
    /// Creates a sparse file of the configured size. An existing file is an error.
    pub fn create(config: FileConfig) -> Result<Self> {
        let size = config.size_of_new_file()?;
        let file = creation::create(config.folder(), &config.path, size);
        let file = file.map_err(|error| config.failure("create", &error))?;
        let path = config.path.clone();
        // `file` keeps the lock until after the removal, or another process could open it in between.
        let copy = file.try_clone().map_err(|error| config.failure("create", &error));
        copy.and_then(|copy| Self::adopt(config, copy, FileAccess::ReadWrite)).inspect_err(|_| {
            // The refusal is the failure to report.
            let _ = std::fs::remove_file(path);
        })
    }

    /// Opens an existing file with its contents, which it makes durable.
    pub fn open(config: FileConfig) -> Result<Self> {
        let file = config.open(FileAccess::ReadWrite)?;
        Self::adopt(config, file, FileAccess::ReadWrite)
    }

    /// Opens an existing file so that it cannot be changed. Readers may share a file with each
    /// other, but not with a writer.
    pub fn open_read_only(config: FileConfig) -> Result<Self> {
        let file = config.open(FileAccess::ReadOnly)?;
        Self::adopt(config, file, FileAccess::ReadOnly)
    }

    /// The first offset from `offset` on that is not in a hole, if there is one. Where holes cannot
    /// be found, that is `offset` itself.
    pub fn next_data(&self, offset: u64) -> Option<u64> {
        #[cfg(target_os = "linux")]
        let offset = match rustix::fs::seek(self, rustix::fs::SeekFrom::Data(offset)) {
            Err(rustix::io::Errno::NXIO) => return None,
            found => found.unwrap_or(offset),
        };
        (offset < self.info.capacity).then_some(offset)
    }

    /// Sets space aside for a range, whose contents stay as they are.
    pub fn provision(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.admit(Op::Trim, offset, len)?;
        let provided = self.timed(now, |file, _| space::provision(file.file(), offset, len));
        provided.map(|((), done)| done).map_err(|e| self.config.failure("set space aside in", &e))
    }

    /// A flush that also covers the file's metadata, such as its extended attributes.
    pub fn sync_all(&mut self, now: Time) -> Result<Time> {
        self.unsynced = false;
        self.sync(now, CachedFile::sync_all)
    }

    /// Tells QEMU, until the file is closed, that it makes no sense by itself. That keeps out even
    /// the readers that share a file with a writer, and fails if there is one.
    pub fn declare_incomplete(&mut self) -> Result<()> {
        lock::exclude_qemu_readers(self.file.file()).map_err(|e| self.config.lock_failure(e))
    }

    /// A blank, nameless stand-in of the same size, which vanishes when it is dropped. It is in
    /// the same folder if that can be written, and otherwise in the temporary one. The file at the
    /// configured path is not touched.
    pub fn scratch(config: FileConfig) -> Result<Self> {
        let size = match (config.size, config.open(FileAccess::ReadOnly)) {
            (None, Ok(file)) => length(&config, &file)?,
            _ => config.size_of_new_file()?,
        };
        let file = tempfile::tempfile_in(config.folder())
            .or_else(|_| tempfile::tempfile())
            .and_then(|file| creation::extend(&file, size).map(|()| file))
            .map_err(|error| config.failure("make a scratch file in place of", &error))?;
        Self::adopt(config, file, FileAccess::ReadWrite)
    }

    fn adopt(config: FileConfig, file: File, access: FileAccess) -> Result<Self> {
        let path = config.path.display();
        let writes = access == FileAccess::ReadWrite;
        lock::lock(&file, writes).map_err(|error| config.lock_failure(error))?;
        let len = length(&config, &file)?;
        if let Some(size) = config.size.filter(|&size| size != len) {
            let cause = format!("{path} has {len} bytes, but `size` is {size} ({})", Size(size));
            return Err(Error::new(ErrorKind::Mismatch, KIND, cause));
        }
        let mut info = sized(KIND, len).map_err(|_| {
            let cause = format!(
                "{path} has {len} bytes, which is not a positive multiple of {SECTOR}; \
                 `truncate -s %{SECTOR}` pads an image"
            );
            Error::new(ErrorKind::Mismatch, KIND, cause)
        })?;
        info.preferred_io = 4 * KIB;
        let direct = config.direct.then(|| DirectFile::open(&file, &config.path, len, writes));
        let direct = direct.transpose().map_err(|error| {
            Error::config(KIND, "direct", format!("cannot be used with {path}: {error}"))
        })?;
        let mut file = CachedFile::new(file);
        file.reconcile(writes).map_err(|error| config.failure("sync", &error))?;
        Ok(Self {
            config,
            info,
            file,
            contents: Contents::new(direct),
            access,
            unsynced: false,
            sync_failure: None,
            busy_until: Time::ZERO,
        })
    }

    fn sync(
        &mut self,
        now: Time,
        call: impl FnOnce(&mut CachedFile) -> io::Result<()>,
    ) -> Result<Time> {
        self.serve(now, (Op::Flush, 0, 0), |file, _| call(file))
            .map(|((), done)| done)
            .inspect_err(|error| self.sync_failure = Some(error.clone()))
    }

    /// Runs the system calls of one request, and returns their result and the completion time.
    fn serve<T>(
        &mut self,
        now: Time,
        (op, offset, len): (Op, u64, u64),
        calls: impl FnOnce(&mut CachedFile, &Contents) -> io::Result<T>,
    ) -> Result<(T, Time)> {
        self.admit(op, offset, len)?;
        self.timed(now, calls)
            .map_err(|error| self.config.failure(op.name(), &error).during(op, offset, len))
    }

    fn would_serve(&self, op: Op, offset: u64, len: u64) -> bool {
        len > 0 && self.info.check(op, offset, len).is_ok() && self.sync_failure.is_none()
    }

    fn admit(&mut self, op: Op, offset: u64, len: u64) -> Result<()> {
        self.info.check(op, offset, len)?;
        if let Some(failure) = &self.sync_failure {
            return Err(failure.clone());
        }
        let changes = matches!(op, Op::Write | Op::Trim);
        if changes && self.access == FileAccess::ReadOnly {
            let cause = format!("{} is open for reading only", self.config.path.display());
            return Err(Error::new(ErrorKind::ReadOnly, KIND, cause).during(op, offset, len));
        }
        self.unsynced |= changes;
        Ok(())
    }

    fn timed<T>(
        &mut self,
        now: Time,
        calls: impl FnOnce(&mut CachedFile, &Contents) -> io::Result<T>,
    ) -> io::Result<(T, Time)> {
        let started = self.config.measure_time.then(Instant::now);
        let value = calls(&mut self.file, &self.contents)?;
        let Some(started) = started else { return Ok((value, now)) };
        let taken = Span::from_nanos(started.elapsed().as_nanos() as u64);
        self.busy_until = self.busy_until.max(now) + taken;
        Ok((value, self.busy_until))
    }
}

impl AsFd for FileDevice {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.file().as_fd()
    }
}

/// Seeking also finds the length of a block special file, which its metadata does not give.
fn length(config: &FileConfig, mut file: &File) -> Result<u64> {
    file.seek(SeekFrom::End(0)).map_err(|error| config.failure("find the length of", &error))
}

impl BlockDevice for FileDevice {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.admit(Op::Read, offset, len)?;
        if let Some((data, took)) = self.contents.fetched(offset, len) {
            // Fetches overlap, so none waits for the file to be free.
            return Ok((data, if self.config.measure_time { now + took } else { now }));
        }
        self.serve(now, (Op::Read, offset, len), |file, bytes| bytes.read(file.file(), offset, len))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        let ((), done) = self.serve(now, (Op::Write, offset, data.len()), |file, bytes| {
            bytes.write(file.file(), offset, &data)
        })?;
        if flags.contains(WriteFlags::FUA) { self.flush(done) } else { Ok(done) }
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        let unsynced = std::mem::take(&mut self.unsynced);
        self.sync(now, |file| if unsynced { file.sync_data() } else { Ok(()) })
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.serve(now, (Op::Trim, offset, len), |file, bytes| bytes.trim(file.file(), offset, len))
            .map(|((), done)| done)
    }

    fn advance(&mut self, _: Time) -> Result<()> {
        Ok(())
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        if event == Event::Drain { self.flush(now) } else { Ok(now) }
    }

    fn metrics(&self, _: Time) -> Metrics {
        Metrics::new(KIND)
    }

    fn allocation(&self, offset: u64, len: u64) -> Extent {
        match self.would_serve(Op::Trim, offset, len) {
            true => self.contents.first_extent(self.file.file(), offset, len),
            false => Extent::data(len),
        }
    }

    fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn Fetch>>) {
        if self.would_serve(Op::Read, offset, len) {
            found.extend(self.contents.fetch(self.file.file(), &self.config.path, offset, len));
        }
    }
}
