//! Serves any [`BlockDevice`](tierstack_core::BlockDevice) over the Network Block Device protocol.
//!
//! ```
//! use std::sync::atomic::{AtomicBool, Ordering};
//! use tierstack_devices::{Ram, RamConfig};
//! use tierstack_nbd::core::{MIB, Time};
//! use tierstack_nbd::{Client, Listener, ServerConfig, serve};
//!
//! let folder = tempfile::tempdir()?;
//! let socket = folder.path().join("socket");
//! let (listener, stop) = (Listener::unix(&socket)?, AtomicBool::new(false));
//! let (mut ram, config) = (Ram::new(RamConfig::new(MIB))?, ServerConfig::default());
//! let read = std::thread::scope(|scope| {
//!     scope.spawn(|| serve(&mut ram, Time::ZERO, &listener, &config, &stop));
//!     let read = Client::connect(&socket).and_then(|mut client| {
//!         client.write(1000, b"hello")?;
//!         client.read(1001, 4)
//!     });
//!     stop.store(true, Ordering::Relaxed);
//!     read
//! })?;
//! assert_eq!(read, b"ello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Each connection has a thread. The device is locked for one request at a time, and never while a
//! socket is read or written, so a client that stalls holds up nobody else. All connections see one
//! device, so a flush on any of them covers the writes completed on all.

mod backend;
mod client;
mod config;
mod farewell;
mod handshake;
mod inbox;
mod listener;
mod outbox;
mod patience;
mod protocol;
mod server;
mod socket;
mod transmission;

pub use client::Client;
pub use config::{MAX_OPTION, MAX_REQUEST, ServerConfig};
pub use listener::{Exposure, Listener};
pub use server::{Served, serve};
pub use tierstack_core as core;
