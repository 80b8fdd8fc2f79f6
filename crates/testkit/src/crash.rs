//! Many power cuts in one long, seeded run.

use std::collections::BTreeMap;

use tierstack_core::Span;
use tierstack_support::Rng;

use crate::rig::{AnySubject, boxed};
use crate::round::{fill, round};
use crate::session::{DEFAULT_WORKING_SET, Session, Tally};
use crate::violation::guarded;
use crate::{Subject, Violation, zoned};

/// Violations after which a run stops: more would only repeat them.
pub(crate) const MAX_VIOLATIONS: usize = 10;

/// A run of power cuts on one set of media, with recovery and a check of every sector after each.
///
/// The working set is filled first, so that cleaning and garbage collection are soon at work.
/// Requests overlap, and in most rounds the media's timing is erratic. Most cuts are dated at an
/// earlier instant, by preference one at which something was in flight. A third aim at a phase that
/// the stack has shown, so that rare phases get their share.
/// Between cuts come restarts, I/O errors, damaged metadata and formatting over the old instance.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CrashTest {
    /// How many cuts to make.
    pub cuts: u64,
    /// Decides everything else. A run with fewer cuts is the start of one with more.
    pub seed: u64,
    /// The bytes at the start of the device that are used and checked; 1 MiB by default. Of a
    /// zoned device, two more zones are used than may be active.
    pub working_set: u64,
    /// Whether to inject I/O errors too; on by default.
    pub io_errors: bool,
    /// Whether to damage metadata too; on by default.
    pub damage: bool,
}

/// What a [`CrashTest`] found.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CrashReport {
    /// The seed of the run.
    pub seed: u64,
    /// Cuts made, those inside recovery and formatting included.
    pub cuts: u64,
    /// Each violation, after the number of cuts with which a run reaches it. Ten end the run.
    pub violations: Vec<(u64, Violation)>,
    /// How many cuts landed in each phase.
    pub phases: BTreeMap<&'static str, u64>,
    /// The mean virtual time of a recovery.
    pub recovery_mean: Span,
    /// The longest recovery.
    pub recovery_max: Span,
    /// Cuts that lost flushed data, as the stack's weaker promise allows.
    pub lossy_cuts: u64,
    /// The flushed sectors that those cuts lost.
    pub lost_sectors: u64,
    /// I/O errors injected.
    pub io_errors: u64,
    /// How often flash reached the end of its life, with its data intact, and was replaced.
    pub worn_out: u64,
    /// Damaged metadata in spite of which all data was right.
    pub damage_survived: u64,
    /// Damaged metadata that was reported as such.
    pub damage_reported: u64,
}

impl CrashReport {
    /// For tests.
    ///
    /// # Panics
    ///
    /// If there was a violation, with the seed and the number of cuts that repeat it.
    #[track_caller]
    pub fn assert_clean(&self) {
        if let Some((cuts, violation)) = self.violations.first() {
            panic!("with seed {} and {cuts} cuts: {violation}", self.seed);
        }
    }
}

impl CrashTest {
    /// `cuts` cuts from seed 0.
    pub fn new(cuts: u64) -> Self {
        Self { cuts, seed: 0, working_set: DEFAULT_WORKING_SET, io_errors: true, damage: true }
    }

    /// Runs the test.
    pub fn run(&self, subject: impl Subject) -> CrashReport {
        self.run_with_progress(subject, |_| {})
    }

    /// Runs the test, and tells `progress` the number of cuts made after each.
    pub fn run_with_progress(
        &self,
        subject: impl Subject,
        mut progress: impl FnMut(u64),
    ) -> CrashReport {
        self.run_any(&boxed(subject), &mut progress)
    }

    pub(crate) fn run_any(
        &self,
        subject: AnySubject<'_, '_>,
        progress: &mut dyn FnMut(u64),
    ) -> CrashReport {
        if zoned::is_zoned(&subject) {
            return zoned::crash(self, &subject, progress);
        }
        let (mut tally, mut violations) = (Tally::default(), Vec::new());
        let (mut io_errors, mut worn_out) = (0, 0);
        // After a violation, or when flash has worn out, the run goes on with new media.
        while tally.cuts < self.cuts && violations.len() < MAX_VIOLATIONS {
            let mut session = match guarded(|| Session::start(&subject, self.working_set)) {
                Ok(session) => session,
                Err(violation) => {
                    violations.push((tally.cuts + 1, violation));
                    break;
                }
            };
            session.tally = tally;
            let first = session.tally.cuts;
            let mut reach = first + 1;
            let outcome = guarded(|| {
                fill(&mut session)?;
                while session.tally.cuts < self.cuts
                    && !(session.worn_out && session.tally.cuts > first)
                {
                    let before = session.tally.cuts;
                    reach = before + 2;
                    // A round that ended in a violation before its cut is not made again.
                    let stream = before + ((violations.len() as u64) << 48);
                    round(self, &mut session, Rng::stream(self.seed, stream))?;
                    progress(session.tally.cuts);
                }
                Ok(())
            });
            io_errors += session.rig.io_errors();
            tally = std::mem::take(&mut session.tally);
            match outcome {
                Ok(()) => worn_out += u64::from(session.worn_out),
                Err(Violation::Failed { error, .. })
                    if session.rig.explains_as_wear(&error) && tally.cuts > first =>
                {
                    worn_out += 1;
                }
                Err(violation) => violations.push((reach.min(self.cuts), violation)),
            }
        }
        CrashReport {
            seed: self.seed,
            cuts: tally.cuts,
            violations,
            phases: tally.phases,
            recovery_mean: Span::from_nanos(
                tally.recovery_total.as_nanos() / tally.recoveries.max(1),
            ),
            recovery_max: tally.recovery_max,
            lossy_cuts: tally.lossy_cuts,
            lost_sectors: tally.lost_sectors,
            io_errors,
            worn_out,
            damage_survived: tally.damage_survived,
            damage_reported: tally.damage_reported,
        }
    }
}
