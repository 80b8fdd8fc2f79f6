//! Trying less and less often what does not pay.

/// Failures in a row space the attempts out, until there is one in so many chances.
const MAX_SPACING: u32 = 256;

#[derive(Debug, Default)]
pub(crate) struct Backoff {
    /// How many chances the next failure lets pass.
    penalty: u32,
    to_pass: u32,
}

impl Backoff {
    /// Whether to take this chance.
    pub(crate) fn allows(&mut self) -> bool {
        let allows = self.to_pass == 0;
        self.to_pass = self.to_pass.saturating_sub(1);
        allows
    }

    /// A success undoes one failure, so a rare failure costs no chance.
    pub(crate) fn record(&mut self, has_paid: bool) {
        if has_paid {
            self.penalty /= 2;
        } else {
            self.to_pass = self.penalty;
            self.penalty = (2 * self.penalty + 1).min(MAX_SPACING - 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_space_the_attempts_out_and_successes_bring_them_back() {
        let mut backoff = Backoff::default();
        let mut spacing_after = |has_paid| {
            backoff.record(has_paid);
            (1..).find(|_| backoff.allows()).unwrap()
        };
        assert_eq!([false; 10].map(&mut spacing_after), [1, 2, 4, 8, 16, 32, 64, 128, 256, 256]);
        assert_eq!([true; 8].map(&mut spacing_after), [1; 8]);
        assert_eq!([false, true, false, false].map(spacing_after), [1, 1, 1, 2]);
    }
}
