//! Public traces against the totals of an independent reader.

use std::io::Write;
use std::path::PathBuf;

use tierstack_trace::{Source, Trace, TraceOptions};

/// The folder of public traces, if there is one.
pub(crate) fn traces() -> Option<PathBuf> {
    let folder = std::env::var_os("TIERSTACK_DATA").map(|data| PathBuf::from(data).join("traces"));
    if folder.is_none() {
        _ = writeln!(std::io::stderr(), "skipped: TIERSTACK_DATA does not name the public traces");
    }
    folder
}

/// Options as the command line spells them.
pub(crate) fn options(text: &str) -> TraceOptions {
    let mut options = TraceOptions::default();
    let mut words = text.split_whitespace();
    while let Some(option) = words.next() {
        let mut value = || words.next().unwrap();
        match option {
            "--format" => options.format = Some(value().parse().unwrap()),
            "--columns" => options.columns = Some(value().parse().unwrap()),
            "--time-unit" => options.time_unit = Some(value().parse().unwrap()),
            "--address-unit" => options.address_unit = Some(value().parse().unwrap()),
            "--size-unit" => options.size_unit = Some(value().parse().unwrap()),
            "--write-flag" => options.write_flag = Some(value().into()),
            "--action" => options.action = Some(value().parse().unwrap()),
            "--device" => options.device = Some(value().into()),
            "--from" => options.from = Some(value().parse().unwrap()),
            "--until" => options.until = Some(value().parse().unwrap()),
            "--repeat" => options.repeat = Some(value().parse().unwrap()),
            "--skip-bad" => options.skip_bad = true,
            _ => panic!("unknown option {option}"),
        }
    }
    options
}

#[test]
fn every_expected_total_matches() {
    let Some(folder) = traces() else { return };
    let table = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    assert!(table.lines().count() > 1);
    for row in table.lines().skip(1) {
        let cells: Vec<_> = row.split('\t').collect();
        let file = cells[0];
        let trace =
            Trace::open([folder.join(file)], options(cells[1])).unwrap_or_else(|e| panic!("{e}"));
        let stats = trace.stats();
        let totals =
            [stats.requests, stats.reads, stats.writes, stats.bytes_read, stats.bytes_written];
        assert_eq!(totals.map(|total| total.to_string()), cells[2..7], "{file}");
        let error = stats.duration.as_secs_f64() - cells[7].parse::<f64>().unwrap();
        assert!(error.abs() <= 1e-6, "{file}: {:?}", stats.duration);

        let requests: Vec<_> = trace.requests().unwrap().map(Result::unwrap).collect();
        assert_eq!(requests.len() as u64, stats.requests + stats.trims + stats.flushes, "{file}");
        assert_eq!(requests[0].time.as_nanos(), 0, "{file}");
        assert!(requests.is_sorted_by_key(|request| request.time), "{file}");
    }
}
