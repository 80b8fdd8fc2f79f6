//! A SQLite VFS on any tierstack stack.
