//! Every crate's public API against that of the last release.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::binary::output_of;

/// The commit of the last release.
const RELEASED: &str = "ecaba4b";
/// What cargo-semver-checks asks of rustdoc when it runs that itself.
const RUSTDOC_FLAGS: &str = "-Z unstable-options --output-format=json --cap-lints=allow \
                             --document-private-items --document-hidden-items";

/// Check that no crate's public API breaks programs written against the last release
///
/// Needs the git history and `cargo install --locked cargo-semver-checks`.
#[derive(Debug, Args)]
pub(crate) struct Compat {
    /// The commit to compare with
    #[arg(long, value_name = "COMMIT", default_value = RELEASED)]
    against: String,
}

impl Compat {
    pub(crate) fn run(self) -> Result<()> {
        output_of(cargo().args(["semver-checks", "--version"]))
            .context("run `cargo install --locked cargo-semver-checks` first")?;
        let folder = crate::root().join("target/compat");
        let release = check_out(&self.against, &folder)?;
        // Each workspace is documented in one go, which builds its dependencies once.
        let released = document(&release, &release.join("target"))?;
        let current = document(crate::root(), &folder.join("current"))?;

        let mut crates = Vec::new();
        for entry in fs::read_dir(&released)? {
            crates.push(entry?.file_name().to_string_lossy().into_owned());
        }
        crates.retain(|file| file.starts_with("tierstack_") && file.ends_with(".json"));
        crates.sort();
        ensure!(!crates.is_empty(), "rustdoc described no crate in {}", released.display());
        let mut broken = Vec::new();
        for file in &crates {
            let name = file.trim_end_matches(".json").replace('_', "-");
            eprintln!("{name}");
            let mut check = cargo();
            check.args(["semver-checks", "--release-type", "minor"]);
            check.arg("--baseline-rustdoc").arg(released.join(file));
            check.arg("--current-rustdoc").arg(current.join(file));
            if !check.status()?.success() {
                broken.push(name);
            }
        }
        ensure!(broken.is_empty(), "incompatible with {}: {}", self.against, broken.join(", "));
        println!("{} crates are compatible with {}", crates.len(), self.against);
        Ok(())
    }
}

fn cargo() -> Command {
    Command::new(env!("CARGO"))
}

/// Puts the files of `commit` into a subfolder of `folder`, unless they are there already.
fn check_out(commit: &str, folder: &Path) -> Result<PathBuf> {
    let git = || {
        let mut git = Command::new("git");
        git.current_dir(crate::root());
        git
    };
    let name = format!("{commit}^{{commit}}");
    let hash = output_of(git().args(["rev-parse", "--verify", "--end-of-options", &name]))?;
    let source = folder.join(hash.trim());
    if !source.exists() {
        fs::create_dir_all(folder)?;
        let (archive, unpacked) = (folder.join("release.tar"), tempfile::tempdir_in(folder)?);
        output_of(git().args(["archive", hash.trim(), "--output"]).arg(&archive))?;
        output_of(Command::new("tar").arg("-xf").arg(&archive).arg("-C").arg(unpacked.path()))?;
        fs::rename(unpacked.keep(), &source)?;
        fs::remove_file(archive)?;
    }
    Ok(source)
}

/// Describes the libraries of `workspace` in JSON, and gives the folder of those files.
fn document(workspace: &Path, target: &Path) -> Result<PathBuf> {
    let folder = target.join("doc");
    // A crate that has been removed must not be found among old files.
    if folder.exists() {
        fs::remove_dir_all(&folder)?;
    }
    let mut doc = cargo();
    doc.current_dir(workspace).env("RUSTC_BOOTSTRAP", "1").env("RUSTDOCFLAGS", RUSTDOC_FLAGS);
    doc.args(["doc", "--quiet", "--workspace", "--lib", "--no-deps", "--all-features"]);
    doc.args(["--exclude", "xtask", "--exclude", "tierstack", "--exclude", "tierstack-examples"]);
    output_of(doc.arg("--target-dir").arg(target))?;
    Ok(folder)
}
