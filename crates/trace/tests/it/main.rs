//! Tests of the public API.

mod caches;
mod convert;
mod dirty;
mod formats;
mod linux;
mod order;
mod properties;
mod published;
mod reuse;
mod support;
mod tables;
mod workload;
