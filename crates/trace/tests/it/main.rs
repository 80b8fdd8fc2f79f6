//! Tests of the public API.

mod convert;
mod dirty;
mod formats;
mod order;
mod properties;
mod published;
mod reuse;
mod support;
mod workload;
