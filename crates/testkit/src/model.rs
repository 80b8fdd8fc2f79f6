//! The reference model: which values each sector may hold, now and after a cut.

use std::ops::Range;

use tierstack_core::{Durability, Time};
use tierstack_support::{SectorValue, Stamp};

#[derive(Debug, Clone, Copy)]
struct Version {
    stamp: Stamp,
    /// It is on no medium before this.
    issued: Time,
    /// When the write completed; `None` if it failed or was cut.
    completed: Option<Time>,
    /// It completed or a read has shown it, so no read may show an older one.
    is_certain: bool,
    /// When the first flush or FUA that covers it completed.
    flushed: Option<Time>,
    /// It was found on the media, so it is durable under every promise.
    recovered: bool,
}

impl Version {
    const fn found(stamp: Stamp) -> Self {
        let (issued, always) = (Time::ZERO, Some(Time::ZERO));
        Self {
            stamp,
            issued,
            completed: always,
            is_certain: true,
            flushed: always,
            recovered: true,
        }
    }

    fn is_durable(&self, promise: Durability, moment: Time) -> bool {
        let by = |time: Option<Time>| time.is_some_and(|time| time <= moment);
        self.recovered
            || match promise {
                Durability::OnCompletion => by(self.completed) || by(self.flushed),
                Durability::Deferred { window } => by(self.completed.map(|time| time + window)),
                _ => by(self.flushed),
            }
    }
}

/// What a sector's value after a cut amounts to.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// Nothing that was flushed is gone.
    Kept,
    /// Flushed data is gone, which the device's weaker promise allows.
    LostAsDeclared,
    /// The device broke its promise.
    #[non_exhaustive]
    Illegal {
        /// The values that it could have held, oldest first.
        legal: Vec<Stamp>,
    },
}

/// The history of each sector since its last durable value.
///
/// ```
/// use tierstack_core::{Durability, Time};
/// use tierstack_testkit::{Model, Stamp};
///
/// let at = Time::from_nanos;
/// let mut model = Model::new(8, Durability::OnFlush);
/// model.write(0..2, Stamp(1), Some(at(10)), false);
/// model.flush(at(20));
/// model.write(1..3, Stamp(2), Some(at(30)), false);
/// assert_eq!(model.legal_after_cut(1, at(30)), [Stamp(1), Stamp(2)]);
/// assert_eq!(model.legal_after_cut(0, at(15)), [Stamp::ZEROES, Stamp(1)]);
/// ```
#[derive(Debug, Clone)]
pub struct Model {
    promise: Durability,
    /// Oldest first, and never empty.
    sectors: Vec<Vec<Version>>,
    unflushed: Vec<Range<u64>>,
}

impl Model {
    /// `sectors` sectors of zeroes, on a device that makes `promise`. Other sectors are ignored.
    pub fn new(sectors: u64, promise: Durability) -> Self {
        let blank = vec![Version::found(Stamp::ZEROES)];
        Self { promise, sectors: vec![blank; sectors as usize], unflushed: Vec::new() }
    }

    /// Records a write, or with [`Stamp::ZEROES`] a trim. `completed` is `None` if it failed.
    pub fn write(&mut self, sectors: Range<u64>, stamp: Stamp, completed: Option<Time>, fua: bool) {
        self.write_issued(Time::ZERO, sectors, stamp, completed, fua);
    }

    /// As [`write`](Self::write), for one that a cut before `issued` must not show.
    pub fn write_issued(
        &mut self,
        issued: Time,
        sectors: Range<u64>,
        stamp: Stamp,
        completed: Option<Time>,
        fua: bool,
    ) {
        let (is_certain, flushed) = (completed.is_some(), completed.filter(|_| fua));
        self.push(
            sectors,
            Version { stamp, issued, completed, is_certain, flushed, recovered: false },
        );
    }

    /// Records that a read has shown `stamp`, and says whether it may. From then on reads must keep
    /// showing it, and the next flush makes it durable.
    pub(crate) fn saw(&mut self, sector: u64, stamp: Stamp) -> bool {
        let visible = self.since(sector, |version| version.is_certain);
        let Some(&shown) = visible.iter().find(|version| version.stamp == stamp) else {
            return false;
        };
        if visible.len() > 1 {
            let (completed, flushed) = (None, None);
            let version =
                Version { completed, is_certain: true, flushed, recovered: false, ..shown };
            self.push(sector..sector + 1, version);
        }
        true
    }

    fn push(&mut self, sectors: Range<u64>, version: Version) {
        for history in self.histories(sectors.clone()) {
            history.push(version);
        }
        self.unflushed.push(sectors);
    }

    /// Records a flush that completed at `done`.
    pub fn flush(&mut self, done: Time) {
        for sectors in std::mem::take(&mut self.unflushed) {
            for history in self.histories(sectors) {
                if let Some(last) = history.iter_mut().rfind(|version| version.is_certain) {
                    last.flushed = Some(last.flushed.map_or(done, |at| at.min(done)));
                }
            }
        }
    }

    /// What a read may give now: the last write's value, or that of a failed write after it.
    pub fn visible(&self, sector: u64) -> impl Iterator<Item = Stamp> {
        self.since(sector, |version| version.is_certain).iter().map(|version| version.stamp)
    }

    /// What the sector may hold after a cut at `moment`, oldest first. An
    /// [`Unprotected`](Durability::Unprotected) device is listed as if it honoured flushes.
    pub fn legal_after_cut(&self, sector: u64, moment: Time) -> Vec<Stamp> {
        self.legal(sector, self.promise, moment).collect()
    }

    fn legal(&self, sector: u64, promise: Durability, moment: Time) -> impl Iterator<Item = Stamp> {
        let recent = self.since(sector, |version| version.is_durable(promise, moment)).iter();
        recent.filter(move |version| version.issued <= moment).map(|version| version.stamp)
    }

    /// Judges what a sector holds after a cut at `moment`, and takes that as its durable value.
    pub fn recover(&mut self, sector: u64, found: SectorValue, moment: Time) -> Verdict {
        let verdict = self.judge(sector, found, moment);
        if let SectorValue::Own(stamp) = found {
            self.assume(sector, stamp);
        }
        verdict
    }

    /// Judges what a sector holds after only the program died at `moment`. The value counts as
    /// newly written, and is not durable before the next flush.
    pub fn restart(&mut self, sector: u64, found: SectorValue, moment: Time) -> Verdict {
        let (verdict, promise) = (self.judge(sector, found, moment), self.promise);
        for history in self.histories(sector..sector + 1) {
            history.retain(|version| version.issued <= moment);
            for version in history.iter_mut().filter(|version| !version.is_durable(promise, moment))
            {
                (version.completed, version.is_certain, version.flushed) = (None, false, None);
            }
        }
        if let SectorValue::Own(stamp) = found {
            self.write(sector..sector + 1, stamp, Some(moment), false);
        }
        verdict
    }

    fn judge(&self, sector: u64, found: SectorValue, moment: Time) -> Verdict {
        let allows = |promise| {
            self.legal(sector, promise, moment).any(|stamp| found == SectorValue::Own(stamp))
        };
        if self.promise != Durability::Unprotected && !allows(self.promise) {
            Verdict::Illegal { legal: self.legal_after_cut(sector, moment) }
        } else if allows(Durability::OnFlush) {
            Verdict::Kept
        } else {
            Verdict::LostAsDeclared
        }
    }

    /// Forgets a sector's history and takes `stamp` as its durable value.
    pub fn assume(&mut self, sector: u64, stamp: Stamp) {
        if let Some(history) = self.sectors.get_mut(sector as usize) {
            history.clear();
            history.push(Version::found(stamp));
        }
    }

    fn histories(&mut self, sectors: Range<u64>) -> impl Iterator<Item = &mut Vec<Version>> {
        self.sectors.iter_mut().take(sectors.end as usize).skip(sectors.start as usize)
    }

    /// The versions from the last that is `certain` on.
    fn since(&self, sector: u64, certain: impl Fn(&Version) -> bool) -> &[Version] {
        let history = self.sectors.get(sector as usize).map_or(&[][..], Vec::as_slice);
        &history[history.iter().rposition(certain).unwrap_or(0)..]
    }
}

#[cfg(test)]
mod tests {
    use tierstack_core::Span;

    use super::*;

    #[test]
    fn a_value_that_was_shown_stays_and_the_next_flush_makes_it_durable() {
        let at = Time::from_nanos;
        for (shown, other) in [(Stamp(1), Stamp(2)), (Stamp(2), Stamp(1))] {
            let mut model = Model::new(1, Durability::OnFlush);
            model.write(0..1, Stamp(1), Some(at(10)), true);
            model.write(0..1, Stamp(2), None, false);
            assert!(model.saw(0, shown) && !model.saw(0, other));
            model.flush(at(30));
            assert!(model.legal_after_cut(0, at(29)).contains(&other));
            assert_eq!(model.legal_after_cut(0, at(30)), [shown]);
        }
    }

    #[test]
    fn a_write_that_was_issued_for_later_has_not_happened() {
        let (at, mut model) = (Time::from_nanos, Model::new(1, Durability::OnFlush));
        model.write_issued(at(50), 0..1, Stamp(1), Some(at(60)), false);
        assert_eq!(model.legal_after_cut(0, at(49)), [Stamp::ZEROES]);
        assert_eq!(model.legal_after_cut(0, at(50)), [Stamp::ZEROES, Stamp(1)]);
    }

    #[test]
    fn each_promise_allows_its_own_losses() {
        let at = Time::from_nanos;
        let deferred = Durability::Deferred { window: Span::from_nanos(25) };
        let illegal =
            |legal: &[u64]| Verdict::Illegal { legal: legal.iter().map(|&n| Stamp(n)).collect() };
        for (promise, found, expected) in [
            (Durability::OnFlush, 2, Verdict::Kept),
            (Durability::OnFlush, 4, Verdict::Kept),
            (Durability::OnFlush, 1, illegal(&[2, 3, 4])),
            (Durability::OnCompletion, 2, illegal(&[3, 4])),
            (deferred, 1, Verdict::LostAsDeclared),
            (deferred, 0, illegal(&[1, 2, 3, 4])),
            (Durability::Unprotected, 0, Verdict::LostAsDeclared),
        ] {
            let mut model = Model::new(1, promise);
            model.write(0..1, Stamp(1), Some(at(10)), false);
            model.write(0..1, Stamp(2), Some(at(20)), true);
            model.write(0..1, Stamp(3), Some(at(30)), false);
            model.write(0..1, Stamp(4), None, true);
            assert_eq!(model.visible(0).collect::<Vec<_>>(), [Stamp(3), Stamp(4)]);
            let verdict = model.recover(0, SectorValue::Own(Stamp(found)), at(40));
            assert_eq!(verdict, expected, "{promise:?} holding {found}");
            assert_eq!(model.legal_after_cut(0, at(50)), [Stamp(found)]);
        }
    }
}
