//! `tierstack stacks`.

use clap::Args;
use serde_json::json;
use tierstack_stack::{BuiltIn, Registry};
use tierstack_support::nearest;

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
            let guess = nearest(&name, registry.stacks().map(|stack| stack.name));
            let hint = guess.map_or("`tierstack stacks` lists them".into(), |name| {
                format!("did you mean `{name}`?")
            });
            Failure::input(format!("no built-in stack is called `{name}`; {hint}"))
        })?;
        output.result(|| described(stack), || stack.text.to_owned())
    }
}
