//! Flash between RAM and disk, as an extended buffer pool or an extended disk.
