use crate::Registry;

pub(super) fn register(_: &mut Registry) {}
