//! Tests of the public API.

mod published;
