//! The mark that ties an image to the present state of its fast files, without changing its bytes.

use std::fmt;

use crate::label::Token;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ImageMark {
    /// The image is complete by itself.
    Drained(Token),
    Undrained(Token),
}

impl fmt::Display for ImageMark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = if self.is_drained() { "drained" } else { "undrained" };
        write!(f, "{state} {:016x}", self.token().0)
    }
}

impl ImageMark {
    pub(crate) fn is_drained(self) -> bool {
        matches!(self, Self::Drained(_))
    }

    pub(crate) fn token(self) -> Token {
        let (Self::Drained(token) | Self::Undrained(token)) = self;
        token
    }

    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let (state, token) = str::from_utf8(text).ok()?.split_once(' ')?;
        let token = Token(u64::from_str_radix(token, 16).ok()?);
        let mark = if state == "drained" { Self::Drained(token) } else { Self::Undrained(token) };
        (mark.to_string().as_bytes() == text).then_some(mark)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_mark_writes_is_read_as_one() {
        for (text, mark) in [
            ("undrained 0000000000000007", Some(ImageMark::Undrained(Token(7)))),
            ("drained 00000000000000ab", Some(ImageMark::Drained(Token(0xab)))),
            ("resizing 00000000000000ab", None),
            ("drained ab", None),
        ] {
            assert_eq!(ImageMark::parse(text.as_bytes()), mark);
        }
    }
}
