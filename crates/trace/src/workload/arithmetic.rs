//! Whole-number arithmetic in values, as in `size=(8*1024*4096)`.

use super::spec::invalid;
use crate::TraceError;

const MAX_NESTING: usize = 16;

/// The operators, from those that bind least.
const LEVELS: [&[char]; 3] = [&['+', '-'], &['*', '/', '%'], &['^']];

type Operand<'a> = &'a mut dyn FnMut(&str) -> Result<u64, TraceError>;

pub(super) fn is_expression(text: &str) -> bool {
    text.starts_with('(') || text.contains('*')
}

/// The value of `text`, whose numbers `operand` reads.
pub(super) fn evaluate(text: &str, operand: Operand<'_>) -> Result<u64, TraceError> {
    let mut reader = Reader { rest: text, operand, nesting: 0 };
    let value = reader.level(0)?;
    if !reader.rest.trim().is_empty() {
        return Err(invalid("expected an operator: + - * / % or ^"));
    }
    u64::try_from(value).map_err(|_| invalid("the result is negative or too large"))
}

struct Reader<'a> {
    rest: &'a str,
    operand: Operand<'a>,
    nesting: usize,
}

impl Reader<'_> {
    fn take(&mut self, wanted: &[char]) -> Option<char> {
        let mut chars = self.rest.trim_start().chars();
        let next = chars.next().filter(|next| wanted.contains(next))?;
        self.rest = chars.as_str();
        Some(next)
    }

    fn level(&mut self, level: usize) -> Result<i128, TraceError> {
        let Some(operators) = LEVELS.get(level) else { return self.atom() };
        let mut left = self.level(level + 1)?;
        while let Some(operator) = self.take(operators) {
            let right = self.level(level + 1)?;
            let result = match operator {
                '+' => left.checked_add(right),
                '-' => left.checked_sub(right),
                '*' => left.checked_mul(right),
                '/' => left.checked_div(right),
                '%' => left.checked_rem(right),
                _ => u32::try_from(right).ok().and_then(|power| left.checked_pow(power)),
            };
            left = result.ok_or_else(|| invalid("it overflows or divides by zero"))?;
        }
        Ok(left)
    }

    fn atom(&mut self) -> Result<i128, TraceError> {
        if self.take(&['(']).is_none() {
            let rest = self.rest.trim_start();
            let end = rest.find(|c: char| !c.is_alphanumeric() && c != '.');
            let number;
            (number, self.rest) = rest.split_at(end.unwrap_or(rest.len()));
            return (self.operand)(number).map(i128::from);
        } else if self.nesting == MAX_NESTING {
            return Err(invalid(format!("parentheses nest deeper than {MAX_NESTING}")));
        }
        self.nesting += 1;
        let value = self.level(0)?;
        self.nesting -= 1;
        self.take(&[')']).map(|_| value).ok_or_else(|| invalid("a `)` is missing"))
    }
}
