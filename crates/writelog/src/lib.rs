//! A segment-log write buffer for any two block devices.
