//! The `ram`, `file` and `nand` media.

mod file;
mod nand;
mod ram;
