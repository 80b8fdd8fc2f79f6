//! The measured requests.

use tierstack_core::{SECTOR, Time, WriteFlags};
use tierstack_trace::{Pacing, Source};

use crate::clock::Clock;
use crate::driver::{Content, Driver};
use crate::fit::AddressMap;
use crate::survey::sectors_of;
use crate::{Completion, Observer, ReplayError, Stage, Totals};

pub(crate) struct Measurement {
    clock: Clock,
    start: Time,
    pub(crate) end: Time,
    /// Indexed by `Op`.
    pub(crate) totals: [Totals; 4],
}

impl Measurement {
    pub(crate) fn new(pacing: Pacing, speed: f64, start: Time) -> Self {
        Self {
            clock: Clock::new(pacing, speed, start),
            start,
            end: start,
            totals: Default::default(),
        }
    }

    /// Serves all `count` requests of `source`, and returns its warnings.
    pub(crate) fn serve(
        &mut self,
        driver: &mut Driver<'_>,
        (source, count): (&dyn Source, u64),
        map: &AddressMap,
        observer: &mut impl Observer,
    ) -> Result<Vec<String>, ReplayError> {
        let (mut stream, mut batch, mut served) = (source.open()?, Vec::new(), 0);
        loop {
            stream.next_batch(&mut batch)?;
            if batch.is_empty() {
                break;
            }
            for request in &batch {
                let (op, now) = (request.op, self.clock.issue(request.time));
                let flags = if request.fua { WriteFlags::FUA } else { WriteFlags::NONE };
                let [first, wrapped] = map.map(request.volume, sectors_of(request));
                let (offset, len) =
                    (first.start * SECTOR, (first.end - first.start + wrapped.end) * SECTOR);
                driver.device.advance(now)?;
                let mut done = driver.issue(now, op, first, Content::Pattern, flags)?;
                if !wrapped.is_empty() {
                    done = done.max(driver.issue(now, op, wrapped, Content::Pattern, flags)?);
                }
                self.clock.complete(done);
                self.end = self.end.max(done);
                let (totals, latency) = (&mut self.totals[op as usize], done - now);
                totals.count += 1;
                totals.bytes = totals.bytes.saturating_add(request.len);
                totals.latency.record(latency);
                let completion =
                    Completion { arrival: now - self.start, issued: now, op, offset, len, latency };
                observer.completed(&completion, driver.device)?;
            }
            served += batch.len() as u64;
            observer.progress(Stage::Measure, served, count)?;
        }
        if served != count {
            let problem = format!(
                "the requests changed during the run: there were {count}, and then {served}"
            );
            return Err(ReplayError::Invalid(problem));
        }
        Ok(stream.warnings())
    }
}
