//! The first pass: which sectors the requests touch, and which they read before writing.

use std::ops::Range;

use tierstack_core::{Op, SECTOR};
use tierstack_trace::{Request, Requests, Source, for_each_batch};

use crate::forecast::Footprint;
use crate::sector_set::{CHUNK, SectorSet};
use crate::{Observer, ReplayError, Stage, ranges};

/// The longest read or write, and the most volumes.
const MAX_REQUEST: u64 = 1 << 32;
const MAX_VOLUMES: usize = 1 << 20;

/// A run of sectors on one volume.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Extent {
    pub(crate) volume: u32,
    pub(crate) sectors: Range<u64>,
}

fn on_first_volume(ranges: Vec<Range<u64>>) -> Vec<Extent> {
    ranges.into_iter().map(|sectors| Extent { volume: 0, sectors }).collect()
}

/// The whole sectors that a read or write touches, or that a trim covers.
#[inline]
pub(crate) fn sectors_of(request: &Request) -> Range<u64> {
    let (first, end) = match request.op {
        Op::Flush => (0, 0),
        Op::Trim => (request.offset.div_ceil(SECTOR), request.end() / SECTOR),
        _ if request.len == 0 => (request.offset / SECTOR, 0),
        _ => (request.offset / SECTOR, request.end().div_ceil(SECTOR)),
    };
    first..end.max(first)
}

#[derive(Debug, Default)]
struct Volume {
    touched: SectorSet,
    read_first: SectorSet,
}

/// Its memory follows the sectors touched, not the number of requests.
#[derive(Debug, Default)]
pub(crate) struct Survey {
    pub(crate) requests: u64,
    /// Requests that are not whole sectors.
    pub(crate) unaligned: u64,
    /// The sectors of the longest read or write.
    pub(crate) longest: u64,
    /// For each volume, the sector just past the highest that is used.
    pub(crate) volume_ends: Vec<u64>,
    /// For jobs, in place of `volumes` and the counts.
    pub(crate) forecast: Option<Footprint>,
    /// Whether it takes in whole regions, of which the jobs may touch only a little.
    pub(crate) is_open_ended: bool,
    volumes: Vec<Volume>,
}

impl Survey {
    pub(crate) fn of(
        source: &dyn Source,
        observer: &mut impl Observer,
    ) -> Result<Self, ReplayError> {
        let (mut survey, expected) = (Self::default(), source.len_hint().unwrap_or(0));
        for_each_batch(source, &mut |batch| survey.add_all(batch, expected, observer))?;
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
            survey.add_all(&batch, 0, observer)?;
        }
    }

    fn add_all(
        &mut self,
        batch: &[Request],
        expected: u64,
        observer: &mut dyn Observer,
    ) -> Result<(), ReplayError> {
        batch.iter().try_for_each(|request| self.add(request))?;
        Ok(observer.progress(Stage::Survey, self.requests, expected)?)
    }

    #[inline(always)]
    fn add(&mut self, request: &Request) -> Result<(), ReplayError> {
        self.requests += 1;
        self.unaligned += u64::from(!(request.offset | request.len).is_multiple_of(SECTOR));
        let (volume, sectors) = (request.volume as usize, sectors_of(request));
        if volume >= self.volume_ends.len() {
            self.add_volume(volume)?;
        }
        if sectors.is_empty() {
            // A zone command names its zone.
            let named = request.zone.map_or(0, |_| sectors.start + 1);
            self.volume_ends[volume] = self.volume_ends[volume].max(named);
            return Ok(());
        }
        self.volume_ends[volume] = self.volume_ends[volume].max(sectors.end);
        if request.op == Op::Trim {
            return Ok(());
        } else if request.len > MAX_REQUEST {
            let (number, op, len) = (self.requests, request.op, request.len);
            let problem =
                format!("request {number} is a {op} of {len} bytes; the limit is {MAX_REQUEST}");
            return Err(ReplayError::Invalid(problem));
        }
        self.longest = self.longest.max(sectors.end - sectors.start);
        let (mut chunk, last) = (sectors.start / CHUNK, (sectors.end - 1) / CHUNK);
        let mut mask = u64::MAX << (sectors.start % CHUNK);
        while chunk < last {
            self.mark(request, chunk, mask);
            (chunk, mask) = (chunk + 1, u64::MAX);
        }
        self.mark(request, last, mask & u64::MAX >> (sectors.end.wrapping_neg() % CHUNK));
        Ok(())
    }

    #[inline(always)]
    fn mark(&mut self, request: &Request, chunk: u64, mask: u64) {
        let volume = &mut self.volumes[request.volume as usize];
        let new = volume.touched.insert(chunk, mask);
        if request.op == Op::Read && new != 0 {
            volume.read_first.insert(chunk, new);
        }
    }

    #[cold]
    fn add_volume(&mut self, volume: usize) -> Result<(), ReplayError> {
        if volume >= MAX_VOLUMES {
            return Err(ReplayError::Invalid(format!(
                "volumes must be numbered below {MAX_VOLUMES}"
            )));
        }
        self.volume_ends.resize(volume + 1, 0);
        self.volumes.resize_with(volume + 1, Volume::default);
        Ok(())
    }

    pub(crate) fn touched_sectors(&self) -> u64 {
        if let Some(forecast) = &self.forecast {
            return ranges::total(&forecast.touched);
        }
        self.volumes.iter().map(|volume| volume.touched.len()).sum()
    }

    /// What is read or written, in order, widened to multiples of `grain`, which divides `CHUNK`.
    pub(crate) fn touched(&self, grain: u64) -> Vec<Extent> {
        if let Some(forecast) = &self.forecast {
            let widen =
                |run: &Range<u64>| run.start / grain * grain..run.end.next_multiple_of(grain);
            let mut widened = forecast.touched.iter().map(widen).collect();
            ranges::merge(&mut widened);
            return on_first_volume(widened);
        }
        self.extents(|volume| volume.touched.runs(grain))
    }

    /// What is read before it is written, in order.
    pub(crate) fn read_first(&self) -> Vec<Extent> {
        match &self.forecast {
            Some(forecast) => on_first_volume(forecast.read_first.clone()),
            None => self.extents(|volume| volume.read_first.runs(1)),
        }
    }

    fn extents(&self, runs: impl Fn(&Volume) -> Vec<Range<u64>>) -> Vec<Extent> {
        let on = |volume| move |sectors| Extent { volume, sectors };
        let volumes = (0..).zip(&self.volumes);
        volumes.flat_map(|(number, volume)| runs(volume).into_iter().map(on(number))).collect()
    }
}
