//! Telling from a WAL's writes when a transaction is about to count as committed.
//!
//! Unless it syncs, SQLite gives no other sign. The frames are those of "The Write-Ahead Log" in its
//! "Database File Format"; each is written as its header and then its page.

const WAL_HEADER: usize = 32;
const FRAME_HEADER: usize = 24;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum CommitWatch {
    #[default]
    Idle,
    /// The header of a commit frame has been written.
    AwaitsPage,
    /// That header had no salt and checksum. It will come again, after those of earlier frames.
    AwaitsChecksum,
}

impl CommitWatch {
    /// Notes a write, and says whether it completes a commit frame.
    pub(super) fn completes_commit(&mut self, bytes: &[u8]) -> bool {
        let before = *self;
        match bytes.len() {
            // Only a commit frame has the database's size.
            FRAME_HEADER if bytes[4..8] != [0; 4] => {
                let is_sealed = bytes[8..] != [0; 16];
                *self = if is_sealed { Self::AwaitsPage } else { Self::AwaitsChecksum };
                is_sealed && before == Self::AwaitsChecksum
            }
            FRAME_HEADER | WAL_HEADER => {
                if before == Self::AwaitsPage {
                    *self = Self::Idle;
                }
                false
            }
            _ => before == Self::AwaitsPage,
        }
    }
}
