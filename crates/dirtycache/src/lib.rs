//! A write-back cache that keeps no more dirty data than stored energy can save.
