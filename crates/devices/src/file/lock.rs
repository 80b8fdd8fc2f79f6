//! Keeping other users of a file out.

use std::fs::{File, TryLockError};

/// Locks `file` until it is closed. Readers share it with each other; a writer has it alone.
pub(super) fn lock(file: &File, writes: bool) -> Result<(), TryLockError> {
    if writes { file.try_lock() } else { file.try_lock_shared() }?;
    #[cfg(target_os = "linux")]
    exclude_qemu_writers(file)?;
    Ok(())
}

/// QEMU ignores `flock`. It holds a shared lock on one byte while it may write to an image, and
/// does not start to while another byte is locked (`raw_apply_lock_bytes` in its `file-posix.c`).
#[cfg(target_os = "linux")]
fn exclude_qemu_writers(file: &File) -> Result<(), TryLockError> {
    use nix::fcntl::{FcntlArg, fcntl};
    use nix::libc::{F_RDLCK, F_UNLCK, F_WRLCK, SEEK_SET, c_int, flock};

    const WRITING: i16 = 101;
    const NO_WRITERS: i16 = 201;
    let byte = |kind: c_int, position: i16| flock {
        l_type: kind as _,
        l_whence: SEEK_SET as _,
        l_start: position.into(),
        l_len: 1,
        l_pid: 0,
    };
    let mut holder = byte(F_WRLCK, WRITING);
    // Where these locks fail, they fail for QEMU too.
    let _ = fcntl(file, FcntlArg::F_OFD_SETLK(&byte(F_RDLCK, NO_WRITERS)));
    match fcntl(file, FcntlArg::F_OFD_GETLK(&mut holder)) {
        Ok(_) if c_int::from(holder.l_type) != F_UNLCK => Err(TryLockError::WouldBlock),
        _ => Ok(()),
    }
}
