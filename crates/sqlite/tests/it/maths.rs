use std::io::Write;
use std::process::Command;

use crate::volume;

#[test]
fn the_mathematical_functions_agree_with_the_sqlite3_program() {
    let unary = "ceil ceiling floor trunc ln log log10 log2 exp sqrt sin cos tan asin acos atan \
                 sinh cosh tanh asinh acosh atanh radians degrees";
    let arguments =
        ["0", "1", "-3", "0.25", "-2.5", "' 7 '", "'1e1'", "'inf'", "'2x'", "x'31'", "NULL"];
    let mut calls = vec!["pi()".to_owned()];
    for x in arguments {
        calls.extend(unary.split(' ').map(|name| format!("{name}({x})")));
        for name in ["log", "pow", "power", "mod", "atan2"] {
            calls.extend([format!("{name}(2, {x})"), format!("{name}({x}, 8)")]);
        }
    }
    // Versions of SQLite disagree about these.
    calls
        .retain(|call| !["log(0.25, 8)", "log(2, '2x')", "log(2, x'31')"].contains(&call.as_str()));
    let queries: Vec<_> =
        calls.iter().map(|c| format!("SELECT typeof({c}) || printf(' %.12g', {c});")).collect();
    let Ok(stock) = Command::new("sqlite3").arg(":memory:").args(&queries).output() else {
        let _ = writeln!(std::io::stderr(), "skipped: mathematical functions (no sqlite3 program)");
        return;
    };
    let stock = String::from_utf8(stock.stdout).unwrap();
    assert_eq!(stock.lines().count(), calls.len());
    let db = volume().connect("a.db").unwrap();
    for (query, expected) in queries.iter().zip(stock.lines()) {
        assert_eq!(
            db.query_row(query, [], |row| row.get::<_, String>(0)).unwrap(),
            expected,
            "{query}"
        );
    }
}
