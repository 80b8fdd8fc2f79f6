//! Running the requests themselves until the write amplification is steady.

use tierstack_core::{Metrics, Op, SECTOR, Time};
use tierstack_trace::{Job, Request, Schedule, Source};

use crate::clock::Clock;
use crate::driver::{Content, Driver};
use crate::fit::AddressMap;
use crate::{Observer, Replay, ReplayError, Stage};

/// Amplification is measured over stretches in which the host writes half the capacity.
const STRETCHES_A_DRIVE: u64 = 2;
/// It is steady when so many stretches in a row lie within this share of each other.
const AGREEING: usize = 3;
const TOLERANCE: f64 = 0.01;
const MAX_STRETCHES: usize = 40;
/// The most requests in a row that write nothing, and the most rounds of a source.
const MAX_BARREN: u64 = 10_000_000;
const MAX_ROUNDS: u64 = 100_000;

/// What the flash of a stack has been written with, and whether every FTL has collected.
fn wear(metrics: &Metrics) -> Option<(u64, bool)> {
    let ftls = metrics.devices().filter_map(|ftl| Some((ftl, ftl.count("gc_runs")?)));
    let each = ftls.map(|(ftl, runs)| {
        (ftl.below().iter().filter_map(|flash| flash.count("bytes_written")).sum::<u64>(), runs > 0)
    });
    each.reduce(|all, one| (all.0 + one.0, all.1 && one.1))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Course {
    Unsettled,
    Settled,
    Hopeless,
}

struct Settling<'a, 'd, O> {
    driver: &'a mut Driver<'d>,
    map: &'a AddressMap,
    observer: &'a mut O,
    /// In bytes of the host's: the length of a stretch, and how much of this one is done.
    stretch: u64,
    written: u64,
    programmed: u64,
    amplifications: Vec<f64>,
    requests: u64,
    barren: u64,
    course: Course,
    end: Time,
}

impl<O: Observer> Settling<'_, '_, O> {
    fn serve(&mut self, now: Time, request: &Request) -> Result<Time, ReplayError> {
        let flags = request.flags();
        let [first, wrapped] = self.map.map(request.volume, request.sectors());
        let (mut done, mut written) = (now, 0);
        self.driver.device.advance(now)?;
        for sectors in
            [Some(first), Some(wrapped).filter(|part| !part.is_empty())].into_iter().flatten()
        {
            written +=
                if request.op == Op::Write { (sectors.end - sectors.start) * SECTOR } else { 0 };
            done = done.max(self.driver.issue(now, request.op, sectors, Content::Zeroes, flags)?);
        }
        (self.end, self.written, self.requests) =
            (self.end.max(done), self.written + written, self.requests + 1);
        self.barren = if written > 0 { 0 } else { self.barren + 1 };
        if self.written >= self.stretch {
            self.end_stretch();
        } else if self.barren > MAX_BARREN || done == Time::MAX {
            self.course = Course::Hopeless;
        }
        if self.requests.is_multiple_of(1024) {
            self.observer.progress(Stage::Precondition, self.requests, 0)?;
        }
        Ok(done)
    }

    fn end_stretch(&mut self) {
        let (programmed, collects) =
            wear(&self.driver.device.metrics(self.end)).unwrap_or_default();
        let before = std::mem::replace(&mut self.programmed, programmed);
        self.amplifications
            .push((programmed - before) as f64 / std::mem::take(&mut self.written) as f64);
        let latest = self.amplifications.last_chunk::<AGREEING>();
        let agree = |latest: &[f64; AGREEING]| {
            latest.iter().all(|a| latest.iter().all(|b| *a <= b * (1.0 + TOLERANCE)))
        };
        if collects && latest.is_some_and(agree) {
            self.course = Course::Settled;
        } else if self.amplifications.len() == MAX_STRETCHES {
            self.course = Course::Hopeless;
        }
    }

    fn run_jobs(&mut self, jobs: &[Job]) -> Result<(), ReplayError> {
        let mut schedule = Schedule::new(jobs, self.end);
        while self.course == Course::Unsettled
            && let Some(issue) = schedule.next_until(Time::MAX)
        {
            let done = self.serve(issue.request.time, &issue.request)?;
            schedule.complete(issue.job, done);
        }
        Ok(())
    }

    fn run_stream(&mut self, source: &dyn Source, mut clock: Clock) -> Result<(), ReplayError> {
        let mut requests = source.requests()?;
        while self.course == Course::Unsettled
            && let Some(request) = requests.next().transpose()?
        {
            let done = self.serve(clock.issue(request.time, 0), &request)?;
            clock.complete(done);
        }
        Ok(())
    }
}

impl Replay {
    /// Runs `source` on a device that has been filled, until that has settled. Says when that is,
    /// and adds a warning if it has not.
    pub(crate) fn settle(
        &self,
        driver: &mut Driver<'_>,
        now: Time,
        (source, map): (&dyn Source, &AddressMap),
        (observer, warnings): (&mut impl Observer, &mut Vec<String>),
    ) -> Result<Time, ReplayError> {
        let Some((programmed, _)) = wear(&driver.device.metrics(now)) else { return Ok(now) };
        let mut settling = Settling {
            stretch: (driver.device.info().capacity / STRETCHES_A_DRIVE).max(1),
            driver,
            map,
            observer,
            written: 0,
            programmed,
            amplifications: Vec::new(),
            requests: 0,
            barren: 0,
            course: Course::Unsettled,
            end: now,
        };
        let jobs: Vec<Job> =
            source.jobs().iter().map(|job| job.paced(self.speed, self.queue_depth)).collect();
        let pacing = self.pacing(source, &mut Vec::new())?;
        for round in 1..=MAX_ROUNDS {
            match jobs.is_empty() {
                true => {
                    settling.run_stream(source, Clock::new(pacing, self.speed, settling.end))?
                }
                false => settling.run_jobs(&Job::rehearsal(&jobs, round))?,
            }
            let writes_nothing = settling.barren == settling.requests;
            if settling.course != Course::Unsettled || writes_nothing {
                break;
            }
        }
        if settling.course != Course::Settled {
            let drives = settling.amplifications.len() as f64 / STRETCHES_A_DRIVE as f64;
            warnings.push(match settling.amplifications.last_chunk() {
                Some([before, last]) => format!(
                    "--precondition settled gave up after {drives} drive writes, with the write amplification going from {before:.2} to {last:.2}"
                ),
                None => "--precondition settled has only filled the device: the requests write too little".into(),
            });
        }
        Ok(settling.end)
    }
}
