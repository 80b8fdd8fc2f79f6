//! Running servers and fio in one folder.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;
use tierstack_nbd::Client;
use tierstack_support::Rng;

use crate::binary::output_of;
use crate::running::Running;

/// What has fio use the server.
pub(super) const OVER_NBD: &str = "--ioengine=nbd --uri=nbd+unix:///?socket=socket";

/// The folder, and the programs that `tierstack` and `older` mean in a command line.
pub(super) struct Site<'a> {
    pub(super) folder: &'a Path,
    pub(super) tierstack: PathBuf,
    pub(super) older: Option<PathBuf>,
}

impl Site<'_> {
    fn command(&self, line: &str) -> Command {
        let folder = self.folder.to_string_lossy();
        let mut words = line.split_whitespace().map(|word| word.replace("FOLDER", &folder));
        let program = words.next().unwrap_or_default();
        let mut command = Command::new(match (program.as_str(), &self.older) {
            ("tierstack", _) => &self.tierstack,
            ("older", Some(older)) => older,
            _ => Path::new(&program),
        });
        command.args(words).current_dir(self.folder);
        command
    }

    /// Starts a server, and waits until it has answered a read.
    pub(super) fn start(&self, line: &str) -> Result<Running> {
        let socket = self.folder.join("socket");
        let _ = fs::remove_file(&socket);
        let answers =
            || Client::connect(&socket).and_then(|mut client| client.read(0, 512)).is_ok();
        Running::start(self.command(line), answers)
    }

    /// Whether the program of a command `line` has been given.
    pub(super) fn can_run(&self, line: &str) -> bool {
        self.older.is_some() || !line.starts_with("older ")
    }

    /// Makes a file without holes, and syncs it. Longer writes would leave it in large folios, to
    /// which small writes are slower.
    pub(super) fn fill(&self, name: &str, len: u64) -> Result<File> {
        let (mut file, mut bytes) = (File::create(self.folder.join(name))?, [0; 8192]);
        Rng::new(1).fill(&mut bytes);
        (0..len / bytes.len() as u64).try_for_each(|_| file.write_all(&bytes))?;
        Ok(file.sync_all().map(|()| file)?)
    }

    /// Drops a file from the page cache.
    pub(super) fn evict(&self, name: &str) -> Result<()> {
        output_of(&mut self.command(&format!("dd if={name} iflag=nocache count=0"))).map(drop)
    }

    /// Requests a second.
    pub(super) fn fio(&self, target: &str, (op, depth): (&str, u32)) -> Result<f64> {
        output_of(&mut self.command(&format!(
            "fio --name=bench {target} --rw=rand{op} \
             --bs=4k --iodepth={depth} --time_based --ramp_time=500ms --runtime=2 \
             --output-format=json --output=fio.json"
        )))?;
        // The engine writes a line of its own before the result.
        let text = fs::read_to_string(self.folder.join("fio.json"))?;
        let result: Value = serde_json::from_str(&text[text.find('{').unwrap_or(0)..])?;
        result["jobs"][0][op]["iops"].as_f64().context("fio gave no rate")
    }
}
