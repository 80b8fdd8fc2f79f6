//! An NBD server for any tierstack stack.
