//! Three queues of frames, of which each frame is in at most one.

/// How near a page is to losing its frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    Retired,
    Leaving,
    Active,
}

impl Stage {
    pub(crate) const ALL: [Self; 3] = [Self::Retired, Self::Leaving, Self::Active];
}

/// What a frame leaves in its queue. It is no frame's number.
const GONE: u32 = u32::MAX;

/// An array and not a linked list, whose walk would wait for memory at every frame.
#[derive(Debug, Default)]
struct Queue {
    /// All before `head` are gone, and the one there is not.
    entries: Vec<u32>,
    head: usize,
    /// The number of the first entry, counted from the first that there ever was.
    base: u64,
    len: usize,
}

impl Queue {
    /// The number of the next entry.
    #[inline]
    fn end(&self) -> u64 {
        self.base + self.entries.len() as u64
    }

    /// Lets the oldest entry be the first from `index` on.
    #[inline]
    fn start_at(&mut self, mut index: usize) {
        while self.entries.get(index) == Some(&GONE) {
            index += 1;
        }
        self.head = index;
    }
}

/// A frame's entry: its number times four, plus its stage. Three stands for none.
#[derive(Debug, Clone, Copy)]
struct Place(u64);

impl Place {
    const NONE: Self = Self(3);

    #[inline]
    fn new(stage: Stage, number: u64) -> Self {
        Self(number << 2 | stage as u64)
    }

    #[inline]
    fn later(self, entries: usize) -> Self {
        Self(self.0 + ((entries as u64) << 2))
    }

    #[inline]
    fn stage(self) -> Option<Stage> {
        Stage::ALL.get(self.0 as usize & 3).copied()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Stages {
    queues: [Queue; 3],
    /// By frame.
    places: Vec<Place>,
}

impl Stages {
    /// Makes room for the frames below `count`.
    pub(crate) fn grow_to(&mut self, count: usize) {
        self.places.resize(count, Place::NONE);
    }

    #[inline]
    pub(crate) fn len(&self, stage: Stage) -> usize {
        self.queues[stage as usize].len
    }

    #[inline]
    pub(crate) fn of(&self, frame: u32) -> Option<Stage> {
        self.places.get(frame as usize)?.stage()
    }

    #[inline]
    pub(crate) fn oldest(&self, stage: Stage) -> Option<u32> {
        let queue = &self.queues[stage as usize];
        queue.entries.get(queue.head).copied()
    }

    #[inline]
    pub(crate) fn oldest_first(&self, stage: Stage) -> impl Iterator<Item = u32> {
        let queue = &self.queues[stage as usize];
        queue.entries[queue.head..].iter().copied().filter(|&frame| frame != GONE)
    }

    /// Up to `count` of the oldest frames of `stage`.
    pub(crate) fn some_oldest(&self, stage: Stage, count: usize) -> Vec<u32> {
        let queue = &self.queues[stage as usize];
        match queue.entries[queue.head..].get(..count) {
            Some(entries) if !entries.contains(&GONE) => entries.to_vec(),
            _ => {
                let mut oldest = Vec::with_capacity(count.min(queue.len));
                oldest.extend(self.oldest_first(stage).take(count));
                oldest
            }
        }
    }

    /// Makes `frame`, which has no entry, the newest of `stage`.
    #[inline(always)]
    pub(crate) fn add(&mut self, frame: u32, stage: Stage) {
        self.reserve(stage, 1);
        let queue = &mut self.queues[stage as usize];
        let number = queue.end();
        queue.entries.push(frame);
        queue.len += 1;
        self.places[frame as usize] = Place::new(stage, number);
    }

    /// [`add`](Self::add)s each of `frames`.
    #[inline(never)]
    pub(crate) fn add_all(&mut self, frames: &[u32], stage: Stage) {
        self.reserve(stage, frames.len());
        let (queue, places) = (&mut self.queues[stage as usize], &mut self.places[..]);
        for (&frame, number) in frames.iter().zip(queue.end()..) {
            places[frame as usize] = Place::new(stage, number);
        }
        queue.entries.extend_from_slice(frames);
        queue.len += frames.len();
    }

    #[inline]
    fn reserve(&mut self, stage: Stage, more: usize) {
        let entries = &self.queues[stage as usize].entries;
        if entries.capacity() - entries.len() < more {
            self.make_room(stage, more);
        }
    }

    /// Leaves room for `more` entries, and then for at least half as many as there are frames.
    #[cold]
    fn make_room(&mut self, stage: Stage, more: usize) {
        let Queue { entries, head, base, len } = &mut self.queues[stage as usize];
        entries.drain(..*head);
        *base += std::mem::take(head) as u64;
        if entries.len() > *len + *len / 2 {
            entries.retain(|&frame| frame != GONE);
            for (&frame, number) in entries.iter().zip(*base..) {
                self.places[frame as usize] = Place::new(stage, number);
            }
        }
        entries.reserve_exact((2 * *len + more + 1024).saturating_sub(entries.len()));
    }

    /// Takes `frame` out of its stage, and gives that.
    #[inline(always)]
    pub(crate) fn remove(&mut self, frame: u32) -> Option<Stage> {
        let place = std::mem::replace(&mut self.places[frame as usize], Place::NONE);
        let queue = self.queues.get_mut(place.0 as usize & 3)?;
        let index = ((place.0 >> 2) - queue.base) as usize;
        queue.entries[index] = GONE;
        queue.len -= 1;
        if index == queue.head {
            queue.start_at(index + 1);
        }
        place.stage()
    }

    /// Takes `frames` out if they are the oldest entries of `stage`, as they mostly are.
    pub(crate) fn remove_oldest(&mut self, stage: Stage, frames: &[u32]) -> bool {
        let (queue, mut left) = (&mut self.queues[stage as usize], frames);
        let mut entries = queue.entries[queue.head..].iter();
        if let Some(later) = entries.as_slice().strip_prefix(frames) {
            (entries, left) = (later.iter(), &[]);
        }
        while let Some((frame, later)) = left.split_first() {
            match entries.next() {
                Some(&GONE) => {}
                entry if entry == Some(frame) => left = later,
                _ => return false,
            }
        }
        queue.start_at(queue.entries.len() - entries.len());
        queue.len -= frames.len();
        let places = &mut self.places[..];
        frames.iter().for_each(|&frame| places[frame as usize] = Place::NONE);
        true
    }

    /// Makes `frame` the newest of `stage`, and gives the one that it was in.
    #[inline]
    pub(crate) fn put(&mut self, frame: u32, stage: Stage) -> Option<Stage> {
        let before = self.remove(frame);
        self.add(frame, stage);
        before
    }

    /// [`put`](Self::put)s up to `most` of the oldest frames of one stage in another, while they
    /// are `wanted`.
    #[inline]
    pub(crate) fn put_oldest(
        &mut self,
        (from, to): (Stage, Stage),
        most: usize,
        wanted: impl Fn(u32) -> bool,
    ) {
        let most = most.min(self.len(from));
        self.reserve(to, most);
        let Ok([source, target]) = self.queues.get_disjoint_mut([from as usize, to as usize])
        else {
            return;
        };
        let (first, before) = (Place::new(to, target.end()), target.entries.len());
        target.entries.resize(before + most, GONE);
        let (oldest, room) = (&source.entries[source.head..], &mut target.entries[before..]);
        let (passed, count) = copy_wanted(oldest, room, &mut self.places, first, wanted);
        target.entries.truncate(before + count);
        source.head += passed;
        (source.len, target.len) = (source.len - count, target.len + count);
    }
}

/// Copies frames while they are `wanted` and there is `room`, and gives them the places from `first`
/// on. Says how many entries it has passed, and how many of them were frames.
#[inline(never)]
fn copy_wanted(
    entries: &[u32],
    room: &mut [u32],
    places: &mut [Place],
    first: Place,
    wanted: impl Fn(u32) -> bool,
) -> (usize, usize) {
    let mut count = 0;
    for (passed, &frame) in entries.iter().enumerate() {
        // What is gone has no place.
        let Some(place) = places.get_mut(frame as usize) else { continue };
        let Some(entry) = room.get_mut(count).filter(|_| wanted(frame)) else {
            return (passed, count);
        };
        (*entry, *place) = (frame, first.later(count));
        count += 1;
    }
    (entries.len(), count)
}

#[cfg(test)]
mod tests {
    use tierstack_support::Rng;

    use super::*;

    #[test]
    fn agrees_with_three_vectors() {
        let (mut stages, mut rng) = (Stages::default(), Rng::new(1));
        let mut plain: [Vec<u32>; 3] = Default::default();
        stages.grow_to(20);
        for _ in 0..10_000 {
            let (frame, to) = (rng.below(20) as u32, rng.below(3) as usize);
            let before = plain.iter().position(|stage| stage.contains(&frame));
            if rng.chance(0.2) {
                let (from, most) = ((to + 1) % 3, rng.below(6) as usize);
                stages.put_oldest((Stage::ALL[from], Stage::ALL[to]), most, |other| other != frame);
                let count = plain[from].iter().take(most).take_while(|&&f| f != frame).count();
                let moved: Vec<u32> = plain[from].drain(..count).collect();
                plain[to].extend(moved);
            } else if rng.chance(0.2) {
                let frames = [*plain[to].first().unwrap_or(&0), frame];
                let are_oldest = plain[to].starts_with(&frames);
                assert_eq!(stages.remove_oldest(Stage::ALL[to], &frames), are_oldest);
                plain[to].drain(..if are_oldest { 2 } else { 0 });
            } else if rng.chance(0.2) {
                let frames = Vec::from_iter((0..20).filter(|&frame| stages.of(frame).is_none()));
                stages.add_all(&frames, Stage::ALL[to]);
                plain[to].extend(frames);
            } else {
                assert_eq!(stages.put(frame, Stage::ALL[to]), before.map(|n| Stage::ALL[n]));
                plain.iter_mut().for_each(|stage| stage.retain(|&other| other != frame));
                plain[to].push(frame);
            }
            for (stage, plain) in Stage::ALL.into_iter().zip(&plain) {
                assert!(stages.oldest_first(stage).eq(plain.iter().copied()));
                assert_eq!(stages.some_oldest(stage, 3), plain[..plain.len().min(3)]);
            }
        }
    }
}
