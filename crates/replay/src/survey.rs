//! The first pass: which sectors the requests touch, and which they read before writing.

use std::ops::Range;

use tierstack_trace::{Coverage, Request, Requests, Source, for_each_batch};

use crate::forecast::Footprint;
use crate::{Observer, ReplayError, Stage, ranges};

/// A run of sectors on one volume.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Extent {
    pub(crate) volume: u32,
    pub(crate) sectors: Range<u64>,
}

fn by_volume(volumes: impl IntoIterator<Item = Vec<Range<u64>>>) -> Vec<Extent> {
    let on = |volume| move |sectors| Extent { volume, sectors };
    (0..).zip(volumes).flat_map(|(volume, runs)| runs.into_iter().map(on(volume))).collect()
}

#[derive(Debug, Default)]
pub(crate) struct Survey {
    pub(crate) coverage: Coverage,
    /// For jobs, whose `coverage` has only the end of their volume.
    pub(crate) forecast: Option<Footprint>,
    /// Whether it takes in whole regions, of which the jobs may touch only a little.
    pub(crate) is_open_ended: bool,
}

impl Survey {
    pub(crate) fn of(
        source: &dyn Source,
        observer: &mut impl Observer,
    ) -> Result<Self, ReplayError> {
        let expected = source.len_hint().unwrap_or(0);
        if let Some(coverage) = source.take_coverage() {
            observer.progress(Stage::Survey, coverage.requests, expected)?;
            return Ok(Self { coverage, ..Self::default() });
        }
        let mut survey = Self::default();
        for_each_batch(source, &mut |batch| survey.add(batch, expected, observer))?;
        Ok(survey)
    }

    pub(crate) fn of_stream(
        stream: &mut dyn Requests,
        observer: &mut impl Observer,
    ) -> Result<Self, ReplayError> {
        let (mut survey, mut batch) = (Self::default(), Vec::new());
        loop {
            stream.next_batch(&mut batch)?;
            if batch.is_empty() {
                return Ok(survey);
            }
            survey.add(&batch, 0, observer)?;
        }
    }

    fn add(
        &mut self,
        batch: &[Request],
        expected: u64,
        observer: &mut impl Observer,
    ) -> Result<(), ReplayError> {
        self.coverage.add_all(batch).map_err(ReplayError::Invalid)?;
        Ok(observer.progress(Stage::Survey, self.coverage.requests, expected)?)
    }

    pub(crate) fn touched_sectors(&self) -> u64 {
        match &self.forecast {
            Some(forecast) => ranges::total(&forecast.touched),
            None => self.coverage.touched_sectors(),
        }
    }

    /// What is read or written, in order, widened to multiples of `grain`, which divides 64.
    pub(crate) fn touched(&self, grain: u64) -> Vec<Extent> {
        let Some(forecast) = &self.forecast else { return by_volume(self.coverage.touched(grain)) };
        let widen = |run: &Range<u64>| run.start / grain * grain..run.end.next_multiple_of(grain);
        let mut widened = forecast.touched.iter().map(widen).collect();
        ranges::merge(&mut widened);
        by_volume([widened])
    }

    /// What is read before it is written, in order.
    pub(crate) fn read_first(&self) -> Vec<Extent> {
        match &self.forecast {
            Some(forecast) => by_volume([forecast.read_first.clone()]),
            None => by_volume(self.coverage.read_first()),
        }
    }
}
