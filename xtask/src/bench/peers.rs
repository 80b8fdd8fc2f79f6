//! Running the other simulators: their own defaults, changed to match our stack.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use super::process::{Arena, Contender, Proof};

/// A file of the peer's source folder, which is `levels` above its program.
fn source_file(program: &Path, levels: usize, name: &str) -> Result<String> {
    let path =
        program.canonicalize()?.ancestors().nth(levels).context("no source folder")?.join(name);
    let bytes = fs::read(&path).with_context(|| path.display().to_string())?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// Replaces what lies between the first `opening` and the next `closing`.
fn replace(text: &str, opening: &str, closing: &str, value: &str) -> Result<String> {
    let (before, rest) = text.split_once(opening).with_context(|| format!("no `{opening}`"))?;
    let end = rest.find(closing).with_context(|| format!("no `{closing}` after `{opening}`"))?;
    Ok(format!("{before}{opening}{value}{}", &rest[end..]))
}

fn with_elements(xml: &str, elements: &[(&str, &str)]) -> Result<String> {
    elements.iter().try_fold(xml.to_owned(), |xml, (tag, value)| {
        replace(&xml, &format!("<{tag}>"), "<", value)
    })
}

/// SSDsim on the small SSD, without a buffer or advanced commands, replaying `trace`.
pub(super) fn ssdsim(arena: &Arena, program: &Path, writes: u64) -> Result<Contender> {
    let settings = [
        ("dram capacity =", "0"),
        ("block number =", "128"),
        ("subpage page =", "16"),
        ("page capacity =", "8192"),
        ("t_PROG =", "750000"),
        ("t_BERS =", "3800000"),
        ("t_R =", "75000"),
        ("overprovide=", "0.07"),
        ("gc threshold=", "0.05"),
        ("gc hard threshold=", "0.05"),
        ("advanced command=", "0"),
    ];
    let defaults = source_file(program, 1, "page.parameters")?;
    let text =
        settings.iter().try_fold(defaults, |text, (key, value)| replace(&text, key, ";", value))?;
    fs::write(arena.file("page.parameters"), text)?;
    let proof = Proof::new("statistic10.dat", "write request count:", writes);
    Ok(Contender {
        name: "SSDsim",
        program: program.into(),
        runs: vec![String::new()],
        stdin: "trace\n",
        cores: 1,
        proof,
    })
}

/// Which SSD MQSim is to model.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Model {
    /// With greedy collection, an ideal map and no cache.
    Small,
    /// The flash and the buffer of `pm9a3`, with fewer and shorter blocks.
    Pm9a3,
    /// Its own, of 512 GiB.
    Default,
}

/// What differs from MQSim's defaults, which have 8 channels of 4 chips too.
const PM9A3: [(&str, &str); 20] = [
    ("PCIe_Lane_Bandwidth", "1.67"),
    ("Data_Cache_Capacity", "33554432"),
    ("Ideal_Mapping_Table", "true"),
    ("Overprovisioning_Ratio", "0.133"),
    ("GC_Block_Selection_Policy", "GREEDY"),
    // As on the small SSD, it stalls at its default.
    ("GC_Exec_Threshold", "0.1"),
    ("Channel_Transfer_Rate", "931"),
    ("Flash_Technology", "TLC"),
    ("CMD_Suspension_Support", "PROGRAM_ERASE"),
    ("Page_Read_Latency_LSB", "38900"),
    ("Page_Read_Latency_CSB", "48600"),
    ("Page_Read_Latency_MSB", "58300"),
    ("Page_Program_Latency_LSB", "663000"),
    ("Page_Program_Latency_CSB", "663000"),
    ("Page_Program_Latency_MSB", "663000"),
    ("Block_Erase_Latency", "5290000"),
    ("Die_No_Per_Chip", "1"),
    ("Block_No_Per_Plane", "160"),
    ("Page_No_Per_Block", "48"),
    ("Page_Capacity", "16384"),
];

/// MQSim replaying the `requests` of `trace`.
pub(super) fn mqsim(
    arena: &Arena,
    program: &Path,
    model: Model,
    requests: u64,
) -> Result<Contender> {
    let mut device = source_file(program, 1, "ssdconfig.xml")?;
    let scenarios = source_file(program, 1, "workload.xml")?;
    let (head, _) = scenarios.split_once("<IO_Scenario>").context("no scenario")?;
    let (_, last) = scenarios.rsplit_once("<IO_Scenario>").context("no scenario")?;
    let mut flow = with_elements(&format!("{head}<IO_Scenario>{last}"), &[("File_Path", "trace")])?;
    if model == Model::Small {
        device = with_elements(
            &device,
            &[
                ("Ideal_Mapping_Table", "true"),
                ("GC_Block_Selection_Policy", "GREEDY"),
                // At its default of 5% it stalls on this device soon after collection starts.
                ("GC_Exec_Threshold", "0.1"),
                ("Flash_Channel_Count", "2"),
                ("Chip_No_Per_Channel", "2"),
                ("Channel_Transfer_Rate", "40"),
                ("Block_No_Per_Plane", "128"),
                ("Page_No_Per_Block", "64"),
            ],
        )?;
        let changes = [
            ("Device_Level_Data_Caching_Mode", "TURNED_OFF"),
            ("Channel_IDs", "0,1"),
            ("Chip_IDs", "0,1"),
        ];
        flow = with_elements(&flow, &changes)?;
    } else if model == Model::Pm9a3 {
        device = with_elements(&device, &PM9A3)?;
        flow = with_elements(&flow, &[("Die_IDs", "0")])?;
    }
    fs::write(arena.file("ssd.xml"), device)?;
    fs::write(arena.file("flow.xml"), flow)?;
    let (runs, proof) = (
        vec!["-i ssd.xml -w flow.xml".into()],
        Proof::new("stdout", "total requests serviced:", requests),
    );
    Ok(Contender { name: "MQSim", program: program.into(), runs, stdin: "\n", cores: 1, proof })
}

/// DiskSim's validation set-up for the Atlas 10K, replaying the `requests` of `trace`.
pub(super) fn disksim(arena: &Arena, program: &Path, requests: u64) -> Result<Contender> {
    for name in ["atlas10k.diskspecs", "atlas10k.model", "atlas10k.seek", "statdefs"] {
        fs::write(arena.file(name), source_file(program, 2, &format!("valid/{name}"))?)?;
    }
    // It would also write a trace of its own, which tierstack is not asked to do.
    let settings = source_file(program, 2, "valid/atlas10k.parv")?;
    fs::write(
        arena.file("atlas10k.parv"),
        replace(&settings, "I/O requests simulated =", "\n", " null")?,
    )?;
    let proof = Proof::new("results", "IOdriver Total Requests handled:", requests);
    let runs = vec!["atlas10k.parv results validate trace 0".into()];
    Ok(Contender { name: "DiskSim", program: program.into(), runs, stdin: "", cores: 1, proof })
}

/// libCacheSim's LRU, once for each of the `sizes` in pages, on the binary trace `pages`.
pub(super) fn libcachesim(program: &Path, sizes: &[u64], accesses: u64) -> Contender {
    let runs = sizes
        .iter()
        .map(|size| format!("pages oracleGeneral lru {size} --ignore-obj-size 1 --num-thread 1"));
    let proof = Proof::new("stdout", ",", accesses);
    Contender {
        name: "libCacheSim",
        program: program.into(),
        runs: runs.collect(),
        stdin: "",
        cores: 1,
        proof,
    }
}
