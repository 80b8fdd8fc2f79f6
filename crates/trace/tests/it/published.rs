//! Public traces against the totals of an independent reader.

use std::io::Write;
use std::path::PathBuf;

use tierstack_core::{GIB, MIB, Size, Span};
use tierstack_trace::{Format, ReuseProfile, Sampling, Trace};

use crate::convert::round_trip;
use crate::support::{all, options};

/// The folder of public traces, if there is one.
fn traces() -> Option<PathBuf> {
    let folder = std::env::var_os("TIERSTACK_DATA").map(|data| PathBuf::from(data).join("traces"));
    if folder.is_none() {
        _ = writeln!(std::io::stderr(), "skipped: TIERSTACK_DATA does not name the public traces");
    }
    folder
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

        let requests = all(&trace);
        assert_eq!(requests.len() as u64, stats.requests + stats.trims + stats.flushes, "{file}");
        assert_eq!(requests[0].time.as_nanos(), 0, "{file}");
        assert!(requests.is_sorted_by_key(|request| request.time), "{file}");
    }
}

#[test]
fn a_per_cpu_set_is_merged() {
    let Some(folder) = traces() else { return };
    let open = |name| Trace::open([folder.join("blktrace").join(name)], options("")).unwrap();
    assert!(open("sda.blktrace.0").stats().warnings[0].contains("one of 2 per-CPU files"));
    for set in [open("sda"), open("sda.blktrace")] {
        assert_eq!((set.stats().writes, set.stats().bytes_written), (31 + 78, 139_776 + 3_092_480));
        assert_eq!(set.stats().volumes[0].name, "8,0");
        assert_eq!(set.stats().warnings, [""; 0]);
    }
}

#[test]
fn a_real_trace_survives_every_conversion() {
    let Some(folder) = traces() else { return };
    let trace = Trace::open([folder.join("spc/Financial1.mini.spc")], options("")).unwrap();
    for &format in Format::WRITABLE {
        let (converted, conversion) = round_trip(&trace, format);
        assert!(all(&converted) == all(&trace) && conversion.warnings.is_empty(), "{format}");
    }
}

#[test]
fn a_stray_time_does_not_stretch_the_replay() {
    let Some(folder) = traces() else { return };
    let trace = Trace::open([folder.join("blkparse/ycsb-ext4.txt")], options("")).unwrap();
    assert_eq!(all(&trace).last().unwrap().time.as_nanos() / 1_000_000_000, 810);
}

#[test]
fn miss_counts_match_an_independent_lru() {
    let Some(folder) = traces() else { return };
    let trace = Trace::open([folder.join("vscsi/cloudPhysicsIO.vscsi")], options("")).unwrap();
    let [exact, sampled] = [Sampling::Exact, Sampling::BOUNDED]
        .map(|sampling| ReuseProfile::of(&trace, Size(4096), sampling).unwrap());
    assert_eq!(exact.accesses(), 1_141_869);
    assert!(sampled.sampling_rate() < 0.2);
    for (size, misses) in [(4 * MIB, 1_028_965), (256 * MIB, 857_352), (GIB, 269_239)] {
        assert_eq!(exact.misses(Size(size)), misses);
        assert!((sampled.miss_ratio(Size(size)) - exact.miss_ratio(Size(size))).abs() < 0.02);
    }
    let [exact, sampled] = [exact, sampled].map(|p| p.reused_within(Span::from_secs(300)));
    assert!((sampled.hit_ratio - exact.hit_ratio).abs() < 0.02);
    assert!((sampled.mean_size.0 as f64 / exact.mean_size.0 as f64 - 1.0).abs() < 0.05);
}
