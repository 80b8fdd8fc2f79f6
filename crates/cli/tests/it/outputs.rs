//! No output destroys an input, another output, or what standard output already holds.

use std::fs::{self, File};

use crate::{assert_refused, command, json};

const TRACE: &str = "128166372000000000,h,0,Write,0,4096,1\n128166372000010000,h,0,Read,0,4096,1\n";
const SHORT_RUN: &str = "ram --workload randread,number_ios=2";

#[test]
fn a_trace_is_spared_as_standard_input_and_as_one_of_a_set() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, name) = (folder.path(), "sda.blktrace.0");
    fs::write(folder.join(name), TRACE).unwrap();
    for line in [
        "run ram --trace TRACE --log",
        "compare ram --trace TRACE --html",
        "sweep ram --out results --trace TRACE --html",
        "advise --trace TRACE --out",
        "trace convert TRACE --to fio --out",
    ] {
        assert_refused(
            folder,
            &format!("{} {name}", line.replace("TRACE", "sda")),
            "also an input",
        );
        let mut piped = command(folder, &format!("{} {name}", line.replace("TRACE", "-")));
        let output = piped.stdin(File::open(folder.join(name)).unwrap()).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{line}");
        assert_eq!(fs::read_to_string(folder.join(name)).unwrap(), TRACE, "{line}");
    }
}

#[test]
fn two_outputs_cannot_share_a_path() {
    let folder = tempfile::tempdir().unwrap();
    for line in [
        format!("run {SHORT_RUN} --log x --html ./x"),
        format!("compare {SHORT_RUN} --log x.csv --html x.1.csv"),
        format!("sweep {SHORT_RUN} --out r --html r/results.csv"),
    ] {
        assert_refused(folder.path(), &line, "is given for two outputs");
    }
    assert_refused(folder.path(), &format!("run {SHORT_RUN} --log no/x"), "No such file");
}

#[test]
fn standard_output_is_continued_under_any_name() {
    let folder = tempfile::tempdir().unwrap();
    let notes = folder.path().join("notes");
    for name in ["-", "/dev/stdout", "notes"] {
        fs::write(&notes, "mine\n").unwrap();
        let mut run = command(folder.path(), &format!("run {SHORT_RUN} --log {name}"));
        let appending = File::options().append(true).open(&notes).unwrap();
        assert!(run.stdout(appending).status().unwrap().success());
        let text = fs::read_to_string(&notes).unwrap();
        assert!(text.starts_with("mine\narrival_ns,") && text.contains("latency "), "{text}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn the_file_behind_a_link_is_replaced_only_by_a_whole_one() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, kept) = (folder.path(), folder.path().join("kept"));
    fs::write(&kept, "mine").unwrap();
    std::os::unix::fs::symlink("kept", folder.join("link")).unwrap();
    assert_refused(folder, &format!("run {SHORT_RUN} --speed 0 --log link"), "--speed");
    assert_eq!(fs::read_to_string(&kept).unwrap(), "mine");
    json(folder, &format!("run {SHORT_RUN} --log link"));
    assert_eq!(fs::read_to_string(&kept).unwrap().lines().count(), 3);
}

#[test]
fn no_output_replaces_a_used_stack_or_its_image() {
    let folder = tempfile::tempdir().unwrap();
    let files = [
        ("top.toml", "version = 1\ndevice.d.use = 'part.toml'"),
        ("part.toml", "version = 1\ndevice.f = { kind = 'file', path = 'd.img', size = '1MiB' }"),
        ("d.img", "precious"),
        ("p.csv", "state,occupancy,workload,figure,value\nempty,1,read,iops,100"),
    ];
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    for command in ["validate top.toml p.csv --html", "sqlite top.toml --app icons --export"] {
        for input in ["part.toml", "d.img"] {
            assert_refused(folder.path(), &format!("{command} {input}"), "is also an input");
        }
    }
}
