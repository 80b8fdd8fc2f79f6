//! The settings of a replay, and its course.

use std::num::NonZeroU32;

use tierstack_core::{BlockDevice, Event, Metrics, Op, SECTOR, Time};
use tierstack_queue::{QueuePolicy, policy_for};
use tierstack_trace::{Job, Pacing, Source};

use crate::clock::Clock;
use crate::driver::Driver;
use crate::fit::AddressMap;
use crate::measurement::Measurement;
use crate::reordering::Reordering;
use crate::survey::Survey;
use crate::verify::Verifier;
use crate::zones::Zones;
use crate::{Fit, Observer, Precondition, ReplayError, Report, Totals, Unmeasured, Warmup};

const MAX_DEPTH: u32 = 1 << 20;

/// How to replay. Each field is named after its command-line option.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Replay {
    /// Divides the source's times; 1 by default.
    pub speed: f64,
    /// Ignores the source's times, and keeps this many requests outstanding.
    pub queue_depth: Option<NonZeroU32>,
    /// How addresses are fitted to the device.
    pub fit: Fit,
    /// What is written first.
    pub precondition: Precondition,
    /// The share of the device that `Fill` and `Steady` write; 1 by default.
    pub occupancy: f64,
    /// The start of the run that is left out of the figures; none by default.
    pub warmup: Warmup,
    /// Writes real patterns, checks every read, and at the end reads back all that was written.
    /// The figures are the same as without it.
    pub verify: bool,
    /// Whether the device is new, as by default. If not, `verify` passes over the sectors that hold
    /// no pattern of this run, and no warning takes it for a fresh drive.
    pub starts_blank: bool,
    /// Whether the figures are to stand beside another stack's. Any write to an FTL that never
    /// collected is then warned of, also among many reads and on a device that is not new.
    #[doc(hidden)]
    pub is_compared: bool,
    /// Seeds the random writes of `Steady`.
    pub seed: u64,
    /// Refuses a run that is estimated to need more bytes of memory than this.
    pub memory_limit: Option<u64>,
}

impl Default for Replay {
    fn default() -> Self {
        Self {
            speed: 1.0,
            queue_depth: None,
            fit: Fit::default(),
            precondition: Precondition::default(),
            occupancy: 1.0,
            warmup: Warmup::default(),
            verify: false,
            starts_blank: true,
            is_compared: false,
            seed: 0,
            memory_limit: None,
        }
    }
}

impl Replay {
    /// Replays `source` on `device`, which is ready at `now`.
    pub fn run(
        &self,
        device: &mut dyn BlockDevice,
        now: Time,
        source: &dyn Source,
    ) -> Result<Report, ReplayError> {
        self.run_observed(device, now, source, ())
    }

    /// As [`run`](Self::run), telling `observer` of progress and of each request.
    pub fn run_observed(
        &self,
        device: &mut dyn BlockDevice,
        now: Time,
        source: &dyn Source,
        observer: impl Observer,
    ) -> Result<Report, ReplayError> {
        let mut asked = device.info().queueing.map(|asked| (asked, policy_for(asked.order)));
        let queue = asked.as_mut().map(|(asked, policy)| Reordering::new(*asked, policy));
        self.run_through(queue, device, now, source, observer)
    }

    /// As [`run_observed`](Self::run_observed), with `policy` in place of the order of the queue
    /// that the device asks for. [`Queued`](tierstack_queue::Queued) makes any device ask for one.
    pub fn run_with_policy(
        &self,
        device: &mut dyn BlockDevice,
        now: Time,
        source: &dyn Source,
        observer: impl Observer,
        mut policy: impl QueuePolicy,
    ) -> Result<Report, ReplayError> {
        let queueing = device.info().queueing.ok_or_else(|| {
            let problem = "a policy needs a queue: put the device under a `queue` layer";
            ReplayError::Invalid(problem.into())
        })?;
        let queue = Reordering::new(queueing, &mut policy);
        self.run_through(Some(queue), device, now, source, observer)
    }

    fn run_through(
        &self,
        queue: Option<Reordering<'_>>,
        device: &mut dyn BlockDevice,
        now: Time,
        source: &dyn Source,
        mut observer: impl Observer,
    ) -> Result<Report, ReplayError> {
        let mut warnings = Vec::new();
        let pacing = self.pacing(source, &mut warnings)?;
        let jobs = self.scheduled_jobs(source);
        let survey = match &jobs {
            Some(jobs) => Survey::of_jobs(jobs, &mut observer)?,
            None => Survey::of(source, &mut observer)?,
        };
        let mut zones = Zones::of(source, device.info())?.map(Box::new);
        let space =
            zones.as_ref().map(|zones| zones.address_space((self.fit, &survey), device.info()));
        let space = space.transpose()?.unwrap_or_else(|| device.info().clone());
        let map = AddressMap::new(self.fit, &survey, &space, &mut warnings)?;
        let model_bytes = self.check_memory(device, now, &survey)?;
        warnings.extend(self.overfilling(&survey, device.info().capacity));
        if survey.coverage.unaligned > 0 {
            warnings.push(format!(
                "{} requests were rounded to whole sectors",
                survey.coverage.unaligned
            ));
        }

        let verifier = self.verify.then(|| Verifier::new(self.starts_blank));
        let mut driver = Driver { device, verifier, zones: None };
        let (start, precondition) = unmeasured(&mut driver, now, |driver, now| {
            let _span = tracing::debug_span!("precondition").entered();
            let mut written = match zones.as_mut().filter(|zones| zones.are_real()) {
                Some(zones) => zones.prepare((self, driver), now, (source, &survey), &mut observer),
                None => self.write_starting_state(driver, now, (&survey, &map), &mut observer),
            }?;
            if self.precondition == Precondition::Settled && zones.is_none() {
                let watchers = (&mut observer, &mut warnings);
                written = self.settle(driver, written, (source, &map), watchers)?;
            }
            let drained = driver.device.notify(written, Event::Drain)?;
            Ok(driver.device.notify(drained, Event::DropCaches)?)
        })?;
        let requests = survey.coverage.requests;
        drop(survey);
        driver.zones = zones;

        let start = driver.device.notify(start, Event::ResetMetrics)?;
        let measurement = Measurement::new((&mut driver, &map), self.warmup, start, observer);
        let mut run = match &jobs {
            Some(jobs) => {
                measurement.of_jobs(jobs, queue, |patterns| self.afford(model_bytes + patterns))
            }
            None => measurement.of_stream(
                (source, requests),
                Clock::new(pacing, self.speed, start),
                queue,
            ),
        }?;
        let (metrics, totals) = (driver.device.metrics(run.end), run.totals());
        warnings.append(&mut run.warnings);
        warnings.extend(driver.zones.as_ref().and_then(|zones| zones.warning()));
        warnings.extend(self.device_warnings(&metrics, &totals));

        let (drained, drain) = unmeasured(&mut driver, run.end, |driver, now| {
            let _span = tracing::debug_span!("drain").entered();
            Ok(driver.device.notify(now, Event::Drain)?)
        })?;
        driver.read_back(drained)?;
        let [reads, writes, trims, flushes] = totals;
        Ok(Report {
            reads,
            writes,
            trims,
            flushes,
            duration: run.duration(),
            jobs: run.jobs,
            metrics,
            fit: map.fit(),
            precondition,
            warmup: run.lead_in,
            drain,
            verified_bytes: driver.verifier.map(|verifier| verifier.verified_bytes),
            warnings,
        })
    }

    /// The jobs of `source`, unless it is one stream of requests.
    fn scheduled_jobs(&self, source: &dyn Source) -> Option<Vec<Job>> {
        let jobs = source.jobs();
        (jobs.len() > 1 || jobs.iter().any(Job::needs_schedule))
            .then(|| jobs.iter().map(|job| job.paced(self.speed, self.queue_depth)).collect())
    }

    /// Whether a closed loop still has a rate or a pause for `speed` to change.
    fn keeps_rates(&self, source: &dyn Source) -> bool {
        self.queue_depth.is_none() && source.jobs().iter().any(Job::has_pace)
    }

    /// Checks the settings, and says how requests will be paced.
    pub(crate) fn pacing(
        &self,
        source: &dyn Source,
        warnings: &mut Vec<String>,
    ) -> Result<Pacing, ReplayError> {
        let refuse = |problem: String| Err(ReplayError::Invalid(problem));
        if !(self.speed.is_finite() && self.speed > 0.0) {
            return refuse(format!("--speed must be a number above 0, not {}", self.speed));
        } else if !(0.0..=1.0).contains(&self.occupancy) {
            return refuse(format!("--occupancy must be between 0 and 1, not {}", self.occupancy));
        } else if self.occupancy != 1.0 && self.precondition < Precondition::Fill {
            return refuse("--occupancy needs --precondition fill, steady or settled".into());
        }
        let pacing = self
            .queue_depth
            .map_or(source.pacing(), |depth| Pacing::Saturate { depth: depth.get() });
        if let Pacing::Saturate { depth } = pacing {
            if !(1..=MAX_DEPTH).contains(&depth) {
                return refuse(format!(
                    "the queue depth must be from 1 to {MAX_DEPTH}, not {depth}"
                ));
            } else if self.speed != 1.0 && !self.keeps_rates(source) {
                warnings.push("--speed has no effect at a fixed queue depth".into());
            }
        }
        Ok(pacing)
    }

    /// Refuses a run that will not fit in memory, and returns the bytes that the model needs.
    fn check_memory(
        &self,
        device: &dyn BlockDevice,
        now: Time,
        survey: &Survey,
    ) -> Result<u64, ReplayError> {
        if self.memory_limit.is_none() {
            return Ok(0);
        }
        let (capacity, touched) =
            (device.info().capacity as f64, (survey.touched_sectors() * SECTOR) as f64);
        // Overwriting spreads over all the flash, however little of it holds data.
        let filled =
            if self.precondition >= Precondition::Steady { 1.0 } else { self.filled_share() };
        let share = (filled + touched / capacity).min(1.0);
        // How much of their regions such jobs write is checked as they run.
        let patterns =
            if self.verify && !survey.is_open_ended { touched.min(capacity) } else { 0.0 };
        let model = device.metrics(now).total_memory_when_full() as f64 * share;
        self.afford((model + patterns) as u64).map(|()| model as u64)
    }

    fn afford(&self, needed: u64) -> Result<(), ReplayError> {
        match self.memory_limit {
            Some(limit) if needed > limit => Err(ReplayError::TooLarge { needed, limit }),
            _ => Ok(()),
        }
    }

    fn device_warnings(&self, metrics: &Metrics, totals: &[Totals; 4]) -> Vec<String> {
        let (reads, writes) = (&totals[Op::Read as usize], &totals[Op::Write as usize]);
        let write_heavy = writes.count * 2 >= reads.count || writes.bytes >= reads.bytes / 2;
        let aged = metrics.devices().filter(|device| device.count("aged_bytes") > Some(0));
        let aged: Vec<&str> = aged.flat_map(Metrics::devices).map(Metrics::name).collect();
        let mut warnings = Vec::new();
        for device in metrics.devices() {
            let name = device.name();
            warnings.extend(device.warnings().iter().map(|warning| format!("{name}: {warning}")));
            let collects = device.count("gc_runs");
            let is_fresh = self.starts_blank && !aged.contains(&name);
            let is_flattered = (self.starts_blank && write_heavy && writes.count > 0)
                || (self.is_compared && device.count("writes") > Some(0));
            if collects == Some(0) && is_flattered {
                let effect = if is_fresh {
                    "these are a fresh drive's figures"
                } else {
                    "no write paid for it"
                };
                let remedy = match self.precondition {
                    Precondition::Steady | Precondition::Settled => {
                        "a higher --occupancy or more requests would show a drive in use"
                    }
                    _ => "--precondition steady shows a drive in use",
                };
                warnings.push(format!(
                    "{name}: garbage collection (GC) never started, so {effect}; {remedy}"
                ));
            }
            let is_blank = self.precondition == Precondition::None;
            if collects.is_some() && reads.count > 0 && is_blank && is_fresh {
                warnings.push(format!(
                    "{name}: with --precondition none, never-written pages are read in no time"
                ));
            }
        }
        warnings
    }
}

/// Does `work` with metrics of its own, and returns when it ends.
fn unmeasured(
    driver: &mut Driver<'_>,
    now: Time,
    work: impl FnOnce(&mut Driver<'_>, Time) -> Result<Time, ReplayError>,
) -> Result<(Time, Unmeasured), ReplayError> {
    let start = driver.device.notify(now, Event::ResetMetrics)?;
    let end = work(driver, start)?;
    Ok((end, Unmeasured { duration: end - start, metrics: driver.device.metrics(end) }))
}
