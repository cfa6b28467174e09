//! Parses the frames that a NATS server sends, and writes messages in both directions.
//! The main type is [`Frame`].
//!
//! A producer controls a message's subject and headers. The parser only finds where they end and
//! never interprets them, so nothing that a producer sends can break the connection.

use std::str::FromStr;

/// The longest control line that is accepted.
const MAX_LINE: usize = 1 << 20;
/// Twice the largest `max_payload`, as the JetStream API wraps messages in base64.
const MAX_MESSAGE: usize = 128 << 20;

/// One protocol operation from the server.
#[derive(Debug, PartialEq)]
pub enum Frame<'a> {
    /// `INFO`, with its JSON.
    Info(&'a [u8]),
    /// `PING`.
    Ping,
    /// `PONG`.
    Pong,
    /// `+OK`.
    Ok,
    /// `-ERR`, with its quoted text.
    Error(&'a [u8]),
    /// `MSG` or `HMSG`.
    Message(Message<'a>),
}

/// A message in either direction. An absent part is empty.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Message<'a> {
    /// The id of the subscription that it is delivered to. `u64::MAX` for one that is no number.
    pub subscription: u64,
    /// Its subject. A JetStream delivery has the one that it was stored under.
    pub subject: &'a [u8],
    /// Where an answer or an ack goes.
    pub reply: &'a [u8],
    /// The raw header block, from `NATS/1.0` to its blank line.
    pub head: &'a [u8],
    /// The payload.
    pub body: &'a [u8],
}

impl Message<'_> {
    /// The status code and description in the header block's first line, such as `503`.
    pub fn status(&self) -> Option<&str> {
        let line = self
            .head
            .strip_prefix(b"NATS/1.0 ")?
            .split(|byte| *byte == b'\r')
            .next()?;
        std::str::from_utf8(line).ok()
    }

    /// What it counts against a pull's `max_bytes`.
    pub(crate) fn size(&self) -> usize {
        self.subject.len() + self.reply.len() + self.head.len() + self.body.len()
    }
}

/// The first frame of `buffer` and its length, or `None` if the frame is incomplete.
pub fn parse(buffer: &[u8]) -> Result<Option<(Frame<'_>, usize)>, &'static str> {
    let Some((line, rest)) =
        memchr::memchr(b'\n', buffer).and_then(|end| buffer.split_at_checked(end + 1))
    else {
        return if buffer.len() > MAX_LINE {
            Err(NOT_NATS)
        } else {
            Ok(None)
        };
    };
    let mut halves = line.trim_ascii_end().splitn(2, |byte| *byte == b' ');
    let (verb, arguments) = (
        halves.next().unwrap_or_default(),
        halves.next().unwrap_or_default(),
    );
    let frame = match verb {
        b"MSG" | b"HMSG" => {
            let found = parse_message(arguments, verb == b"HMSG", rest)?;
            return Ok(
                found.map(|(message, length)| (Frame::Message(message), line.len() + length))
            );
        }
        b"PING" => Frame::Ping,
        b"PONG" => Frame::Pong,
        b"+OK" => Frame::Ok,
        b"INFO" => Frame::Info(arguments),
        b"-ERR" => Frame::Error(arguments),
        _ => return Err(NOT_NATS),
    };
    Ok(Some((frame, line.len())))
}

const NOT_NATS: &str = "the server does not speak the NATS protocol";

/// Parses `SUBJECT SUBSCRIPTION [REPLY] [HEAD_LENGTH] LENGTH` and the payload that follows.
fn parse_message<'a>(
    arguments: &'a [u8],
    has_head: bool,
    rest: &'a [u8],
) -> Result<Option<(Message<'a>, usize)>, &'static str> {
    let mut words = Words(arguments);
    let subject = words.next().ok_or(NOT_NATS)?;
    let subscription = parse_digits(words.next().ok_or(NOT_NATS)?).unwrap_or(u64::MAX);
    let length = words
        .next_back()
        .and_then(parse_size)
        .filter(|length| *length <= MAX_MESSAGE)
        .ok_or(NOT_NATS)?;
    let head_length = if has_head {
        words.next_back().and_then(parse_size).ok_or(NOT_NATS)?
    } else {
        0
    };
    let reply = words.next().unwrap_or_default();
    let Some(content) = rest.get(..length).filter(|_| rest.len() >= length + 2) else {
        return Ok(None);
    };
    let (head, body) = content.split_at_checked(head_length).ok_or(NOT_NATS)?;
    Ok(Some((
        Message {
            subscription,
            subject,
            reply,
            head,
            body,
        },
        length + 2,
    )))
}

/// Parses a decimal number.
pub fn parse_number<T: FromStr>(digits: &[u8]) -> Option<T> {
    std::str::from_utf8(digits).ok()?.parse().ok()
}

/// Parses up to 19 digits, with no sign.
#[inline]
pub(crate) fn parse_digits(digits: &[u8]) -> Option<u64> {
    if !(1..=19).contains(&digits.len()) {
        return None;
    }
    digits.iter().try_fold(0, |number, digit| {
        (digit.is_ascii_digit()).then(|| number * 10 + u64::from(digit - b'0'))
    })
}

pub(crate) fn parse_size(digits: &[u8]) -> Option<usize> {
    parse_digits(digits)?.try_into().ok()
}

/// The words of a control line, which spaces and tabs separate.
pub(crate) struct Words<'a>(pub(crate) &'a [u8]);

impl<'a> Iterator for Words<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        while let [b' ' | b'\t', rest @ ..] = self.0 {
            self.0 = rest;
        }
        let end = memchr::memchr2(b' ', b'\t', self.0).unwrap_or(self.0.len());
        let word;
        (word, self.0) = self.0.split_at(end);
        (!word.is_empty()).then_some(word)
    }
}

impl DoubleEndedIterator for Words<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        while let [rest @ .., b' ' | b'\t'] = self.0 {
            self.0 = rest;
        }
        let gap = (self.0.iter()).rposition(|byte| matches!(byte, b' ' | b'\t'));
        let word;
        (self.0, word) = self.0.split_at(gap.map_or(0, |gap| gap + 1));
        (!word.is_empty()).then_some(word)
    }
}

/// Appends a `PUB` or `HPUB` to `out`. The pieces of `reply` are joined. `head` is a complete header block,
/// or empty.
pub fn write(out: &mut Vec<u8>, subject: &[u8], reply: &[&[u8]], head: &[u8], body: &[u8]) {
    out.extend_from_slice(if head.is_empty() { b"PUB " } else { b"HPUB " });
    out.extend_from_slice(subject);
    out.push(b' ');
    if !reply.is_empty() {
        reply.iter().for_each(|piece| out.extend_from_slice(piece));
        out.push(b' ');
    }
    write_content(out, head, body);
}

/// Appends a `MSG` or `HMSG` for the subscription that its client calls `sid`.
pub(crate) fn write_delivery(out: &mut Vec<u8>, sid: &[u8], message: &Message<'_>) {
    out.extend_from_slice(if message.head.is_empty() {
        b"MSG "
    } else {
        b"HMSG "
    });
    for word in [message.subject, sid, message.reply] {
        if !word.is_empty() {
            out.extend_from_slice(word);
            out.push(b' ');
        }
    }
    write_content(out, message.head, message.body);
}

/// Appends an `-ERR`.
pub fn write_error(out: &mut Vec<u8>, text: &str) {
    out.extend_from_slice(format!("-ERR '{text}'\r\n").as_bytes());
}

fn write_content(out: &mut Vec<u8>, head: &[u8], body: &[u8]) {
    let mut digits = itoa::Buffer::new();
    if !head.is_empty() {
        out.extend_from_slice(digits.format(head.len()).as_bytes());
        out.push(b' ');
    }
    out.extend_from_slice(digits.format(head.len() + body.len()).as_bytes());
    out.extend_from_slice(b"\r\n");
    out.extend_from_slice(head);
    out.extend_from_slice(body);
    out.extend_from_slice(b"\r\n");
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_is_read_only_once_it_is_whole() {
        let plain = Message {
            subscription: 7,
            subject: b"a.\xff",
            body: b"\r\n",
            ..Message::default()
        };
        let with_headers = Message {
            subscription: 1,
            subject: b"a",
            reply: b"b",
            head: b"\xe9 \n",
            body: b"{}",
        };
        let cases: [(&[u8], Frame<'_>); 5] = [
            (b"PING\r\n", Frame::Ping),
            (b"-ERR 'no'\r\n", Frame::Error(b"'no'")),
            (b"INFO {} \r\n", Frame::Info(b"{}")),
            (b"MSG a.\xff 7  2\r\n\r\n\r\n", Frame::Message(plain)),
            (
                b"HMSG a 1 b 3 5\r\n\xe9 \n{}\r\n",
                Frame::Message(with_headers),
            ),
        ];
        for (bytes, frame) in cases {
            assert!((0..bytes.len()).all(|cut| parse(&bytes[..cut]) == Ok(None)));
            assert_eq!(
                parse(&[bytes, b"PONG\r\n"].concat()),
                Ok(Some((frame, bytes.len())))
            );
        }
    }

    #[test]
    fn a_mutated_frame_is_never_read_past_its_end() {
        let good = b"HMSG in.a 1 _INBOX.x 18 20\r\nNATS/1.0\r\nA: b\r\n\r\n{}\r\nPING\r\n";
        let mut read = 0;
        for (at, byte) in (0..good.len()).flat_map(|at| (0..=u8::MAX).map(move |byte| (at, byte))) {
            let mut buffer = good.to_vec();
            buffer[at] = byte;
            if let Ok(Some((_, length))) = parse(&buffer) {
                assert!((1..=buffer.len()).contains(&length));
                assert!(matches!(parse(&buffer[..length - 1]), Ok(None) | Err(_)));
                read += 1;
            }
        }
        assert!(read > 5_000, "{read}");
    }

    #[test]
    fn another_protocol_is_an_error() {
        for text in [
            "HTTP/1.1 400\r\n",
            "MSG a\r\n",
            "MSG a 1 99999999999\r\n",
            "HMSG a 1 3 2\r\nab\r\n",
        ] {
            assert!(parse(text.as_bytes()).is_err(), "{text}");
        }
    }
}
