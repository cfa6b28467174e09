//! Files of events, read as a stream: JSON Lines, documents, or an array. The main type is [`Events`].

mod layout;
mod utf16;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, IsTerminal, Read};
use std::path::Path;

use gts_gateway_document::Fault;
use gts_gateway_event::json::{Splitter, scan};
use gts_gateway_event::{Event, TransportError};
use gts_gateway_relay::file::read_line;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use self::layout::Layout;

/// Iterates over a file's events, unmodified. It buffers no more of an event than a limit.
pub(crate) struct Events {
    reader: Box<dyn BufRead>,
    layout: Layout,
    max_bytes: usize,
    splitter: Splitter,
    /// The top-level value being read is an array, whose items are the events.
    in_array: bool,
}

/// A file, or standard input for `-`.
pub(crate) fn open(path: &Path) -> Result<Box<dyn Read>, Fault> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(
        File::open(path).map_err(|error| unreadable(path, &error))?,
    ))
}

/// Reads the events of `input`, or with `raw` all of it as one event. It keeps at most `max_bytes`
/// of each.
pub(crate) fn events(
    input: impl Read + 'static,
    raw: bool,
    max_bytes: usize,
) -> io::Result<Box<dyn Iterator<Item = io::Result<Event>>>> {
    if !raw {
        return Ok(Box::new(Events::new(input, max_bytes)?));
    }
    let mut body = Vec::new();
    input.take(max_bytes as u64 + 1).read_to_end(&mut body)?;
    let transport_error = (body.len() > max_bytes).then_some(TransportError::TooLarge(body.len()));
    Ok(Box::new(std::iter::once(Ok(Event {
        transport_error,
        ..Event::new(body)
    }))))
}

/// The event in a line that a file sink wrote.
pub(crate) fn recorded(line: &Event) -> Option<Event> {
    let line = line.body.as_deref()?;
    scan(line)
        .ok()?
        .root()
        .get("headers")?
        .get("gts-principal")?;
    read_line(line).ok()
}

/// The longest line of a file sink: the body in base64 at worst, and its headers.
pub(crate) fn line_limit(max_bytes: usize) -> usize {
    max_bytes.saturating_mul(2).saturating_add(1 << 16)
}

pub(crate) fn unreadable(path: &Path, error: &io::Error) -> Fault {
    Fault::error(format!("cannot read the events: {error}")).in_file(path)
}

/// A progress bar for reading `path`. It is hidden if the events come from standard input and the
/// results go to a terminal.
pub(crate) fn progress(path: &Path) -> ProgressBar {
    if io::stdout().is_terminal() && path == Path::new("-") {
        return ProgressBar::hidden();
    }
    let (bar, template) = match path.metadata().ok().filter(|metadata| metadata.is_file()) {
        Some(metadata) => (
            ProgressBar::new(metadata.len()),
            "{wide_bar} {bytes}/{total_bytes}, {eta} left  {msg}",
        ),
        None => (ProgressBar::new_spinner(), "{spinner} {bytes}  {msg}"),
    };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}

/// The bytes of the event being read. Past the limit, only the length grows.
#[derive(Default)]
struct EventBuffer {
    kept: Vec<u8>,
    length: usize,
}

impl EventBuffer {
    fn extend(&mut self, bytes: &[u8], max_bytes: usize) {
        let bytes = if self.length == 0 {
            bytes.trim_ascii_start()
        } else {
            bytes
        };
        let room = max_bytes.saturating_sub(self.length).min(bytes.len());
        let (kept, beyond) = bytes.split_at_checked(room).unwrap_or_default();
        self.kept.extend_from_slice(kept);
        // Whitespace after an event that just fits does not make it too large.
        self.length += room
            + if self.length + room > max_bytes {
                beyond.len()
            } else {
                beyond.trim_ascii_end().len()
            };
    }

    fn finish(mut self, max_bytes: usize) -> Option<Event> {
        if self.length > max_bytes {
            return Some(Event {
                transport_error: Some(TransportError::TooLarge(self.length)),
                ..Event::new("")
            });
        }
        self.kept.truncate(self.kept.trim_ascii_end().len());
        (!self.kept.is_empty()).then(|| Event::new(self.kept))
    }
}

impl Events {
    /// An event over `max_bytes` has a `transport_error` and no body.
    pub(crate) fn new(input: impl Read + 'static, max_bytes: usize) -> io::Result<Self> {
        let mut reader = BufReader::with_capacity(1 << 16, utf16::as_utf8(input)?);
        let (layout, seen) = layout::detect(&mut reader)?;
        let reader = Box::new(Cursor::new(seen).chain(reader));
        Ok(Self {
            reader,
            layout,
            max_bytes,
            splitter: Splitter::default(),
            in_array: false,
        })
    }

    fn read(&mut self) -> io::Result<Option<Event>> {
        let mut pending = EventBuffer::default();
        loop {
            let buffer = self.reader.fill_buf()?;
            if buffer.is_empty() {
                let cut_short = TransportError::Malformed(
                    "the file ends before the `]` that closes its array".into(),
                );
                let unclosed = std::mem::take(&mut self.in_array).then(|| Event {
                    transport_error: Some(cut_short),
                    ..Event::new("")
                });
                return Ok(pending
                    .finish(self.max_bytes)
                    .inspect(|_| self.in_array = unclosed.is_some())
                    .or(unclosed));
            }
            let end = match self.layout {
                Layout::Lines => memchr::memchr2(b'\n', b'\r', buffer).map(|at| (at, at + 1)),
                Layout::Values => value_end(buffer, &mut self.splitter, &mut self.in_array),
            };
            let (end, next) = end.map_or((None, buffer.len()), |(end, next)| (Some(end), next));
            pending.extend(
                buffer.get(..end.unwrap_or(next)).unwrap_or_default(),
                self.max_bytes,
            );
            self.reader.consume(next);
            if let Some(event) =
                end.and_then(|_| std::mem::take(&mut pending).finish(self.max_bytes))
            {
                return Ok(Some(event));
            }
        }
    }
}

/// Where the current top-level value or item ends, and where the next may start.
fn value_end(
    buffer: &[u8],
    splitter: &mut Splitter,
    in_array: &mut bool,
) -> Option<(usize, usize)> {
    buffer.iter().enumerate().find_map(|(at, &byte)| {
        match (splitter.feed(byte)?, byte, *in_array) {
            (1, b'[', false) | (0, b']' | b'}', true) => {
                *in_array = !*in_array;
                Some((at, at + 1))
            }
            (1, b',', true) | (0, b'\n' | b',', false) => Some((at, at + 1)),
            (0, b'}' | b']', false) => Some((at + 1, at + 1)),
            _ => None,
        }
    })
}

impl Iterator for Events {
    type Item = io::Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pieces(bytes: impl Into<Vec<u8>>) -> Vec<String> {
        let shown = |event: Event| match event.transport_error {
            Some(TransportError::TooLarge(_)) => "too large".to_owned(),
            Some(TransportError::Malformed(_)) => "cut short".to_owned(),
            None => String::from_utf8_lossy(&event.body.unwrap()).into_owned(),
        };
        Events::new(Cursor::new(bytes.into()), 24)
            .unwrap()
            .map(|event| shown(event.unwrap()))
            .collect()
    }

    #[test]
    fn each_layout_is_split_and_a_bad_event_affects_no_other() {
        let cases: [(&str, &[&str]); 17] = [
            ("", &[]),
            ("[]", &[]),
            ("{\"a\":1}\n\n{\"a\":2}", &["{\"a\":1}", "{\"a\":2}"]),
            (
                "\u{feff}{\"a\":1}\r\n{\"a\":2}\r{\"a\":3}\r\n",
                &["{\"a\":1}", "{\"a\":2}", "{\"a\":3}"],
            ),
            ("[{\"a\":\"],\"},[2], 3]\n", &["{\"a\":\"],\"}", "[2]", "3"]),
            ("[\n{\"a\":1},\n{\"a\":2}\n]", &["{\"a\":1}", "{\"a\":2}"]),
            ("[\n{\"a\":1}\n]", &["{\"a\":1}"]),
            (
                "{\n \"a\": [1]\n}\n{\n \"a\": 2\n}",
                &["{\n \"a\": [1]\n}", "{\n \"a\": 2\n}"],
            ),
            (
                "{\"a\":\n{\"a\":2}\n{\"a\":3}",
                &["{\"a\":", "{\"a\":2}", "{\"a\":3}"],
            ),
            ("{\n{\"a\":2}", &["{", "{\"a\":2}"]),
            ("{\"a\":\"open\n{\"a\":2}", &["{\"a\":\"open", "{\"a\":2}"]),
            (
                "{\"a\":\nnonsense\n{\"a\":3}",
                &["{\"a\":", "nonsense", "{\"a\":3}"],
            ),
            ("[1,2]\n{\"a\":2}", &["[1,2]", "{\"a\":2}"]),
            ("[{\"a\":1},", &["{\"a\":1}", "cut short"]),
            ("[{\"a\":1}", &["{\"a\":1}", "cut short"]),
            (
                "{\"a\":\"0123456789abcdef\"}  \n{\"a\":\"0123456789abcdefg\"}\n1",
                &["{\"a\":\"0123456789abcdef\"}", "too large", "1"],
            ),
            (
                &format!("{}\n{{}}", "[".repeat(100_000)),
                &["too large", "{}"],
            ),
        ];
        for (text, expected) in cases {
            assert_eq!(pieces(text), expected, "{:.80}", text);
        }
    }

    #[test]
    fn utf16_with_a_mark_reads_as_utf8() {
        let units = || "\u{feff}{\"a\":\"é😀\"}\r\n2".encode_utf16();
        for bytes in [
            units().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
            units().flat_map(u16::to_be_bytes).collect(),
        ] {
            assert_eq!(pieces(bytes), ["{\"a\":\"é😀\"}", "2"]);
        }
    }
}
