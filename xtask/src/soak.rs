//! The property and crash tests, run long.

use std::process::Command;

use anyhow::{Result, ensure};
use clap::Args;

/// Run all tests with longer property and crash tests, once for each seed
#[derive(Debug, Args)]
pub(crate) struct Soak {
    /// How many times longer than usual
    #[arg(long, default_value_t = 20)]
    factor: u64,
    /// The seeds to try
    #[arg(long, value_delimiter = ',', default_value = "1,2,3")]
    seeds: Vec<u64>,
    /// Only this package
    #[arg(long, short)]
    package: Option<String>,
}

impl Soak {
    pub(crate) fn run(self) -> Result<()> {
        let scope =
            self.package.as_deref().map_or(vec!["--workspace"], |name| vec!["--package", name]);
        for seed in self.seeds {
            let status = Command::new(env!("CARGO"))
                .current_dir(crate::root())
                .args(["test", "--tests", "--quiet"])
                .args(&scope)
                .env("TIERSTACK_SOAK", self.factor.to_string())
                .env("TIERSTACK_SEED", seed.to_string())
                .status()?;
            ensure!(
                status.success(),
                "failed with TIERSTACK_SOAK={} TIERSTACK_SEED={seed}",
                self.factor
            );
        }
        Ok(())
    }
}
