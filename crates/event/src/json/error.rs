//! [`ScanError`]: why and where a text is not JSON.

use std::borrow::Cow;
use std::fmt;

/// The first error in a JSON text.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ScanError {
    problem: Cow<'static, str>,
    offset: usize,
    line: usize,
    column: usize,
}

impl ScanError {
    /// Stands for the scan of bytes that are known to be in another format.
    pub const OTHER_FORMAT: Self = Self {
        problem: Cow::Borrowed("the body is not in a JSON format"),
        offset: 0,
        line: 1,
        column: 1,
    };

    #[cold]
    pub(super) fn new(bytes: &[u8], offset: usize, problem: impl Into<String>) -> Self {
        let before = bytes.get(..offset).unwrap_or(bytes);
        let line_start = memchr::memrchr(b'\n', before).map_or(0, |at| at + 1);
        let line = memchr::memchr_iter(b'\n', before).count() + 1;
        Self {
            problem: Cow::Owned(problem.into()),
            offset,
            line,
            column: before.len() - line_start + 1,
        }
    }

    /// An error that names what was expected at `offset`, and what was found.
    #[cold]
    pub(super) fn expected(bytes: &[u8], offset: usize, wanted: &str) -> Self {
        let problem = match bytes.get(offset) {
            None if bytes.trim_ascii().is_empty() => {
                "the body is empty; expected a JSON value".to_owned()
            }
            None => format!("the text ends early; expected {wanted}"),
            Some(byte) if byte.is_ascii_graphic() => {
                format!("expected {wanted}, found `{}`", char::from(*byte))
            }
            Some(byte) => format!("expected {wanted}, found the byte 0x{byte:02X}"),
        };
        Self::new(bytes, offset, problem)
    }
}

impl fmt::Display for ScanError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} at line {}, column {} (byte {})",
            self.problem, self.line, self.column, self.offset
        )
    }
}

impl std::error::Error for ScanError {}

/// The text of an error about a repeated key, without that key. `None` for any other text.
pub fn without_key(error: &str) -> Option<String> {
    let (before, rest) = error.split_once("the key \"")?;
    let (_, place) = rest.rsplit_once("\" is repeated")?;
    Some(format!("{before}a key is repeated{place}"))
}
