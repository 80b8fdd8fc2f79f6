//! Tables as CSV in which names stay text.

use crate::record::{Job, Record};
use crate::tables::number;

#[derive(Debug, Clone)]
pub(crate) enum Cell {
    Text(String),
    Number(f64),
    Empty,
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<Option<f64>> for Cell {
    fn from(number: Option<f64>) -> Self {
        number.map_or(Self::Empty, Self::Number)
    }
}

impl Cell {
    /// As a person wants to read it.
    pub(crate) fn rounded(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Number(value) if value.fract() == 0.0 => value.to_string(),
            Self::Number(value) => number(*value),
            Self::Empty => "-".into(),
        }
    }

    fn exact(&self) -> String {
        match self {
            // A spreadsheet would run this as a formula, unless an apostrophe comes first.
            Self::Text(text)
                if text.trim_start().starts_with(['=', '+', '-', '@'])
                    && text.parse::<f64>().is_err() =>
            {
                format!("'{text}")
            }
            Self::Text(text) => text.clone(),
            Self::Number(value) => value.to_string(),
            Self::Empty => String::new(),
        }
    }
}

/// Rows of cells; the first is the header.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sheet(pub(crate) Vec<Vec<Cell>>);

impl Sheet {
    pub(crate) fn new<'a>(header: impl IntoIterator<Item = &'a str>) -> Self {
        Self(vec![header.into_iter().map(Cell::from).collect()])
    }

    pub(crate) fn to_csv(&self) -> Vec<u8> {
        let mut writer = csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
        // Writing to memory cannot fail.
        let _ = self.0.iter().try_for_each(|row| writer.write_record(row.iter().map(Cell::exact)));
        writer.into_inner().unwrap_or_default()
    }
}

type Figure = fn(&Record) -> Option<f64>;

/// The figures by which runs are compared.
pub(crate) const HEADLINES: [(&str, Figure); 10] = [
    ("requests", |run| Some(run.traffic.requests as f64)),
    ("iops", |run| run.traffic.iops),
    ("read_mean_us", |run| (run.traffic.reads > 0).then_some(run.latency_us.read.mean)),
    ("write_mean_us", |run| (run.traffic.writes > 0).then_some(run.latency_us.write.mean)),
    ("mean_us", |run| Some(run.latency_us.all.mean)),
    ("p99_us", |run| Some(run.latency_us.all.p99)),
    ("p999_us", |run| Some(run.latency_us.all.p999)),
    ("write_amplification", Record::write_amplification),
    ("energy_j", |run| Some(run.energy_j)),
    ("mb_s", |run| run.traffic.mb_s),
];

type JobFigure = fn(&Job) -> Option<f64>;

/// The figures by which jobs are compared.
const JOB_FIGURES: [(&str, JobFigure); 9] = [
    ("start_s", |job| Some(job.start_s)),
    ("duration_s", |job| Some(job.traffic.duration_s)),
    ("requests", |job| Some(job.traffic.requests as f64)),
    ("iops", |job| job.traffic.iops),
    ("mb_s", |job| job.traffic.mb_s),
    ("read_mean_us", |job| (job.traffic.reads > 0).then_some(job.latency_us.read.mean)),
    ("read_p99_us", |job| (job.traffic.reads > 0).then_some(job.latency_us.read.p99)),
    ("write_mean_us", |job| (job.traffic.writes > 0).then_some(job.latency_us.write.mean)),
    ("write_p99_us", |job| (job.traffic.writes > 0).then_some(job.latency_us.write.p99)),
];

impl Sheet {
    /// A header for jobs, after the `columns` that tell their runs apart.
    pub(crate) fn for_jobs<'a>(columns: impl IntoIterator<Item = &'a str>) -> Self {
        Self::new(columns.into_iter().chain(["job"]).chain(JOB_FIGURES.map(|(name, _)| name)))
    }

    /// Adds a row for each of `jobs`, after the cells that name their `run`.
    pub(crate) fn add_jobs(&mut self, run: &[Cell], jobs: &[Job]) {
        self.0.extend(jobs.iter().map(|job| {
            let figures = JOB_FIGURES.map(|(_, figure)| figure(job).into());
            run.iter().cloned().chain([job.name.as_str().into()]).chain(figures).collect()
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_and_separators_stay_text() {
        let mut sheet = Sheet::new(["=1+1", " @x", "a,\"b\"", "-55"]);
        sheet.0.push(vec![Cell::Number(-0.5), Cell::Empty]);
        assert_eq!(
            String::from_utf8(sheet.to_csv()).unwrap(),
            "'=1+1,' @x,\"a,\"\"b\"\"\",-55\n-0.5,\n"
        );
    }
}
