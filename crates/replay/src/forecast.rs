//! The survey of jobs whose order, and perhaps whose length, only the run will show.

use std::ops::Range;

use tierstack_core::SECTOR;
use tierstack_trace::Job;

use crate::ranges::{self, RangeSet};
use crate::survey::{Extent, Survey};
use crate::{Observer, ReplayError};

/// Sectors of the one volume that jobs have, as merged ranges.
#[derive(Debug, Default)]
pub(crate) struct Footprint {
    pub(crate) touched: Vec<Range<u64>>,
    pub(crate) read_first: Vec<Range<u64>>,
}

fn sectors(extents: Vec<Extent>) -> Vec<Range<u64>> {
    extents.into_iter().map(|extent| extent.sectors).collect()
}

impl Survey {
    /// All that `jobs` may touch. A sector counts as read first unless the job that reads it, or
    /// one that has surely ended by then, writes it before.
    pub(crate) fn of_jobs(jobs: &[Job], observer: &mut impl Observer) -> Result<Self, ReplayError> {
        let (mut all, mut end) = (Self::default(), 0);
        let (mut touched, mut read_first) = (RangeSet::default(), RangeSet::default());
        // What surely holds data after the first `barrier` jobs, and what the later ones add.
        let (mut barrier, mut settled, mut pending) = (0, Vec::new(), RangeSet::default());
        for (index, job) in jobs.iter().enumerate() {
            let forecast = job.forecast();
            let region = forecast.region.start / SECTOR..forecast.region.end / SECTOR;
            end = end.max(region.end);
            if forecast.follows == index && index > 0 {
                pending.add(settled);
                (barrier, settled) = (index, std::mem::take(&mut pending).into_merged());
            }
            let own = match forecast.requests {
                _ if !forecast.reads && !forecast.writes => continue,
                Some(mut requests) => {
                    let own = Self::of_stream(&mut *requests, observer)?;
                    Footprint {
                        touched: sectors(own.touched(1)),
                        read_first: sectors(own.read_first()),
                    }
                }
                None => {
                    all.is_open_ended |= !forecast.is_certain;
                    let read_first = Vec::from_iter(forecast.reads.then(|| region.clone()));
                    Footprint { touched: vec![region], read_first }
                }
            };
            let written = if forecast.follows >= barrier { &settled[..] } else { &[] };
            read_first
                .add(own.read_first.into_iter().flat_map(|read| ranges::outside(read, written)));
            if forecast.is_certain {
                pending.add(own.touched.iter().cloned());
            }
            touched.add(own.touched);
        }
        all.coverage.volume_ends = vec![end];
        all.forecast = Some(Footprint {
            touched: touched.into_merged(),
            read_first: read_first.into_merged(),
        });
        Ok(all)
    }
}
