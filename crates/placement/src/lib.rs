//! Hot-chunk placement on a small fast device and a large slow one.
