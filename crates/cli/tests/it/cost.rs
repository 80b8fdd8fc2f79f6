//! `tierstack cost` and `tierstack advise`.

use std::fs;
use std::path::Path;

use crate::{assert_refused, data, json, tierstack};

#[test]
fn the_papers_figures_come_out() {
    let here = Path::new(".");
    let line = "cost break-even --catalog 2007 --upper ram --lower sata --page-size 4KiB";
    assert!((json(here, line)["seconds"].as_f64().unwrap() - 5248.0).abs() < 1.0);
    let table = tierstack(here, "cost table").stdout;
    let row = table.lines().find(|line| line.starts_with("flash-400 - sata")).unwrap();
    let cells: Vec<_> = row.split_whitespace().skip(3).collect();
    assert_eq!(cells, ["80553", "20155", "5056", "1281", "337"]);
    let tiers = &json(here, "cost page-size --tier flash --tier sata")["tiers"];
    assert_eq!([&tiers[0]["best_page_size"], &tiers[1]["best_page_size"]], [2048, 512 * 1024]);
    let split = &json(here, "cost page-size --disk-share 2%")["split"];
    let extents = [&split["one_size"]["extent_size"], &split["two_sizes"]["extent_size"]];
    assert_eq!(extents, [4096, 512 * 1024]);
    assert!(tierstack(here, "cost table --catalog 2025 --by energy").stderr.contains("estimates"));
}

#[test]
fn a_measured_stack_joins_a_catalog() {
    let folder = tempfile::tempdir().unwrap();
    let parts = ["cost catalog 2007", "cost measure hdd --price 300 --name atlas"];
    let text = parts.map(|line| tierstack(folder.path(), line).stdout).concat();
    fs::write(folder.path().join("mine.toml"), text).unwrap();
    let found = json(folder.path(), "cost break-even --catalog mine.toml --lower atlas");
    // 256 pages, 8 to 10 ms for each read, $300, and RAM at $3 for 64 MiB.
    assert!((13_000.0..16_400.0).contains(&found["seconds"].as_f64().unwrap()), "{found}");
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("free.toml"), "[tier.ram]\ncapacity = '1GiB'\nprice = 0").unwrap();
    fs::write(folder.path().join("t.spc"), "0,0,4096,r,0.0\n0,8,4096,w,1.0\n").unwrap();
    for (line, cause) in [
        ("cost table --catalog free.toml", "free.toml:3: tier `ram`: `price`"),
        ("cost table --catalog 2008", "built in: 1987, 2007, 2025"),
        ("cost break-even --lower satta", "did you mean `sata`"),
        ("cost break-even --upper sata --lower ram", "`latency`"),
        ("cost break-even --page-size 0", "--page-size"),
        ("cost break-even --catalog 1987 --by energy", "`idle_power`"),
        ("cost page-size --fill 70", "`fill`"),
        ("cost measure hdd --price -3", "--price"),
        ("advise --trace t.spc --budget 0", "--budget"),
        ("advise --trace t.spc --budget 10", "does not buy the disk"),
        ("advise --trace t.spc --occupancy 80", "between 1% and 100%"),
        ("advise --trace t.spc --redundancy mirorr", "did you mean `mirror`"),
        ("advise --trace t.spc --catalog 2025 --redundancy mirror", "`whole_units = true`"),
        ("advise --trace t.spc --out t.spc", "also an input"),
    ] {
        assert_refused(folder.path(), line, cause);
    }
}

/// Runs the stack file that the advisor writes, which must take as long as was promised.
fn assert_advice_runs(folder: &Path, trace: &str) -> serde_json::Value {
    let advice = json(folder, &format!("advise --trace {trace} --catalog 2007 --out best.toml"));
    let written = fs::read_to_string(folder.join("best.toml")).unwrap();
    assert_eq!(advice["choice"]["stack"], written);
    let run = json(folder, &format!("run best.toml --trace {trace}"));
    assert_eq!(run["latency_us"]["all"]["mean"], advice["choice"]["latency_us"]["mean"]);
    advice
}

#[test]
fn advice_on_a_short_trace_says_so_and_runs() {
    let folder = tempfile::tempdir().unwrap();
    let line =
        |n: u64| format!("0,{},8192,{},{n}.0\n", n * 37 % 101 * 4096, ["r", "w"][n as usize % 2]);
    fs::write(folder.path().join("t.spc"), (0..600).map(line).collect::<String>()).unwrap();
    assert_eq!(assert_advice_runs(folder.path(), "t.spc")["trace_too_short"], true);
    let ran = tierstack(folder.path(), "advise --trace t.spc --p99 1s --catalog 2025");
    assert!(ran.stderr.contains("too short"), "{ran:?}");
    assert!(ran.stdout.contains("Best choice: the disk alone"), "{ran:?}");
}

#[test]
fn advice_on_a_real_trace_runs() {
    let Some(data) = data("advice_on_a_real_trace_runs") else { return };
    let trace = data.join("traces/msr/prxy_0.head.csv");
    assert_advice_runs(tempfile::tempdir().unwrap().path(), &trace.to_string_lossy());
}

#[test]
fn the_printed_commands_check_advice_on_a_drive_of_ones_own() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    fs::create_dir(folder.path().join("shop")).unwrap();
    write("shop/mine.toml", "version = 1\ndevice.d = { use = 'pm9a3', ftl.capacity = '240GB' }");
    write(
        "shop/parts.toml",
        "whole_units = true\ntier.ram = { price = 20, capacity = '8GiB' }
         tier.mine = { medium = 'flash', use = 'mine.toml', price = 50, capacity = '240GB' }",
    );
    let line = |n: usize| format!("0,{},8192,{},{n}\n", n * n % 4099 * 16, ["r", "w", "w"][n % 3]);
    write("t.spc", &(0..1500).map(line).collect::<String>());

    let asked =
        "advise --trace t.spc --time-unit ms --skip-bad --catalog shop/parts.toml --p99 9ms";
    assert_refused(folder.path(), &format!("{asked} --out shop/mine.toml"), "also an input");
    let advice = json(folder.path(), &format!("{asked} --out ssd"));
    assert_eq!(advice["choice"]["parts"][0]["tier"], "mine");
    assert_eq!(advice["break_even"][0]["lower"], "mine");
    let mut compared = 0;
    for check in advice["checks"].as_array().unwrap() {
        let command = check["command"].as_str().unwrap().strip_prefix("tierstack ").unwrap();
        assert!(
            command.starts_with("run ./ssd --trace t.spc --time-unit ms --skip-bad --"),
            "{command}"
        );
        let run = json(folder.path(), command);
        let measured = [&run["latency_us"]["all"]["mean"], &run["lifetime_years"]];
        for (predicted, measured) in
            [&check["mean_us"], &check["lifetime_years"]].iter().zip(measured)
        {
            let Some(predicted) = predicted.as_f64() else { continue };
            assert!(
                (predicted / measured.as_f64().unwrap() - 1.0).abs() < 0.15,
                "{check}: {measured}"
            );
            compared += 1;
        }
    }
    assert_eq!(compared, 2);
}
