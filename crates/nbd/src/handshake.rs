//! Fixed newstyle negotiation.

use std::io::{self, Read, Write};

use tierstack_core::DeviceInfo;

use crate::protocol::{
    GREETING, OPTION_MAGIC, OPTION_REPLY_MAGIC, OptionReply, export_flag, handshake_flag, info,
    option, take, take_vec, violation,
};
use crate::{MAX_OPTION, MAX_REQUEST, ServerConfig};

/// What clients are told about the device.
#[derive(Debug)]
pub(crate) struct Export<'a> {
    name: &'a str,
    size: u64,
    flags: u16,
    preferred_io: u32,
}

/// How a handshake ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Transmit,
    Aborted,
}

impl<'a> Export<'a> {
    pub(crate) fn new(device: &DeviceInfo, config: &'a ServerConfig) -> Self {
        use export_flag::*;
        let access =
            if config.read_only { READ_ONLY } else { SEND_FUA | SEND_TRIM | SEND_WRITE_ZEROES };
        // The protocol wants a power of two, and some clients accept nothing below a page.
        let preferred_io = device.preferred_io.clamp(4096, MAX_REQUEST.into()).next_power_of_two();
        Self {
            name: &config.name,
            size: device.capacity,
            flags: HAS_FLAGS | SEND_FLUSH | CAN_MULTI_CONN | access,
            preferred_io: preferred_io as u32,
        }
    }

    pub(crate) fn negotiate(
        &self,
        input: &mut impl Read,
        output: &mut impl Write,
    ) -> io::Result<Outcome> {
        output.write_all(
            &[GREETING, OPTION_MAGIC, &handshake_flag::ALL.to_be_bytes()[..]].concat(),
        )?;
        let flags = u32::from_be_bytes(take(input)?);
        if flags & !u32::from(handshake_flag::ALL) != 0 {
            return Err(violation(format_args!("unknown client flags {flags:#x}")));
        }
        // The server hangs up on a client that is still here at its deadline.
        loop {
            if take(input)? != *OPTION_MAGIC {
                return Err(violation("an option has the wrong magic number"));
            }
            let (code, len) = (u32::from_be_bytes(take(input)?), u32::from_be_bytes(take(input)?));
            let mut replies = Replies { code, output };
            if len > MAX_OPTION {
                let problem = format!("an option of {len} bytes exceeds the limit of {MAX_OPTION}");
                if code != option::EXPORT_NAME {
                    replies.send(OptionReply::TooBig, &[problem.as_bytes()])?;
                }
                return Err(violation(problem));
            }
            let data = take_vec(input, len)?;
            match code {
                option::EXPORT_NAME if self.is_called(&data) => {
                    let padded = flags & u32::from(handshake_flag::NO_ZEROES) == 0;
                    let padding: &[u8] = if padded { &[0; 124] } else { &[] };
                    output.write_all(&[&self.size_and_flags(), padding].concat())?;
                    return Ok(Outcome::Transmit);
                }
                option::EXPORT_NAME => return Err(violation("there is no such export")),
                option::ABORT => {
                    // The client need not wait for this.
                    let _ = replies.send(OptionReply::Ack, &[]);
                    return Ok(Outcome::Aborted);
                }
                option::LIST if data.is_empty() => {
                    let len = (self.name.len() as u32).to_be_bytes();
                    replies.send(OptionReply::Server, &[&len, self.name.as_bytes()])?;
                    replies.send(OptionReply::Ack, &[])?;
                }
                option::LIST => replies.send(OptionReply::Invalid, &[b"LIST takes no data"])?,
                option::INFO | option::GO => {
                    if self.describe(&data, &mut replies)? && code == option::GO {
                        return Ok(Outcome::Transmit);
                    }
                }
                _ => replies.send(OptionReply::Unsupported, &[])?,
            }
        }
    }

    fn is_called(&self, name: &[u8]) -> bool {
        name.is_empty() || name == self.name.as_bytes()
    }

    fn size_and_flags(&self) -> Vec<u8> {
        [&self.size.to_be_bytes()[..], &self.flags.to_be_bytes()].concat()
    }

    /// Answers INFO or GO, and says whether it was accepted.
    fn describe(&self, data: &[u8], replies: &mut Replies<'_, impl Write>) -> io::Result<bool> {
        let Some((name, wanted)) = parse_inquiry(data) else {
            replies.send(OptionReply::Invalid, &[b"the lengths in the option do not add up"])?;
            return Ok(false);
        };
        if !self.is_called(name) {
            replies.send(OptionReply::Unknown, &[b"there is no such export"])?;
            return Ok(false);
        }
        replies.send(OptionReply::Info, &[&info::EXPORT.to_be_bytes(), &self.size_and_flags()])?;
        if wanted.contains(&info::NAME.to_be_bytes()) {
            replies.send(OptionReply::Info, &[&info::NAME.to_be_bytes(), self.name.as_bytes()])?;
        }
        let sizes = [1, self.preferred_io, MAX_REQUEST].map(u32::to_be_bytes);
        replies
            .send(OptionReply::Info, &[&info::BLOCK_SIZE.to_be_bytes(), sizes.as_flattened()])?;
        replies.send(OptionReply::Ack, &[]).map(|()| true)
    }
}

/// The export name and the kinds of information that INFO or GO asks for.
fn parse_inquiry(data: &[u8]) -> Option<(&[u8], &[[u8; 2]])> {
    let (len, rest) = data.split_first_chunk()?;
    let (name, rest) = rest.split_at_checked(u32::from_be_bytes(*len) as usize)?;
    let (count, rest) = rest.split_first_chunk()?;
    let is_whole = rest.len() == 2 * usize::from(u16::from_be_bytes(*count));
    is_whole.then_some((name, rest.as_chunks().0))
}

/// The replies to one option.
struct Replies<'a, W> {
    code: u32,
    output: &'a mut W,
}

impl<W: Write> Replies<'_, W> {
    fn send(&mut self, kind: OptionReply, parts: &[&[u8]]) -> io::Result<()> {
        let data = parts.concat();
        let header = [self.code, kind as u32, data.len() as u32].map(u32::to_be_bytes);
        let magic = OPTION_REPLY_MAGIC.to_be_bytes();
        self.output.write_all(&[&magic, header.as_flattened(), &data].concat())
    }
}
