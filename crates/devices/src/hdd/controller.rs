//! The drive's firmware: commands, the bus, read-ahead and write-back. Addresses are in blocks.
//!
//! Commands run one at a time. Write-back is scheduled in full when its command arrives, since
//! nothing overtakes it. Read-ahead can be cut short, so it is worked out only when the next
//! command arrives, up to that moment; neither needs to be told that time passes.

use std::collections::VecDeque;
use std::ops::Range;

use tierstack_core::{Op, SECTOR, Span, Time};

use super::arm::{Arm, Pass, Spindle};
use super::cache::{BufferSegmentId, BufferSegments};
use super::config::{HddConfig, Overhead};
use super::layout::Track;

/// Reading that goes on after its command, from the end of `segment` up to `limit`.
#[derive(Debug, Clone, Copy)]
struct ReadAhead {
    segment: BufferSegmentId,
    limit: u64,
}

/// How many reads the buffer served.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Hits {
    pub(super) whole: u64,
    pub(super) partial: u64,
}

/// Everything about a disk that changes, its contents apart.
#[derive(Debug, Clone)]
pub(super) struct Controller {
    spindle: Spindle,
    pub(super) arm: Arm,
    pub(super) hits: Hits,
    /// The track last looked up: most look-ups ask for it again.
    track: Track,
    segments: BufferSegments,
    read_ahead: Option<ReadAhead>,
    /// The segment of the last write.
    run: Option<BufferSegmentId>,
    /// The last passes that write that segment's blocks, in block order.
    write_back: VecDeque<Pass>,
    /// When all written data is on the medium.
    clean: Time,
    /// When the last command completes.
    free: Time,
    last: Op,
}

impl Controller {
    pub(super) fn new(config: &HddConfig) -> Self {
        Self {
            spindle: Spindle::new(config.rpm),
            arm: Arm::default(),
            hits: Hits::default(),
            track: config.layout.track(0),
            segments: BufferSegments::new(config.cache_segments, config.segment_size / SECTOR),
            read_ahead: None,
            run: None,
            write_back: VecDeque::new(),
            clean: Time::ZERO,
            free: Time::ZERO,
            last: Op::Read,
        }
    }

    /// When a command issued at `now` starts. No later call starts before that.
    pub(super) fn take_turn(&mut self, now: Time) -> Time {
        self.free = self.free.max(now);
        self.free
    }

    pub(super) fn flush(&mut self, now: Time) -> Time {
        self.take_turn(now.max(self.clean))
    }

    pub(super) fn read(&mut self, disk: &HddConfig, now: Time, blocks: Range<u64>) -> Time {
        let arrival = self.take_turn(now);
        self.read_ahead_until(disk, arrival);
        let reading = self.read_ahead.map(|ahead| ahead.segment);
        let next_to_read = |&id: &BufferSegmentId| self.segments.blocks(id).end == blocks.start;
        let hit = self.segments.find(blocks.start).or(reading.filter(next_to_read));
        let overheads = &disk.firmware.overheads;
        let overhead = if hit.is_some() { overheads.read_hit } else { overheads.read_miss };
        let ready = self.decode(arrival, overhead, Op::Read).max(self.clean);

        let cached = hit.map_or(blocks.start, |id| self.segments.blocks(id).end.min(blocks.end));
        let mut sent = ready + bus_time(disk, cached - blocks.start);
        let streaming = hit.is_some() && hit == reading;
        let segment = if let Some(id) = hit.filter(|_| cached == blocks.end) {
            self.hits.whole += 1;
            streaming.then_some(id)
        } else {
            self.hits.partial += u64::from(cached > blocks.start);
            if !streaming {
                self.stop_read_ahead(disk, arrival);
                self.arm.rest_until(ready);
            }
            Some(self.read_medium(disk, hit, cached..blocks.end, &mut sent))
        };
        if let Some(id) = hit {
            self.segments.touch(id);
        }
        if let Some(id) = segment {
            self.plan_read_ahead(disk, id, blocks);
        }
        self.free = sent;
        sent
    }

    /// Writes `blocks`; with `cached` the command completes as soon as the buffer has them all.
    pub(super) fn write(
        &mut self,
        disk: &HddConfig,
        now: Time,
        blocks: Range<u64>,
        cached: bool,
    ) -> Time {
        let arrival = self.take_turn(now);
        self.read_ahead_until(disk, arrival);
        self.stop_read_ahead(disk, arrival);
        let follows_write = self.last == Op::Write;
        let overheads = &disk.firmware.overheads;
        let overhead = if cached { overheads.write_hit } else { overheads.write_miss };
        let mut ready = self.decode(arrival, overhead, Op::Write);

        self.segments.invalidate(&blocks);
        let appends = |&id: &BufferSegmentId| {
            let held = self.segments.blocks(id);
            follows_write && arrival < self.clean && !held.is_empty() && held.end == blocks.start
        };
        let segment = self.run.filter(appends).unwrap_or_else(|| {
            ready = ready.max(self.clean);
            self.write_back.clear();
            self.segments.claim(blocks.start)
        });
        self.run = Some(segment);
        self.segments.extend(segment, blocks.end);

        self.arm.rest_until(ready);
        let received = self.write_medium(disk, blocks, ready);
        self.clean = self.arm.free;
        self.free = if cached { received } else { received.max(self.clean) };
        self.free
    }

    /// Lets read-ahead take every block that has gone by in full at `time`.
    pub(super) fn read_ahead_until(&mut self, disk: &HddConfig, time: Time) {
        while let Some((ReadAhead { segment, limit }, track, arm, pass)) = self.next_ahead(disk) {
            let end = self.spindle.unread_at(&track, &pass, time);
            if end == pass.blocks.start {
                return;
            }
            self.arm = arm;
            self.segments.extend(segment, end);
            if end < pass.blocks.end {
                let read = self.spindle.pass(&track, pass.blocks.start..end, arm.free);
                return self.arm.transfer(&read);
            }
            self.arm.transfer(&pass);
            if end == limit {
                self.read_ahead = None;
            }
        }
    }

    /// The next track of read-ahead, the arm once it is there, and the blocks to read on it.
    fn next_ahead(&mut self, disk: &HddConfig) -> Option<(ReadAhead, Track, Arm, Pass)> {
        let ahead = self.read_ahead?;
        let next = self.segments.blocks(ahead.segment).end;
        let (track, mut arm) = (self.locate(disk, next), self.arm);
        arm.move_to(&disk.seek, &track, Op::Read);
        let pass = self.spindle.pass(&track, next..ahead.limit.min(track.blocks.end), arm.free);
        Some((ahead, track, arm, pass))
    }

    /// Ends read-ahead that has been followed up to `time`. A seek or sector in hand is finished.
    fn stop_read_ahead(&mut self, disk: &HddConfig, time: Time) {
        let Some((ahead, track, arm, pass)) = self.next_ahead(disk) else { return };
        self.read_ahead = None;
        if self.arm.free < time {
            self.arm = arm;
        }
        if pass.start < time {
            let block = pass.blocks.start;
            self.arm.transfer(&self.spindle.pass(&track, block..block + 1, arm.free));
            self.segments.extend(ahead.segment, block + 1);
        }
    }

    /// Read-ahead goes to the end of the track, and one track further once reading has crossed
    /// into it, as far as the segment has room.
    fn plan_read_ahead(&mut self, disk: &HddConfig, segment: BufferSegmentId, request: Range<u64>) {
        let (firmware, held) = (&disk.firmware, self.segments.blocks(segment));
        let planned = self.read_ahead.filter(|ahead| ahead.segment == segment);
        let capacity = disk.size / SECTOR;
        let mut limit = capacity.min(request.end + firmware.max_read_ahead);
        let kept_from = if firmware.read_ahead_keeps_request { request.start } else { request.end };
        limit = limit.min(kept_from + self.segments.capacity());
        if request.end < limit {
            let track = self.locate(disk, request.end);
            let is_stream = held.start < track.blocks.start;
            limit = limit.min(track.blocks.end + if is_stream { track.sectors } else { 0 });
        }
        limit = limit.max(planned.map_or(0, |ahead| ahead.limit));
        self.read_ahead =
            (disk.read_ahead && held.end < limit).then_some(ReadAhead { segment, limit });
    }

    fn locate(&mut self, disk: &HddConfig, block: u64) -> Track {
        if !self.track.blocks.contains(&block) {
            self.track = disk.layout.track(block);
        }
        self.track.clone()
    }

    /// When the firmware has worked out a command that arrives at `arrival`.
    fn decode(&mut self, arrival: Time, overhead: Overhead, op: Op) -> Time {
        let after_write = std::mem::replace(&mut self.last, op) == Op::Write;
        arrival + if after_write { overhead.after_write } else { overhead.after_read }
    }

    /// Reads `blocks` into `segment`, or a new one, and sends them in order once the bus has
    /// `sent` what came before.
    fn read_medium(
        &mut self,
        disk: &HddConfig,
        mut segment: Option<BufferSegmentId>,
        mut blocks: Range<u64>,
        sent: &mut Time,
    ) -> BufferSegmentId {
        let one_block = bus_time(disk, 1);
        loop {
            let track = self.locate(disk, blocks.start);
            self.arm.move_to(&disk.seek, &track, Op::Read);
            let (landed, end) = (self.arm.free, blocks.end.min(track.blocks.end));
            let pass = self.spindle.pass(&track, blocks.start..end, landed);
            let id = *segment.get_or_insert_with(|| {
                let keeps = disk.read_ahead && disk.firmware.keeps_passed_blocks;
                let passed = keeps.then(|| self.spindle.passed_since(&track, &pass, landed));
                self.segments.claim(passed.unwrap_or(blocks.start))
            });
            let pass = self.transfer(disk, &track, pass, landed);
            let count = pass.blocks.end - pass.blocks.start;
            let first_ready = (*sent).max(pass.start + pass.sector);
            *sent = (first_ready + bus_time(disk, count)).max(pass.end + one_block);
            if pass.blocks.end < end {
                *sent += bus_time(disk, end - pass.blocks.end);
            }
            self.segments.extend(id, end);
            blocks.start = end;
            if blocks.is_empty() {
                return id;
            }
        }
    }

    /// Writes `blocks`, which cross the bus from `ready` on, and returns when the last has.
    fn write_medium(&mut self, disk: &HddConfig, mut blocks: Range<u64>, ready: Time) -> Time {
        let (one_block, capacity) = (bus_time(disk, 1), self.segments.capacity());
        let mut received = ready;
        while !blocks.is_empty() {
            let track = self.locate(disk, blocks.start);
            let end = blocks.end.min(track.blocks.end).min(blocks.start + capacity);
            let first_received = received + one_block;
            received += bus_time(disk, end - blocks.start);
            if let Some(last_displaced) = end.checked_sub(capacity + 1) {
                received = received.max(self.written(last_displaced) + one_block);
            }

            self.arm.move_to(&disk.seek, &track, Op::Write);
            // The head must not catch up with the bus, or it would lose a turn at every block.
            let sector = self.spindle.revolution().as_nanos() / track.sectors;
            let lead = Span::from_nanos(sector) * (end - blocks.start - 1);
            let start = self.arm.free.max(first_received).max(received - lead);
            let pass = self.spindle.pass(&track, blocks.start..end, start);
            // Starting in the middle needs the later blocks to be in the buffer already.
            let pass = self.transfer(disk, &track, pass, start.max(received));
            self.write_back.push_back(Pass { blocks: blocks.start..end, ..pass });
            blocks.start = end;
        }
        received
    }

    /// When `block` of the present run has left the buffer. Earlier blocks are forgotten.
    fn written(&mut self, block: u64) -> Time {
        while self.write_back.pop_front_if(|pass| pass.blocks.end <= block).is_some() {}
        let pass = self.write_back.front().filter(|pass| pass.blocks.contains(&block));
        pass.map_or(Time::ZERO, |pass| pass.end - pass.sector * (pass.blocks.end - 1 - block))
    }

    /// Transfers the blocks of `pass`. A zero-latency drive whose head is in their midst at
    /// `ready` takes the later ones first. Returns the pass that holds the first block.
    fn transfer(&mut self, disk: &HddConfig, track: &Track, mut pass: Pass, ready: Time) -> Pass {
        if disk.firmware.zero_latency
            && ready <= pass.start
            && let Some(middle) = self.spindle.landing(track, &pass, ready)
        {
            self.arm.transfer(&self.spindle.pass(track, middle..pass.blocks.end, ready));
            pass = self.spindle.pass(track, pass.blocks.start..middle, self.arm.free);
        }
        self.arm.transfer(&pass);
        pass
    }
}

fn bus_time(disk: &HddConfig, blocks: u64) -> Span {
    disk.bus_rate.time_for(blocks * SECTOR)
}
