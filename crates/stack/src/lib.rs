//! From a TOML stack file to an assembled stack.
//!
//! ```
//! use tierstack_stack::core::BlockDevice;
//! use tierstack_stack::{Blueprint, Registry, StackFile};
//!
//! let registry = Registry::default();
//! let mut file = StackFile::load("ssd", &registry)?; // a built-in stack, or a path
//! file.set("nand.blocks_per_plane=64")?;
//! let (ssd, _ready) = Blueprint::new(&file, &registry)?.simulate()?;
//! assert_eq!(ssd.info().preferred_io, 4096);
//! # Ok::<(), tierstack_stack::StackError>(())
//! ```
//!
//! [`Registry::add_kind`] lets stack files name a layer of your own. [`Store`] runs a stack on
//! its real files.

mod assembly;
mod blueprint;
mod error;
mod file;
mod kinds;
mod params;
mod place;
mod registry;
mod store;
#[cfg(feature = "testkit")]
mod subject;
mod value;

pub use assembly::{Assembly, DynDevice, DynNand, Recipe};
pub use blueprint::Blueprint;
pub use error::StackError;
pub use file::StackFile;
pub use params::{Link, NandLink, Params};
pub use registry::{BuiltIn, Registry};
pub use store::{Condition, Intent, PreparedStore, Store, StoreOptions};
pub use tierstack_core as core;
pub use value::FromSetting;
