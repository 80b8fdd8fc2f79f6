//! One suite for every device and layer: each check tests a sentence of the contract.

mod addresses;
mod honesty;
mod provided;
mod script;
mod timing;

use tierstack_core::{BlockDevice, Time};

use crate::rig::{AnySubject, Pace, boxed};
use crate::violation::guarded;
use crate::{CrashTest, PropertyTest, Rig, Subject, Violation, soak_factor, zoned};

/// Runs the whole conformance suite with its default settings.
///
/// # Panics
///
/// With the name of the first check that fails and what it found.
#[track_caller]
pub fn assert_conforms(subject: impl Subject) {
    if let Err(failure) = Conformance::default().run(subject) {
        panic!("{failure}");
    }
}

/// The conformance suite, for a subject that needs other settings than [`assert_conforms`] has.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Conformance {
    /// Require that the bytes written do not change timing. A compressing store turns this off.
    pub content_blind: bool,
    /// The random sequences.
    pub properties: PropertyTest,
    /// The run of cuts: 200 times [`soak_factor`] by default, with the seed of `properties`.
    pub crashes: CrashTest,
}

impl Default for Conformance {
    fn default() -> Self {
        let properties = PropertyTest::default();
        let crashes = CrashTest {
            seed: properties.seed,
            ..CrashTest::new(soak_factor().saturating_mul(200))
        };
        Self { content_blind: true, properties, crashes }
    }
}

pub(crate) type Check<S> = fn(&S) -> Result<(), Violation>;

impl Conformance {
    /// Runs the suite. The error starts with the name of the check that failed.
    pub fn run<S: Subject>(&self, subject: S) -> Result<(), Violation> {
        self.run_any(&boxed(subject))
    }

    fn run_any(&self, subject: AnySubject<'_, '_>) -> Result<(), Violation> {
        let failure = |name: &str, found: &dyn std::fmt::Display| {
            Violation::Contract(format!("{name}: {found}"))
        };
        let checks: [(&str, Check<_>); _] = [
            ("description", addresses::description),
            ("bounds and alignment", addresses::refusals),
            ("both ends", addresses::both_ends),
            ("overlap", addresses::overlap),
            ("trim beside live data", addresses::trim_beside_live_data),
            ("long requests", addresses::long_requests),
            ("formatting again", addresses::formatting_again),
            ("events", timing::events),
            ("determinism", timing::determinism),
            ("no clairvoyance", timing::no_clairvoyance),
            ("call order", timing::call_order),
            ("long gaps", timing::long_gaps),
            ("real costs", honesty::real_costs),
            ("no booking ahead", honesty::no_booking_ahead),
            ("shared transfers", honesty::shared_transfers),
            ("estimates", provided::estimates),
            ("allocation and fetches", provided::whereabouts),
            ("waiting for room", provided::room),
            ("preconditioning", provided::preconditioning),
        ];
        let blindness =
            self.content_blind.then_some(("content and timing", timing::content_blind as Check<_>));
        let is_zoned = zoned::is_zoned(&subject);
        let checks =
            if is_zoned { zoned::conform() } else { checks.into_iter().chain(blindness).collect() };
        for (name, check) in checks {
            guarded(|| check(&subject)).map_err(|violation| failure(name, &violation))?;
        }
        if !is_zoned {
            self.properties
                .run_any(subject)
                .map_err(|example| failure("random sequences", &example))?;
        }
        match self.crashes.run_any(subject, &mut |_| {}).violations.first() {
            Some((cuts, violation)) => Err(failure(
                &format!("power cuts (seed {}, {cuts} cuts)", self.crashes.seed),
                violation,
            )),
            None => Ok(()),
        }
    }
}

/// A newly formatted subject.
struct Fresh<D> {
    rig: Rig,
    device: D,
    now: Time,
}

fn fresh<S: Subject>(subject: &S) -> Result<Fresh<S::Device>, Violation> {
    fresh_at_pace(subject, Pace::Own)
}

fn fresh_at_pace<S: Subject>(subject: &S, pace: Pace) -> Result<Fresh<S::Device>, Violation> {
    let mut rig = Rig::new();
    rig.set_pace(pace);
    rig.begin_call();
    let (device, now) = subject(&mut rig).map_err(Violation::failed("formatting"))?;
    Ok(Fresh { rig, device, now })
}

impl<D: BlockDevice> Fresh<D> {
    fn capacity(&self) -> u64 {
        self.device.info().capacity
    }
}

pub(crate) fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(Violation::Contract(otherwise())) }
}
