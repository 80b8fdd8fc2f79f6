//! Fits a drive's physical parameters to measured points.

mod calibration;
mod lab;
mod search;
mod solver;
mod surrogate;

use tierstack_core::{MIB, Size};
use tierstack_stack::StackFile;

pub use self::calibration::{Calibration, Evidence, Parameter};
use self::lab::Lab;
use self::search::Search;
use self::surrogate::{Case, values};
use crate::bench::MISSCALED;
use crate::model::{self, Figures, Knob};
use crate::plan::Traits;
use crate::{Bench, CalibrateError, Comparison, Point, Points, Progress, Validation};

/// Fits an SSD or a disk to points, starting from a stack like it.
///
/// ```no_run
/// use tierstack_calibrate::{Bench, Calibrator, Points};
///
/// let mut calibrator = Calibrator::like("pm9a3", Bench::default())?;
/// calibrator.capacity = Some(1_920_000_000_000);
/// let fitted = calibrator.fit(&Points::read(&["fio.json"], None)?, |_progress| ())?;
/// std::fs::write("mine.toml", fitted.text)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Calibrator {
    /// How points are simulated. Its seed also chooses where the search looks.
    pub bench: Bench,
    /// The drive's bytes, as on its label; by default those of the stack that it is like.
    pub capacity: Option<u64>,
    /// Whether to find the error on points that are left out; true by default.
    pub holds_out: bool,
    name: String,
    like: StackFile,
    /// The keys that are known, as `NAME.KEY`.
    given: Vec<String>,
}

impl Calibrator {
    /// Starts from a built-in stack or a stack file.
    pub fn like(stack: impl AsRef<std::path::Path>, bench: Bench) -> Result<Self, CalibrateError> {
        let like = StackFile::load(&stack, &bench.registry)?;
        let name = stack.as_ref().file_name().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { bench, capacity: None, holds_out: true, name, like, given: Vec::new() })
    }

    /// Gives a key its known value, as `NAME.KEY=VALUE`. The fit leaves it alone.
    pub fn set(&mut self, assignment: &str) -> Result<(), CalibrateError> {
        self.like.set(assignment)?;
        let target = assignment.split('=').next().unwrap_or_default().trim();
        let (device, key) = target.rsplit_once('.').unwrap_or_default();
        self.given.push(format!("{device}.{}", key.trim().to_lowercase().replace('-', "_")));
        Ok(())
    }

    /// The same points, stack and seed give the same result, on any number of threads.
    pub fn fit(
        &self,
        points: &Points,
        mut watch: impl FnMut(Progress),
    ) -> Result<Calibration, CalibrateError> {
        if let Some(bytes) = self.capacity.filter(|&bytes| bytes < MIB) {
            let problem =
                format!("no drive holds only {}; give the unit, as in 960GB", Size(bytes));
            return Err(CalibrateError::input("capacity", problem));
        }
        let own = Traits::of(&self.like, &self.bench.registry)?;
        own.admit(points)?;
        let mut warnings = Vec::new();
        let (model, stack) =
            model::of(&self.like, &self.name, (self.capacity, own.capacity), &mut warnings)?;
        let knobs = model.knobs();
        let (lab, cases) = Lab::new(
            &self.bench,
            (&*model, &stack, &self.given),
            points,
            self.capacity.unwrap_or(own.capacity),
        )?;
        let mut search = Search::new((&self.bench, &*model, &lab), &cases, &mut watch);

        self.refuse_misscaled(points, &cases, knobs)?;
        let best = search.run()?;
        let position = &best.correction.position;
        let fitted = lab.describe(position);
        let validation = lab.validate(position, points, || search.tick())?;
        let held_out = (self.holds_out && cases.len() > 1).then(|| search.held_out(&best));
        let held_out = held_out.transpose()?.map(|figures| compared(points, &figures));
        let each = knobs.iter().zip(position).zip(search.doubts(&best));
        let parameters = each.map(|((knob, &at), doubt)| {
            Parameter::new(knob, (&stack, &fitted), (!lab.is_given(knob)).then_some((at, doubt)))
        });
        Ok(Calibration::new(fitted.clone(), parameters.collect(), validation, held_out, warnings))
    }

    /// Drives of a kind differ by less than a slip of unit does.
    fn refuse_misscaled(
        &self,
        points: &Points,
        cases: &[Case],
        knobs: &[Knob],
    ) -> Result<(), CalibrateError> {
        let like = values(knobs, &vec![0.0; knobs.len()]);
        let figures: Vec<Figures> = cases.iter().map(|case| (case.estimate)(&like)).collect();
        for Comparison { point, simulated, .. } in compared(points, &figures).points {
            let Point { origin, setup, figure, value, is_typed } = point;
            // The stack that it is like may be too slow for the pace, and then has any latency.
            let may_queue =
                setup.jobs.has(&["rate", "rate_iops", "thinktime"]) && simulated > value;
            if is_typed
                && !may_queue
                && !(1.0 / MISSCALED..MISSCALED).contains(&(value / simulated))
            {
                let problem = format!(
                    "{figure} {value} is more than {MISSCALED} times off the {simulated:.0} or so of \
                     {}; is it in {}, and is that the right kind of drive?",
                    self.name,
                    figure.unit()
                );
                return Err(CalibrateError::input(origin, problem));
            }
        }
        Ok(())
    }
}

/// The points beside the `figures` of each of their setups.
fn compared(points: &Points, figures: &[Figures]) -> Validation {
    let setups = points.setups();
    let compare = |point: &Point| {
        let index = setups.iter().position(|setup| **setup == point.setup)?;
        let simulated =
            Some(figures[index][point.figure as usize]).filter(|value| value.is_finite())?;
        Some(Comparison { point: point.clone(), simulated, run: Vec::new() })
    };
    Validation { points: points.iter().filter_map(compare).collect(), warnings: Vec::new() }
}
