//! Tables as CSV in which names stay text.

use crate::record::Record;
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
pub(crate) const HEADLINES: [(&str, Figure); 9] = [
    ("requests", |run| Some(run.requests as f64)),
    ("iops", |run| run.iops),
    ("read_mean_us", |run| (run.reads > 0).then_some(run.latency_us.read.mean)),
    ("write_mean_us", |run| (run.writes > 0).then_some(run.latency_us.write.mean)),
    ("mean_us", |run| Some(run.latency_us.all.mean)),
    ("p99_us", |run| Some(run.latency_us.all.p99)),
    ("p999_us", |run| Some(run.latency_us.all.p999)),
    ("write_amplification", Record::write_amplification),
    ("energy_j", |run| Some(run.energy_j)),
];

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
