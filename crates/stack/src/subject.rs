//! A blueprint on the test kit's rig.

use tierstack_core::Result;
use tierstack_devices::FileConfig;
use tierstack_testkit::{Rig, Subject};

use crate::assembly::{Make, Media, memory_for};
use crate::{Blueprint, DynDevice, DynNand};

impl Blueprint {
    /// The stack as a subject for the test kit. Memory stands in for each `file` device.
    pub fn subject(&self) -> impl Subject<Device = DynDevice> {
        |rig: &mut Rig| {
            let now = rig.now();
            self.assemble(rig, now)
        }
    }
}

impl Media for Rig {
    fn is_formatting(&self, _: &str) -> bool {
        Rig::is_formatting(self)
    }

    fn device(&mut self, name: &str, make: &Make<DynDevice>) -> Result<DynDevice> {
        Ok(Box::new(Rig::device(self, name, make)?))
    }

    fn nand(&mut self, name: &str, make: &Make<DynNand>) -> Result<DynNand> {
        Ok(Box::new(Rig::nand(self, name, make)?))
    }

    fn file(&mut self, name: &str, config: &FileConfig) -> Result<DynDevice> {
        Ok(Box::new(Rig::device(self, name, || memory_for(config))?))
    }
}
