//! The traces of caches, which name objects or blocks and may lack operations and times.

use tierstack_core::MIB;
use tierstack_core::Op::{Read, Write};
use tierstack_trace::{Format, Pacing, Source, Trace};

use crate::dirty::COMPRESSORS;
use crate::formats::pack;
use crate::support::{all, assert_refused, assert_warns, open, options, request};

/// Records of a time, an id, a size and the next access.
fn oracle(records: &[(u64, u64, u64, i64)]) -> Vec<u8> {
    let fields = |&(time, id, size, next): &(u64, u64, u64, i64)| {
        pack(false, &[(time, 4), (id, 8), (size, 4), (next.cast_unsigned(), 8)])
    };
    records.iter().flat_map(fields).collect()
}

pub(crate) fn oracle_sample() -> Vec<u8> {
    oracle(&[(5, 70, 512, 3), (5, 9, 5000, i64::MAX), (6, 70, 4096, 4), (7, 70, 4097, -1)])
}

#[test]
fn objects_are_laid_out_in_order_and_keep_their_places() {
    let reads = |offsets: [u64; 4]| {
        let others = [(0, 512), (0, 5000), (1_000_000, 4096), (2_000_000, 4097)];
        offsets.iter().zip(others).map(|(&at, (t, len))| request(t, Read, at, len)).collect()
    };
    for bytes in COMPRESSORS.map(|pack| pack(&oracle_sample())).into_iter().chain([oracle_sample()])
    {
        let trace = open(&bytes, "");
        assert_eq!(
            (trace.format(), all(&trace)),
            (Format::OracleGeneral, reads([0, 4096, 0, 12288]))
        );
        assert_warns(&trace.stats().warnings, "all requests are reads");
        assert_warns(&trace.stats().warnings, "given a new one: 1");
    }
    let sectors = open(oracle_sample(), "--address-unit 512 --format oracleGeneral");
    assert_eq!(all(&sectors), reads([35840, 4608, 35840, 35840]));
    assert_eq!(all(&open(oracle(&[(0, u64::MAX, 1, -1)]), "")), [request(0, Read, 0, 1)]);
    assert_refused(&oracle_sample()[..80], "", "byte 72: the file ends inside");
}

#[test]
fn other_binary_files_are_no_oracle_traces() {
    let numbers = (1..300_u64).flat_map(|n| (n * 7_000_003).to_le_bytes()).collect();
    let wrong_link = oracle(&[(5, 1, 512, 2), (5, 2, 512, -1), (5, 3, 512, -1)]);
    for bytes in [numbers, wrong_link, vec![0xff; 240], oracle(&[(1, 1, 0, -1)])] {
        assert_refused(bytes, "", "no records of a known trace format");
    }
}

#[test]
fn a_list_of_numbers_is_a_closed_loop_of_reads() {
    let expected = [request(0, Read, 7 * 4096, 4096), request(0, Read, 16 * 4096, 4096)];
    for text in [
        "7\n16",
        "\u{feff}7\r\n\r\n0x10\r\n",
        "LBA\n\"7\",,\n16;\n",
        "# page\n7\n16\n",
        "Blocks of the lab's server\n 7\n 16\n",
    ] {
        let trace = open(text, "");
        assert_eq!((trace.format(), &all(&trace)[..]), (Format::Blocks, &expected[..]), "{text}");
        assert_eq!(trace.pacing(), Pacing::Saturate { depth: 1 });
        assert_warns(&trace.stats().warnings, "a read of 4KiB");
    }
    assert_eq!(all(&open("7\n", "--address-unit 512")), [request(0, Read, 3584, 512)]);
    assert_eq!(all(&open("7\n", "--address-unit 1 --size-unit 1k")), [request(0, Read, 7, 1024)]);
    for text in ["latency\n7\n16\n", "#latency\n7\n", "7\n16\n1.5\n", "7\n8\n1,234\n", "7\n8\n-1\n"]
    {
        assert_refused(text, "", "as blocks, ");
        assert_refused(text, "", "--columns");
    }
    assert_eq!(open("7\n16\n*\n", "--skip-bad").stats().reads, 2);
    assert_refused("7\n", "--time-unit s", "does not apply to blocks");
}

pub(crate) const CACHELIB: &str = "op_time,block_id,block_id_size,io_size,io_offset,user_name,\
    user_namespace,op_name,op_count,host_name,rs_shard_id\n\
    1700000000,a-1,40,8388608,0,1,2,putChunk.Permanent,1,3,4\n\
    1700000001,a-1,40,100,7,1,2,getChunkData.NotInitialized,2,3,5\n\
    1700000001,a-1,40,100,7,1,2,deleteChunk,1,3,5\n";

#[test]
fn a_chunk_has_one_place_in_all_the_files_of_a_trace() {
    let folder = tempfile::tempdir().unwrap();
    let later = "op_name;rs_shard_id;block_id;io_offset;io_size;op_time\n\
        getChunkData.Permanent;4;a-1;9;50;1700000002\n";
    let files = [("a", later), ("b", CACHELIB)].map(|(name, text)| {
        std::fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name)
    });
    let trace = Trace::open(files, options("")).unwrap();
    let other_shard = request(1_000_000, Read, 16 * MIB + 7, 100);
    let expected = vec![
        request(0, Write, 0, 8 * MIB),
        other_shard,
        other_shard,
        request(2_000_000, Read, 9, 50),
    ];
    assert_eq!((trace.format(), all(&trace)), (Format::CacheLib, expected));
    assert_warns(&trace.stats().warnings, "op_count is above 1: 1");
    assert_warns(&trace.stats().warnings, "putChunk, left out: 1");
    assert_eq!(all(&open(CACHELIB.replace(',', ", "), "")), all(&open(CACHELIB, "")));
    assert_refused(CACHELIB.replace("d,2,", "d,4000000000,"), "", "the limit of 10000");
    assert_refused(CACHELIB.replace("Chunk", "Blob"), "", "--columns");
}
