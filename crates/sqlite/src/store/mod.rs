//! A few named files on one device. The crate's documentation has the crash argument.

mod block_map;
mod contents;
mod layout;

use std::any::Any;

use tierstack_core::{
    BlockDevice, Error, ErrorKind, Payload, Phase, Result, SECTOR, Span, Time, WriteFlags,
};
use tierstack_support::ByteDevice;

use self::block_map::BlockMap;
use self::contents::Run;
use self::layout::{FILES, Layout, MAX_NAME, damaged, seal, unseal};
use crate::KIND;

/// The settings of a [`Volume`](crate::Volume). They are hints, which a stack without a fast tier
/// ignores, and may change from one opening to the next.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct VolumeConfig {
    /// Ask for rollback journals and WALs to be on the fast tier. On by default.
    pub fast_journal: bool,
    /// Ask for the file table to be on the fast tier. On by default.
    pub fast_metadata: bool,
}

impl Default for VolumeConfig {
    fn default() -> Self {
        Self { fast_journal: true, fast_metadata: true }
    }
}

/// What SQLite has asked of a volume since it was opened or its metrics were reset.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Usage {
    /// Commits that wrote something. One across attached databases counts once.
    pub transactions: u64,
    /// Virtual time in writes, syncs, truncations and deletions.
    pub write_time: Span,
    /// Virtual time in reads.
    pub read_time: Span,
    /// Bytes written to databases.
    pub database_bytes: u64,
    /// Bytes written to rollback journals and WALs.
    pub journal_bytes: u64,
    /// Bytes written to the file table.
    pub metadata_bytes: u64,
}

/// A device whose type can be recovered.
pub(crate) trait AnyDevice: BlockDevice + Any {}

impl<D: BlockDevice + Any> AnyDevice for D {}

/// A file's place in the table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FileId(usize);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Role {
    #[default]
    Database,
    Journal,
    Wal,
}

#[derive(Debug, Default)]
struct File {
    /// Kept after deletion, so that the next file of this name gets the same blocks.
    name: String,
    exists: bool,
    size: u64,
    /// The size in the stored record, if that says the file exists. Never above `size`.
    stored_size: Option<u64>,
    handles: u32,
    role: Role,
    pending: Run,
}

pub(crate) struct FlatFs {
    device: ByteDevice<Box<dyn AnyDevice>>,
    config: VolumeConfig,
    layout: Layout,
    instance: u64,
    files: Vec<File>,
    map: BlockMap,
    /// The file whose sync or record has failed, so that what is durable of it is not known.
    in_doubt: Option<FileId>,
    /// Whether the device has been written since its last flush, and any file since the last commit.
    unflushed: bool,
    uncommitted: bool,
    usage: Usage,
}

impl FlatFs {
    pub(crate) fn format(
        mut device: Box<dyn AnyDevice>,
        config: VolumeConfig,
        now: Time,
    ) -> Result<Self> {
        let layout = Layout::new(device.info())?;
        let (instance, ready) = layout.superblock().format(&mut device, layout.table_end, now)?;
        Ok(Self::new(ByteDevice::new(device, ready), config, layout, instance))
    }

    pub(crate) fn open(
        mut device: Box<dyn AnyDevice>,
        config: VolumeConfig,
        now: Time,
    ) -> Result<Self> {
        let layout = Layout::new(device.info())?;
        let (instance, ready) = layout.superblock().open(&mut device, now)?;
        let mut store = Self::new(ByteDevice::new(device, ready), config, layout, instance);
        let mut table = vec![0; layout.table_sectors() * SECTOR as usize];
        store.device.read_at(Layout::sector_offset(0), &mut table)?;
        for (sector, bytes) in table.chunks(SECTOR as usize).enumerate() {
            if !store.restore(sector, unseal(instance, sector, bytes)?) {
                return Err(damaged(sector));
            }
        }
        for id in (0..FILES).map(FileId) {
            let mut indices = 0..layout.blocks_for(store.size(id));
            if indices.any(|index| store.map.block(id, index).is_none()) {
                return Err(damaged(id.0));
            }
        }
        // If only the process died, what was just read may not be durable yet.
        store.device.sync()?;
        Ok(store)
    }

    fn new(
        device: ByteDevice<Box<dyn AnyDevice>>,
        config: VolumeConfig,
        layout: Layout,
        instance: u64,
    ) -> Self {
        Self {
            device,
            config,
            layout,
            instance,
            files: (0..FILES).map(|_| File::default()).collect(),
            map: BlockMap::new(layout.blocks),
            in_doubt: None,
            unflushed: false,
            uncommitted: false,
            usage: Usage::default(),
        }
    }

    /// Takes over a sector of the table. False if it makes no sense.
    fn restore(&mut self, sector: usize, contents: &[u8]) -> bool {
        if sector >= FILES {
            let in_use = |id: FileId| self.layout.blocks_for(self.files[id.0].size);
            return self.map.restore(sector - FILES, contents, in_use);
        }
        let Some((size, name)) = contents.split_first_chunk() else { return contents.is_empty() };
        let (size, Ok(name)) = (u64::from_le_bytes(*size), String::from_utf8(name.into())) else {
            return false;
        };
        self.files[sector] =
            File { name, exists: true, size, stored_size: Some(size), ..File::default() };
        true
    }

    pub(crate) fn device(&mut self) -> &mut ByteDevice<Box<dyn AnyDevice>> {
        &mut self.device
    }

    pub(crate) fn into_device(self) -> Box<dyn AnyDevice> {
        self.device.into_inner()
    }

    pub(crate) fn usage(&mut self) -> &mut Usage {
        &mut self.usage
    }

    /// The names and sizes of all files.
    pub(crate) fn list(&self) -> impl Iterator<Item = (&str, u64)> {
        self.files.iter().filter(|file| file.exists).map(|file| (&*file.name, file.size))
    }

    pub(crate) fn find(&self, name: &str) -> Option<FileId> {
        self.files.iter().position(|file| file.exists && file.name == name).map(FileId)
    }

    pub(crate) fn wal_of(&self, database: FileId) -> Option<FileId> {
        let name = Some(self.files[database.0].name.as_str());
        let is_its = |file: &File| file.exists && file.name.strip_suffix("-wal") == name;
        self.files.iter().position(is_its).map(FileId)
    }

    pub(crate) fn size(&self, id: FileId) -> u64 {
        self.files[id.0].size
    }

    /// Makes an empty file, which is stored when it is first synced.
    pub(crate) fn create(&mut self, name: &str) -> Result<FileId> {
        if name.len() > MAX_NAME {
            let cause = format!("a file's name has at most {MAX_NAME} bytes, not {}", name.len());
            return Err(Error::new(ErrorKind::TooLarge, KIND, cause));
        }
        let vacant = self.files.iter_mut().enumerate().filter(|(_, f)| !f.exists && f.handles == 0);
        let (index, file) =
            vacant.min_by_key(|(_, f)| (f.name != name, !f.name.is_empty())).ok_or_else(|| {
                Error::new(
                    ErrorKind::NoSpace,
                    KIND,
                    format!("a volume holds at most {FILES} files"),
                )
            })?;
        *file = File { name: name.into(), exists: true, ..File::default() };
        Ok(FileId(index))
    }

    /// Keeps the file's contents until the matching [`close`](Self::close), even if it is deleted.
    pub(crate) fn hold(&mut self, id: FileId, role: Role) {
        let file = &mut self.files[id.0];
        (file.handles, file.role) = (file.handles + 1, role);
    }

    pub(crate) fn is_held(&self, id: FileId) -> bool {
        self.files[id.0].handles > 0
    }

    pub(crate) fn close(&mut self, id: FileId) {
        self.files[id.0].handles -= 1;
        self.discard_if_unreachable(id);
    }

    pub(crate) fn delete(&mut self, id: FileId) -> Result<()> {
        self.shrinking(id, |store| {
            if store.files[id.0].stored_size.is_some() || store.in_doubt == Some(id) {
                store.store_record(id, None)?;
            }
            store.files[id.0].exists = false;
            store.discard_if_unreachable(id);
            Ok(())
        })
    }

    fn discard_if_unreachable(&mut self, id: FileId) {
        let file = &mut self.files[id.0];
        if !file.exists && file.handles == 0 {
            file.size = 0;
            file.pending.cut(0);
        }
    }

    /// Makes the file's name, size and contents durable.
    pub(crate) fn sync(&mut self, id: FileId) -> Result<()> {
        self.writing(|store| store.make_durable(id))
    }

    pub(crate) fn sync_all(&mut self) -> Result<()> {
        self.writing(|store| (0..FILES).try_for_each(|file| store.make_durable(FileId(file))))
    }

    /// Hands everything written so far to the device, and tells it that a transaction has ended.
    pub(crate) fn mark_commit(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.uncommitted) {
            return Ok(());
        }
        self.usage.transactions += 1;
        self.files.iter_mut().for_each(|file| file.pending.build_on());
        self.writing(|store| {
            (0..FILES).try_for_each(|file| store.write_back(FileId(file)))?;
            let now = store.device.now();
            let (nothing, mark) = (Payload::zeroes(0), WriteFlags::END_OF_TRANSACTION);
            let done = store.device.inner_mut().write(now, 0, nothing, mark)?;
            store.device.wait(done - now)
        })
    }

    /// Does `work` once no file is in doubt.
    fn writing(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.timed(|store| {
            store.in_doubt.map_or(Ok(()), |id| store.make_durable(id))?;
            work(store)
        })
    }

    /// Does `work`, which only takes away from a file, even if that one is in doubt. What the
    /// device has no room for can thus still be rolled back.
    fn shrinking(&mut self, id: FileId, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.in_doubt == Some(id) { self.timed(work) } else { self.writing(work) }
    }

    fn timed(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let start = self.device.now();
        let result = work(self);
        self.usage.write_time += self.device.now() - start;
        result
    }

    fn make_durable(&mut self, id: FileId) -> Result<()> {
        let file = &self.files[id.0];
        let size = file.exists.then_some(file.size);
        let record_is_stale = self.in_doubt.replace(id).is_some() || size != file.stored_size;
        self.write_back(id)?;
        if record_is_stale {
            let stale: Vec<_> = self.map.stale_sectors().collect();
            for (sector, contents) in stale {
                self.unflushed = true;
                self.write_table(FILES + sector, &contents, WriteFlags::NONE)?;
            }
        }
        if self.unflushed {
            self.device.sync()?;
            self.unflushed = false;
        }
        if record_is_stale {
            self.map.settle();
            self.store_record(id, size)?;
        }
        self.in_doubt = None;
        Ok(())
    }

    /// Durably records the file's size, or that it does not exist.
    fn store_record(&mut self, id: FileId, size: Option<u64>) -> Result<()> {
        let name = self.files[id.0].name.as_bytes();
        let contents = size.map_or(Vec::new(), |size| [&size.to_le_bytes(), name].concat());
        self.in_doubt = Some(id);
        self.write_table(id.0, &contents, WriteFlags::FUA)?;
        (self.in_doubt, self.files[id.0].stored_size) = (None, size);
        Ok(())
    }

    fn write_table(&mut self, sector: usize, contents: &[u8], flags: WriteFlags) -> Result<()> {
        let _phase = Phase::enter("file table");
        let bytes = seal(self.instance, sector, contents);
        let flags = flags | hint(self.config.fast_metadata);
        self.usage.metadata_bytes += SECTOR;
        self.device.write_with(Layout::sector_offset(sector), bytes, flags)
    }
}

fn hint(fast: bool) -> WriteFlags {
    if fast { WriteFlags::PREFER_FAST } else { WriteFlags::NONE }
}
