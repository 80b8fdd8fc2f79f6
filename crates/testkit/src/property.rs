//! Random sequences of requests and faults, shrunk when they fail.

use std::fmt;

use proptest::test_runner::{Config, RngSeed, TestCaseError, TestError, TestRunner};
use tierstack_core::SECTOR;

use crate::rig::{AnySubject, boxed};
use crate::session::{DEFAULT_WORKING_SET, Session};
use crate::violation::guarded;
use crate::{Action, Subject, Violation, strategy};

fn number_from(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    Some(text.trim().parse().unwrap_or_else(|_| panic!("{variable} is `{text}`, not a number")))
}

/// The factor in the environment variable `TIERSTACK_SOAK`, or 1. Multiply a test's length by it.
///
/// # Panics
///
/// If the variable is not a number.
pub fn soak_factor() -> u64 {
    number_from("TIERSTACK_SOAK").unwrap_or(1).max(1)
}

/// Formats `subject`, runs `actions` on its first `working_set` bytes, and ends with a check of
/// every sector before and after one more cut.
pub fn check_actions(
    subject: impl Subject,
    working_set: u64,
    actions: &[Action],
) -> Result<(), Violation> {
    check_any(&boxed(subject), working_set, actions)
}

fn check_any(
    subject: AnySubject<'_, '_>,
    working_set: u64,
    actions: &[Action],
) -> Result<(), Violation> {
    guarded(|| {
        let mut session = Session::start(&subject, working_set)?;
        session.run(actions)?;
        session.finish()
    })
}

/// A seeded property test of a subject over [`strategy::actions`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PropertyTest {
    /// How many sequences to try: 32 times [`soak_factor`] by default.
    pub cases: u32,
    /// From the environment variable `TIERSTACK_SEED`, or 0.
    pub seed: u64,
    /// The most actions in a sequence; 40 by default.
    pub longest: usize,
    /// The bytes at the start of the device that are used and checked; 1 MiB by default.
    pub working_set: u64,
}

impl Default for PropertyTest {
    /// # Panics
    ///
    /// If one of the two environment variables is not a number.
    fn default() -> Self {
        Self {
            cases: soak_factor().saturating_mul(32).try_into().unwrap_or(u32::MAX),
            seed: number_from("TIERSTACK_SEED").unwrap_or(0),
            longest: 40,
            working_set: DEFAULT_WORKING_SET,
        }
    }
}

impl PropertyTest {
    /// Runs the test; a failure is shrunk to a short sequence.
    pub fn run(&self, subject: impl Subject) -> Result<(), Box<Counterexample>> {
        self.run_any(&boxed(subject))
    }

    pub(crate) fn run_any(&self, subject: AnySubject<'_, '_>) -> Result<(), Box<Counterexample>> {
        let mut runner = TestRunner::new(Config {
            cases: self.cases,
            rng_seed: RngSeed::Fixed(self.seed),
            failure_persistence: None,
            max_shrink_iters: 2000,
            ..Config::default()
        });
        let check = |actions: &[Action]| check_any(subject, self.working_set, actions);
        let sequences = strategy::actions(self.working_set / SECTOR, self.longest);
        let outcome =
            runner.run(&sequences, |actions| check(&actions).map_err(TestCaseError::from));
        let (reason, mut actions) = match outcome {
            Ok(()) => return Ok(()),
            Err(TestError::Fail(reason, actions)) => (reason, actions),
            Err(TestError::Abort(reason)) => (reason, Vec::new()),
        };
        // Proptest drops actions singly, and before it simplifies them. Afterwards more can often
        // go, though perhaps only together: what a cut spares depends on how much was written.
        for len in (1..=actions.len().min(16)).rev() {
            for start in (0..actions.len()).rev() {
                let Some(rest) = actions.get(start + len..) else { continue };
                let shorter = [&actions[..start], rest].concat();
                if check(&shorter).is_err() {
                    actions = shorter;
                }
            }
        }
        let unrepeatable = || Violation::Contract(format!("failed once but not again: {reason}"));
        let violation = check(&actions).err().unwrap_or_else(unrepeatable);
        Err(Box::new(Counterexample { seed: self.seed, actions, violation }))
    }
}

/// A short sequence on which a subject fails.
#[derive(Clone)]
#[non_exhaustive]
pub struct Counterexample {
    /// The seed that finds it again.
    pub seed: u64,
    /// The sequence, for [`check_actions`].
    pub actions: Vec<Action>,
    /// What goes wrong.
    pub violation: Violation,
}

impl fmt::Display for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\nwith these actions and a final cut:", self.violation)?;
        self.actions.iter().try_for_each(|action| writeln!(f, "    {action:?},"))?;
        write!(f, "repeat with TIERSTACK_SEED={}", self.seed)
    }
}

/// The same as `Display`, so that `unwrap` prints something readable.
impl fmt::Debug for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Counterexample {}
