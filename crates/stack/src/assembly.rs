//! Building the devices of a blueprint, from the media up.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use tierstack_core::{BlockDevice, Error, ErrorKind, Metered, NandDevice, Result, Time};
use tierstack_devices::{FileConfig, FileDevice, Nand, Ram, RamConfig};

use crate::blueprint::Node;
use crate::{Link, NandLink};

/// A block device of any kind.
pub type DynDevice = Box<dyn BlockDevice>;
/// Raw flash of any kind.
pub type DynNand = Box<dyn NandDevice>;

pub(crate) type Make<T> = dyn Fn() -> Result<T> + Send + Sync;
type MakeLayer = dyn Fn(&mut Assembly<'_>) -> Result<(DynDevice, Time)> + Send + Sync;

/// How to build one device, any number of times.
pub struct Recipe(
    pub(crate) Method,
    /// Makes an emulated medium as its own type, which tells whether it can be saved.
    pub(crate) Option<Box<Make<Box<dyn Any>>>>,
);

pub(crate) enum Method {
    Medium(Box<Make<DynDevice>>),
    Nand(Box<Make<DynNand>>),
    File(FileConfig),
    Layer(Box<MakeLayer>),
}

impl Recipe {
    /// An emulated medium, which `make` gives blank.
    pub fn medium<D: BlockDevice + 'static>(
        make: impl Fn() -> Result<D> + Send + Sync + 'static,
    ) -> Self {
        let make = Arc::new(make);
        let again = Arc::clone(&make);
        Self(Method::Medium(Box::new(move || Ok(Box::new(make()?)))), Some(as_any(again)))
    }

    /// Emulated raw flash, which `make` gives as it comes from the factory.
    pub fn nand<N: NandDevice + 'static>(
        make: impl Fn() -> Result<N> + Send + Sync + 'static,
    ) -> Self {
        let make = Arc::new(make);
        let again = Arc::clone(&make);
        Self(Method::Nand(Box::new(move || Ok(Box::new(make()?)))), Some(as_any(again)))
    }

    /// A layer. `make` gets the devices below from the assembly, formats or opens the layer on
    /// them, and says when it is ready.
    pub fn layer<D: BlockDevice + 'static>(
        make: impl Fn(&mut Assembly<'_>) -> Result<(D, Time)> + Send + Sync + 'static,
    ) -> Self {
        Self::boxed_layer(move |assembly| {
            make(assembly).map(|(device, ready)| (Box::new(device) as DynDevice, ready))
        })
    }

    /// The same for one that is in a box already, and would pay for a second on every call.
    pub(crate) fn boxed_layer(
        make: impl Fn(&mut Assembly<'_>) -> Result<(DynDevice, Time)> + Send + Sync + 'static,
    ) -> Self {
        Self(Method::Layer(Box::new(make)), None)
    }

    pub(crate) fn is_raw(&self) -> bool {
        matches!(self.0, Method::Nand(_))
    }
}

fn as_any<T: Any>(make: Arc<Make<T>>) -> Box<Make<Box<dyn Any>>> {
    Box::new(move || Ok(Box::new(make()?)))
}

impl fmt::Debug for Recipe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recipe").finish_non_exhaustive()
    }
}

/// Where an assembly's media come from.
pub(crate) trait Media {
    fn is_formatting(&self, name: &str) -> bool;
    /// Whether what the layers write is never going to be stored.
    fn is_read_only(&self) -> bool {
        false
    }
    /// Whether the stack is built only to see that it can be, and is never going to be used.
    fn is_trial(&self) -> bool {
        false
    }
    /// Whether each emulated medium is just what its recipe makes.
    fn are_bare(&self) -> bool {
        false
    }
    fn device(&mut self, name: &str, make: &Make<DynDevice>) -> Result<DynDevice>;
    fn nand(&mut self, name: &str, make: &Make<DynNand>) -> Result<DynNand>;
    fn file(&mut self, name: &str, config: &FileConfig) -> Result<DynDevice>;
}

/// New media, which touch no stored data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum BlankMedia {
    /// With scratch files in place of real ones.
    Simulation,
    /// With memory in their place.
    Trial,
}

impl Media for BlankMedia {
    fn is_formatting(&self, _: &str) -> bool {
        true
    }

    fn is_trial(&self) -> bool {
        *self == Self::Trial
    }

    fn are_bare(&self) -> bool {
        true
    }

    fn device(&mut self, _: &str, make: &Make<DynDevice>) -> Result<DynDevice> {
        make()
    }

    fn nand(&mut self, _: &str, make: &Make<DynNand>) -> Result<DynNand> {
        make()
    }

    fn file(&mut self, _: &str, config: &FileConfig) -> Result<DynDevice> {
        Ok(match self {
            Self::Simulation => Box::new(FileDevice::scratch(config.clone())?),
            Self::Trial => Box::new(memory_for(config)?),
        })
    }
}

/// Memory of the size of a `file`.
pub(crate) fn memory_for(config: &FileConfig) -> Result<Ram> {
    let size = match config.size {
        Some(size) => size,
        None => FileDevice::scratch(config.clone())?.info().capacity,
    };
    Ram::new(RamConfig::new(size))
}

/// A stack under construction, as a layer's [`Recipe`] sees it.
pub struct Assembly<'a> {
    nodes: &'a [Node],
    media: &'a mut dyn Media,
    now: Time,
    /// The name of the layer whose recipe is running.
    layer: &'a str,
}

impl<'a> Assembly<'a> {
    pub(crate) fn new(nodes: &'a [Node], media: &'a mut dyn Media, now: Time) -> Self {
        Self { nodes, media, now, layer: "" }
    }

    /// Whether the layer is to be formatted; otherwise it is opened.
    pub fn is_formatting(&self) -> bool {
        self.media.is_formatting(self.layer)
    }

    /// Whether what the layer writes stays in memory, so that it should write only what it must.
    pub(crate) fn is_read_only(&self) -> bool {
        self.media.is_read_only()
    }

    /// Whether the stack is never going to be used, so that lengthy preparation can be left out.
    pub(crate) fn is_trial(&self) -> bool {
        self.media.is_trial()
    }

    /// Whether `link` is a `file`, or has one below it.
    pub(crate) fn reaches_file(&self, link: Link) -> bool {
        self.nodes.get(link.0).is_some_and(|node| {
            matches!(node.recipe.0, Method::File(_))
                || node.edges.iter().any(|edge| self.reaches_file(Link(edge.target)))
        })
    }

    /// When the devices built so far are ready.
    pub fn now(&self) -> Time {
        self.now
    }

    /// Builds a block device and all below it. It is metered under its name.
    pub fn device(&mut self, link: Link) -> Result<DynDevice> {
        let node = self.nodes.get(link.0).ok_or_else(foreign_link)?;
        let name = &node.section.name;
        let device = match &node.recipe.0 {
            Method::Medium(make) => self.media.device(name, make),
            Method::File(config) => self.media.file(name, config),
            Method::Layer(make) => {
                let above = std::mem::replace(&mut self.layer, name);
                let made = make(self);
                self.layer = above;
                made.map(|(device, ready)| {
                    self.now = self.now.max(ready);
                    device
                })
            }
            Method::Nand(_) => Err(foreign_link()),
        };
        Ok(Box::new(Metered::new(name, device.map_err(|error| error.named(name))?)))
    }

    /// As [`device`](Self::device), for a layer that writes at any address and so refuses zones.
    pub(crate) fn unzoned_device(&mut self, link: Link) -> Result<DynDevice> {
        let device = self.device(link)?;
        let mut edges =
            self.nodes.iter().flat_map(|node| node.edges.iter().map(move |e| (node, e)));
        match edges.find(|(_, edge)| edge.target == link.0) {
            Some((layer, edge)) if device.info().zoning.is_some() => {
                let (below, kind) = (&self.nodes[link.0].section.name, layer.kind);
                let cause = format!(
                    "`{below}` has zones, which must be written in order, and the kind `{kind}` \
                     writes at any address"
                );
                Err(Error::config(kind, edge.key, cause))
            }
            _ => Ok(device),
        }
    }

    /// As [`nand`](Self::nand), if that would give our own flash with nothing in between. A layer
    /// that knows its type is faster.
    pub(crate) fn bare_nand(&self, link: NandLink) -> Result<Option<Metered<Nand>>> {
        let node = self.nodes.get(link.0).filter(|node| node.kind == "nand");
        match node.filter(|_| self.media.are_bare()) {
            Some(Node { section, recipe: Recipe(Method::Nand(_), Some(make)), .. }) => {
                let made = make().map_err(|error| error.named(&section.name))?;
                Ok(made.downcast().ok().map(|nand| Metered::new(&section.name, *nand)))
            }
            _ => Ok(None),
        }
    }

    /// Builds raw flash, which reports under its name.
    pub fn nand(&mut self, link: NandLink) -> Result<DynNand> {
        let Some(Node { section, recipe: Recipe(Method::Nand(make), _), .. }) =
            self.nodes.get(link.0)
        else {
            return Err(foreign_link());
        };
        let nand =
            self.media.nand(&section.name, make).map_err(|error| error.named(&section.name))?;
        Ok(Box::new(Metered::new(&section.name, nand)))
    }
}

fn foreign_link() -> Error {
    Error::new(ErrorKind::Config, "stack", "the link belongs to another stack")
}

impl fmt::Debug for Assembly<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Assembly").field("now", &self.now).finish_non_exhaustive()
    }
}
