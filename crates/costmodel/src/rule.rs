//! Gray and Putzolu's break-even interval.

use tierstack_core::{Size, Span};

use crate::{CostError, Tier};

/// What is being saved.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Basis {
    /// The purchase price.
    #[default]
    Price,
    /// Energy: the upper tier's idle power and the lower tier's active power replace their prices.
    Energy,
}

/// The interval between accesses at which holding a page in `upper` costs as much as fetching it
/// from `lower` each time. A page that is used more often belongs in `upper`.
///
/// It is the cost of one access per second, divided by the cost of holding one page.
pub fn break_even(upper: &Tier, lower: &Tier, page: Size, basis: Basis) -> Result<Span, CostError> {
    if page.0 == 0 {
        return Err(CostError::in_field("page_size", "must be above zero"));
    }
    let (holding, serving) = match basis {
        Basis::Price => (upper.price().dollars(), lower.price().dollars()),
        Basis::Energy => (
            upper.needs("idle_power", upper.idle_power)?.as_watts(),
            lower.needs("active_power", lower.active_power)?.as_watts(),
        ),
    };
    let pages = upper.capacity().0 as f64 / page.0 as f64;
    let seconds = (serving / lower.access()?.per_second(page)) / (holding / pages);
    match Span::from_secs_f64(seconds) {
        Span::MAX => Err(CostError::new(format!(
            "`{}` and `{}` break even only after {seconds:.1e} seconds; check their figures",
            upper.name(),
            lower.name()
        ))),
        interval => Ok(interval),
    }
}
