//! [`IdError`]: which token of an identifier, pattern, query or path is wrong, and where.

use std::fmt;

/// Why a text is not an identifier, a pattern, a query or a selector.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IdError {
    token: String,
    offset: usize,
    problem: &'static str,
}

impl IdError {
    pub(super) fn new(token: &str, offset: usize, problem: &'static str) -> Self {
        Self {
            token: excerpt(token, 64),
            offset,
            problem,
        }
    }

    /// Moves the position, for a text that starts `by` bytes into a longer one.
    pub(super) fn shifted(mut self, by: usize) -> Self {
        self.offset += by;
        self
    }

    /// The bad token, shortened if it is long. It is empty where a token is missing.
    pub fn token(&self) -> &str {
        &self.token
    }

    /// Where the token starts, in bytes, counting from 1.
    pub fn position(&self) -> usize {
        self.offset + 1
    }
}

impl fmt::Display for IdError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.token.is_empty() {
            write!(f, "`{}` ", self.token)?;
        }
        write!(f, "at position {}: {}", self.position(), self.problem)
    }
}

impl std::error::Error for IdError {}

/// The start of an untrusted text, with control characters escaped, for use in a message.
pub fn excerpt(text: &str, characters: usize) -> String {
    let mut shown = String::new();
    for (count, character) in text.chars().enumerate() {
        if count == characters {
            shown.push('…');
            break;
        }
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
