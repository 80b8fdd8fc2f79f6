//! Each format's fields and units, and how it is recognised.

use tierstack_core::Op::{Flush, Read, Trim, Write};
use tierstack_trace::{Format, Pacing, Request, Source};

use crate::support::{all, assert_refused, assert_warns, open, request};

/// What every sample below says.
fn two_requests() -> Vec<Request> {
    vec![request(0, Write, 8192, 4096), request(2_000_000, Read, 512, 1024).on_volume(1)]
}

/// A format, the options that read it, and a sample.
pub(crate) const TEXTS: &[(Format, &str, &str)] = &[
    (
        Format::Msr,
        "",
        "128166391024154329,web,0,Write,8192,4096,15\n\
         128166391044154329,web,1,Read,512,1024,9\n",
    ),
    (Format::Spc, "", "3,16,4096,W,0.5\n1,1,1024,r,2.500000,extra\n"),
    (Format::Disksim, "--format disksim", "1.5 0 16 8 a\n2001.5 1 1 2 41\n"),
    (
        Format::Disksim,
        "--format disksim --write-flag 1 --time-unit s --address-unit 1B --size-unit 1KiB",
        "1 0 8192 4 1\n3 1 512 1 0\n",
    ),
    (Format::Ssdsim, "--format ssdsim", "7 0 16 8 0\n2000000007 1 1 2 1\n"),
    (Format::Mqsim, "--format mqsim", "7 0 16 8 0\n2000000007 1 1 2 1\n"),
    (
        Format::Blkparse,
        "",
        "8,0 1 1 0.1 77 Q W 16 + 8 [a b]\n8,0 1 2 0.25 77 D WS 16 + 8 [a b]\n\
         8,0 1 0 0.3 0 m N cfq77 put\n8,16 0 3 2.25 77 D RA 1 + 2 [c]\n\
         CPU0 (8,0):\n Reads Queued: 0, 0KiB\n",
    ),
    (
        Format::Fio,
        "",
        "fio version 3 iolog\n1 /a add\n2 /a open\n5 /a write 8192 4096\n\
         2000005 /b read 512 1024\n2000009 /a close\n",
    ),
    (
        Format::Fio,
        "",
        "fio version 2 iolog\n/a add\n/a write 8192 4096\n/a wait 99 0\n\
         /a wait 2000000 0\n/b read 512 1024\n",
    ),
    (
        Format::Systor,
        "",
        "Timestamp,Response,IOType,LUN,Offset,Size\n\
         1456095145.1,0.0008,W,0,8192,4096\n1456095147.1,,R,2,512,1024\n",
    ),
    (
        Format::Fiu,
        "",
        "5 42 nfsd 16 8 W 6 0 0123456789abcdef0123456789abcdef\n\
         2000000005 43 Web Content 1 2 R 6 1 0123456789abcdef0123456789abcdef\n",
    ),
    (
        Format::Wpa,
        "",
        "Disk;IO Type;Process;Init Time (s);Size (B);Min Offset\n\
         1;Write;\"a;b\";1,079943800;4.096;0x2000\n0;Read;System;3,079943800;1.024;0x0200\n",
    ),
    (
        Format::Wpa,
        "",
        "IO Type,Init Time (s),Size (B),Min Offset,Disk\n\
         Write,999.5,\"4,096\",0x2000,1\nRead,\"1,001.5\",\"1,024\",0x200,2\n",
    ),
    (
        Format::Csv,
        "--columns time=1,device=2,op=3,offset=4,size=5 --time-unit s",
        "2024-02-29 23:59:59.5,0,write,8192,4096\n2024-03-01T00:00:01.5Z,1,read,512,1024\n",
    ),
    (Format::Alibaba, "", "9,W,8192,4096,1577808000000626\n4,R,512,1024,1577808002000626\n"),
    (Format::Tencent, "", "1538323200,16,8,1,1283\n1538323202,1,2,0,1063\n"),
    (Format::Diskmon, "", "0\t0.5\t0.0001\t0\tWrite\t16\t8\n1\t2.5\t0.0002\t1\tRead\t1\t2\n"),
    (
        Format::Csv,
        "--columns time=4,op=1,offset=3,size=2,device=5 --time-unit ms",
        "w,4096,8192,1,sda\nr,1024,512,2001,sdb\n",
    ),
    (
        Format::Csv,
        "--columns time=when,op=rw,offset=LBA,size=len,device=1 --time-unit s \
         --address-unit 512B --write-flag out",
        "disk,note,rw,lba,len,when\na,some more words,out,16,4096,1\nb,,in,1,1024,3\n",
    ),
];

/// Formats that know one device, or whose words keep their case, and the same two requests.
pub(crate) const TOOL_TEXTS: &[(Format, &str)] = &[
    (Format::CloudPhysics, "version,time,op,size,lbn\n1,56,2a,4096,16\n1,58,28,1024,1\n"),
    (Format::CloudPhysics, "1,5633898368802,8a,4096,16\n1,5633900368802,28,1024,1\n"),
    (
        Format::Blkreplay,
        "start ; sector; length ; op ;  replay_delay=0 ; replay_duration=0\n\
         0.500000000 ;   16 ;    8 ; W ; 0.0 ; 0.0\n2.500000000 ;    1 ;    2 ; R ; 0.0 ; 0.0\n",
    ),
    (Format::FioLat, "3, 91234, 1, 4096, 8192, 0\n2003, 80110, 0, 1024, 512, 1\n"),
    (Format::FioLat, "3, 91, 1, 4096, 8192\n2003, 80, 0, 1024, 512\n"),
    (
        Format::Biosnoop,
        "TIME(s)     COMM           PID    DISK    T SECTOR     BYTES   LAT(ms)\n\
         0.000000    a              1950   xvda1   W 16         4096       0.74\n\
         2.000500    Web Content    1951   xvda1   R 1          1024       1.24\n",
    ),
    (
        Format::Iosnoop,
        "STARTs   ENDs     COMM  PID TYPE DEV   BLOCK BYTES LATms\n\
         5.300000 5.300620 a     18  WS   202,1 16    4096  0.62\n\
         7.300000 7.301000 <...> 18  RM   202,1 1     1024  1.00\n",
    ),
    (
        Format::Ftrace,
        "# tracer: nop\na-4 [001] ..... 100.000100: block_rq_issue: 8,0 WS 4096 () 16 + 8 [a]\n\
         a-4 [001] ..... 102.000100: block_rq_issue: 8,0 RA 1024 () 1 + 2 [a]\n",
    ),
    (
        Format::Perf,
        "a 4 [001] 100.000100: block:block_rq_issue: 8,0 WS 4096 () 16 + 8 [a]\n\
         a 4 [001] 102.000100: block:block_rq_issue: 8,0 RA 1024 () 1 + 2 [a]\n",
    ),
];

pub(crate) fn blktrace(
    big: bool,
    micros: u64,
    sector: u64,
    bytes: u64,
    action: u64,
    device: u64,
) -> Vec<u8> {
    let head = [(0x6561_7407, 4), (0, 4), (micros * 1000, 8), (sector, 8), (bytes, 4), (action, 4)];
    pack(big, &[head, [(1, 4), (device, 4), (0, 4), (0, 2), (3, 2), (0, 3)]].concat())
}

/// Values, each with its length in bytes.
pub(crate) fn pack(big: bool, fields: &[(u64, usize)]) -> Vec<u8> {
    let bytes = |&(value, len): &(u64, usize)| match big {
        true => value.to_be_bytes()[8 - len..].to_vec(),
        false => value.to_le_bytes()[..len].to_vec(),
    };
    fields.iter().flat_map(bytes).collect()
}

fn srt() -> Vec<u8> {
    let header = "$$TR_IOREC-1.3\ndescription = \"a { b\";\ndisks = {\n0 -> { adaptor = 1 -> { x }, \
        sectorsize = 256, sections = { 8 -> { y } } },\n1 -> { sectorsize = 512 }\n};\n\x0c";
    let io = |seconds, bytes, sector, disk: u64, flags| {
        let words = [56, 0x4_0001, seconds, 7, 0, 0, bytes, sector, disk << 8, 0, 0, flags, 0, 0];
        pack(true, &words.map(|word| (word, 4)))
    };
    let other = pack(true, &[(8, 4), (2, 4)]);
    [header.into(), io(1, 4096, 32, 0, 0x1a), other, io(3, 1024, 1, 1, 0x1b)].concat()
}

pub(crate) fn binaries() -> Vec<(Format, Vec<u8>)> {
    let blktrace = |big| {
        let notify = blktrace(big, 0, 0, 512, 0x400_0007, 0);
        let queue = blktrace(big, 0, 16, 4096, 0x2_0001, 8 << 20);
        let write = blktrace(big, 1, 16, 4096, 0x2_0107, 8 << 20);
        [notify, queue, write, blktrace(big, 2_000_001, 1, 1024, 0x1_0007, 9 << 20)].concat()
    };
    vec![
        (Format::Blktrace, blktrace(false)),
        (Format::Blktrace, blktrace(true)),
        (Format::HpSrt, srt()),
    ]
}

pub(crate) fn vscsi(version: u64) -> Vec<u8> {
    let record = |(micros, opcode, sector, bytes)| {
        let (counts, command) = ([(1, 4), (bytes, 4), (1, 4)], [(opcode, 2), (version << 8, 2)]);
        let place = [(sector, 8), (micros, 8)];
        match version {
            1 => pack(false, &[&counts[..], &command, &place].concat()),
            _ => pack(false, &[&command[..], &counts, &place, &[(9, 8)]].concat()),
        }
    };
    [(5, 0x2a, 16, 4096), (6, 0x12, 0, 36), (2_000_005, 0x88, 1, 1024)].map(record).concat()
}

#[test]
fn every_format_gives_the_same_two_requests() {
    let texts = TEXTS.iter().map(|&(format, flags, text)| (format, flags, text.into()));
    for (format, flags, bytes) in
        texts.chain(binaries().into_iter().map(|(f, bytes)| (f, "", bytes)))
    {
        let trace = open(&bytes, flags);
        assert_eq!((trace.format(), all(&trace)), (format, two_requests()), "{format}");
        assert_eq!(all(&open(&bytes, &format!("{flags} --format {format}"))), two_requests());
        assert_eq!((trace.stats().address_span, trace.stats().volumes.len()), (5120, 2));
    }
}

#[test]
fn formats_of_one_device() {
    let expected: Vec<_> = two_requests().into_iter().map(|r| r.on_volume(0)).collect();
    let nexus = "16 8 4096 5 1.5 1.6 1.7 1.8\n1 2 1024 4 3.5 3.6 3.7 3.8\n".replace(' ', "\t\t");
    let validate = "W Hit 16 8 663.0 2000000.00000\nR Miss 1 2 607.0 34200.0\n";
    for (format, pacing, bytes) in [
        (Format::Nexus5, Pacing::Timed, nexus.into()),
        (Format::DisksimValidate, Pacing::Gaps, validate.into()),
        (Format::Vscsi, Pacing::Timed, vscsi(1)),
        (Format::Vscsi, Pacing::Timed, vscsi(2)),
    ] {
        let trace = open(bytes, "");
        assert_eq!(
            (trace.format(), trace.pacing(), all(&trace)),
            (format, pacing, expected.clone())
        );
    }
    for &(format, text) in TOOL_TEXTS {
        for flags in [String::new(), format!("--format {format}")] {
            let trace = open(text, &flags);
            assert_eq!((trace.format(), &all(&trace)), (format, &expected));
            assert_eq!(trace.stats().warnings, [""; 0], "{format}");
        }
    }
    assert_warns(&open(vscsi(1), "").stats().warnings, "read, write and flush, left out: 1");
    let untimed = open("w,0,512\nr,0,512\n", "--columns op=1,offset=2,size=3");
    assert_eq!(untimed.pacing(), Pacing::Saturate { depth: 1 });
}

#[test]
fn block_layer_flushes_trims_and_fua() {
    let expected = [
        request(0, Flush, 0, 0),
        request(0, Write, 512, 512).with_fua(true),
        request(1, Trim, 1024, 512),
        request(2, Flush, 0, 0),
    ];
    let text = "8,0 0 1 0.0 1 Q FWFS 1 + 1 [j]\n8,0 0 2 0.000001 1 Q D 2 + 1 [j]\n\
        8,0 0 3 0.000001 1 Q R 36 (12 00) [j]\n8,0 0 4 0.000002 1 Q FWS [j]\n";
    let events = [(0, 1, 512, 0x8006), (1, 2, 512, 0x2002), (1, 0, 36, 0x201), (2, 0, 0, 0x6)];
    let binary = events.map(|(t, at, len, kind)| blktrace(false, t, at, len, kind << 16 | 1, 0));
    for bytes in [text.into(), binary.concat()] {
        assert_eq!(all(&open(&bytes, "--action Q")), expected);
        assert_refused(&bytes, "", "Q events, which --action Q reads");
    }
}

#[test]
fn five_columns_are_never_guessed() {
    let text = "0 0 16 8 0\n1000 0 16 8 0\n2000 0 16 8 0\n3000 0 16 8 1\n";
    assert_refused(text, "", "--format disksim  4 requests in 3s, 75.0% writes, mean size 4KiB");
    assert_refused(text, "", "--format mqsim    4 requests in 3us, 75.0% writes");
    assert_refused(text, "", "25.0% writes with --write-flag 1");
    assert_refused("0 0 16 0 0\n", "", "1 requests in 0ns");
    assert_refused("1538323200 0 16 1 0\n1538323209 0 16 1 1\n", "", "--format ssdsim");
}

#[test]
fn a_wrong_format_or_option_is_named() {
    let (msr, blktrace) = (TEXTS[0].2, &binaries()[0].1);
    assert_refused(msr, "--format spc", "it looks like msr");
    assert_refused(msr, "--format vscsi", "does not begin like a vscsi trace");
    assert_refused(blktrace, "--format msr", "this is a blktrace trace, not msr");
    assert_refused(blktrace, "--time-unit ms", "--time-unit does not apply to blktrace");
    assert_refused(msr, "--format csv", "--columns");
    assert_refused(msr, "--columns time=1,op=4,offset=5,size=6", "--time-unit must give");
    assert_refused(msr, "--columns op=4,offset=lba,size=6", "a column called `lba`");
    assert_refused("Dear reader,\nthis is a letter.\n", "", "no records of a known trace format");
    assert!("msrr".parse::<Format>().unwrap_err().to_string().contains("did you mean `msr`"));
    assert!(Format::ALL.iter().all(|f| f.to_string().to_uppercase().parse().ok() == Some(*f)));
}

#[test]
fn a_binary_trace_cut_short_says_where() {
    let bytes = vscsi(1);
    assert_refused(&bytes[..90], "", "t: byte 64: the file ends inside this record");
    assert_eq!(open(&bytes[..90], "--skip-bad").stats().requests, 1);
    let mut bytes = binaries().remove(0).1;
    bytes[153] = 0;
    assert_refused(bytes, "", "byte 153: magic is 0x65617400");
}
