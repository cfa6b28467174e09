//! [`Violation`]: how a body fails its schema.

use std::fmt;

use serde::Serialize;

/// One place where a body breaks its schema.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Violation {
    /// A JSON Pointer into the body; empty for the body as a whole.
    pub path: String,
    /// What is wrong there.
    pub message: String,
}

impl Violation {
    /// A violation by the body as a whole.
    pub fn whole(message: impl Into<String>) -> Self {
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
pub enum BodyError {
    /// It cannot be decoded at all.
    Malformed(String),
    /// It decodes, but does not fit the type.
    Violations(Vec<Violation>),
}
