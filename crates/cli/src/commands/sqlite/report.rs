//! The result of `tierstack sqlite`.

use serde_json::{Value, json};
use tierstack_core::{Metrics, Size, Span};
use tierstack_sqlite::rusqlite::Row;
use tierstack_sqlite::rusqlite::types::ValueRef;
use tierstack_sqlite::{Usage, Volume};
use tierstack_stack::{Blueprint, DynDevice};

use crate::json;
use crate::tables::{self, row};

#[derive(Debug)]
pub(super) struct Report {
    stack: String,
    pub(super) warnings: Vec<String>,
    /// Absent unless they were asked for.
    rows: Option<Vec<Vec<Value>>>,
    usage: Usage,
    metrics: Metrics,
}

impl Report {
    pub(super) fn new(stack: String, blueprint: &Blueprint, with_rows: bool) -> Self {
        let stand_in = |(name, _)| {
            format!(
                "{name}: a scratch file stands in, and takes no time unless `measure_time` is set"
            )
        };
        let (warnings, rows) =
            (blueprint.files().map(stand_in).collect(), with_rows.then(Vec::new));
        Self { stack, warnings, rows, usage: Usage::default(), metrics: Metrics::new("") }
    }

    pub(super) fn add_row(&mut self, row: &Row<'_>) {
        let cell = |value| match value {
            ValueRef::Null => Value::Null,
            ValueRef::Integer(integer) => integer.into(),
            ValueRef::Real(real) if real.is_finite() => real.into(),
            ValueRef::Real(infinite) => infinite.to_string().into(),
            ValueRef::Text(text) => String::from_utf8_lossy(text).into(),
            ValueRef::Blob(blob) => {
                format!("x'{}'", blob.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
                    .into()
            }
        };
        if let Some(rows) = &mut self.rows {
            rows.push((0..).map_while(|column| row.get_ref(column).ok()).map(cell).collect());
        }
    }

    /// Takes the figures.
    pub(super) fn finish(mut self, volume: &Volume<DynDevice>) -> Self {
        (self.usage, self.metrics) = (volume.usage(), volume.metrics());
        for device in self.metrics.devices() {
            self.warnings
                .extend(device.warnings().iter().map(|text| format!("{}: {text}", device.name())));
        }
        self
    }

    pub(super) fn json(&self) -> Value {
        let usage = &self.usage;
        let mut result = json!({
            "stack": self.stack,
            "transactions": usage.transactions,
            "write_time_us": usage.write_time.as_micros_f64(),
            "read_time_us": usage.read_time.as_micros_f64(),
            "database_bytes": usage.database_bytes,
            "journal_bytes": usage.journal_bytes,
            "metadata_bytes": usage.metadata_bytes,
            "energy_j": self.metrics.total_energy().as_joules(),
            "devices": json::devices(&self.metrics),
            "warnings": self.warnings,
        });
        if let Some(rows) = &self.rows {
            result["rows"] = json!(rows);
        }
        result
    }

    pub(super) fn text(&self) -> String {
        let cell = |value: &Value| match value {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            number => number.to_string(),
        };
        let line = |row: &Vec<Value>| row.iter().map(cell).collect::<Vec<_>>().join("|") + "\n";
        let rows = self.rows.as_ref().map(|rows| rows.iter().map(line).collect::<String>() + "\n");
        let usage = &self.usage;
        let each = Span::from_nanos(usage.write_time.as_nanos() / usage.transactions.max(1));
        let summary = [
            row!["stack", self.stack],
            row!["transactions", usage.transactions],
            row!["write time", format!("{} ({each} a transaction)", usage.write_time)],
            row!["read time", usage.read_time],
            row!["written to the database", Size(usage.database_bytes)],
            row!["to the journal", Size(usage.journal_bytes)],
            row!["to the file table", Size(usage.metadata_bytes)],
        ];
        format!(
            "{}{}\n{}",
            rows.unwrap_or_default(),
            tables::table(2, summary),
            tables::devices(&self.metrics)
        )
    }
}
