//! Keeping other users of a file out.
//!
//! QEMU ignores `flock`. For each permission that it has on an image it holds a shared lock on one
//! byte, and for each that it denies to others, on another. It then gives up if somebody denies what
//! it has, or has what it denies (`raw_check_lock_bytes` in its `file-posix.c`).

use std::fs::{File, TryLockError};

/// QEMU's numbers for its permissions.
#[derive(Debug, Clone, Copy)]
enum QemuPermission {
    ConsistentRead = 0,
    Write = 1,
    Resize = 3,
}

/// Locks `file` until it is closed. Readers share it with each other; a writer has it alone.
pub(super) fn lock(file: &File, writes: bool) -> Result<(), TryLockError> {
    use QemuPermission::{Resize, Write};
    if writes { file.try_lock() } else { file.try_lock_shared() }?;
    claim(file, if writes { &[Write] } else { &[] }, &[Write, Resize])
}

/// Also keeps out those of QEMU's readers that do not mind a writer.
pub(super) fn exclude_qemu_readers(file: &File) -> Result<(), TryLockError> {
    claim(file, &[], &[QemuPermission::ConsistentRead])
}

#[cfg(target_os = "linux")]
fn claim(
    file: &File,
    had: &[QemuPermission],
    denied: &[QemuPermission],
) -> Result<(), TryLockError> {
    use nix::fcntl::{FcntlArg, fcntl};
    use nix::libc::{F_RDLCK, F_UNLCK, F_WRLCK, SEEK_SET, c_int, flock};

    const HAS: i16 = 100;
    const DENIES: i16 = 200;
    let byte = |kind: c_int, position: i16| flock {
        l_type: kind as _,
        l_whence: SEEK_SET as _,
        l_start: position.into(),
        l_len: 1,
        l_pid: 0,
    };
    let had = had.iter().map(|&permission| (permission as i16, HAS, DENIES));
    let denied = denied.iter().map(|&permission| (permission as i16, DENIES, HAS));
    for (permission, ours, theirs) in had.chain(denied) {
        // Where these locks fail, they fail for QEMU too.
        let _ = fcntl(file, FcntlArg::F_OFD_SETLK(&byte(F_RDLCK, ours + permission)));
        let mut holder = byte(F_WRLCK, theirs + permission);
        let is_answered = fcntl(file, FcntlArg::F_OFD_GETLK(&mut holder)).is_ok();
        if is_answered && c_int::from(holder.l_type) != F_UNLCK {
            return Err(TryLockError::WouldBlock);
        }
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn claim(_: &File, _: &[QemuPermission], _: &[QemuPermission]) -> Result<(), TryLockError> {
    Ok(())
}
