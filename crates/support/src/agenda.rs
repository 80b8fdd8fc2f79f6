//! Background work as a queue of small steps, each taken only when its time has come.

use tierstack_core::{Error, Result, Span, Time};

/// Work that no caller waits for, such as collection, cleaning or promotion.
///
/// A step issues its operations for its own start and no later. What has to follow one of them is
/// another step, due at that one's completion. A request that comes in between then overtakes it.
pub trait Background {
    /// What is to be done.
    type Step;

    /// The next step and when it is due, if no request comes first. `until` is for speed only: a
    /// step that is not due before it may be left out.
    fn next_step(&self, agenda: &Agenda, until: Time) -> Option<(Time, Self::Step)>;

    /// Takes a step. It must change what [`next_step`](Self::next_step) says, or fail.
    fn take_step(&mut self, now: Time, step: Self::Step) -> Result<()>;

    /// Advances the devices below.
    fn advance_below(&mut self, until: Time) -> Result<()>;
}

/// A layer's clock, by which it takes the steps of its [`Background`] work in the order of time.
///
/// A step that fails pauses the work until [`resume`](Self::resume), so a lasting fault neither
/// fails reads nor keeps the layer busy.
///
/// ```
/// use tierstack_core::{Result, Span, Time};
/// use tierstack_support::{Agenda, Background};
///
/// /// Scrubs three blocks, each for 10 ns, once the host has been quiet for 100 ns.
/// struct Scrubber(Vec<Time>);
///
/// impl Background for Scrubber {
///     type Step = ();
///     fn next_step(&self, agenda: &Agenda, _: Time) -> Option<(Time, ())> {
///         let free = self.0.last().map_or(Time::ZERO, |&start| start + Span::from_nanos(10));
///         (self.0.len() < 3).then(|| (free.max(agenda.quiet_at() + Span::from_nanos(100)), ()))
///     }
///     fn take_step(&mut self, now: Time, (): ()) -> Result<()> {
///         Ok(self.0.push(now))
///     }
///     fn advance_below(&mut self, _: Time) -> Result<()> {
///         Ok(())
///     }
/// }
///
/// let (mut agenda, mut scrubber) = (Agenda::new(Time::ZERO), Scrubber(Vec::new()));
/// agenda.catch_up(&mut scrubber, Time::from_nanos(115)); // a request arrives
/// agenda.served(Time::from_nanos(130));
/// agenda.advance(&mut scrubber, Time::from_nanos(1000))?;
/// assert_eq!(scrubber.0, [100, 110, 230].map(Time::from_nanos));
/// # Ok::<(), tierstack_core::Error>(())
/// ```
#[derive(Debug)]
pub struct Agenda {
    clock: Time,
    quiet_at: Time,
    failure: Option<Error>,
    is_reported: bool,
}

impl Agenda {
    /// The agenda of a layer that is ready at `now`.
    pub const fn new(now: Time) -> Self {
        Self { clock: now, quiet_at: now, failure: None, is_reported: false }
    }

    /// The latest time for which a request or a step has been issued, or to which time has passed.
    ///
    /// No step starts before it. Nor may any other copy of data: that could put a write on the
    /// media before the time for which it was issued.
    #[inline]
    pub const fn clock(&self) -> Time {
        self.clock
    }

    /// When all requests so far will have completed.
    #[inline]
    pub const fn quiet_at(&self) -> Time {
        self.quiet_at
    }

    /// Notes that a request completes at `done`, and gives that back.
    #[inline]
    pub fn served(&mut self, done: Time) -> Time {
        self.quiet_at = self.quiet_at.max(done);
        done
    }

    /// Takes the steps that start before a request that is issued at `now`.
    #[inline]
    pub fn catch_up(&mut self, work: &mut impl Background, now: Time) {
        if now > self.clock {
            self.take_steps(work, now);
            self.clock = now;
        }
    }

    /// Takes the steps that are due at this very instant.
    #[inline]
    pub fn take_due_steps(&mut self, work: &mut impl Background) {
        self.take_steps(work, self.clock + Span::from_nanos(1));
    }

    /// Takes the steps that start before `until`, and advances the devices below.
    #[inline]
    pub fn advance(&mut self, work: &mut impl Background, until: Time) -> Result<()> {
        while let Some((start, step)) = self.next(work, until) {
            // The devices below see the same pauses however the caller divides the time.
            work.advance_below(start)?;
            self.take(work, start, step);
        }
        self.clock = self.clock.max(until);
        work.advance_below(until)
    }

    /// The failure that has paused the work.
    #[inline]
    pub const fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    /// Gives that failure, if this has not done so before.
    #[inline]
    pub fn report_failure(&mut self) -> Result<()> {
        match &self.failure {
            Some(error) if !std::mem::replace(&mut self.is_reported, true) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// Pauses the work, as a step does that fails with `error`.
    #[cold]
    pub fn pause(&mut self, error: Error) {
        (self.failure, self.is_reported) = (Some(error), false);
    }

    /// Lets the work go on after a failure, and gives that.
    #[inline]
    pub fn resume(&mut self) -> Option<Error> {
        self.failure.take()
    }

    #[inline]
    fn take_steps(&mut self, work: &mut impl Background, until: Time) {
        while let Some((start, step)) = self.next(work, until) {
            self.take(work, start, step);
        }
    }

    #[inline(always)]
    fn next<W: Background>(&self, work: &W, until: Time) -> Option<(Time, W::Step)> {
        if self.clock >= until || self.failure.is_some() {
            return None;
        }
        let (due, step) = work.next_step(self, until)?;
        (due < until).then(|| (due.max(self.clock), step))
    }

    fn take<W: Background>(&mut self, work: &mut W, start: Time, step: W::Step) {
        self.clock = start;
        if let Err(error) = work.take_step(start, step) {
            self.pause(error);
        }
    }
}
