//! A stack's files as the devices that its layers rest on.

use std::sync::Arc;

use parking_lot::Mutex;
use tierstack_core::{
    BlockDevice, DeviceInfo, Event, KIB, Metrics, Op, Payload, Result, Time, WriteFlags,
};
use tierstack_devices::{FileConfig, FileDevice};

use super::files::{Change, Files};
use super::label::Label;
use super::roles::Roles;
use crate::assembly::{Make, Media};
use crate::{DynDevice, DynNand};

pub(super) struct FileMedia<'a> {
    pub(super) files: &'a Arc<Mutex<Files>>,
    pub(super) roles: &'a Roles<'a>,
    pub(super) formats: bool,
    /// Whether what the image holds may be given up, as a layer that lives in it would need.
    pub(super) formats_image: bool,
}

impl Media for FileMedia<'_> {
    fn is_formatting(&self, name: &str) -> bool {
        if self.roles.residents.contains(&name) {
            return self.formats_image;
        }
        self.formats || self.roles.disposable.contains(&name)
    }

    fn device(&mut self, _: &str, make: &Make<DynDevice>) -> Result<DynDevice> {
        make()
    }

    fn nand(&mut self, _: &str, make: &Make<DynNand>) -> Result<DynNand> {
        make()
    }

    fn file(&mut self, name: &str, config: &FileConfig) -> Result<DynDevice> {
        let files = self.files.lock();
        let Some(index) = files.members.iter().position(|member| member.name == name) else {
            let mut config = config.clone();
            config.measure_time = true;
            return Ok(Box::new(FileDevice::scratch(config)?));
        };
        let member = &files.members[index];
        let start = if member.label.is_some() { Label::SIZE } else { 0 };
        let mut info = DeviceInfo::new("file", member.len - start);
        info.preferred_io = 4 * KIB;
        Ok(Box::new(Window { files: Arc::clone(self.files), index, start, info }))
    }
}

/// One file, without its label.
struct Window {
    files: Arc<Mutex<Files>>,
    index: usize,
    start: u64,
    info: DeviceInfo,
}

impl Window {
    fn locate(&self, op: Op, offset: u64, len: u64) -> Result<u64> {
        self.info.check(op, offset, len).map(|()| self.start + offset)
    }

    fn change(&self, now: Time, change: Change) -> Result<Time> {
        self.files.lock().change(self.index, now, change)
    }
}

impl BlockDevice for Window {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.files.lock().read(self.index, now, self.locate(Op::Read, offset, len)?, len)
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        let offset = self.locate(Op::Write, offset, data.len())?;
        self.change(now, Change::Write { offset, data, flags })
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.change(now, Change::Flush)
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.change(now, Change::Trim { offset: self.locate(Op::Trim, offset, len)?, len })
    }

    fn advance(&mut self, _: Time) -> Result<()> {
        Ok(())
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        if event == Event::Drain { self.flush(now) } else { Ok(now) }
    }

    fn metrics(&self, _: Time) -> Metrics {
        Metrics::new(self.info.kind)
    }
}
