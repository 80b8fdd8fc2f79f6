//! The measured requests.

use tierstack_core::{Event, Op, SECTOR, Span, Time};
use tierstack_trace::{Issue, Job, Request, Schedule, Source, for_each_batch};

use crate::arrival::Arrival;
use crate::clock::Clock;
use crate::driver::Driver;
use crate::fit::AddressMap;
use crate::measured::{Course, Measured};
use crate::reordering::Reordering;
use crate::{Completion, JobReport, Observer, ReplayError, Stage, Totals, Unmeasured, Warmup};

/// The `total` of the progress of jobs, whose number of requests is not known.
const STEPS: u64 = 10_000;
/// How many of their requests come between two reports of progress.
const STRIDE: u64 = 1024;

/// Serves the requests, and counts those after the warm-up.
pub(crate) struct Measurement<'a, 'd, O> {
    driver: &'a mut Driver<'d>,
    map: &'a AddressMap,
    observer: O,
    warmup: Warmup,
    /// When the first request may be issued.
    origin: Time,
    /// When the figures start, once a request has counted.
    start: Option<Time>,
    end: Time,
    /// The reads and writes before the start, and when the last request before it was issued.
    skipped: (u64, Option<Time>),
    lead_in: Option<Unmeasured>,
    /// The requests of a ramp that came after the start, and so reached the devices' figures.
    late_ramps: u64,
    /// By job, and then by `Op`.
    totals: Vec<[Totals; 4]>,
    /// When the last of each job's unmeasured requests completes.
    carried_over: Vec<Time>,
}

impl<'a, 'd, O: Observer> Measurement<'a, 'd, O> {
    pub(crate) fn new(
        (driver, map): (&'a mut Driver<'d>, &'a AddressMap),
        warmup: Warmup,
        origin: Time,
        observer: O,
    ) -> Self {
        Self {
            driver,
            map,
            observer,
            warmup,
            origin,
            start: None,
            end: origin,
            skipped: (0, None),
            lead_in: None,
            late_ramps: 0,
            totals: vec![Default::default()],
            carried_over: vec![origin],
        }
    }

    /// Serves all `count` requests of `source`.
    pub(crate) fn of_stream(
        mut self,
        (source, count): (&dyn Source, u64),
        mut clock: Clock,
        mut queue: Option<Reordering<'_>>,
    ) -> Result<Measured, ReplayError> {
        self.observer.starting((self.warmup == Warmup::default()).then_some(count));
        let mut served = 0;
        let warnings = for_each_batch(source, &mut |batch| {
            match &mut queue {
                Some(queue) => self.submit_all(batch, &mut clock, queue)?,
                None => self.serve_all(batch, &mut clock)?,
            }
            served += batch.len() as u64;
            Ok::<_, ReplayError>(self.observer.progress(Stage::Measure, served, count)?)
        })?;
        if served != count {
            let problem = format!(
                "the requests changed during the run: there were {count}, and then {served}"
            );
            return Err(ReplayError::Invalid(problem));
        }
        while let Some(queue) = queue.as_mut().filter(|queue| queue.held() > 0) {
            self.step(queue)?;
        }
        let name = source.jobs().first().map_or("trace", Job::name);
        let course = Course { from: self.origin, stopped: clock.last_issue(), end: self.end };
        self.finish([(name, Some(course))], warnings, queue)
    }

    #[inline(never)]
    fn serve_all(&mut self, requests: &[Request], clock: &mut Clock) -> Result<(), ReplayError> {
        for request in requests {
            let now = clock.issue(request.time, 0);
            let arrival = self.arrive(now, request, 0, Some(self.origin))?;
            clock.complete(self.serve(arrival)?);
        }
        Ok(())
    }

    /// Hands `requests` to the queue, each when the steps before its arrival have been taken.
    #[inline(never)]
    fn submit_all(
        &mut self,
        requests: &[Request],
        clock: &mut Clock,
        queue: &mut Reordering<'_>,
    ) -> Result<(), ReplayError> {
        for request in requests {
            while (clock.due(request.time, queue.held()).zip(queue.accepts_until()))
                .is_none_or(|(due, limit)| limit < due)
            {
                self.step(queue)?.into_iter().for_each(|(_, done)| clock.complete(done));
            }
            let now = clock.issue(request.time, queue.held());
            queue.submit(self.arrive(now, request, 0, Some(self.origin))?);
        }
        Ok(())
    }

    /// Runs `jobs`. `check` may stop them, given the bytes of the patterns that the device holds.
    pub(crate) fn of_jobs(
        mut self,
        jobs: &[Job],
        mut queue: Option<Reordering<'_>>,
        check: impl Fn(u64) -> Result<(), ReplayError>,
    ) -> Result<Measured, ReplayError> {
        self.observer.starting(None);
        self.totals.resize_with(jobs.len(), Default::default);
        self.carried_over.resize(jobs.len(), self.origin);
        let (mut schedule, mut served) = (Schedule::new(jobs, self.origin), 0_u64);
        loop {
            let limit = queue.as_ref().map_or(Some(Time::MAX), Reordering::accepts_until);
            let (job, done) = match (limit.and_then(|limit| schedule.next_until(limit)), &mut queue)
            {
                (Some(Issue { job, request, is_ramp, .. }), queue) => {
                    let from = schedule.span(job).filter(|_| !is_ramp).map(|span| span.start);
                    let arrival = self.arrive(request.time, &request, job, from)?;
                    if let Some(queue) = queue {
                        queue.submit(arrival);
                        continue;
                    }
                    (job, self.serve(arrival)?)
                }
                (None, Some(queue)) if queue.held() > 0 => match self.step(queue)? {
                    Some(served) => served,
                    None => continue,
                },
                (None, _) => break,
            };
            schedule.complete(job, done);
            if let Some(verifier) = &self.driver.verifier {
                check(verifier.held * SECTOR)?;
            }
            served += 1;
            if served.is_multiple_of(STRIDE) {
                let done = (schedule.progress() * STEPS as f64) as u64;
                self.observer.progress(Stage::Measure, done, STEPS)?;
            }
        }
        let courses = (0..jobs.len()).map(|job| {
            let (span, stopped) = schedule.span(job).zip(schedule.stopped(job))?;
            Some(Course { from: span.start, stopped, end: span.end })
        });
        // A job with a rate idles from its last request to the end of its time.
        let end = courses.clone().flatten().map(|course| course.end).max();
        if let Some(end) = end.filter(|&end| end > self.end) {
            self.end = end;
            self.driver.device.advance(end)?;
        }
        self.finish(jobs.iter().map(Job::name).zip(courses), schedule.warnings(), queue)
    }

    /// `counted_from` is when the figures of its job start, and `None` during the job's ramp.
    #[inline(always)]
    fn arrive(
        &mut self,
        now: Time,
        request: &Request,
        job: usize,
        counted_from: Option<Time>,
    ) -> Result<Arrival, ReplayError> {
        let start = match (self.start, counted_from) {
            (Some(start), Some(_)) => Some(start),
            _ => self.admit(now, request.op, counted_from)?,
        };
        Ok(Arrival::new((now, job), request, self.map, start))
    }

    /// Issues a request as it arrives, and returns when it completes.
    #[inline(always)]
    fn serve(&mut self, mut arrival: Arrival) -> Result<Time, ReplayError> {
        self.driver.device.advance(arrival.time)?;
        let done = arrival.issue(self.driver, arrival.time)?;
        if let Some(completion) = self.count(&arrival, done) {
            self.observer.completed(&completion, self.driver.device)?;
        }
        Ok(done)
    }

    /// Takes a step of the queue. If that issues a request, returns its job and when it completes.
    #[inline(never)]
    fn step(&mut self, queue: &mut Reordering<'_>) -> Result<Option<(usize, Time)>, ReplayError> {
        let Some((now, ticket, mut arrival)) = queue.step(self.driver.device)? else {
            return Ok(None);
        };
        let done = arrival.issue(self.driver, now)?;
        for completion in queue.served(ticket, self.count(&arrival, done)) {
            self.observer.completed(&completion, self.driver.device)?;
        }
        Ok(Some((arrival.job, done)))
    }

    #[inline(always)]
    fn count(&mut self, arrival: &Arrival, done: Time) -> Option<Completion> {
        self.end = self.end.max(done);
        let Some(completion) = arrival.completion(done) else {
            self.carried_over[arrival.job] = self.carried_over[arrival.job].max(done);
            return None;
        };
        let totals = &mut self.totals[arrival.job][completion.op as usize];
        totals.count += 1;
        totals.bytes = totals.bytes.saturating_add(arrival.bytes);
        totals.latency.record(completion.latency);
        Some(completion)
    }

    /// The start of the figures, if this request counts. The first that does makes them start.
    #[cold]
    fn admit(
        &mut self,
        now: Time,
        op: Op,
        counted_from: Option<Time>,
    ) -> Result<Option<Time>, ReplayError> {
        if self.start.is_some() {
            self.late_ramps += 1;
            return Ok(None);
        }
        let (transfers, last) = self.skipped;
        let warm_from = match self.warmup {
            Warmup::Time(span) => Some(self.origin + span).filter(|&end| end <= now),
            Warmup::Requests(count @ 1..) => (transfers >= count).then_some(now),
            _ => Some(self.origin),
        };
        let Some((warm_from, counted_from)) = warm_from.zip(counted_from) else {
            self.skipped = (transfers + u64::from(matches!(op, Op::Read | Op::Write)), Some(now));
            return Ok(None);
        };
        let start = warm_from.max(counted_from).max(last.unwrap_or(self.origin));
        if start > self.origin || last.is_some() {
            let device = &mut *self.driver.device;
            device.advance(start)?;
            let (duration, metrics) = (start - self.origin, device.metrics(start));
            self.lead_in = Some(Unmeasured { duration, metrics });
            device.notify(start, Event::ResetMetrics)?;
        }
        self.start = Some(start);
        Ok(self.start)
    }

    /// Takes each job's name, and its course if it began.
    fn finish<'n>(
        self,
        jobs: impl IntoIterator<Item = (&'n str, Option<Course>)>,
        mut warnings: Vec<String>,
        queue: Option<Reordering<'_>>,
    ) -> Result<Measured, ReplayError> {
        warnings.extend(queue.and_then(|queue| queue.warning()));
        let refuse = |problem: String| Err(ReplayError::Invalid(problem));
        if self.end == Time::MAX {
            return refuse(
                "the run outlasts virtual time (584 years): its gaps or the devices' times are too long".into(),
            );
        } else if let (None, (transfers, Some(_))) = (self.start, self.skipped) {
            let cause = if self.warmup == Warmup::default() { "ramp_time" } else { "--warmup" };
            let hints: String = warnings.iter().map(|warning| format!("\n{warning}")).collect();
            return refuse(format!(
                "{cause} leaves nothing to measure: the run has {transfers} requests in {}{hints}",
                self.end - self.origin
            ));
        } else if self.late_ramps > 0 {
            warnings.push(format!(
                "the devices' figures and the energy include {} requests of jobs that were in their \
                 ramp_time after the measurement had begun",
                self.late_ramps
            ));
        }
        let start = self.start.unwrap_or(self.origin);
        let figures = self.totals.into_iter().zip(self.carried_over);
        let jobs = jobs.into_iter().zip(figures).map(|((name, course), (totals, carried_over))| {
            let course = course.map(|course| Course { from: course.from.max(start), ..course });
            let [reads, writes, trims, flushes] = totals.map(|mut totals| {
                totals.latency.settle();
                totals
            });
            JobReport {
                name: name.to_owned(),
                reads,
                writes,
                trims,
                flushes,
                start: course.map_or(Span::ZERO, |course| course.from - start),
                duration: course.map_or(Span::ZERO, |course| course.duration(carried_over)),
            }
        });
        let jobs = jobs.collect();
        Ok(Measured { jobs, end: self.end, lead_in: self.lead_in, warnings })
    }
}
