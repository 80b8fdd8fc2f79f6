//! The formulas against the paper's tables, and catalogs against mistakes.

mod catalogs;
mod paper;
