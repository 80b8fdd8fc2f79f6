//! A catalog tier from measurements of an emulated stack.

use std::num::NonZeroU32;

use tierstack_core::{KIB, Power, Rate, Size, Span};
use tierstack_costmodel::{Access, Medium, Money, Tier};
use tierstack_replay::{Replay, ReplayError, Report};
use tierstack_stack::Blueprint;
use tierstack_trace::Workload;

use crate::AdvisorError;

const SMALL: Size = Size(4 * KIB);
const LARGE: Size = Size(1024 * KIB);
const READS: u64 = 1000;
const DEEP_QUEUE: u32 = 64;
/// How long the stack is watched doing nothing.
const REST: Span = Span::from_secs(10);

/// Replays 1,000 aligned random reads of `size`, `depth` at a time, on a new instance of `stack`.
/// The data is written first and all caches are emptied.
pub fn random_reads(stack: &Blueprint, size: Size, depth: u32) -> Result<Report, AdvisorError> {
    let (mut device, ready) = stack.simulate()?;
    let spec = format!("randread,bs={},iodepth={depth},number_ios={READS}", size.0);
    let reads = spec.parse::<Workload>()?.on(device.info().capacity, 0)?;
    Ok(Replay::default().run(&mut device, ready, &reads)?)
}

/// The tier that `stack` would be at `price`.
///
/// Latency and rate are the line through the mean times of lone 4 KiB and 1 MiB reads. Concurrency
/// is the speed-up of 4 KiB reads in a deep queue, and active power is measured there.
pub fn measure_tier(name: &str, stack: &Blueprint, price: Money) -> Result<Tier, AdvisorError> {
    let seconds = |size| -> Result<f64, AdvisorError> {
        Ok(random_reads(stack, size, 1)?.reads.latency.mean().as_secs_f64())
    };
    let (small, large) = (seconds(SMALL)?, seconds(LARGE)?);
    if small == 0.0 {
        return Err(AdvisorError::Invalid(format!("{name} reads in no time; give it a latency")));
    }
    let per_byte = (large - small).max(0.0) / (LARGE.0 - SMALL.0) as f64;
    // One flash chip takes as long for each further page as for the first: its line starts at zero.
    let latency = Span::from_secs_f64(small - per_byte * SMALL.0 as f64).max(Span::from_nanos(1));
    let busy = random_reads(stack, SMALL, DEEP_QUEUE)?;
    let speed_up = small * READS as f64 / busy.duration.as_secs_f64();
    let concurrency = NonZeroU32::new(speed_up.round() as u32).unwrap_or(NonZeroU32::MIN);
    let rate = Rate::per_second(per_byte.recip().round() as u64);
    let access = Access::new(latency, rate)?.with_concurrency(concurrency);

    let (mut device, ready) = stack.simulate()?;
    let before = device.metrics(ready).total_energy().as_joules();
    device.advance(ready + REST).map_err(ReplayError::from)?;
    let resting = device.metrics(ready + REST).total_energy().as_joules() - before;
    let power = |joules: f64, span: Span| {
        Power::from_microwatts((joules / span.as_secs_f64() * 1e6).round() as u64)
    };
    let active = power(busy.metrics.total_energy().as_joules(), busy.duration);
    let medium = Medium::with_latency(Span::from_secs_f64(small));
    let tier = Tier::new(name, medium, price, Size(device.info().capacity))?;
    Ok(tier.with_access(access).with_power(active, power(resting, REST)))
}
