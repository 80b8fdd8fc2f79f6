//! The power supply that all media of a rig share, and the fault that is waiting to happen.

use tierstack_core::{Error, ErrorKind, Phase, Result, Time};
use tierstack_support::Rng;

/// The phase of media operations that no layer has labelled.
pub(crate) const UNLABELLED: &str = "host request";
/// Media operations in one call beyond which the call is taken for an endless loop.
const RUNAWAY: u64 = 20_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    Cut,
    /// The power fails, but backup power keeps the media running.
    Warning,
    IoError,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Trigger {
    pub(crate) fault: Fault,
    /// Media operations to let pass.
    pub(crate) after: u64,
    /// Count only the operations of this phase.
    pub(crate) phase: Option<&'static str>,
}

/// What becomes of a media operation that starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Completes,
    Interrupted,
    Fails,
}

impl Outcome {
    /// What the layer above sees of an operation that gave `value`.
    pub(super) fn report<T>(self, value: T) -> Result<T> {
        match self {
            Self::Completes => Ok(value),
            Self::Interrupted => Err(power_cut()),
            Self::Fails => Err(Error::new(ErrorKind::Io, "rig", "injected I/O error")),
        }
    }
}

fn power_cut() -> Error {
    Error::new(ErrorKind::PowerCut, "rig", "the power is cut")
}

#[derive(Debug, Default)]
pub(super) struct Power {
    pub(super) trigger: Option<Trigger>,
    pub(super) off: bool,
    /// The phase in which the power failed.
    pub(super) failed_in: Option<&'static str>,
    pub(super) io_errors: u64,
    /// Whether any flash has failed a program or erase of its own accord.
    pub(super) flash_failed: bool,
    pub(super) phases: Vec<&'static str>,
    pub(super) operations: u64,
    /// The value of `operations` when the kit's current call began, if the kit is making calls.
    pub(super) call_start: Option<u64>,
    pub(super) latest_issue: Time,
    pub(super) latest_completion: Time,
}

impl Power {
    pub(super) fn start(&mut self, now: Time) -> Result<Outcome> {
        if self.off {
            return Err(power_cut());
        }
        self.operations += 1;
        // The kit catches this panic, and nothing less gets out of a loop that ignores errors.
        assert!(
            self.call_start.is_none_or(|start| self.operations - start < RUNAWAY),
            "one call made {RUNAWAY} media operations, and is taken to hang"
        );
        self.latest_issue = self.latest_issue.max(now);
        let phase = Phase::current().unwrap_or(UNLABELLED);
        if !self.phases.contains(&phase) {
            self.phases.push(phase);
        }
        let counts = |trigger: &&mut Trigger| trigger.phase.is_none_or(|wanted| wanted == phase);
        let Some(trigger) = self.trigger.as_mut().filter(counts) else {
            return Ok(Outcome::Completes);
        };
        if trigger.after > 0 {
            trigger.after -= 1;
            return Ok(Outcome::Completes);
        }
        let fault = trigger.fault;
        self.trigger = None;
        if fault == Fault::IoError {
            self.io_errors += 1;
            return Ok(Outcome::Fails);
        }
        self.failed_in = Some(phase);
        self.off = fault == Fault::Cut;
        Ok(if self.off { Outcome::Interrupted } else { Outcome::Completes })
    }

    pub(super) fn completes_at(&mut self, done: Time) {
        self.latest_completion = self.latest_completion.max(done);
    }
}

/// Decides which of the things in doubt at a cut reach the medium.
#[derive(Debug)]
pub(crate) enum Fate {
    Random {
        rng: Rng,
        /// The chance that a write survives, and that it is torn instead.
        survival: f64,
        tearing: f64,
    },
    /// Bit `n` of `answers` decides the `n`th sector or flash operation.
    Scripted { answers: u64, asked: u32 },
    /// Only the program died. The media keep all they were given, durable or not.
    Spared,
}

impl Fate {
    pub(crate) fn random(seed: u64) -> Self {
        let mut rng = Rng::new(seed);
        let survival = [0.0, 0.2, 0.5, 0.5, 0.8, 0.95, 1.0][rng.below(7) as usize];
        let tearing = [0.0, 0.1, 0.5][rng.below(3) as usize];
        Self::Random { rng, survival, tearing }
    }

    /// Whether the next write's sectors go their separate ways.
    pub(super) fn tears(&mut self) -> bool {
        match self {
            Self::Random { rng, tearing, .. } => rng.chance(*tearing),
            Self::Scripted { .. } => true,
            Self::Spared => false,
        }
    }

    pub(super) fn survives(&mut self, torn: bool) -> bool {
        match self {
            Self::Random { rng, survival, .. } => rng.chance(if torn { 0.5 } else { *survival }),
            Self::Spared => true,
            Self::Scripted { answers, asked } => {
                *asked += 1;
                answers.checked_shr(*asked - 1).is_some_and(|bits| bits & 1 == 1)
            }
        }
    }
}
