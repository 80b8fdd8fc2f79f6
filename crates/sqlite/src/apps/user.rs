//! The seeded choices of someone who uses an application.

use std::ops::RangeInclusive;

use rusqlite::{Connection, Params, Result};
use tierstack_support::Rng;

pub(super) struct User<'a> {
    db: &'a Connection,
    rng: &'a mut Rng,
    clock: &'a mut i64,
}

impl<'a> User<'a> {
    pub(super) fn new(db: &'a Connection, rng: &'a mut Rng, clock: &'a mut i64) -> Self {
        Self { db, rng, clock }
    }

    /// Runs one statement, and returns the last row id that was inserted.
    pub(super) fn run(&self, sql: &str, params: impl Params) -> Result<i64> {
        self.db.prepare_cached(sql)?.execute(params)?;
        Ok(self.db.last_insert_rowid())
    }

    pub(super) fn count(&self, table: &str) -> Result<i64> {
        self.db
            .prepare_cached(&format!("SELECT count(*) FROM {table}"))?
            .query_row([], |r| r.get(0))
    }

    /// The id of the row of `table` that has `rank` older ones.
    pub(super) fn id_at(&self, table: &str, rank: i64) -> Result<i64> {
        let sql = format!("SELECT id FROM {table} ORDER BY id LIMIT 1 OFFSET ?");
        self.db.prepare_cached(&sql)?.query_row([rank], |row| row.get(0))
    }

    /// The id of any row of `table`.
    pub(super) fn any_row(&mut self, table: &str) -> Result<i64> {
        let rank = self.between(0..=self.count(table)? - 1);
        self.id_at(table, rank)
    }

    /// A later time than the last, by up to ten minutes.
    pub(super) fn now(&mut self) -> i64 {
        *self.clock += self.between(1..=600);
        *self.clock
    }

    pub(super) fn between(&mut self, range: RangeInclusive<i64>) -> i64 {
        range.start() + self.rng.below((range.end() - range.start() + 1) as u64) as i64
    }

    /// One of `0..count`, with popularity close to Zipf's law. The favourites are scattered.
    pub(super) fn favourite(&mut self, count: i64) -> i64 {
        let rank = ((count + 1) as f64).powf(self.rng.fraction()) as i64 - 1;
        rank * 7919 % count.max(1)
    }

    pub(super) fn text(&mut self, lengths: RangeInclusive<i64>) -> String {
        (0..self.between(lengths)).map(|_| char::from(b'a' + self.rng.below(26) as u8)).collect()
    }

    pub(super) fn blob(&mut self, lengths: RangeInclusive<i64>) -> Vec<u8> {
        let mut bytes = vec![0; self.between(lengths) as usize];
        self.rng.fill(&mut bytes);
        bytes
    }

    /// One of 400 web sites.
    pub(super) fn site(&mut self) -> String {
        format!("site{}.example", self.favourite(400))
    }

    pub(super) fn phone_number(&mut self) -> String {
        format!("555{:07}", self.between(0..=9_999_999))
    }
}
