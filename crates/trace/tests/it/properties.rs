//! Whatever the bytes, reading gives an error or a stream that keeps its promises.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use tierstack_core::{MAX_TRANSFER, Op};
use tierstack_trace::{Format, Request, Source, Workload};

use crate::caches::{CACHELIB, oracle_sample};
use crate::dirty::{COMPRESSORS, pax_archive, tar_member};
use crate::formats::{TEXTS, TOOL_TEXTS, binaries, vscsi};
use crate::linux::blktrace2;
use crate::support::{all, open, try_open};

const ROW: &str = "[0-9]{1,14}(\\.[0-9]{0,9})? [0-9]{1,2} [0-9]{1,21} [0-9]{1,7} [0-9a-g]{1,2}";

const SETTING: &str = "(rand)?(rw|trimwrite)|(size|offset|io_size)=[0-9]{1,3}[k%]|(bs|ba)=[1-9]k|\
    bsrange=[1-9]k-[1-9]{1,2}k|random_distribution=(zipf:[0-9]{1,2}\\.[0-9]|zoned:50/[0-9]:50/0)|\
    percentage_random=50|thinktime=[0-9]{1,3}y|[ -~]{0,4}";

fn check(bytes: &[u8], flags: &str) {
    let Ok(trace) = try_open(bytes, flags) else { return };
    let (requests, stats) = (all(&trace), trace.stats());
    assert_eq!(requests.len() as u64, stats.requests + stats.trims + stats.flushes);
    assert!(requests[0].time.as_nanos() == 0 && requests.is_sorted_by_key(|r| r.time));
    let mut volumes = 0;
    for Request { op, offset, len, volume, .. } in requests {
        assert!(offset.checked_add(len).is_some() && (len <= MAX_TRANSFER || op == Op::Trim));
        assert!(volume <= volumes);
        volumes = volumes.max(volume + 1);
    }
    assert_eq!(volumes as usize, stats.volumes.len());
}

/// A valid file of every kind, with the options that read it.
fn seeds() -> Vec<(Vec<u8>, &'static str)> {
    let text = TEXTS[0].2.as_bytes();
    let others = binaries().into_iter().map(|(_, bytes)| bytes).chain([1, 2].map(vscsi));
    let others = others.chain(COMPRESSORS.map(|pack| pack(text))).chain([tar_member("a", text)]);
    let requeued = ['D', 'R', 'D', 'C'].map(|step| blktrace2(false, &(1, 0, step, "W", 8, 8)));
    let others = others.chain([pax_archive(text), oracle_sample(), requeued.concat()]);
    let tools = TOOL_TEXTS.iter().map(|(_, text)| *text).chain([CACHELIB, "lba\n7\n16\n"]);
    let others = others.chain(tools.map(|text| text.repeat(2).into()));
    let texts = TEXTS.iter().map(|(_, flags, text)| (text.repeat(2).into(), *flags));
    texts.chain(others.map(|bytes| (bytes, ""))).collect()
}

fn token() -> impl Strategy<Value = Vec<u8>> {
    let tokens = "\" ' , ; . e E+ - # 0x \n \r \t \0 { } 0 18446744073709551615 \
        99999999999999999999999999999999999999999 1e-999 1e999 \u{a0} F";
    let tokens: Vec<Vec<u8>> = tokens.split(' ').chain([" ", ""]).map(Vec::from).collect();
    prop_oneof![select(tokens), vec(any::<u8>(), 1..3), Just(vec![0xff; 8])]
}

proptest! {
    #![proptest_config(Config {
        cases: 1000,
        rng_seed: RngSeed::Fixed(9),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn arbitrary_bytes(bytes in vec(any::<u8>(), 0..300), format in select(Format::ALL)) {
        check(&bytes, "");
        check(&bytes, &format!("--format {format} --skip-bad"));
    }

    #[test]
    fn damaged_files(
        (mut bytes, flags) in select(seeds()),
        edits in vec((any::<Index>(), token(), any::<bool>()), 1..4),
    ) {
        for (at, token, overwrite) in edits {
            let at = at.index(bytes.len());
            let end = if overwrite { bytes.len().min(at + token.len().max(1)) } else { at };
            bytes.splice(at..end, token);
        }
        check(&bytes, &format!("{flags} --skip-bad"));
        check(&bytes, &format!("{flags} --until 1s"));
    }

    /// A space before each line ending keeps every row off the fast path.
    #[test]
    fn the_fast_path_agrees_with_the_general_one(
        rows in vec(ROW, 1..12),
        separator in select(&[" ", " \t ", ",", ";"][..]),
        unit in select(&["ns", "100ns", "ms"][..]),
    ) {
        let read = |ending: &str| {
            let text = format!("0.5 0 8 8 0{ending}{}{ending}#12345678", rows.join(ending));
            let text = text.replace(' ', separator).replace('_', " ");
            let trace = try_open(text, &format!("--format disksim --time-unit {unit} --skip-bad"));
            trace.map(|trace| (all(&trace), trace.stats().clone())).unwrap()
        };
        prop_assert_eq!(read("\n"), read("_\n"));
    }

    #[test]
    fn the_fast_path_agrees_on_msr_rows(
        rows in vec("[0-9]{1,19},[aA\\.]{0,2},[0-9]{1,2},(Read|Write|w|F|x),[0-9]{1,20},[0-9]{1,10},9?", 1..12),
    ) {
        let read = |ending: &str| {
            let text = format!("1,a,0,Read,0,1,9{ending}{}{ending}#12345678", rows.join(ending));
            all(&open(text, "--format msr --skip-bad"))
        };
        prop_assert_eq!(read("\r\n"), read(" \n"));
    }

    #[test]
    fn any_accepted_workload_stays_on_the_device(
        words in vec(SETTING, 0..5),
        capacity in prop_oneof![0..1_u64 << 20, any::<u64>()],
    ) {
        let workload = format!("{} number_ios=40", words.join(",")).parse::<Workload>();
        if let Ok(source) = workload.and_then(|workload| workload.on(capacity, 1)) {
            let requests = all(&source);
            prop_assert!(requests.iter().all(|r| r.end() <= capacity && r.offset % 512 == 0));
            prop_assert!(requests.is_sorted_by_key(|r| r.time));
            prop_assert!(source.len_hint().is_none_or(|len| len == requests.len() as u64));
        }
    }
}
