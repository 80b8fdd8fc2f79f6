//! JSON that several commands share.

use serde::Serialize;
use serde_json::{Value, json};
use tierstack_core::Metrics;

use crate::record;

pub(crate) fn of(value: &impl Serialize) -> Value {
    json!(value)
}

/// Each device's figures under its name.
pub(crate) fn devices(metrics: &Metrics) -> Value {
    json!(record::devices(metrics))
}
