//! Runs jobs side by side, and hands out their requests in order of time.
//!
//! Everything that happens is an event in one queue, and no event is ever added before the present
//! one. So the times of the requests never decrease.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt;
use std::ops::Range;

use rustc_hash::FxHashSet;
use tierstack_core::Time;

use super::job::Job;
use super::runner::{MAX_AT_ONCE, Runner, Step};
use crate::error::quoted;
use crate::source::BATCH;
use crate::{Request, Requests, TraceError};

/// A request that is due.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Issue {
    /// The position of its job.
    pub job: usize,
    /// The request, whose `time` is when to issue it.
    pub request: Request,
    /// Whether it belongs to its job's `ramp_time`, and so to no figure.
    pub is_ramp: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Happening {
    Begin,
    Wake,
    Completion,
    End,
}

/// Events of one moment keep the order in which they were added, so that jobs take turns.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    time: Time,
    number: u64,
    job: u32,
    what: Happening,
}

/// Why a job issues no more.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Ending {
    Finished,
    Stopped,
    Stalled,
}

#[derive(Default)]
struct State<'a> {
    /// The jobs that must still end before it begins.
    awaited: usize,
    runner: Option<Runner<'a>>,
    /// Whether a `Wake` is to come.
    asleep: bool,
    ending: Option<Ending>,
    /// Its requests whose completion time has not been told.
    unanswered: u64,
    /// When it stopped issuing.
    stopped: Option<Time>,
    /// The latest of that and its completions.
    end: Time,
}

/// The course of several [`Job`]s on one device, which is driven by completions.
///
/// ```
/// use tierstack_trace::core::{Span, Time};
/// use tierstack_trace::{Schedule, Source, Workload};
///
/// let workload: Workload = "randread time_based runtime=1s; write rate=40k runtime=1s".parse()?;
/// let source = workload.on(1 << 30, 0)?;
/// let (mut schedule, mut counts) = (Schedule::new(source.jobs(), Time::ZERO), [0, 0]);
/// while let Some(issue) = schedule.next_until(Time::MAX) {
///     counts[issue.job] += 1;
///     schedule.complete(issue.job, issue.request.time + Span::from_millis(1));
/// }
/// assert_eq!(counts, [1000, 10]);
/// # Ok::<(), tierstack_trace::TraceError>(())
/// ```
pub struct Schedule<'a> {
    jobs: &'a [Job],
    states: Vec<State<'a>>,
    events: BinaryHeap<Reverse<Event>>,
    added: u64,
    start: Time,
    now: Time,
    /// Whether jobs wait for and stop each other.
    is_tied: bool,
}

impl<'a> Schedule<'a> {
    /// All the `jobs` of a source, in a run that starts at `start`.
    pub fn new(jobs: &'a [Job], start: Time) -> Self {
        Self::with_ties(jobs, start, true)
    }

    fn with_ties(jobs: &'a [Job], start: Time, is_tied: bool) -> Self {
        let (states, events) = (Vec::new(), BinaryHeap::new());
        let mut schedule = Self { jobs, states, events, added: 0, start, now: start, is_tied };
        for (index, job) in jobs.iter().enumerate() {
            let awaited = if is_tied { job.ties.awaited() } else { 0 };
            schedule.states.push(State { awaited, ..State::default() });
            if awaited == 0 {
                schedule.add(start + job.delay, index, Happening::Begin);
            }
        }
        schedule
    }

    /// The next request, if it is due by `limit`. Times never decrease.
    ///
    /// A caller that learns of completions late, as from a queue that reorders, passes the time of
    /// the next one that it has not yet told. One that tells each at once passes [`Time::MAX`], and
    /// then `None` is the end.
    pub fn next_until(&mut self, limit: Time) -> Option<Issue> {
        while self.events.peek()?.0.time <= limit {
            let Event { time, job, what, .. } = self.events.pop()?.0;
            let (job, state) = (job as usize, &mut self.states[job as usize]);
            self.now = time;
            match (what, &mut state.runner) {
                (Happening::End, _) => self.ended(job),
                _ if state.ending.is_some() => {}
                (Happening::Completion, Some(runner)) => runner.release(),
                (_, Some(_)) => state.asleep = false,
                (_, None) => state.runner = Some(Runner::new(&self.jobs[job], time)),
            }
            if let Some(issue) = self.step(job) {
                return Some(issue);
            }
        }
        None
    }

    /// Tells when one of the requests of `job` completes.
    #[inline]
    pub fn complete(&mut self, job: usize, done: Time) {
        let Some(state) = self.states.get_mut(job).filter(|state| state.unanswered > 0) else {
            return;
        };
        state.unanswered -= 1;
        state.end = state.end.max(done);
        if state.ending.is_some() {
            self.end_if_answered(job);
        } else if state.runner.as_ref().is_some_and(Runner::is_closed) {
            self.add(done, job, Happening::Completion);
        }
    }

    /// From the end of the ramp of `job` to its end so far; `None` unless it has begun.
    #[doc(hidden)]
    pub fn span(&self, job: usize) -> Option<Range<Time>> {
        let state = self.states.get(job)?;
        Some(state.runner.as_ref()?.counted_from..state.end)
    }

    /// When `job` stopped issuing requests, if it has. After that its queue only drained.
    #[doc(hidden)]
    pub fn stopped(&self, job: usize) -> Option<Time> {
        self.states.get(job)?.stopped
    }

    /// How much of the work is done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        let done = |state: &State<'_>| match (state.ending, &state.runner) {
            (Some(_), _) => 1.0,
            (_, runner) => runner.as_ref().map_or(0.0, |runner| runner.progress(self.now)),
        };
        self.states.iter().map(done).sum::<f64>() / self.states.len() as f64
    }

    /// What was ignored or assumed, each once. Complete when the jobs have ended.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings: Vec<_> = self.jobs.iter().flat_map(|job| job.warnings.clone()).collect();
        let stalled =
            (0..self.jobs.len()).filter(|&job| self.states[job].ending == Some(Ending::Stalled));
        warnings.extend(stalled.map(|job| {
            format!(
                "job {} was ended early: {MAX_AT_ONCE} of its requests in a row took no virtual \
                 time, so its time would never be up; give it a rate, or the device a latency",
                quoted(self.jobs[job].name())
            )
        }));
        warnings.extend((0..self.jobs.len()).find_map(|job| self.left_alone_by(job)));
        let mut seen = FxHashSet::default();
        warnings.retain(|warning| seen.insert(warning.clone()));
        warnings
    }

    /// A warning if `job` had no stated length, and another ran on for a tenth of its time.
    fn left_alone_by(&self, job: usize) -> Option<String> {
        let span = self.span(job).filter(|_| self.jobs[job].has_default_length())?;
        let outlasts = |other: &Range<Time>| {
            other.start < span.end && (other.end - span.end) * 10 > other.end - other.start
        };
        let other =
            (0..self.jobs.len()).find(|&other| self.span(other).as_ref().is_some_and(outlasts))?;
        let [name, other] = [job, other].map(|job| quoted(self.jobs[job].name()));
        Some(format!(
            "job {name} ended after {}, and {other} ran on without it; give both `time_based` and \
             a `runtime`, or one `exitall`",
            span.end - self.start
        ))
    }

    #[inline]
    fn add(&mut self, time: Time, job: usize, what: Happening) {
        self.added += 1;
        let (time, number) = (time.max(self.now), self.added);
        self.events.push(Reverse(Event { time, number, job: job as u32, what }));
    }

    /// Lets `job` do what it can at present.
    #[inline]
    fn step(&mut self, job: usize) -> Option<Issue> {
        let state = &mut self.states[job];
        let runner = state.runner.as_mut().filter(|_| !state.asleep && state.ending.is_none())?;
        let (mut issue, mut wake) = (None, None);
        match runner.step(self.now) {
            Step::Issue(request) => {
                state.unanswered += 1;
                issue = Some(Issue { job, request, is_ramp: runner.is_ramping() });
                wake = runner.has_room().then_some(self.now);
            }
            Step::Sleep(until) => wake = Some(until),
            Step::Wait => {}
            Step::Finish => self.stop(job, Ending::Finished),
            Step::Stall => self.stop(job, Ending::Stalled),
        }
        if let Some(time) = wake {
            self.states[job].asleep = true;
            self.add(time, job, Happening::Wake);
        }
        issue
    }

    fn stop(&mut self, job: usize, ending: Ending) {
        let state = &mut self.states[job];
        (state.ending, state.stopped) = (Some(ending), Some(self.now));
        state.end = state.end.max(self.now);
        self.end_if_answered(job);
    }

    fn end_if_answered(&mut self, job: usize) {
        if self.states[job].unanswered == 0 {
            self.add(self.states[job].end, job, Happening::End);
        }
    }

    /// Stops and starts the jobs that depend on `job`.
    fn ended(&mut self, job: usize) {
        let has_finished = self.states[job].ending == Some(Ending::Finished);
        for (other, Job { ties, delay, .. }) in self.jobs.iter().enumerate() {
            let state = &mut self.states[other];
            if !self.is_tied || state.ending.is_some() {
                continue;
            } else if has_finished && ties.stopped_by.binary_search(&job).is_ok() {
                self.stop(other, Ending::Stopped);
            } else if ties.awaits(job) {
                state.awaited -= 1;
                if state.awaited == 0 {
                    self.add(self.start + *delay, other, Happening::Begin);
                }
            }
        }
    }
}

impl fmt::Debug for Schedule<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Schedule").field("now", &self.now).finish_non_exhaustive()
    }
}

/// The requests of jobs on a device that takes no time.
pub(super) struct Unhindered<'a>(Schedule<'a>);

impl<'a> Unhindered<'a> {
    pub(super) fn all(jobs: &'a [Job]) -> Self {
        Self(Schedule::new(jobs, Time::ZERO))
    }

    pub(super) fn alone(job: &'a Job) -> Self {
        Self(Schedule::with_ties(std::slice::from_ref(job), Time::ZERO, false))
    }
}

impl Requests for Unhindered<'_> {
    fn next_batch(&mut self, batch: &mut Vec<Request>) -> Result<(), TraceError> {
        batch.clear();
        while batch.len() < BATCH
            && let Some(Issue { job, request, .. }) = self.0.next_until(Time::MAX)
        {
            self.0.complete(job, request.time);
            batch.push(request);
        }
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings()
    }
}
