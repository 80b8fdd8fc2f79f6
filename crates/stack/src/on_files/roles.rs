//! What each device of a stack means for its life cycle.

use tierstack_devices::FileConfig;
use tierstack_store::Roster;

use crate::Blueprint;
use crate::assembly::Method;

/// The layers that store nothing of their own and need nothing from their `fast` device after a
/// flush. Any other layer is taken to need every device below it.
const STATELESS: [&str; 2] = ["dirty-cache", "buffer-pool"];

/// A `file` device.
#[derive(Debug, Clone, Copy)]
struct FileNode<'a> {
    name: &'a str,
    config: &'a FileConfig,
}

/// Where a device is, as seen from the top.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    /// No `fast` key leads to it.
    Home,
    Fast,
    /// Below the `fast` key of a stateless layer.
    Disposable,
}

#[derive(Debug, Default)]
pub(super) struct Roles<'a> {
    image: Option<FileNode<'a>>,
    /// In the order of the tree. A volatile stack has none: it uses scratch files.
    fast_files: Vec<FileNode<'a>>,
    /// The fast files whose contents are not needed at the next start.
    disposable_files: Vec<FileNode<'a>>,
    /// All devices of which that is true.
    disposable: Vec<&'a str>,
    /// The layers over the image that have no `fast` device, so whatever they store is in the image.
    residents: Vec<&'a str>,
    /// An emulated medium that holds flushed data, in a stack that has files.
    volatile: Option<&'a str>,
    /// The tree without what may be changed freely, as in `write-log(file,file,)`.
    shape: String,
}

impl<'a> Roles<'a> {
    pub(super) fn of(blueprint: &'a Blueprint) -> Self {
        let mut roles = Self::default();
        roles.shape = roles.visit(blueprint, blueprint.top, Side::Home);
        if blueprint.files().next().is_none() {
            roles.volatile = None;
        } else if roles.volatile.is_some() {
            roles.fast_files.clear();
            roles.disposable_files.clear();
        }
        roles
    }

    /// Notes the roles at and below a node, and returns their shape.
    fn visit(&mut self, blueprint: &'a Blueprint, index: usize, side: Side) -> String {
        let node = &blueprint.nodes[index];
        let name = node.section.name.as_str();
        if side == Side::Disposable {
            self.disposable.push(name);
        }
        match &node.recipe.0 {
            Method::File(config) => {
                let file = FileNode { name, config };
                if side == Side::Disposable {
                    self.disposable_files.push(file);
                    return String::new();
                } else if side == Side::Home && self.image.is_none() {
                    self.image = Some(file);
                } else {
                    self.fast_files.push(file);
                }
                return "file,".into();
            }
            Method::Layer(_) => {}
            Method::Medium(_) | Method::Nand(_) => {
                if side != Side::Disposable {
                    self.volatile.get_or_insert(name);
                }
                return String::new();
            }
        }
        let kind = node.kind;
        let stateless = STATELESS.contains(&kind);
        if !stateless && side == Side::Home && node.edges.iter().all(|edge| edge.key != "fast") {
            self.residents.push(name);
        }
        let fast = if stateless { Side::Disposable } else { Side::Fast };
        let below = node.edges.iter().map(|edge| {
            self.visit(
                blueprint,
                edge.target,
                if edge.key == "fast" { side.max(fast) } else { side },
            )
        });
        let below: String = below.collect();
        if stateless || side == Side::Disposable { below } else { format!("{kind}({below})") }
    }

    /// The files that outlast the stack, if it keeps its data in one.
    pub(super) fn roster(&self) -> Option<Roster> {
        let image = self.image?;
        let mut roster = Roster::new(&self.shape, image.name, image.config.clone());
        for file in &self.fast_files {
            roster = roster.fast_file(file.name, file.config.clone());
        }
        for file in &self.disposable_files {
            roster = roster.disposable_file(file.name, file.config.clone());
        }
        Some(roster)
    }

    /// Whether nothing that the device called `name` holds is needed at the next start.
    pub(super) fn is_disposable(&self, name: &str) -> bool {
        self.disposable.contains(&name)
    }

    /// Whether the layer called `name` stores whatever it stores in the image.
    pub(super) fn is_resident(&self, name: &str) -> bool {
        self.residents.contains(&name)
    }

    /// Whether the image is known to hold the data at its own addresses.
    pub(super) fn is_image_plain(&self) -> bool {
        self.residents.is_empty()
    }

    /// Why flushed data would not outlast the program, if an emulated medium holds some.
    pub(super) fn volatility(&self) -> Option<String> {
        let risk = match self.image {
            Some(image) => format!(
                "flushed data is safe in {} only after a clean shutdown",
                image.config.path.display()
            ),
            None => "the stack's files would keep nothing".to_owned(),
        };
        Some(format!("`{}` is emulated and vanishes at exit, so {risk}", self.volatile?))
    }
}
