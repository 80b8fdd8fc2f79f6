//! Measured figures, and the files that hold them.

mod checks;
mod fio;
mod number;
mod table;

use std::fmt;
use std::path::Path;

use tierstack_core::MIB;
use tierstack_replay::Precondition;
use tierstack_support::read_text_in_any_code_page;

use crate::jobs::Jobs;
use crate::{CalibrateError, Figure};

/// The longest file of points. fio's `json+` lists every bin of every histogram.
const MAX_FILE: u64 = 64 * MIB;
const MAX_POINTS: usize = 1000;

/// A drive's state, and what it is asked to do.
#[derive(Debug, Clone, PartialEq)]
pub struct Setup {
    pub(crate) state: Precondition,
    pub(crate) occupancy: f64,
    pub(crate) jobs: Jobs,
}

impl Setup {
    /// From the first three columns of a row.
    pub(crate) fn new(state: &str, occupancy: f64, workload: &str) -> Result<Self, String> {
        let state = match state.trim().to_lowercase().as_str() {
            "empty" => Precondition::None,
            other => other.parse().map_err(|error| format!("state: {error}, or empty"))?,
        };
        if !(occupancy > 0.0 && occupancy <= 1.0) {
            return Err(format!(
                "occupancy {occupancy} is not a share up to 1, such as 0.8 or 80%"
            ));
        } else if occupancy != 1.0 && state < Precondition::Fill {
            return Err("an occupancy other than 1 needs a state that fills the drive".into());
        } else if workload.trim_matches([' ', ';', ',']).is_empty() {
            return Err("the workload is empty".into());
        }
        Ok(Self { state, occupancy, jobs: workload.parse().map_err(|error| format!("{error}"))? })
    }

    /// What was written to the drive beforehand.
    pub fn state(&self) -> Precondition {
        self.state
    }

    /// The state as a CSV of points has it: `empty`, or what `--precondition` calls it.
    pub fn state_name(&self) -> String {
        if self.state == Precondition::None { "empty".into() } else { self.state.to_string() }
    }

    /// The share of the drive that holds data, unless it is empty.
    pub fn occupancy(&self) -> f64 {
        self.occupancy
    }

    /// The jobs, as `--workload` takes them.
    pub fn workload(&self) -> String {
        self.jobs.to_string()
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.occupancy * 1e4).round() / 100.0 {
            100.0 => write!(f, "{}: {}", self.state_name(), self.jobs),
            percent => write!(f, "{} {percent}%: {}", self.state_name(), self.jobs),
        }
    }
}

/// One measured figure.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// `FILE:LINE`, or the file and the name of fio's job.
    pub origin: String,
    /// What the drive was doing.
    pub setup: Setup,
    /// What was measured.
    pub figure: Figure,
    /// The result, in the figure's unit. It is above zero.
    pub value: f64,
    /// Whether a person wrote it down. fio makes no slips of unit or row.
    pub(crate) is_typed: bool,
}

/// At least one point, of which none contradicts another.
#[derive(Debug, Clone, PartialEq)]
pub struct Points {
    points: Vec<Point>,
    warnings: Vec<String>,
}

impl Points {
    /// Reads files that are each a CSV of points or fio's JSON output. `state` is that of the drive
    /// in those of fio's jobs that do not say; without it they are taken as `fill`, with a warning.
    pub fn read(
        files: &[impl AsRef<Path>],
        state: Option<Precondition>,
    ) -> Result<Self, CalibrateError> {
        let mut all = Self { points: Vec::new(), warnings: Vec::new() };
        for file in files {
            let name = file.as_ref().display().to_string();
            let text = read_text_in_any_code_page(file.as_ref(), MAX_FILE).map_err(|error| {
                CalibrateError::input(&name, format!("cannot read the points: {error}"))
            })?;
            all.add(&text, &name, state)?;
        }
        all.checked()
    }

    /// The same from text, which messages call `name`.
    pub fn parse(text: &str, name: &str) -> Result<Self, CalibrateError> {
        let mut all = Self { points: Vec::new(), warnings: Vec::new() };
        all.add(text, name, None)?;
        all.checked()
    }

    fn add(
        &mut self,
        text: &str,
        name: &str,
        state: Option<Precondition>,
    ) -> Result<(), CalibrateError> {
        let points = match fio::start(text) {
            Some(start) => fio::read(text, start, name, state, &mut self.warnings)?,
            None => table::read(text, name)?,
        };
        self.points.extend(points);
        match self.points.get(MAX_POINTS) {
            Some(extra) => {
                let problem = format!("there are more than {MAX_POINTS} points");
                Err(CalibrateError::input(&extra.origin, problem))
            }
            None => Ok(()),
        }
    }

    fn checked(mut self) -> Result<Self, CalibrateError> {
        if self.points.is_empty() {
            return Err(CalibrateError::input("points", "no file is given"));
        }
        let doubts = checks::check(&self)?;
        self.warnings.extend(doubts);
        Ok(self)
    }

    /// The points, in the order of their files.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Point> {
        self.points.iter()
    }

    /// Each different setup, in the order of their first points.
    pub(crate) fn setups(&self) -> Vec<&Setup> {
        let mut setups: Vec<&Setup> = Vec::new();
        for point in &self.points {
            if !setups.contains(&&point.setup) {
                setups.push(&point.setup);
            }
        }
        setups
    }

    /// The points that `keep` chooses, if there are any.
    pub fn filtered(&self, keep: impl Fn(&Point) -> bool) -> Option<Self> {
        let points: Vec<Point> = self.points.iter().filter(|point| keep(point)).cloned().collect();
        (!points.is_empty()).then_some(Self { points, warnings: Vec::new() })
    }

    /// What was skipped or assumed, and what looks wrong.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(crate) fn of<'a>(&'a self, setup: &'a Setup) -> impl Iterator<Item = &'a Point> {
        self.iter().filter(move |point| point.setup == *setup)
    }

    /// Where `setup` first stands.
    pub(crate) fn origin_of<'a>(&'a self, setup: &'a Setup) -> &'a str {
        self.of(setup).next().map_or("", |point| &point.origin)
    }
}
