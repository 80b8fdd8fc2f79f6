//! The text of a stack: named devices and their settings, each with where it was written.

use std::path::{Path, PathBuf};

use tierstack_core::MIB;
use tierstack_support::read_text;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::Origin;
use crate::{Registry, StackError};

const MAX_DEVICES: usize = 64;
pub(crate) const BACKSLASHES: &str = r"in double quotes a backslash starts an escape, so a path with backslashes needs single quotes, as in 'C:\disks\a.img'";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Setting {
    pub(crate) key: String,
    pub(crate) text: String,
    pub(crate) origin: Origin,
    /// The folder that a relative path starts from.
    pub(crate) folder: PathBuf,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Section {
    pub(crate) name: String,
    pub(crate) origin: Origin,
    pub(crate) settings: Vec<Setting>,
}

impl Section {
    pub(crate) fn setting(&self, key: &str) -> Option<&Setting> {
        self.settings.iter().find(|setting| setting.key == key)
    }

    /// Where `key` was set, or else where the device was named.
    pub(crate) fn origin_of(&self, key: &str) -> &Origin {
        self.setting(key).map_or(&self.origin, |setting| &setting.origin)
    }
}

/// A stack file with its overrides. Its keys are checked by [`Blueprint`](crate::Blueprint).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StackFile {
    pub(crate) origin: Origin,
    pub(crate) sections: Vec<Section>,
}

/// Keys may be written in any case, and with hyphens.
fn normalised(key: &str) -> String {
    key.trim().to_lowercase().replace('-', "_")
}

impl StackFile {
    /// The built-in stack of that name, or else the file at that path.
    pub fn load(stack: impl AsRef<Path>, registry: &Registry) -> Result<Self, StackError> {
        let (path, name) = (stack.as_ref(), stack.as_ref().to_string_lossy());
        if let Some(built_in) = registry.stacks().find(|built_in| built_in.name == name) {
            return Self::parse(built_in.text, &name, Path::new(""));
        }
        let origin = Origin(name.to_string());
        match read_text(path, MIB) {
            Ok(text) => Self::parse(&text, &name, path.parent().unwrap_or(Path::new(""))),
            Err(_) if !path.exists() && !name.contains(['.', '/']) => {
                let known = registry.stacks().map(|built_in| built_in.name);
                Err(StackError::unknown(&Origin("no such file".into()), "stack", &name, known))
            }
            Err(error) => Err(StackError::new(&origin, format!("cannot read the stack: {error}"))),
        }
    }

    /// Parses `text`. Errors call it `name`, and relative paths in it start from `folder`.
    pub fn parse(text: &str, name: &str, folder: &Path) -> Result<Self, StackError> {
        let at = |offset: usize| {
            let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
            Origin(format!("{name}:{line}"))
        };
        let root = DeTable::parse(text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let problem = match has_backslash_in_double_quotes(text, offset) {
                true => format!("{}; {BACKSLASHES}", error.message()),
                false => error.message().to_owned(),
            };
            StackError::new(&at(offset), problem)
        })?;
        let (mut file, mut version) =
            (Self { origin: Origin(name.into()), sections: Vec::new() }, None);
        for (key, value) in root.get_ref() {
            let origin = at(key.span().start);
            match (normalised(key.get_ref()).as_str(), value.get_ref()) {
                ("version", value) => version = Some((scalar(value), origin)),
                ("device", DeValue::Table(devices)) if devices.len() <= MAX_DEVICES => {
                    for (name, settings) in devices {
                        file.add_section(
                            name.get_ref(),
                            settings,
                            at(name.span().start),
                            &at,
                            folder,
                        )?;
                    }
                }
                ("device", _) => {
                    let problem = format!("expected up to {MAX_DEVICES} tables `[device.NAME]`");
                    return Err(StackError::new(&origin, problem));
                }
                (other, _) => {
                    return Err(StackError::unknown(&origin, "key", other, ["version", "device"]));
                }
            }
        }
        match version {
            None => Err(StackError::new(&at(0), "a stack file starts with `version = 1`")),
            Some((text, origin)) if text.as_deref() != Some("1") => {
                Err(StackError::new(&origin, "this release reads only `version = 1`"))
            }
            _ if file.sections.is_empty() => {
                Err(StackError::new(&at(0), "no `[device.NAME]` is given"))
            }
            _ => Ok(file),
        }
    }

    fn add_section(
        &mut self,
        name: &str,
        table: &Spanned<DeValue<'_>>,
        origin: Origin,
        at: &dyn Fn(usize) -> Origin,
        folder: &Path,
    ) -> Result<(), StackError> {
        let DeValue::Table(table) = table.get_ref() else {
            return Err(StackError::new(&origin, format!("expected a table `[device.{name}]`")));
        };
        if name.is_empty()
            || name.chars().any(|c| c.is_control() || c == '=')
            || self.has_device(name)
        {
            let problem =
                "a device's name must be unique, not empty, and without `=` or control characters";
            return Err(StackError::new(&origin, problem));
        }
        let mut section = Section { name: name.into(), origin, settings: Vec::new() };
        for (key, value) in table {
            let (origin, key) = (at(key.span().start), normalised(key.get_ref()));
            let text = match value.get_ref() {
                DeValue::Array(items) => {
                    let items: Option<Vec<_>> =
                        items.iter().map(|item| scalar(item.get_ref())).collect();
                    items.map(|items| items.join(","))
                }
                value => scalar(value),
            };
            let problem = match text {
                None => format!("`{key}` must be a string, a number, a boolean or a list of them"),
                Some(_) if section.setting(&key).is_some() => format!("`{key}` is given twice"),
                Some(text) => {
                    section.settings.push(Setting { key, text, origin, folder: folder.into() });
                    continue;
                }
            };
            return Err(StackError::new(&origin, problem));
        }
        self.sections.push(section);
        Ok(())
    }

    /// Whether the stack has a device called `name`.
    pub fn has_device(&self, name: &str) -> bool {
        self.sections.iter().any(|section| section.name == name)
    }

    /// Applies an override of the form `NAME.KEY=VALUE`. A path in it is taken as it stands.
    pub fn set(&mut self, assignment: &str) -> Result<(), StackError> {
        let origin = Origin(format!("--set {assignment}"));
        let Some(((name, key), text)) = assignment
            .split_once('=')
            .and_then(|(target, text)| Some((target.trim().rsplit_once('.')?, text.trim())))
        else {
            return Err(StackError::new(&origin, "expected NAME.KEY=VALUE, as in ftl.spare=0.2"));
        };
        let Some(index) = self.sections.iter().position(|section| section.name == name) else {
            let known = self.sections.iter().map(|section| section.name.as_str());
            return Err(StackError::unknown(&origin, "device", name, known));
        };
        let unquoted = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let (key, text) = (normalised(key), unquoted.unwrap_or(text).to_owned());
        let settings = &mut self.sections[index].settings;
        settings.retain(|setting| setting.key != key);
        settings.push(Setting { key, text, origin, folder: PathBuf::new() });
        Ok(())
    }

    /// The stack with its overrides, as a stack file without comments. Paths stay as written.
    pub fn to_toml(&self) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let bare = |word: &str| {
            let plain = word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-');
            if plain && !word.is_empty() { word.to_owned() } else { quoted(word) }
        };
        let mut text = String::from("version = 1\n");
        for section in &self.sections {
            text += &format!("\n[device.{}]\n", bare(&section.name));
            for Setting { key, text: value, .. } in &section.settings {
                let literal = value.parse::<toml::Value>().ok().filter(|literal| {
                    !literal.is_str() && !literal.is_array() && literal.to_string() == *value
                });
                text += &format!(
                    "{} = {}\n",
                    bare(key),
                    literal.map_or(quoted(value), |l| l.to_string())
                );
            }
        }
        text
    }
}

/// Whether that is so on the line that has the byte at `offset`.
fn has_backslash_in_double_quotes(text: &str, offset: usize) -> bool {
    let start = text[..text.floor_char_boundary(offset)].rfind('\n').map_or(0, |end| end + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    line.split('"').skip(1).step_by(2).any(|quoted| quoted.contains('\\'))
}

fn scalar(value: &DeValue<'_>) -> Option<String> {
    match value {
        DeValue::String(text) => Some(text.to_string()),
        DeValue::Integer(number) => {
            Some(i128::from_str_radix(number.as_str(), number.radix()).ok()?.to_string())
        }
        DeValue::Float(number) => Some(number.as_str().to_owned()),
        DeValue::Boolean(flag) => Some(flag.to_string()),
        _ => None,
    }
}
