//! The settings of an array.

use tierstack_core::{Error, GIB, KIB, MIB, Rate, Result, SECTOR, Size, Span};

/// As many as a label has room for.
pub(crate) const MAX_MEMBERS: usize = 32;

/// How data is spread over the members.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level {
    /// Chunks go to the members in turn, and none may be lost (RAID 0).
    Stripe,
    /// Each member holds everything, and all but one may be lost (RAID 1).
    Mirror,
    /// Each stripe has a chunk of parity, and one member may be lost (RAID 5).
    Parity,
}

impl Level {
    /// The kind, as a stack file spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Stripe => "stripe",
            Self::Mirror => "mirror",
            Self::Parity => "parity",
        }
    }

    /// What messages call such an array.
    pub(crate) const fn noun(self) -> &'static str {
        if matches!(self, Self::Parity) { "parity array" } else { self.name() }
    }

    /// How many of so many `members` add to the capacity, which is also how many are needed.
    pub const fn data_members(self, members: usize) -> usize {
        match self {
            Self::Stripe => members,
            Self::Mirror => 1,
            Self::Parity => members.saturating_sub(1),
        }
    }
}

/// When a parity array logs a write before it makes it, which closes the write hole.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Journaling {
    /// Never. The array promises nothing, and opens even if its parity cannot be trusted.
    Off,
    /// While a member is out or being rebuilt. A member that is lost after a cut, before the resync
    /// has ended, makes the array refuse to open.
    #[default]
    Degraded,
    /// Always, so that any member may be lost together with the power.
    Always,
}

/// The emulated failure of a member. It waits until the array can bear it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// The member's position, from 0.
    pub member: usize,
    /// How long after the array is ready. `Event::ResetMetrics` starts the count again.
    pub after: Span,
    /// Whether the count waits for that event, so that preconditioning does not use it up.
    pub awaits_reset: bool,
    /// How long after the failure a blank device takes its place; `None` for never.
    pub replace_after: Option<Span>,
}

impl Failure {
    /// `member` fails `after` the array is ready, and is not replaced.
    pub const fn new(member: usize, after: Span) -> Self {
        Self { member, after, awaits_reset: false, replace_after: None }
    }
}

/// The settings of an [`Array`](crate::Array). Opening needs the `level` and `chunk` of the
/// formatting, and takes `member_size`, `region` and `journal_size` from the labels.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ArrayConfig {
    /// How data is spread.
    pub level: Level,
    /// The bytes that go to one member before the next; 256 KiB by default. A mirror resyncs whole
    /// chunks for a read that cannot wait.
    pub chunk: u64,
    /// The most bytes of data on each member; by default what the smallest has room for.
    pub member_size: Option<u64>,
    /// The least bytes of each member that a bit of the write-intent record stands for; 4 MiB.
    pub region: u64,
    /// When a parity array uses its journal.
    pub journal: Journaling,
    /// Its bytes on each member; by default a 32nd of the smallest, and at most 32 MiB.
    pub journal_size: Option<u64>,
    /// The bytes of each member that one step of a rebuild or resync moves; 1 MiB.
    pub rebuild_step: u64,
    /// The share of the time that those steps take while the host is busy; 0.25.
    pub rebuild_share: f64,
    /// A limit on their rate, busy or not.
    pub rebuild_rate: Option<Rate>,
    /// Whether to rebuild and resync at all; on by default.
    pub repairs: bool,
    /// A failure to emulate.
    pub failure: Option<Failure>,
    /// Seeds the id that tells its members from those of other arrays; `None` draws one at random.
    pub seed: Option<u64>,
}

impl ArrayConfig {
    /// The defaults for `level`.
    pub const fn new(level: Level) -> Self {
        Self {
            level,
            chunk: 256 * KIB,
            member_size: None,
            region: 4 * MIB,
            journal: Journaling::Degraded,
            journal_size: None,
            rebuild_step: MIB,
            rebuild_share: 0.25,
            rebuild_rate: None,
            repairs: true,
            failure: None,
            seed: None,
        }
    }

    /// Checks all that does not depend on the sizes of the `members`.
    pub(crate) fn validate(&self, members: usize) -> Result<()> {
        let refuse = |key, cause: String| Err(Error::config(self.level.name(), key, cause));
        let fewest = if self.level == Level::Parity { 3 } else { 2 };
        if !(fewest..=MAX_MEMBERS).contains(&members) {
            let cause = format!("must name {fewest} to {MAX_MEMBERS} devices, but names {members}");
            return refuse("members", cause);
        }
        for (key, bytes, most) in [
            ("chunk", Some(self.chunk), 64 * MIB),
            ("rebuild_step", Some(self.rebuild_step), 64 * MIB),
            ("journal_size", self.journal_size, GIB),
            ("region", Some(self.region), 1 << 60),
        ] {
            if bytes.is_some_and(|b| !b.is_multiple_of(SECTOR) || !(SECTOR..=most).contains(&b)) {
                let cause = format!("must be a multiple of {SECTOR}, from that to {}", Size(most));
                return refuse(key, cause);
            }
        }
        if !(0.001..=1.0).contains(&self.rebuild_share) {
            return refuse("rebuild_share", "must be from 0.001 to 1".into());
        }
        match self.failure {
            Some(_) if self.level == Level::Stripe => {
                refuse("fail", "a stripe cannot lose a member".into())
            }
            Some(failure) if failure.member >= members => {
                refuse("fail", format!("there is no member {}", failure.member))
            }
            _ => Ok(()),
        }
    }
}
