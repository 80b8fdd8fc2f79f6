//! The state of each frame, and which frames are free.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

use tierstack_core::Time;
use tierstack_support::Epoch;

use crate::table::grown;

/// One page's place on flash.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Frame {
    pub(crate) page: u64,
    /// Bit `n` says that the frame holds the page's sector `n`.
    pub(crate) sectors: u32,
    pub(crate) is_dirty: bool,
    pub(crate) is_free: bool,
    /// The stored map may name this frame.
    pub(crate) is_stored: bool,
    /// The page has been written to the disk from here.
    is_saved: bool,
    pub(crate) used_at: Time,
    /// The frame cannot be read or written before this.
    pub(crate) ready_at: Time,
}

/// The loops over many frames are out of line, where they keep all they need in registers.
#[derive(Debug)]
pub(crate) struct FrameTable {
    /// Grows as frames are first used.
    all: Vec<Frame>,
    /// How many more it may get.
    unused: usize,
    /// When each saved frame's last write to the disk completes, and which flush covers it.
    saves: Vec<Option<(Time, Epoch)>>,
    freed: VecDeque<u32>,
    /// The latest `ready_at` of any frame.
    ready_at: Time,
}

impl FrameTable {
    pub(crate) fn new(frames: u32) -> Self {
        let (all, saves, freed) = Default::default();
        Self { all, unused: frames as usize, saves, freed, ready_at: Time::ZERO }
    }

    /// The frames that were ever used, by number.
    #[inline]
    pub(crate) fn all(&self) -> &[Frame] {
        &self.all
    }

    #[inline]
    pub(crate) fn free(&self) -> usize {
        self.freed.len() + self.unused
    }

    #[inline]
    pub(crate) fn has_unused(&self) -> bool {
        self.unused > 0
    }

    /// From when every frame can be read and written.
    #[inline]
    pub(crate) fn ready_at(&self) -> Time {
        self.ready_at
    }

    /// Keeps a frame from being read or written before `time`.
    #[inline]
    pub(crate) fn hold_until(&mut self, frame: u32, time: Time) {
        let ready_at = &mut self.all[frame as usize].ready_at;
        (*ready_at, self.ready_at) = (time.max(*ready_at), time.max(self.ready_at));
    }

    /// How many of the first of `frames` follow one another, and from when all those can be written.
    #[inline(never)]
    pub(crate) fn adjacent(&self, frames: &[u32]) -> (usize, Time) {
        let run = frames.chunk_by(|frame, next| frame + 1 == *next).next().unwrap_or_default();
        (run.len(), run.iter().fold(Time::ZERO, |time, &frame| time.max(self[frame].ready_at)))
    }

    /// Notes that the page's write to the disk, in `epoch`, completes at `done`.
    #[inline]
    pub(crate) fn set_saved(&mut self, frame: u32, done: Time, epoch: Epoch) {
        self[frame].is_saved = true;
        *grown(&mut self.saves, frame) = Some((done, epoch));
    }

    /// What was last noted of the page in that way, if anything.
    #[inline]
    pub(crate) fn saved(&self, frame: u32) -> Option<(Time, Epoch)> {
        self[frame].is_saved.then(|| self.saves[frame as usize])?
    }

    /// The first of `frames` of which that was noted. It and those before it are taken from them.
    #[inline(never)]
    pub(crate) fn next_saved(&self, frames: &mut &[u32]) -> Option<u32> {
        let mut rest = frames.iter();
        let found = rest.find(|&&frame| self[frame].is_saved).copied();
        *frames = rest.as_slice();
        found
    }

    /// Lets `frames` hold these `sectors`, and shows `changed` those that held others.
    #[inline(never)]
    pub(crate) fn set_sectors(
        &mut self,
        frames: &[u32],
        sectors: u32,
        mut changed: impl FnMut(u32),
    ) {
        let all = &mut self.all[..];
        for &frame in frames {
            if std::mem::replace(&mut all[frame as usize].sectors, sectors) != sectors {
                changed(frame);
            }
        }
    }

    /// The page and sectors of each frame from `first` on. Those that hold any count as stored from
    /// here on, since even a failed write of the map may arrive.
    pub(crate) fn for_storing(&mut self, first: usize) -> impl Iterator<Item = (u64, u32)> {
        self.all.iter_mut().skip(first).map(|frame| {
            frame.is_stored |= frame.sectors != 0;
            (frame.page, frame.sectors)
        })
    }

    /// Takes the first frame that was never used.
    pub(crate) fn take_unused(&mut self) -> u32 {
        debug_assert!(self.has_unused(), "no frame is free");
        self.unused = self.unused.saturating_sub(1);
        self.all.push(Frame::default());
        self.all.len() as u32 - 1
    }

    /// Takes the frame that was freed first, unless an unused one is ready sooner than it is.
    #[inline]
    pub(crate) fn take_freed(&mut self, now: Time) -> Option<u32> {
        let is_best =
            |frame: &mut u32| self.unused == 0 || self.all[*frame as usize].ready_at <= now;
        self.freed.pop_front_if(is_best)
    }

    /// Moves the `count` frames that were freed first to `frames`.
    pub(crate) fn take_many_freed(&mut self, count: usize, frames: &mut Vec<u32>) {
        let (front, back) = self.freed.as_slices();
        frames.extend_from_slice(&front[..count.min(front.len())]);
        frames.extend_from_slice(&back[..count.saturating_sub(front.len())]);
        self.freed.drain(..count);
    }

    /// Notes that the pages from `first` on are written to `frames`, at `now` or as soon as can be.
    #[inline]
    pub(crate) fn assign(&mut self, frames: &[u32], first: u64, now: Time) {
        let all = &mut self.all[..];
        for (&frame, page) in frames.iter().zip(first..) {
            let frame = &mut all[frame as usize];
            (frame.page, frame.is_free, frame.used_at) = (page, false, now);
            frame.ready_at = now.max(frame.ready_at);
        }
        self.ready_at = now.max(self.ready_at);
    }

    /// Frees the first of `frames` from `time` on, as long as they are `wanted`, and gives the rest.
    #[inline]
    pub(crate) fn release_while<'a>(
        &mut self,
        frames: &'a [u32],
        time: Time,
        wanted: impl Fn(&Frame) -> bool,
    ) -> &'a [u32] {
        let (all, mut count) = (&mut self.all[..], 0);
        for &frame in frames {
            let frame = &mut all[frame as usize];
            if !wanted(frame) {
                break;
            }
            debug_assert!(!frame.is_free && !frame.is_dirty);
            let Frame { page, used_at, ready_at, .. } = *frame;
            let ready_at = time.max(ready_at);
            *frame = Frame { page, used_at, ready_at, is_free: true, ..Frame::default() };
            count += 1;
        }
        if count > 0 {
            self.freed.extend(&frames[..count]);
            self.ready_at = time.max(self.ready_at);
        }
        &frames[count..]
    }
}

impl Index<u32> for FrameTable {
    type Output = Frame;

    #[inline]
    fn index(&self, frame: u32) -> &Frame {
        &self.all[frame as usize]
    }
}

impl IndexMut<u32> for FrameTable {
    #[inline]
    fn index_mut(&mut self, frame: u32) -> &mut Frame {
        &mut self.all[frame as usize]
    }
}
