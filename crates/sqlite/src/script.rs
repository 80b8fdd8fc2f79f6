//! Running a file of SQL.

use rusqlite::fallible_iterator::FallibleIterator;
use rusqlite::{Batch, Connection, Row};

use crate::SqliteError;
use crate::vfs::attachment_problem;

/// Runs every statement of `sql` to its end, and passes each row of their results to `on_row`.
///
/// It stops at the first that fails, with an [`SqliteError::Script`].
pub fn run_script(
    db: &Connection,
    sql: &str,
    mut on_row: impl FnMut(&Row<'_>),
) -> Result<(), SqliteError> {
    let at = |offset: usize, problem: String, code| {
        let line = 1 + sql.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        SqliteError::Script { line, problem, code }
    };
    if let Some(offset) = sql.find('\0') {
        return Err(at(offset, "a NUL character has no place in SQL".into(), None));
    }
    // Without a terminator, SQLite copies the whole rest of the script for each statement.
    let terminated = format!("{sql}\0");
    let (mut statements, mut done) = (Batch::new(db, &terminated), 0);
    let mut run_next = || -> rusqlite::Result<Option<usize>> {
        let Some(mut statement) = statements.next()? else { return Ok(None) };
        let mut rows = statement.raw_query();
        while let Some(row) = rows.next()? {
            on_row(row);
        }
        drop(rows);
        Ok(Some(statement.expanded_sql().map_or(0, |text| text.len())))
    };
    loop {
        let next = skip_filler(terminated.get(done..).unwrap_or_default());
        if let Some(problem) =
            attached_name(db, next).and_then(|n| attachment_problem(n.as_bytes()))
        {
            return Err(at(terminated.len() - next.len(), problem, None));
        }
        match run_next() {
            Ok(Some(len)) => done += len,
            Ok(None) => return Ok(()),
            Err(rusqlite::Error::SqlInputError { error, mut msg, sql: rest, offset }) => {
                let offset = terminated.len().saturating_sub(rest.len()) + offset.max(0) as usize;
                let before = sql.get(..offset).unwrap_or_default();
                if msg.starts_with("near \".\"") && (before.is_empty() || before.ends_with('\n')) {
                    msg += "; dot-commands belong to the sqlite3 shell, and are not SQL";
                }
                return Err(at(offset, msg, Some(error.code)));
            }
            Err(error) => {
                let start = sql.len() - skip_filler(sql.get(done..).unwrap_or_default()).len();
                return Err(at(start, error.to_string(), error.sqlite_error_code()));
            }
        }
    }
}

/// The name of the file that `sql` starts by attaching. That may be any expression.
fn attached_name(db: &Connection, sql: &str) -> Option<String> {
    fn after<'a>(keyword: &str, sql: &'a str) -> Option<&'a str> {
        let (word, rest) = sql.split_at_checked(keyword.len())?;
        word.eq_ignore_ascii_case(keyword).then(|| skip_filler(rest))
    }
    let rest = after("attach", sql)?;
    let rest = after("database", rest).unwrap_or(rest);
    // The rest of the script is not worth copying. The authorizer catches what is longer.
    let query = format!("SELECT {}", &rest[..rest.floor_char_boundary(16 << 10)]);
    Batch::new(db, &query).next().ok()??.query_row([], |row| row.get(0)).ok()
}

/// `sql` from its first token on.
fn skip_filler(mut sql: &str) -> &str {
    loop {
        sql = sql.trim_start_matches(|c: char| c.is_whitespace() || c == ';');
        let end = match sql.as_bytes() {
            [b'-', b'-', ..] => "\n",
            [b'/', b'*', ..] => "*/",
            _ => return sql,
        };
        sql = sql[2..].split_once(end).map_or("", |(_, rest)| rest);
    }
}
