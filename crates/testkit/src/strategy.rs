//! Proptest strategies for [`Action`]s. They shrink towards few, small, early requests.
//!
//! ```
//! use proptest::prelude::*;
//! use tierstack_devices::{Ram, RamConfig};
//! use tierstack_testkit::{check_actions, medium, strategy};
//!
//! proptest!(ProptestConfig::with_cases(4), |(actions in strategy::actions(64, 20))| {
//!     check_actions(medium(|| Ram::new(RamConfig::new(32768))), 32768, &actions)?;
//! });
//! ```

use proptest::prelude::*;
use tierstack_core::{Span, WriteFlags};

use crate::Action;

/// Mostly a few short extents near the start, where they collide; sometimes anywhere, or long.
fn extent(sectors: u64) -> impl Strategy<Value = (u64, u64)> {
    let sector = prop_oneof![3 => 0..48_u64, 1 => 0..sectors.max(1)];
    (sector, prop_oneof![9 => 1..=20_u64, 1 => 0..=sectors])
}

fn flags() -> impl Strategy<Value = WriteFlags> {
    prop_oneof![
        6 => Just(WriteFlags::NONE),
        2 => Just(WriteFlags::FUA),
        1 => Just(WriteFlags::END_OF_TRANSACTION),
        1 => Just(WriteFlags::PREFER_FAST),
    ]
}

/// One request or pause on a device of `sectors` sectors, without faults.
pub fn request(sectors: u64) -> impl Strategy<Value = Action> {
    prop_oneof![
        6 => Just(Action::Flush),
        16 => (extent(sectors), flags())
            .prop_map(|((sector, count), flags)| Action::Write { sector, count, flags }),
        4 => extent(sectors).prop_map(|(sector, count)| Action::Read { sector, count }),
        4 => extent(sectors).prop_map(|(sector, count)| Action::Trim { sector, count }),
        1 => extent(sectors).prop_map(|(sector, count)| Action::WriteZeroes { sector, count }),
        2 => (0..30_u32).prop_map(|bits| Action::Idle(Span::from_micros(1 << bits))),
        2 => Just(Action::Overlap),
        1 => (0..17_u32).prop_map(|bits| Action::Postdate(Span::from_micros(1 << bits))),
        1 => Just(Action::Drain),
        2 => (0..300_u32, 0..1000_u64).prop_map(|(requests, seed)| Action::Churn { requests, seed }),
    ]
}

/// One power cut, or else erratic timing, a restart, an I/O error or a new format.
pub fn fault() -> impl Strategy<Value = Action> {
    let countdown = |share| prop::option::weighted(share, prop_oneof![0..8_u64, 0..500_u64]);
    prop_oneof![
        4 => (countdown(0.7), countdown(0.2), 0..1000_u64)
            .prop_map(|(after, during_recovery, seed)| Action::Cut { after, during_recovery, seed }),
        3 => (prop_oneof![0..8_u64, 0..100_u64], 0..1000_u64)
            .prop_map(|(instants, seed)| Action::CutEarlier { instants, seed }),
        2 => (0..1000_u64).prop_map(|seed| Action::Jitter { seed }),
        1 => (0..20_u64).prop_map(|after| Action::Restart { after }),
        1 => (0..50_u64).prop_map(|after| Action::Fail { after }),
        1 => countdown(0.3).prop_map(|interrupt_after| Action::Reformat { interrupt_after }),
    ]
}

/// Up to `longest` requests, with faults among them.
pub fn actions(sectors: u64, longest: usize) -> impl Strategy<Value = Vec<Action>> {
    prop::collection::vec(prop_oneof![5 => request(sectors), 1 => fault()], 0..=longest)
}
