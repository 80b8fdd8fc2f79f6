//! Files as people, Windows and spreadsheets leave them.

use std::io::{Read, Write};

use tierstack_trace::{Format, Pacing, Source};

use crate::caches::CACHELIB;
use crate::formats::{TEXTS, TOOL_TEXTS};
use crate::support::{all, assert_refused, assert_warns, open};

const MSR: &str = "128166391024154329,web,0,Write,1105182720,4096,15\n\
    128166391024310068,web,1,Read,512,16384,9\n128166391024779632,web,0,Write,8192,512,9\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn encodings_and_line_endings_change_nothing() {
    let others = TOOL_TEXTS.iter().map(|(_, text)| *text).chain([CACHELIB, "7\n16\n"]);
    let any_case = TEXTS.iter().map(|&(_, flags, text)| (flags, text, text.to_uppercase()));
    for (flags, text, recased) in any_case.chain(others.map(|text| ("", text, text.into()))) {
        let expected = all(&open(text, flags));
        let marked = format!("\u{feff}{text}");
        for variant in [
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
            marked.into(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            text.replace('\n', "  \n\n # note 1 2 3\n  ").into(),
            text.trim_end().into(),
            recased.into(),
            gzip(text.as_bytes()),
            format!("Trace of the lab's server\n\n{text}\x1a").into(),
            format!("Exported 2024-03-01 12:00 by host 7\n{text}").into(),
            format!("Run 2 of 3, disk 0\n{text}").into(),
        ] {
            assert_eq!(all(&open(&variant, flags)), expected, "{}", variant.escape_ascii());
        }
    }
}

#[test]
fn punctuation_changes_nothing() {
    let each_line = |edit: fn(&str) -> String| -> String {
        MSR.lines().map(|line| edit(line) + "\n").collect()
    };
    let header = "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n";
    let (first, rest) = MSR.split_once('\n').unwrap();
    for variant in [
        MSR.replace(',', ";"),
        MSR.replace(',', "\t"),
        MSR.replace(',', " | "),
        MSR.replace(',', "\u{a0}, "),
        MSR.replace(',', "   "),
        MSR.replace('\n', ",,\n,,,,,,\n"),
        MSR.replace('\n', " # fine\n"),
        MSR.replace("16384", "\"16,384\"").replace("4096", "4096.0"),
        MSR.replace(',', ";").replace("1105182720", "1.105.182.720").replace("4096", "4.096"),
        each_line(|line| format!("\"{}\"", line.replace(',', "\",\""))),
        each_line(|line| format!("\"{line}\"")),
        format!("sep=,\n0,1,2,3,4,5,6\n{MSR}"),
        format!("{header}{first}\n{header}\u{feff}{rest}"),
        format!(
            "n,{}{}",
            header.replace("Offset,Size", "size,OFFSET"),
            each_line(|line| {
                let mut cells: Vec<_> = line.split(',').collect();
                cells.swap(4, 5);
                format!("0,{}", cells.join(","))
            })
        ),
    ] {
        let trace = open(&variant, "");
        assert_eq!((trace.format(), all(&trace)), (Format::Msr, all(&open(MSR, ""))), "{variant}");
    }
    let systor = open("Size,Offset,LUN,IOType,Response,Timestamp\n512,1024,0,R,0.1,1.5\n", "");
    assert_eq!((systor.format(), all(&systor)[0].offset), (Format::Systor, 1024));
    let [comma, point] = ["0,5;0;8;8;0\n1,250;0;8;8;1\n", "0.5 0 8 8 0\n1.25 0 8 8 1\n"];
    assert_eq!(all(&open(comma, "--format disksim")), all(&open(point, "--format disksim")));
}

#[test]
fn a_bad_line_names_its_line_and_field() {
    for (end, expected) in [
        ("Write,12x,512,9", "t: line 5: field 5 (Offset) `12x` is not a number"),
        ("Write,-512,512,9", "`-512` is negative"),
        ("Write,0,,9", "field 6 (Size) is missing"),
        ("Write,0,0.5,9", "is not a whole number"),
        ("Write,0,16.000,9", "a decimal mark or a thousands mark"),
        ("Write,1.10518E+11,512,9", "has lost digits"),
        ("Wrote,0,512,9", "field 4 (Type) `Wrote`"),
        ("Write,0,51", "has 6 field(s), where msr has 7"),
        ("Write,0,1,024,9", "has 8 field(s)"),
        ("Write,0,1073741825,9", "above the limit of 1GiB"),
        ("Write,18446744073709551615,2,9", "beyond 2^64"),
        ("Write,18446744073709551616,2,9", "is too large"),
    ] {
        let text = format!("{MSR}\r\n128166391024779633,web,0,{end}\r\n{MSR}");
        assert_refused(&text, "", expected);
        let trace = open(&text, "--skip-bad");
        assert_eq!(trace.stats().requests, 6);
        assert_warns(&trace.stats().warnings, "bad records skipped: 1; the first: t: line 5");
    }
    assert_refused(MSR.replacen('1', "9", 1), "", "beyond 584 years");
    for broken in ["#DIV/0!", "########"] {
        assert_refused(format!("{MSR}{broken},web,0,Read,0,512,9"), "", "line 4: field 1");
    }
    assert_refused(MSR.replacen("web", "\"w\neb\"", 1), "--format msr", "line 1: ");
    assert_refused(MSR.replace("web", ""), "", "as msr, field 2 (Hostname) is missing");
    assert_refused(MSR.replace("4096", "4o96"), "", "line 1: field 6");
    assert_refused("1,250;0;8;8;0\n", "--format disksim", "a decimal mark or a thousands mark");
    assert_refused("1 0 8 8 0\n2 0 8 8 2\n", "--format mqsim", "`2` is neither 0 nor 1");
}

#[test]
fn no_records_is_an_error() {
    for text in ["", "\u{feff}", "# nothing\n\n", "Timestamp,Response,IOType,LUN,Offset,Size\n"] {
        assert_refused(text, "", " records");
        assert_refused(text, "--format systor", " records");
    }
    assert_refused("fio version 3 iolog\n1 /a add\n", "", "no fio records");
    assert_refused("1 0 x 8 0\n", "--format mqsim --skip-bad", "bad records skipped: 1");
    assert_refused(vec![b'7'; 1 << 20], "--skip-bad", "line 1: longer than the limit of 64KiB");
}

#[test]
fn spreadsheet_times_are_reported() {
    let rounded = open("1.28166E+17,web,0,Write,512,512,9\n1.28166E+17,web,0,Read,0,512,9\n", "");
    assert_eq!(rounded.pacing(), Pacing::Saturate { depth: 1 });
    assert_warns(&rounded.stats().warnings, "as by a spreadsheet: 2");
    let cut = MSR.replace("329,", "000,").replace("068,", "000,").replace("632,", "000,");
    assert_warns(&open(cut, "").stats().warnings, "multiples of 100us");
    let exact = open("1e3 0 8 8 0\n1e3 0 8 8 0\n2.5E+03 0 8 8 0\n", "--format disksim");
    assert_eq!((exact.pacing(), exact.stats().duration), (Pacing::Timed, "1.5s".parse().unwrap()));
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    bzip2::read::BzEncoder::new(bytes, bzip2::Compression::fast())
        .read_to_end(&mut packed)
        .unwrap();
    packed
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    let options = lzma_rust2::XzOptions::with_preset(0);
    let mut encoder = lzma_rust2::XzWriter::new(Vec::new(), options).unwrap();
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

type Compressor = fn(&[u8]) -> Vec<u8>;

pub(crate) const COMPRESSORS: [Compressor; 4] = [gzip, bzip2, zstd, xz];

pub(crate) fn tar_member(name: &str, bytes: &[u8]) -> Vec<u8> {
    tar_entry(name, "0", bytes)
}

fn tar_entry(name: &str, kind: &str, bytes: &[u8]) -> Vec<u8> {
    let (mut member, size) = (vec![0; 512], format!("{:011o}", bytes.len()));
    for (at, text) in [(0, name), (124, &size), (156, kind), (257, "ustar")] {
        member[at..at + text.len()].copy_from_slice(text.as_bytes());
    }
    member.extend(bytes);
    member.resize(member.len().next_multiple_of(512), 0);
    member
}

/// An archive as for a file of 8 GiB or more, whose own header says that it is empty.
pub(crate) fn pax_archive(bytes: &[u8]) -> Vec<u8> {
    let records = format!("16 mtime=1.5000\n19 size={:010}\n", bytes.len());
    let mut member = tar_member("a", bytes);
    member[124..135].fill(b'0');
    [tar_entry("global", "g", b"13 comment=1\n"), tar_entry("x", "x", records.as_bytes()), member]
        .concat()
}

#[test]
fn an_archive_is_read_whatever_comes_with_its_file() {
    let (member, finder) =
        (tar_member("d/m.csv", MSR.as_bytes()), tar_member("cut", b"\0\x05\x16"));
    for archive in [
        pax_archive(MSR.as_bytes()),
        [tar_entry("d/", "5", b""), tar_member("d/._m.csv", b"x"), member.clone()].concat(),
        [member.clone(), tar_member("d/.DS_Store", b"x"), vec![0; 1024]].concat(),
        [tar_entry("x", "x", b"14 path=d/._m\n"), finder.clone(), member.clone()].concat(),
        [tar_entry("long", "L", b"d/._m\0"), finder, member.clone()].concat(),
    ] {
        assert_eq!(all(&open(archive, "")), all(&open(MSR, "")));
    }
    for (records, expected) in [
        (&b"99 size=1\n"[..], "a tar header is damaged"),
        (b"0 size=1\n", "a tar header is damaged"),
        (b"22 GNU.sparse.major=1\n", "a sparse file"),
        (&vec![b'1'; (1 << 20) + 1], "the limit of 1MiB"),
    ] {
        assert_refused([tar_entry("x", "x", records), member.clone()].concat(), "", expected);
    }
}

#[test]
fn zeroes_after_compressed_data_are_padding() {
    let (start, end) = MSR.as_bytes().split_at(70);
    for compress in COMPRESSORS {
        let padded = [compress(start), vec![0; 3], compress(end), vec![0; 100_001]].concat();
        assert_eq!(all(&open(&padded, "")), all(&open(MSR, "")));
        assert_refused([&padded[..], b"more"].concat(), "", "damaged or cut short");
    }
}

#[test]
fn compressed_files_are_read_whole_or_refused() {
    let expected = all(&open(MSR, ""));
    let (start, end) = MSR.as_bytes().split_at(70);
    for compress in COMPRESSORS {
        assert_eq!(all(&open([compress(start), compress(end)].concat(), "")), expected);
        let packed = compress(MSR.as_bytes());
        assert_eq!(all(&open(gzip(&tar_member("a", &packed)), "")), expected);
        for len in 6..packed.len() {
            assert_refused(&packed[..len], "--skip-bad", "damaged or cut short");
        }
        let mut flipped = packed.clone();
        flipped[packed.len() / 2] ^= 1;
        assert_refused(flipped, "--skip-bad", "damaged or cut short");
    }
    let member = tar_member("b.csv", MSR.as_bytes());
    assert_refused(member.repeat(2), "", "several files, such as `b.csv`");
    assert_warns(&open(&member[..512 + 50], "").stats().warnings, "end early");
    assert_refused(b"PK\x03\x04....", "", "zip archive");
}
