//! Splits a JSON array and removes whitespace, without a full scan. The main type is [`Splitter`].

use bytes::Bytes;

use super::ScanError;

/// Tracks strings and bracket depth in a JSON text, byte by byte.
#[derive(Debug, Default)]
pub struct Splitter {
    depth: usize,
    in_string: bool,
    after_backslash: bool,
}

impl Splitter {
    /// Takes the next byte. Outside strings, it returns how many brackets are open after that byte.
    #[inline]
    pub fn feed(&mut self, byte: u8) -> Option<usize> {
        if self.in_string {
            self.in_string = self.after_backslash || byte != b'"';
            self.after_backslash = !self.after_backslash && byte == b'\\';
            return None;
        }
        match byte {
            b'"' => self.in_string = true,
            b'[' | b'{' => self.depth += 1,
            b']' | b'}' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        Some(self.depth)
    }
}

/// The items of an array. They are not parsed, so that a bad item does not fail the others.
///
/// A byte-order mark is dropped. More than `max_items` items are an error.
pub fn split(array: &Bytes, max_items: usize) -> Result<Vec<Bytes>, ScanError> {
    let text = crate::without_bom(array).trim_ascii_end();
    let first = text.len() - text.trim_ascii_start().len();
    if text.get(first) != Some(&b'[') {
        return Err(ScanError::expected(text, first, "an array"));
    }
    let mut items = Vec::new();
    let mut splitter = Splitter::default();
    let mut start = first + 1;
    for (at, &byte) in text.iter().enumerate().skip(first) {
        let is_last = match (splitter.feed(byte), byte) {
            (Some(1), b',') => false,
            (Some(0), b']') if at + 1 == text.len() => true,
            (Some(0), b']') => {
                return Err(ScanError::expected(text, at + 1, "the end after the array"));
            }
            (Some(0), _) => return Err(ScanError::expected(text, at, "`]`")),
            _ => continue,
        };
        match text.get(start..at).unwrap_or_default().trim_ascii() {
            [] if is_last && items.is_empty() => {}
            [] => return Err(ScanError::expected(text, at, "a JSON value")),
            _ if items.len() == max_items => {
                return Err(ScanError::new(
                    text,
                    start,
                    format!("a batch holds at most {max_items} events"),
                ));
            }
            item => items.push(array.slice_ref(item)),
        }
        if is_last {
            return Ok(items);
        }
        start = at + 1;
    }
    Err(ScanError::expected(
        text,
        text.len(),
        "the `]` that closes the array",
    ))
}

/// Well-formed JSON without the whitespace between its tokens.
pub fn compact(text: &str) -> String {
    let mut splitter = Splitter::default();
    let kept = text
        .bytes()
        .filter(|byte| splitter.feed(*byte).is_none() || !byte.is_ascii_whitespace());
    String::from_utf8(kept.collect()).unwrap_or_default()
}
