//! Measured beside simulated as a table, JSON, a chart and a page.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::{Value, json};
use tierstack_calibrate::{Comparison, Validation};

use crate::failure::Failure;
use crate::html::{HtmlPage, error_bars};
use crate::output_file::OutputFile;
use crate::spreadsheet::{Cell, Sheet};
use crate::tables::{number, row, table};

#[derive(Debug, Args)]
pub(crate) struct ChartArgs {
    /// Write a report with a chart of the errors, as one page that needs no network
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write that chart alone
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

/// Files that are opened before the work, so that a bad path wastes none of it.
pub(crate) struct Charts {
    html: Option<OutputFile>,
    svg: Option<OutputFile>,
}

impl ChartArgs {
    pub(crate) fn create(&self, inputs: &[&Path]) -> Result<Charts, Failure> {
        let create = |path: &Option<PathBuf>| {
            path.as_ref().map(|path| OutputFile::create(path, inputs.iter().copied())).transpose()
        };
        Ok(Charts { html: create(&self.html)?, svg: create(&self.svg)? })
    }
}

impl Charts {
    pub(crate) fn finish(self, results: &Results<'_>) -> Result<(), Failure> {
        self.html.map_or(Ok(()), |file| file.finish(results.page().render()))?;
        self.svg.map_or(Ok(()), |file| file.finish(results.chart()))
    }
}

pub(crate) struct Results<'a> {
    pub(crate) stack: &'a str,
    pub(crate) validation: &'a Validation,
    pub(crate) warnings: Vec<String>,
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

pub(crate) fn point_json(compared: &Comparison) -> Value {
    let (point, setup) = (&compared.point, &compared.point.setup);
    json!({
        "origin": point.origin,
        "state": setup.state_name(),
        "occupancy": setup.occupancy(),
        "workload": setup.workload(),
        "figure": point.figure.name(),
        "measured": point.value,
        "simulated": compared.simulated,
        "error": compared.error(),
        "run": compared.run,
    })
}

impl Results<'_> {
    pub(crate) fn json(&self) -> Value {
        json!({
            "stack": self.stack,
            "points": self.validation.points.iter().map(point_json).collect::<Vec<_>>(),
            "median_error": self.validation.median_error(),
            "worst_error": self.validation.percentile_error(100.0),
            "warnings": self.warnings,
        })
    }

    pub(crate) fn text(&self) -> String {
        let points = &self.validation.points;
        let mut rows = vec![row!["figure", "measured", "simulated", "error"]];
        rows.extend(points.iter().map(|compared| {
            let (point, error) = (&compared.point, format!("{:+.1}%", compared.error() * 100.0));
            row![point.figure, number(point.value), number(compared.simulated), error]
        }));
        // Workloads are too long for a column, so each stands above its points.
        let (table, mut text) = (table(1, rows), String::new());
        for (line, index) in table.lines().zip(0_usize..) {
            let setup = |index: usize| Some(&points.get(index.checked_sub(1)?)?.point.setup);
            if let Some(new) = setup(index).filter(|&new| Some(new) != setup(index - 1)) {
                text += &format!("{new}\n");
            }
            text += &format!("    {line}\n");
        }
        format!("{text}\n{}\n", self.summary())
    }

    fn summary(&self) -> String {
        let worst = self.validation.worst().map(|worst| {
            format!(", worst {} ({})", percent(worst.error().abs()), worst.point.origin)
        });
        format!(
            "median error {}{}",
            percent(self.validation.median_error()),
            worst.unwrap_or_default()
        )
    }

    fn chart(&self) -> String {
        let median = percent(self.validation.median_error());
        error_bars(&format!("{}: median error {median}", self.stack), self.validation)
    }

    fn page(&self) -> HtmlPage {
        let mut page =
            HtmlPage::new(&format!("{}: measured and simulated", self.stack), Vec::new());
        (page.remarks, page.warnings) = (vec![self.summary()], self.warnings.clone());
        page.overview = Some(self.chart());
        page.summary = Sheet::new(
            "origin state workload figure occupancy measured simulated error_percent".split(' '),
        );
        page.summary.0.extend(self.validation.points.iter().map(|compared| {
            let (point, setup) = (&compared.point, &compared.point.setup);
            let words = [
                point.origin.clone(),
                setup.state_name(),
                setup.workload(),
                point.figure.to_string(),
            ];
            let numbers =
                [setup.occupancy(), point.value, compared.simulated, compared.error() * 100.0];
            words.map(Cell::Text).into_iter().chain(numbers.map(Cell::Number)).collect()
        }));
        page
    }
}
