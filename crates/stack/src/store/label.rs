//! The first 4 KiB of a fast file, which tie it to its stack and its image.

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use tierstack_core::{BlockDevice, Payload, Result, SECTOR, Time, WriteFlags};
use tierstack_devices::FileDevice;
use tierstack_support::{RecordError, RecordFormat};

use super::fingerprint::{Fingerprint, Witness};

const FORMAT: RecordFormat = RecordFormat::new(*b"TSFILLBL", 1);
/// Each copy is one sector, so it cannot tear.
const COPIES: [u64; 2] = [0, 2048];

/// Identifies one formatting of a stack.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Instance(pub(super) u64);

/// Identifies one start of a stack, and so tells its files from older copies of them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Token(pub(super) u64);

pub(super) fn random() -> u64 {
    RandomState::new().hash_one(SystemTime::now())
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum State {
    /// The layers are not yet all formatted, and hold no data.
    #[default]
    Formatting = 0,
    /// The image is complete by itself.
    Drained = 1,
    /// The layers may hold data that the image lacks.
    Attached = 2,
    /// Nothing in the file is needed at the next start.
    Disposable = 3,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Label {
    pub(super) instance: Instance,
    pub(super) state: State,
    /// The checksum of the stack's shape.
    pub(super) shape: u64,
    /// Which of the stack's fast files this is.
    pub(super) position: u64,
    pub(super) file_len: u64,
    pub(super) image_len: u64,
    /// The present token twice, or while it is being replaced the old one and the new.
    pub(super) tokens: [Token; 2],
    /// Kept up to date in the first fast file only.
    pub(super) fingerprint: Fingerprint,
}

impl Label {
    pub(super) const SIZE: u64 = 4096;

    pub(super) fn read(file: &mut FileDevice) -> Result<Result<Self, RecordError>> {
        if file.info().capacity < Self::SIZE {
            return Ok(Err(RecordError::Absent));
        }
        let area = file.read(Time::ZERO, 0, Self::SIZE)?.0.into_bytes();
        let copies = COPIES.map(|at| Self::decode(&area[at as usize..][..SECTOR as usize]));
        Ok(match copies {
            [newer @ Err(RecordError::Newer(_)), _] | [_, newer @ Err(RecordError::Newer(_))] => {
                newer
            }
            [Ok(label), _] | [_, Ok(label)] => Ok(label),
            [Err(RecordError::Absent), other] | [other, _] => other,
        })
    }

    /// Writes both copies durably.
    pub(super) fn write(&self, file: &mut FileDevice) -> Result<()> {
        let Self { instance, state, shape, position, file_len, image_len, tokens, fingerprint } =
            self;
        let fixed =
            [*state as u64, *shape, *position, *file_len, *image_len, tokens[0].0, tokens[1].0];
        let witnesses = fingerprint.witnesses.iter().flat_map(|w| [w.offset, w.checksum]);
        let words = fixed.into_iter().chain([fingerprint.is_blank.into()]).chain(witnesses);
        let body: Vec<u8> = words.flat_map(u64::to_le_bytes).collect();
        let record = Payload::from(FORMAT.encode(instance.0, &body));
        let area = Payload::zeroes(Self::SIZE);
        let area = COPIES.iter().fold(area, |area, &at| area.patched(at, record.clone()));
        file.write(Time::ZERO, 0, area, WriteFlags::FUA).map(drop)
    }

    fn decode(sector: &[u8]) -> Result<Self, RecordError> {
        let record = FORMAT.decode(sector)?;
        let words: Vec<_> =
            record.body.as_chunks().0.iter().map(|w| u64::from_le_bytes(*w)).collect();
        let (&[state, shape, position, file_len, image_len, old, new, is_blank], witnesses) =
            words.split_first_chunk().ok_or(RecordError::Damaged)?;
        let states = [State::Formatting, State::Drained, State::Attached, State::Disposable];
        let state = states.into_iter().find(|&s| s as u64 == state).ok_or(RecordError::Damaged)?;
        let witnesses = witnesses.as_chunks().0.iter();
        let witnesses = witnesses.map(|&[offset, checksum]| Witness { offset, checksum }).collect();
        let fingerprint = Fingerprint { is_blank: is_blank != 0, witnesses };
        let (instance, tokens) = (Instance(record.instance), [old, new].map(Token));
        Ok(Self { instance, state, shape, position, file_len, image_len, tokens, fingerprint })
    }
}
