//! Where the server listens. NBD has no authentication, so the address is the only protection.

use std::fs::{self, Metadata, Permissions};
use std::net::{SocketAddr, TcpListener};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, io};

use rustix::fs::Mode;
use rustix::io::{Errno, FdFlags};
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketType};

use crate::socket::{Socket, is_readable_within};

const BACKLOG: i32 = 128;
const PRIVATE: u32 = 0o600;

/// Which TCP addresses a server may listen on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Exposure {
    /// Only those that no other machine can reach.
    #[default]
    Loopback,
    /// Any. Whoever reaches the port can read and write the device.
    Network,
}

impl Exposure {
    /// Whether a server may listen on `address`.
    pub fn permits(self, address: SocketAddr) -> bool {
        self == Self::Network || address.ip().to_canonical().is_loopback()
    }
}

/// A listening socket. It displays as its NBD URI, and a Unix socket is removed when it is dropped.
#[derive(Debug)]
pub struct Listener(Endpoint);

#[derive(Debug)]
enum Endpoint {
    Unix(UnixListener, SocketFile),
    Tcp(TcpListener, SocketAddr),
}

#[derive(Debug)]
struct SocketFile {
    path: PathBuf,
    made: Metadata,
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let is_ours = |now: Metadata| (now.dev(), now.ino()) == (self.made.dev(), self.made.ino());
        if self.path.symlink_metadata().is_ok_and(is_ours) {
            // What cannot be removed is replaced by the next server.
            let _ = fs::remove_file(&self.path);
        }
    }
}

impl Listener {
    /// Listens on a Unix socket that only its owner can use.
    ///
    /// A socket that a killed server left at `path` is replaced. A live one, or any other file, is
    /// an error.
    pub fn unix(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let address = SocketAddrUnix::new(path)?;
        remove_if_stale(path, &address)?;
        let socket = unix_socket()?;
        // Linux gives the file this mode from the start. Elsewhere it is set before anyone can
        // connect.
        let _ = rustix::fs::fchmod(&socket, Mode::RUSR | Mode::WUSR);
        net::bind(&socket, &address)?;
        let file = SocketFile { path: path.to_owned(), made: path.symlink_metadata()? };
        fs::set_permissions(path, Permissions::from_mode(PRIVATE))?;
        net::listen(&socket, BACKLOG)?;
        Ok(Self(Endpoint::Unix(socket.into(), file)))
    }

    /// Listens on a TCP address, if `exposure` permits it. Port 0 picks a free one.
    pub fn tcp(address: SocketAddr, exposure: Exposure) -> io::Result<Self> {
        if !exposure.permits(address) {
            let cause = "it is not a loopback address, and NBD has no authentication";
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, cause));
        }
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        Ok(Self(Endpoint::Tcp(listener, address)))
    }

    /// The TCP address, with the port that was picked.
    pub fn tcp_address(&self) -> Option<SocketAddr> {
        match self.0 {
            Endpoint::Unix(..) => None,
            Endpoint::Tcp(_, address) => Some(address),
        }
    }

    /// A connection that arrives within `wait`, whose reads and writes time out after `timeout`.
    pub(crate) fn accept(&self, wait: Duration, timeout: Duration) -> io::Result<Option<Socket>> {
        match &self.0 {
            Endpoint::Unix(listener, _) if is_readable_within(listener, wait)? => {
                Socket::new(listener.accept()?.0, timeout).map(Some)
            }
            Endpoint::Tcp(listener, _) if is_readable_within(listener, wait)? => {
                let (stream, _) = listener.accept()?;
                stream.set_nodelay(true)?;
                // An idle client is never dropped, so this is what frees the place of a dead one.
                net::sockopt::set_socket_keepalive(&stream, true)?;
                Socket::new(stream, timeout).map(Some)
            }
            _ => Ok(None),
        }
    }
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = match &self.0 {
            Endpoint::Tcp(_, address) => return write!(f, "nbd://{address}"),
            Endpoint::Unix(_, file) => file.path.as_os_str().as_encoded_bytes(),
        };
        f.write_str("nbd+unix:///?socket=")?;
        path.iter().try_for_each(|&byte| {
            if byte.is_ascii_alphanumeric() || b"/._-~".contains(&byte) {
                write!(f, "{}", char::from(byte))
            } else {
                write!(f, "%{byte:02X}")
            }
        })
    }
}

fn unix_socket() -> io::Result<OwnedFd> {
    let socket = net::socket(AddressFamily::UNIX, SocketType::STREAM, None)?;
    rustix::io::fcntl_setfd(&socket, FdFlags::CLOEXEC)?;
    rustix::io::ioctl_fionbio(&socket, true)?;
    Ok(socket)
}

fn remove_if_stale(path: &Path, address: &SocketAddrUnix) -> io::Result<()> {
    let Ok(found) = path.symlink_metadata() else { return Ok(()) };
    if !found.file_type().is_socket() {
        return Err(io::Error::new(io::ErrorKind::AlreadyExists, "it exists and is not a socket"));
    }
    match net::connect(unix_socket()?, address) {
        Err(Errno::CONNREFUSED) => fs::remove_file(path),
        Ok(()) | Err(Errno::AGAIN) => {
            Err(io::Error::new(io::ErrorKind::AddrInUse, "it is in use by a running server"))
        }
        Err(error) => Err(error.into()),
    }
}
