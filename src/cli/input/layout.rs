//! Detects from the first lines whether input is JSON Lines or multi-line documents.
//! Main type: [`Layout`].

use std::io::{self, BufRead, Read};

use gts_gateway_event::json::{MAX_DEPTH, Splitter};

/// How much of one line is looked at.
const MAX_LINE_BYTES: u64 = 4 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    /// One event per line.
    Lines,
    /// Values one after another, however they are broken into lines. An array's items are events.
    Values,
}

/// The layout, and the bytes that were read to find it.
///
/// If the first line is a whole object, no more is read, so a pipe gets its answers line by line.
pub(super) fn detect(reader: &mut impl BufRead) -> io::Result<(Layout, Vec<u8>)> {
    let mut seen = Vec::new();
    let mut next_line = || -> io::Result<Vec<u8>> {
        loop {
            let mut line = Vec::new();
            let read = reader
                .by_ref()
                .take(MAX_LINE_BYTES)
                .read_until(b'\n', &mut line)?;
            if read == 0 || !line.trim_ascii().is_empty() {
                seen.extend_from_slice(&line);
                return Ok(line);
            }
        }
    };
    let first = next_line()?;
    let is_array = first.trim_ascii_start().starts_with(b"[");
    let is_values = match depth_after(&first) {
        _ if is_array && first.len() as u64 == MAX_LINE_BYTES => true,
        // Lines that end in CR alone read as one. Among values, CR is whitespace.
        Some(0) if first.trim_ascii().contains(&b'\r') => true,
        Some(0) => is_array && next_line()?.is_empty(),
        Some(1..=MAX_DEPTH) if first.len() as u64 != MAX_LINE_BYTES => match next_line()? {
            second
                if second.starts_with(b"{")
                    && second.trim_ascii_end().ends_with(b"}")
                    && depth_after(&second) == Some(0) =>
            {
                matches!(next_line()?.trim_ascii_start(), [b']' | b'}' | b',', ..])
            }
            second => !second.first().is_some_and(u8::is_ascii_alphabetic),
        },
        _ => false,
    };
    Ok((
        if is_values {
            Layout::Values
        } else {
            Layout::Lines
        },
        seen,
    ))
}

/// How many brackets a line leaves open, or `None` if it ends inside a string.
fn depth_after(line: &[u8]) -> Option<usize> {
    let mut splitter = Splitter::default();
    line.iter().for_each(|byte| _ = splitter.feed(*byte));
    splitter.feed(b' ')
}
