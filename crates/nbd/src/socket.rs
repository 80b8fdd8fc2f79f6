//! One connection's socket, of either family.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::sockopt::{Timeout, set_socket_timeout};
use rustix::net::{RecvFlags, SendFlags, Shutdown, recv, send, shutdown};

/// A client that has gone must not raise SIGPIPE in a program that has not ignored it.
#[cfg(target_os = "linux")]
const SEND_FLAGS: SendFlags = SendFlags::NOSIGNAL;
#[cfg(not(target_os = "linux"))]
const SEND_FLAGS: SendFlags = SendFlags::empty();

/// A blocking stream whose reads and writes give `WouldBlock` after a timeout.
#[derive(Debug)]
pub(crate) struct Socket(OwnedFd);

impl Socket {
    pub(crate) fn new(stream: impl Into<OwnedFd>, timeout: Duration) -> io::Result<Self> {
        let socket = Self(stream.into());
        rustix::io::ioctl_fionbio(&socket.0, false)?;
        socket.set_timeout(timeout).map(|()| socket)
    }

    pub(crate) fn set_timeout(&self, timeout: Duration) -> io::Result<()> {
        set_socket_timeout(&self.0, Timeout::Recv, Some(timeout))?;
        Ok(set_socket_timeout(&self.0, Timeout::Send, Some(timeout))?)
    }

    /// How many bytes have arrived and are yet to be read.
    pub(crate) fn unread(&self) -> io::Result<u64> {
        Ok(rustix::io::ioctl_fionread(&self.0)?)
    }

    /// Waits up to `timeout` for input or for `bell`, and says which of the two is readable.
    pub(crate) fn await_either(
        &self,
        bell: Option<BorrowedFd<'_>>,
        timeout: Duration,
    ) -> io::Result<(bool, bool)> {
        let mut both = [self.0.as_fd(), bell.unwrap_or(self.0.as_fd())]
            .map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
        await_any(&mut both[..1 + usize::from(bell.is_some())], timeout)?;
        Ok(both.map(|fd| !fd.revents().is_empty()).into())
    }

    /// Whether the client has yet to take much of what it was sent. On a Unix socket of Linux that
    /// is a quarter of the send buffer, or about a dozen replies of 4 KiB.
    pub(crate) fn has_backlog(&self) -> bool {
        await_any(&mut [PollFd::new(&self.0, PollFlags::OUT)], Duration::ZERO).is_ok_and(|is| !is)
    }

    /// Reads what has arrived, or gives `None` in place of waiting.
    pub(crate) fn read_now(&self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        match recv(&self.0, buffer, RecvFlags::DONTWAIT) {
            Err(Errno::AGAIN) => Ok(None),
            received => Ok(Some(received?.0)),
        }
    }

    /// Ends the input; replies can still be sent.
    pub(crate) fn stop_reading(&self) {
        // This fails only if the connection has ended already.
        let _ = shutdown(&self.0, Shutdown::Read);
    }

    /// Ends the connection, and wakes the thread that waits on it.
    pub(crate) fn hang_up(&self) {
        let _ = shutdown(&self.0, Shutdown::Both);
    }
}

pub(crate) fn is_readable_within(socket: impl AsFd, timeout: Duration) -> io::Result<bool> {
    await_any(&mut [PollFd::new(&socket, PollFlags::IN)], timeout)
}

fn await_any(watched: &mut [PollFd<'_>], timeout: Duration) -> io::Result<bool> {
    match poll(watched, Some(&Timespec::try_from(timeout).map_err(io::Error::other)?)) {
        Err(Errno::INTR) => Ok(false),
        ready => Ok(ready? > 0),
    }
}

impl Read for &Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(rustix::io::read(&self.0, buffer)?)
    }
}

impl Write for &Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(send(&self.0, bytes, SEND_FLAGS)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::os::unix::net::UnixStream;

    use rustix::net::sockopt::set_socket_send_buffer_size;

    use super::*;

    #[test]
    fn a_backlog_is_many_replies_that_the_client_has_not_read() {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        // Linux doubles it.
        set_socket_send_buffer_size(&ours, 100 << 10).unwrap();
        let socket = Socket::new(ours, Duration::from_secs(60)).unwrap();
        let backlog_after = |replies| {
            (0..replies).for_each(|_| (&socket).write_all(&[0; 4096]).unwrap());
            socket.has_backlog()
        };
        assert_eq!([2, 14].map(backlog_after), [false, true]);
        theirs.read_exact(&mut [0; 14 * 4096]).unwrap();
        assert!(!socket.has_backlog());
    }
}
