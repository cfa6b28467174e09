//! Why a body does not fit its type. The main type is [`Violation`].

use std::borrow::Cow;
use std::fmt;

use serde::Serialize;

/// One place where a body breaks its schema.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct Violation {
    /// A JSON Pointer into the body; empty for the body as a whole.
    pub(crate) path: String,
    pub(crate) message: String,
}

impl Violation {
    /// A violation by the body as a whole.
    pub(super) fn whole(message: impl Into<String>) -> Self {
        Self {
            path: String::new(),
            message: message.into(),
        }
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.path.is_empty() {
            f.write_str(&self.message)
        } else {
            write!(f, "{}: {}", self.path, self.message)
        }
    }
}

/// Why a body that is not JSON was refused.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum BodyError {
    /// It cannot be decoded at all.
    Malformed(String),
    /// It decodes, but does not fit the type.
    Violations(Vec<Violation>),
}

/// The start of `text`, so that a message never grows with what it quotes.
pub(super) fn clip(text: &str, max_bytes: usize) -> Cow<'_, str> {
    match text.get(..text.floor_char_boundary(max_bytes)) {
        Some(start) if start.len() < text.len() => Cow::Owned(format!("{start}…")),
        _ => Cow::Borrowed(text),
    }
}

/// `pointer` followed by one more step.
pub(super) fn child_pointer(pointer: &str, step: &str) -> String {
    let mut child = String::with_capacity(pointer.len() + step.len() + 1);
    child.push_str(pointer);
    child.push('/');
    referencing::write_escaped_str(&mut child, step);
    child
}
