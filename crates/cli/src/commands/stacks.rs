//! `tierstack stacks`.

use clap::Args;
use serde_json::json;
use tierstack_stack::{BuiltIn, Registry};
use tierstack_support::unknown_word;

use crate::failure::Failure;
use crate::output::Output;
use crate::tables::{row, table};

/// List the built-in stacks, or print one as a stack file to start from
#[derive(Debug, Args)]
#[command(after_help = "Example:\n  tierstack stacks ssd > my-ssd.toml")]
pub(crate) struct Stacks {
    /// The stack to print
    name: Option<String>,
}

impl Stacks {
    pub(crate) fn run(self, output: Output) -> Result<(), Failure> {
        let registry = Registry::default();
        let described = |stack: BuiltIn| json!({ "name": stack.name, "summary": stack.summary(), "toml": stack.text });
        let Some(name) = self.name else {
            return output.result(
                || json!({ "stacks": registry.stacks().map(described).collect::<Vec<_>>() }),
                || table(2, registry.stacks().map(|stack| row![stack.name, stack.summary()])),
            );
        };
        let stack = registry.stacks().find(|stack| stack.name == name).ok_or_else(|| {
            Failure::input(unknown_word("built-in stack", &name, registry.stacks().map(|s| s.name)))
        })?;
        output.result(|| described(stack), || stack.text.to_owned())
    }
}
