//! Where transactions and periods end.

/// A caller that marks transactions is taken to have stopped after this many times the writes of
/// a flushless transaction.
const PATIENCE: u64 = 1024;

#[derive(Debug)]
pub(super) struct PeriodClock {
    period: u32,
    transaction_writes: u64,
    caller_marks: bool,
    writes: u64,
    transactions: u32,
}

/// What has just ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Transaction,
    Period,
}

impl PeriodClock {
    pub(super) fn new(period: u32, transaction_writes: u32) -> Self {
        let transaction_writes = transaction_writes.into();
        Self { period, transaction_writes, caller_marks: false, writes: 0, transactions: 0 }
    }

    pub(super) fn write(&mut self, empty: bool, marked: bool) -> Option<End> {
        self.writes += u64::from(!empty);
        let limit = self.transaction_writes * if self.caller_marks { PATIENCE } else { 1 };
        if !marked && self.writes < limit {
            return None;
        }
        self.caller_marks = marked;
        self.end_transaction()
    }

    pub(super) fn flush(&mut self) -> Option<End> {
        if self.caller_marks { None } else { self.end_transaction() }
    }

    fn end_transaction(&mut self) -> Option<End> {
        if std::mem::take(&mut self.writes) == 0 {
            return None;
        }
        self.transactions = (self.transactions + 1) % self.period;
        Some(if self.transactions == 0 { End::Period } else { End::Transaction })
    }
}
