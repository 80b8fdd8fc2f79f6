//! Which jobs wait for which, and which stop which. Positions count jobs, copies included.

use std::ops::Range;

use tierstack_support::join_ranges;

use super::Part;
use super::spec::{ExitScope, Spec, invalid};
use crate::TraceError;
use crate::error::quoted;

/// How a job depends on the others.
#[derive(Debug, Clone, Default)]
pub(super) struct Ties {
    /// It starts when all of these have ended. They are in order and do not touch.
    pub(super) after: Vec<Range<usize>>,
    /// It stops when one of these ends. They are in order.
    pub(super) stopped_by: Vec<usize>,
}

impl Ties {
    pub(super) fn awaited(&self) -> usize {
        self.after.iter().map(Range::len).sum()
    }

    pub(super) fn awaits(&self, job: usize) -> bool {
        let next = self.after.partition_point(|range| range.end <= job);
        self.after.get(next).is_some_and(|range| range.contains(&job))
    }
}

/// The jobs of the command line are one script, and each job file is another that runs beside it.
#[derive(Default)]
pub(super) struct Order<'a> {
    jobs: Vec<Entry<'a>>,
    /// Where the command line's present stage and group start.
    line: Marks,
}

#[derive(Debug, Clone, Copy, Default)]
struct Marks {
    script: usize,
    stage: usize,
    group: usize,
}

struct Entry<'a> {
    spec: &'a Spec,
    marks: Marks,
    /// Its job file, by the position of the first job.
    file: Option<usize>,
    after: Vec<Range<usize>>,
}

impl<'a> Order<'a> {
    pub(super) fn add(&mut self, part: &'a Part) -> Result<(), TraceError> {
        let start = self.jobs.len();
        let file = part.is_file().then_some(start);
        let mut marks =
            file.map_or(self.line, |_| Marks { script: start, stage: start, group: start });
        for (index, spec) in part.specs.iter().enumerate() {
            let next = self.jobs.len();
            if spec.turn.stonewall {
                marks.stage = next;
            }
            if spec.turn.stonewall || spec.turn.new_group {
                marks.group = next;
            }
            let mut after = vec![0..self.line.stage, marks.script..marks.stage];
            if let Some(name) = &spec.turn.wait_for {
                let is_named = |spec: &Spec| {
                    spec.name.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(name))
                };
                let named = (marks.script..next).filter(|&job| is_named(self.jobs[job].spec));
                let named: Vec<_> = named.map(|job| job..job + 1).collect();
                // A job that was left out is known, and has nothing to wait for.
                if named.is_empty() && !part.specs[..index].iter().any(is_named) {
                    return Err(invalid(format!("wait_for: no earlier job is {}", quoted(name))));
                }
                after.extend(named);
            }
            join_ranges(&mut after);
            let entry = |_| Entry { spec, marks, file, after: after.clone() };
            self.jobs.extend((0..spec.job_count()).map(entry));
        }
        self.line = if file.is_none() { marks } else { self.line };
        Ok(())
    }

    pub(super) fn ties(&self) -> impl Iterator<Item = Ties> {
        self.jobs.iter().enumerate().map(|(index, job)| {
            let script =
                || self.jobs.iter().enumerate().filter(|(_, other)| other.file == job.file);
            // As in fio, `exitall` holds for every job, wherever it is written.
            let exits = script().any(|(_, other)| other.spec.turn.exit_all);
            let stopped_by = |(_, other): &(usize, &Entry<'_>)| match other.spec.turn.exit_scope {
                ExitScope::Group => other.marks.group == job.marks.group,
                ExitScope::Stage => other.marks.stage == job.marks.stage,
                ExitScope::All => true,
            };
            let stoppers = script().filter(|_| exits).filter(stopped_by).map(|(other, _)| other);
            Ties {
                after: job.after.clone(),
                stopped_by: stoppers.filter(|&other| other != index).collect(),
            }
        })
    }
}
