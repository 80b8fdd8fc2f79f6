//! Measured tables, and their places in the docs.
//!
//! A page marks a place with `<!-- figure: NAME -->` and `<!-- end -->`, each on its own line.

use std::fmt::{self, Display};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

/// A Markdown table whose first column is a label and whose others are figures.
#[derive(Debug)]
pub(crate) struct Table(Vec<Vec<String>>);

/// One row of anything that can be displayed.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
pub(crate) use row;

impl Table {
    pub(crate) fn new(header: Vec<String>) -> Self {
        let rule =
            (0..header.len()).map(|column| if column == 0 { "---" } else { "--:" }.to_owned());
        let rule = rule.collect();
        Self(vec![header, rule])
    }

    pub(crate) fn push(&mut self, row: Vec<String>) {
        self.0.push(row);
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|row| writeln!(f, "| {} |", row.join(" | ")))
    }
}

/// What becomes of the docs when a figure has been measured.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Docs {
    Write,
    /// Only print the figure.
    Leave,
    /// Fail if a page has another figure.
    Check,
}

impl Docs {
    /// Prints `table`, and puts it in the place called `name`.
    pub(crate) fn publish(self, name: &str, table: &Table) -> Result<()> {
        println!("{name}\n\n{table}");
        if self == Self::Leave {
            return Ok(());
        }
        let opening = format!("<!-- figure: {name} -->\n");
        for page in pages(&crate::root().join("docs"))? {
            let text = fs::read_to_string(&page)?;
            let Some((before, rest)) = text.split_once(&opening) else { continue };
            let end = rest.find("<!-- end -->").with_context(|| format!("`{name}` has no end"))?;
            let updated = format!("{before}{opening}{table}{}", &rest[end..]);
            ensure!(
                self == Self::Write || updated == text,
                "`{name}` is outdated in {}",
                page.display()
            );
            return Ok(fs::write(page, updated)?);
        }
        bail!("no page has a place for `{name}`")
    }
}

fn pages(folder: &Path) -> Result<Vec<PathBuf>> {
    let paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    Ok(paths.into_iter().filter(|path| path.extension().is_some_and(|end| end == "md")).collect())
}
