//! `queue`.

use std::num::NonZeroU32;

use tierstack_core::{QueueOrder, Queueing, Span};
use tierstack_queue::{Deadline, Queued};

use crate::{Params, Recipe, Registry, StackError};

const DEPTH: NonZeroU32 = NonZeroU32::new(32).unwrap();
/// Beyond the age at which `deadline` expires a write.
const MAX_WAIT: Span = Span::from_secs(10);

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind("queue", queue);
}

fn queue(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let below = params.below("on")?;
    let shortest = QueueOrder::shortest_positioning(params.get("aging")?.unwrap_or(1.0));
    let deadline = QueueOrder::deadline(
        params.get("read_expire")?.unwrap_or(Deadline::READ_EXPIRE),
        params.get("write_expire")?.unwrap_or(Deadline::WRITE_EXPIRE),
    );
    let orders = [
        ("fifo", QueueOrder::Fifo),
        ("elevator", QueueOrder::Elevator),
        ("deadline", deadline),
        ("shortest-positioning", shortest),
    ];
    let order = params.choice("policy", &orders)?.unwrap_or(deadline);
    let mut queueing = Queueing::new(requests(params, "depth")?.unwrap_or(DEPTH), order);
    queueing.max_wait = params.get("max_wait")?.unwrap_or(MAX_WAIT);
    let in_flight = requests(params, "in_flight")?;
    Ok(Recipe::layer(move |assembly| {
        Ok((Queued::new(assembly.device(below)?, queueing, in_flight)?, assembly.now()))
    }))
}

/// A number of requests that a queue can hold.
pub(super) fn requests(
    params: &mut Params<'_>,
    key: &'static str,
) -> Result<Option<NonZeroU32>, StackError> {
    let Some(count) = params.get::<u32>(key)? else { return Ok(None) };
    let most = Queueing::MAX_DEPTH;
    let problem = || params.error(key, format!("{count} is not between 1 and {most}"));
    NonZeroU32::new(count).filter(|_| count <= most).map(Some).ok_or_else(problem)
}
