//! The measured requests.

use tierstack_core::{Event, Op, SECTOR, Span, Time, WriteFlags};
use tierstack_trace::{Issue, Job, Request, Schedule, Source};

use crate::clock::Clock;
use crate::driver::{Content, Driver};
use crate::fit::AddressMap;
use crate::survey::sectors_of;
use crate::{
    Completion, JobReport, Observer, ReplayError, Stage, Totals, Unmeasured, Warmup, ranges,
};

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

/// When a job left its ramp, issued no more, and ended.
#[derive(Debug, Clone, Copy)]
struct Course {
    from: Time,
    stopped: Time,
    end: Time,
}

impl Course {
    /// The time that its measured requests took. While its queue still held unmeasured ones, the
    /// device worked for those, and it made that up at the end. Counting both would understate
    /// the throughput of a deep queue.
    fn duration(self, carried_over: Time) -> Span {
        (self.end - self.from) - (carried_over - self.from).min(self.end - self.stopped)
    }
}

/// What a measurement found.
pub(crate) struct Measured {
    pub(crate) jobs: Vec<JobReport>,
    pub(crate) end: Time,
    pub(crate) lead_in: Option<Unmeasured>,
    pub(crate) warnings: Vec<String>,
}

impl Measured {
    /// The jobs' figures together, by `Op`.
    pub(crate) fn totals(&self) -> [Totals; 4] {
        let mut all: [Totals; 4] = Default::default();
        for job in &self.jobs {
            let own = [&job.reads, &job.writes, &job.trims, &job.flushes];
            all.iter_mut().zip(own).for_each(|(all, own)| all.add(own));
        }
        all
    }

    /// The time in which any job was being measured.
    pub(crate) fn duration(&self) -> Span {
        let nanos = |job: &JobReport| job.start.as_nanos()..(job.start + job.duration).as_nanos();
        let mut spans = self.jobs.iter().map(nanos).collect();
        ranges::merge(&mut spans);
        Span::from_nanos(ranges::total(&spans))
    }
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
    ) -> Result<Measured, ReplayError> {
        self.observer.starting((self.warmup == Warmup::default()).then_some(count));
        let (mut stream, mut batch, mut served) = (source.open()?, Vec::new(), 0);
        loop {
            stream.next_batch(&mut batch)?;
            if batch.is_empty() {
                break;
            }
            for request in &batch {
                let now = clock.issue(request.time);
                clock.complete(self.serve(now, request, 0, Some(self.origin))?);
            }
            served += batch.len() as u64;
            self.observer.progress(Stage::Measure, served, count)?;
        }
        if served != count {
            let problem = format!(
                "the requests changed during the run: there were {count}, and then {served}"
            );
            return Err(ReplayError::Invalid(problem));
        }
        let name = source.jobs().first().map_or("trace", Job::name);
        let course = Course { from: self.origin, stopped: clock.last_issue(), end: self.end };
        self.finish([(name, Some(course))], stream.warnings())
    }

    /// Runs `jobs`. `check` may stop them, given the bytes of the patterns that the device holds.
    pub(crate) fn of_jobs(
        mut self,
        jobs: &[Job],
        check: impl Fn(u64) -> Result<(), ReplayError>,
    ) -> Result<Measured, ReplayError> {
        self.observer.starting(None);
        self.totals.resize_with(jobs.len(), Default::default);
        self.carried_over.resize(jobs.len(), self.origin);
        let (mut schedule, mut served) = (Schedule::new(jobs, self.origin), 0_u64);
        while let Some(Issue { job, request, is_ramp, .. }) = schedule.next_until(Time::MAX) {
            let counted_from = schedule.span(job).filter(|_| !is_ramp).map(|span| span.start);
            let done = self.serve(request.time, &request, job, counted_from)?;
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
        self.finish(jobs.iter().map(Job::name).zip(courses), schedule.warnings())
    }

    /// Issues one request and returns when it completes. `counted_from` is when the figures of its
    /// job start, and `None` during the job's ramp.
    #[inline(always)]
    fn serve(
        &mut self,
        now: Time,
        request: &Request,
        job: usize,
        counted_from: Option<Time>,
    ) -> Result<Time, ReplayError> {
        let op = request.op;
        let start = match (self.start, counted_from) {
            (Some(start), Some(_)) => Some(start),
            _ => self.admit(now, op, counted_from)?,
        };
        let flags = if request.fua { WriteFlags::FUA } else { WriteFlags::NONE };
        let [first, wrapped] = self.map.map(request.volume, sectors_of(request));
        let (offset, len) =
            (first.start * SECTOR, (first.end - first.start + wrapped.end) * SECTOR);
        self.driver.device.advance(now)?;
        let mut done = self.driver.issue(now, op, first, Content::Pattern, flags)?;
        if !wrapped.is_empty() {
            done = done.max(self.driver.issue(now, op, wrapped, Content::Pattern, flags)?);
        }
        self.end = self.end.max(done);
        if let Some(start) = start {
            let (totals, latency) = (&mut self.totals[job][op as usize], done - now);
            totals.count += 1;
            totals.bytes = totals.bytes.saturating_add(request.len);
            totals.latency.record(latency);
            let completion =
                Completion { arrival: now - start, issued: now, op, offset, len, latency, job };
            self.observer.completed(&completion, self.driver.device)?;
        } else {
            self.carried_over[job] = self.carried_over[job].max(done);
        }
        Ok(done)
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
            Warmup::Requests(0) => Some(self.origin),
            Warmup::Requests(count) => (transfers >= count).then_some(now),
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
    ) -> Result<Measured, ReplayError> {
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
            let [reads, writes, trims, flushes] = totals;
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
