//! The disk, MEMS and PRAM models, through their public interface.

mod measured_disks;
