//! SQLite's mathematical functions, which the `sqlite3` program has and the bundled build lacks.
//!
//! They follow "Built-In Mathematical SQL Functions": an argument that is not a number, or is
//! outside the function's domain, gives NULL.

use std::f64::consts::PI;

use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, Result};

type Unary = fn(f64) -> f64;
type Binary = fn(f64, f64) -> f64;

/// These leave an integer as it is.
const ROUNDING: [(&str, Unary); 4] =
    [("ceil", f64::ceil), ("ceiling", f64::ceil), ("floor", f64::floor), ("trunc", f64::trunc)];

const UNARY: [(&str, Unary); 20] = [
    ("ln", |x| positive(x).ln()),
    ("log", |x| positive(x).log10()),
    ("log10", |x| positive(x).log10()),
    ("log2", |x| positive(x).log2()),
    ("exp", f64::exp),
    ("sqrt", f64::sqrt),
    ("sin", f64::sin),
    ("cos", f64::cos),
    ("tan", f64::tan),
    ("asin", f64::asin),
    ("acos", f64::acos),
    ("atan", f64::atan),
    ("sinh", f64::sinh),
    ("cosh", f64::cosh),
    ("tanh", f64::tanh),
    ("asinh", f64::asinh),
    ("acosh", f64::acosh),
    ("atanh", f64::atanh),
    ("radians", f64::to_radians),
    ("degrees", f64::to_degrees),
];

const BINARY: [(&str, Binary); 5] = [
    ("log", |base, x| if base == 1.0 { f64::NAN } else { positive(x).log(positive(base)) }),
    ("pow", f64::powf),
    ("power", f64::powf),
    ("mod", |x, y| x % y),
    ("atan2", f64::atan2),
];

/// SQLite stores a NaN as NULL.
fn positive(x: f64) -> f64 {
    if x > 0.0 { x } else { f64::NAN }
}

/// An argument as an integer or a real, if it is one or spells one.
fn number(call: &Context<'_>, index: usize) -> Option<Value> {
    match call.get_raw(index) {
        ValueRef::Integer(integer) => Some(integer.into()),
        ValueRef::Real(real) => Some(real.into()),
        // Rust also reads `inf` and `nan`, which have no digit.
        ValueRef::Text(text) if text.iter().any(u8::is_ascii_digit) => {
            let text = str::from_utf8(text.trim_ascii()).ok()?;
            text.parse().map(Value::Integer).or_else(|_| text.parse().map(Value::Real)).ok()
        }
        _ => None,
    }
}

fn real(call: &Context<'_>, index: usize) -> Option<f64> {
    match number(call, index)? {
        Value::Integer(integer) => Some(integer as f64),
        Value::Real(real) => Some(real),
        _ => None,
    }
}

pub(crate) fn add_to(db: &Connection) -> Result<()> {
    let flags = FunctionFlags::SQLITE_UTF8
        | FunctionFlags::SQLITE_DETERMINISTIC
        | FunctionFlags::SQLITE_INNOCUOUS;
    for (name, round) in ROUNDING {
        db.create_scalar_function(name, 1, flags, move |call| {
            Ok(number(call, 0).map(|x| if let Value::Real(x) = x { round(x).into() } else { x }))
        })?;
    }
    for (name, function) in UNARY {
        db.create_scalar_function(name, 1, flags, move |call| Ok(real(call, 0).map(function)))?;
    }
    for (name, function) in BINARY {
        db.create_scalar_function(name, 2, flags, move |call| {
            Ok(real(call, 0).zip(real(call, 1)).map(|(x, y)| function(x, y)))
        })?;
    }
    db.create_scalar_function("pi", 0, flags, |_| Ok(PI))
}
