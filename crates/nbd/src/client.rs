//! A client that is enough to test a server.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use crate::protocol::{
    GREETING, OPTION_MAGIC, REPLY_MAGIC, Request, command, command_flag, handshake_flag, option,
    take, take_vec, violation,
};

const TIMEOUT: Duration = Duration::from_secs(60);

/// A blocking client of the default export on a Unix socket, with one request in flight.
///
/// A request that the server refuses gives an error whose
/// [`raw_os_error`](io::Error::raw_os_error) is the protocol's code. One that gets no answer within
/// a minute fails too.
#[derive(Debug)]
pub struct Client {
    stream: UnixStream,
    size: u64,
    cookie: u64,
}

impl Client {
    /// Connects and negotiates.
    pub fn connect(socket: impl AsRef<Path>) -> io::Result<Self> {
        let mut stream = UnixStream::connect(socket)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        if take(&mut stream)? != *GREETING || take(&mut stream)? != *OPTION_MAGIC {
            return Err(violation("the server does not speak newstyle NBD"));
        }
        let flags = u16::from_be_bytes(take(&mut stream)?) & handshake_flag::ALL;
        let choice = [option::EXPORT_NAME, 0].map(u32::to_be_bytes);
        let our_flags = u32::from(flags).to_be_bytes();
        stream.write_all(&[&our_flags[..], OPTION_MAGIC, choice.as_flattened()].concat())?;
        let size = u64::from_be_bytes(take(&mut stream)?);
        take_vec(&mut stream, if flags & handshake_flag::NO_ZEROES == 0 { 126 } else { 2 })?;
        Ok(Self { stream, size, cookie: 0 })
    }

    /// The export's length in bytes.
    pub fn capacity(&self) -> u64 {
        self.size
    }

    /// Reads `len` bytes at `offset`.
    pub fn read(&mut self, offset: u64, len: u32) -> io::Result<Vec<u8>> {
        self.call((command::READ, 0), offset, len as usize, &[])?;
        take_vec(&mut self.stream, len)
    }

    /// Writes `data` at `offset`.
    pub fn write(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.call((command::WRITE, 0), offset, data.len(), data)
    }

    /// Writes `data` at `offset`, durably.
    pub fn write_fua(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.call((command::WRITE, command_flag::FUA), offset, data.len(), data)
    }

    /// Discards `len` bytes at `offset`.
    pub fn trim(&mut self, offset: u64, len: u32) -> io::Result<()> {
        self.call((command::TRIM, 0), offset, len as usize, &[])
    }

    /// Makes all completed writes durable.
    pub fn flush(&mut self) -> io::Result<()> {
        self.call((command::FLUSH, 0), 0, 0, &[])
    }

    fn call(
        &mut self,
        (command, flags): (u16, u16),
        offset: u64,
        len: usize,
        data: &[u8],
    ) -> io::Result<()> {
        let len = u32::try_from(len).map_err(|_| io::ErrorKind::InvalidInput)?;
        self.cookie += 1;
        let mut message = Vec::with_capacity(Request::SIZE + data.len());
        Request { flags, command, cookie: self.cookie, offset, len }.write(&mut message)?;
        message.extend_from_slice(data);
        self.stream.write_all(&message)?;
        let mut reply = &take::<16>(&mut self.stream)?[..];
        let (magic, error, cookie) = (take(&mut reply)?, take(&mut reply)?, take(&mut reply)?);
        if magic != REPLY_MAGIC.to_be_bytes() || cookie != self.cookie.to_be_bytes() {
            return Err(violation("the reply does not belong to the request"));
        }
        match i32::from_be_bytes(error) {
            0 => Ok(()),
            code => Err(io::Error::from_raw_os_error(code)),
        }
    }
}
