use anyhow::Result;

use super::Context;

pub(super) fn run(_: &Context) -> Result<()> {
    Ok(())
}
