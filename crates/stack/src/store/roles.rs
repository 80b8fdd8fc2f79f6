//! What each device of a stack means for its life cycle.

use tierstack_devices::FileConfig;

use crate::Blueprint;
use crate::assembly::Method;

/// The layers that store nothing of their own and need nothing from their `fast` device after a
/// flush. Any other layer is taken to need every device below it.
const STATELESS: [&str; 2] = ["dirty-cache", "buffer-pool"];

/// A `file` device.
#[derive(Debug, Clone, Copy)]
pub(super) struct FileNode<'a> {
    pub(super) name: &'a str,
    pub(super) config: &'a FileConfig,
}

/// Where a device is, as seen from the top.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    /// No `fast` key leads to it.
    Home,
    Fast,
    /// Below the `fast` key of a stateless layer.
    Disposable,
}

#[derive(Debug, Default)]
pub(super) struct Roles<'a> {
    pub(super) image: Option<FileNode<'a>>,
    /// In the order of the tree. A volatile stack has none: it uses scratch files.
    pub(super) fast_files: Vec<FileNode<'a>>,
    /// The fast files whose contents are not needed at the next start.
    pub(super) disposable_files: Vec<FileNode<'a>>,
    /// All devices of which that is true.
    pub(super) disposable: Vec<&'a str>,
    /// The layers over the image that have no `fast` device, so whatever they store is in the image.
    pub(super) residents: Vec<&'a str>,
    /// An emulated medium that holds flushed data, in a stack that has files.
    pub(super) volatile: Option<&'a str>,
    /// The tree without what may be changed freely, as in `write-log(file,file,)`.
    pub(super) shape: String,
}

impl<'a> Roles<'a> {
    pub(super) fn of(blueprint: &'a Blueprint) -> Self {
        let mut roles = Self::default();
        roles.shape = roles.visit(blueprint, blueprint.top, Place::Home);
        if blueprint.files().next().is_none() {
            roles.volatile = None;
        } else if roles.volatile.is_some() {
            roles.fast_files.clear();
            roles.disposable_files.clear();
        }
        roles
    }

    /// Notes the roles at and below a node, and returns their shape.
    fn visit(&mut self, blueprint: &'a Blueprint, index: usize, place: Place) -> String {
        let node = &blueprint.nodes[index];
        let name = node.section.name.as_str();
        if place == Place::Disposable {
            self.disposable.push(name);
        }
        match &node.recipe.0 {
            Method::File(config) => {
                let file = FileNode { name, config };
                if place == Place::Disposable {
                    self.disposable_files.push(file);
                    return String::new();
                } else if place == Place::Home && self.image.is_none() {
                    self.image = Some(file);
                } else {
                    self.fast_files.push(file);
                }
                return "file,".into();
            }
            Method::Layer(_) => {}
            Method::Medium(_) | Method::Nand(_) => {
                if place != Place::Disposable {
                    self.volatile.get_or_insert(name);
                }
                return String::new();
            }
        }
        let kind = node.kind;
        let stateless = STATELESS.contains(&kind);
        if !stateless && place == Place::Home && node.edges.iter().all(|edge| edge.key != "fast") {
            self.residents.push(name);
        }
        let fast = if stateless { Place::Disposable } else { Place::Fast };
        let below = node.edges.iter().map(|edge| {
            self.visit(
                blueprint,
                edge.target,
                if edge.key == "fast" { place.max(fast) } else { place },
            )
        });
        let below: String = below.collect();
        if stateless || place == Place::Disposable { below } else { format!("{kind}({below})") }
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
