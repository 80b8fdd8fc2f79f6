//! Memory that is read-only except during a write. This is the crate's only `unsafe` code.
//!
//! # Why it is sound
//!
//! - `base` is a private, anonymous mapping of `len` bytes that `new` made and only `drop` unmaps.
//!   Nothing else knows its address, so the value owns it as a `Box` would, and may change threads.
//! - The kernel fills it with zeroes, and it is always readable, so any part is a valid `[u8]`.
//! - `page` refuses an index past the end, and `stride` is a multiple of the system's page size
//!   that is no less than `page_size`. So each call stays inside one frame's own system pages.
//! - `read` borrows `self` and `write` borrows it mutably, so no slice is alive while bytes change,
//!   and the source of a copy cannot lie in the mapping.
//! - `write` copies only after the pages were made writable.

use std::{io, ptr, slice};

use rustix::mm::{self, MapFlags, MprotectFlags, ProtFlags};

#[derive(Debug)]
pub(super) struct ReadOnlyPages {
    base: *mut u8,
    len: usize,
    stride: usize,
    page_size: usize,
}

// SAFETY: the mapping has one owner, and `&self` gives only reads.
unsafe impl Send for ReadOnlyPages {}

impl ReadOnlyPages {
    /// Reserves addresses for `pages` pages. Memory is taken only as they are written.
    pub(super) fn new(pages: usize, page_size: usize) -> io::Result<Self> {
        let stride = page_size.next_multiple_of(rustix::param::page_size());
        let len = pages.checked_mul(stride).ok_or(io::ErrorKind::OutOfMemory)?;
        // SAFETY: the kernel picks a free address, so nothing that exists is replaced.
        let base = unsafe {
            mm::mmap_anonymous(ptr::null_mut(), len, ProtFlags::READ, MapFlags::PRIVATE)
        }?;
        Ok(Self { base: base.cast(), len, stride, page_size })
    }

    fn page(&self, index: usize) -> *mut u8 {
        assert!(index < self.len / self.stride, "frame {index} is outside the mapping");
        self.base.wrapping_add(index * self.stride)
    }

    pub(super) fn read(&self, index: usize) -> &[u8] {
        // SAFETY: inside the mapping, readable, and unchanged while `self` is borrowed.
        unsafe { slice::from_raw_parts(self.page(index), self.page_size) }
    }

    pub(super) fn write(&mut self, index: usize, bytes: &[u8]) -> io::Result<()> {
        let (page, len) = (self.page(index), bytes.len().min(self.page_size));
        // SAFETY: the frame's own system pages, to which no reference exists, stay readable
        // throughout and are writable during the copy.
        unsafe {
            mm::mprotect(page.cast(), self.stride, MprotectFlags::READ | MprotectFlags::WRITE)?;
            ptr::copy_nonoverlapping(bytes.as_ptr(), page, len);
            Ok(mm::mprotect(page.cast(), self.stride, MprotectFlags::READ)?)
        }
    }
}

impl Drop for ReadOnlyPages {
    fn drop(&mut self) {
        // SAFETY: exactly the mapping that `new` made, and no borrow of it outlives `self`.
        // A failure could only leak it.
        let _ = unsafe { mm::munmap(self.base.cast(), self.len) };
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    use tierstack_core::{BlockDevice, MIB, Time, WriteFlags};
    use tierstack_devices::{Ram, RamConfig};

    use crate::{DirtyCache, DirtyCacheConfig, PageStore};

    const AS_CHILD: &str = "TIERSTACK_STRAY_WRITE";

    #[test]
    fn a_stray_write_to_a_cached_page_faults() {
        if std::env::var_os(AS_CHILD).is_some() {
            let config = DirtyCacheConfig { store: PageStore::Protected, ..Default::default() };
            let mut cache =
                DirtyCache::new(Ram::new(RamConfig::new(MIB)).unwrap(), config).unwrap();
            cache.write(Time::ZERO, 0, vec![7; 4096].into(), WriteFlags::NONE).unwrap();
            let pages = cache.pages_mut().memory_mut().mapping.as_ref().unwrap();
            println!("the page holds {}", pages.read(0)[100]);
            // SAFETY: none is claimed. This is the bug to be caught, in a process of its own.
            unsafe { pages.page(0).add(100).write_volatile(8) };
            return;
        }
        let name = "memory::mapping::tests::a_stray_write_to_a_cached_page_faults";
        let child = Command::new("sh")
            .args(["-c", r#"ulimit -c 0; exec "$0" --exact --nocapture "$1""#])
            .arg(std::env::current_exe().unwrap())
            .arg(name)
            .env(AS_CHILD, "1")
            .output()
            .unwrap();
        assert!(String::from_utf8_lossy(&child.stdout).contains("the page holds 7"), "{child:?}");
        // SIGSEGV, or the SIGBUS of macOS.
        assert!(matches!(child.status.signal(), Some(11 | 10)), "{child:?}");
    }
}
