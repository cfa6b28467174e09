//! Parses what a NATS client sends. The main type is [`Command`].

use crate::Fatal;
use crate::frame::{Message, Words, parse_digits, parse_size};

/// The server's default for `max_control_line`.
const MAX_LINE: usize = 4096;
/// A `CONNECT` can hold a token with many claims.
const MAX_CONNECT: usize = 64 << 10;

/// One protocol operation from a client.
#[derive(Debug, PartialEq)]
pub enum Command<'a> {
    /// `CONNECT`, with its JSON.
    Connect(&'a [u8]),
    /// `PING`.
    Ping,
    /// `PONG`.
    Pong,
    /// `PUB` or `HPUB`.
    Publish(Message<'a>),
    /// `SUB`.
    Subscribe {
        /// The subject, which may have wildcards.
        subject: &'a [u8],
        /// The queue group, or nothing.
        queue: &'a [u8],
        /// The client's name for the subscription.
        sid: &'a [u8],
    },
    /// `UNSUB`.
    Unsubscribe {
        /// The client's name for the subscription.
        sid: &'a [u8],
        /// It ends once it has had this many messages in all.
        after: u64,
    },
}

/// The first command of `buffer` and its length, or `None` if the command is incomplete.
pub fn parse(buffer: &[u8], max_payload: usize) -> Result<Option<(Command<'_>, usize)>, Fatal> {
    let is_connect = (buffer.get(..7)).is_some_and(|verb| verb.eq_ignore_ascii_case(b"CONNECT"));
    let longest = if is_connect { MAX_CONNECT } else { MAX_LINE };
    let Some(end) = memchr::memchr(b'\n', buffer.get(..longest).unwrap_or(buffer)) else {
        return if buffer.len() < longest {
            Ok(None)
        } else {
            Err(Fatal::LongLine)
        };
    };
    let (line, rest) = buffer.split_at(end + 1);
    let text = line.trim_ascii_end();
    if is_connect {
        let json = text.get(7..).unwrap_or_default().trim_ascii_start();
        return Ok(Some((Command::Connect(json), line.len())));
    }
    let mut words = Words(text);
    let verb = words.next().unwrap_or_default();
    let is = |name: &[u8]| verb.eq_ignore_ascii_case(name);
    let command = if is(b"PUB") || is(b"HPUB") {
        let found = parse_publish(words, verb.len() == 4, rest, max_payload)?;
        return Ok(found.map(|(message, length)| (Command::Publish(message), line.len() + length)));
    } else if is(b"PING") {
        Command::Ping
    } else if is(b"PONG") {
        Command::Pong
    } else if is(b"SUB") {
        let (subject, sid, queue) = (words.next(), words.next_back(), words.next());
        let (Some(subject), Some(sid), None) = (subject, sid, words.next()) else {
            return Err(Fatal::Protocol("a SUB with too few or too many arguments"));
        };
        let queue = queue.unwrap_or_default();
        Command::Subscribe {
            subject,
            queue,
            sid,
        }
    } else if is(b"UNSUB") {
        let (Some(sid), after, None) = (words.next(), words.next(), words.next()) else {
            return Err(Fatal::Protocol(
                "an UNSUB with too few or too many arguments",
            ));
        };
        let after = after.and_then(parse_digits).unwrap_or(0);
        Command::Unsubscribe { sid, after }
    } else {
        return Err(Fatal::Protocol("an unknown operation"));
    };
    Ok(Some((command, line.len())))
}

/// Parses `SUBJECT [REPLY] [HEAD_LENGTH] LENGTH` and the payload that follows.
fn parse_publish<'a>(
    mut words: Words<'a>,
    has_head: bool,
    rest: &'a [u8],
    max_payload: usize,
) -> Result<Option<(Message<'a>, usize)>, Fatal> {
    let subject = words.next();
    let mut size = || words.next_back().and_then(parse_size);
    let (length, head_length) = (size(), if has_head { size() } else { Some(0) });
    let reply = words.next().unwrap_or_default();
    let (Some(subject), Some(length), Some(head_length), None) =
        (subject, length, head_length, words.next())
    else {
        return Err(Fatal::Protocol("a PUB with wrong arguments"));
    };
    if length > max_payload {
        return Err(Fatal::LargePayload);
    } else if head_length > length {
        return Err(Fatal::Protocol(
            "headers that are longer than their message",
        ));
    }
    let content = match rest.split_at_checked(length) {
        Some((content, [b'\r', b'\n', ..])) => content,
        None | Some((_, [] | [b'\r'])) => return Ok(None),
        Some(_) => {
            return Err(Fatal::Protocol(
                "a message that does not have its stated size",
            ));
        }
    };
    let (head, body) = content.split_at(head_length);
    let message = Message {
        subscription: 0,
        subject,
        reply,
        head,
        body,
    };
    Ok(Some((message, length + 2)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_is_read_only_once_it_is_whole_in_any_case_and_with_tabs() {
        let message = Message {
            subject: b"a",
            body: b"\r\n",
            ..Message::default()
        };
        let with_all = Message {
            reply: b"b",
            head: b"hh",
            ..message
        };
        let cases: [(&[u8], Command<'_>); 7] = [
            (b"ping\r\n", Command::Ping),
            (b"CONNECT{}\r\n", Command::Connect(b"{}")),
            (b"pub\ta \t2\r\n\r\n\r\n", Command::Publish(message)),
            (b"HPub a b 2 4\nhh\r\n\r\n", Command::Publish(with_all)),
            (
                b"SUB a  x\r\n",
                Command::Subscribe {
                    subject: b"a",
                    queue: b"",
                    sid: b"x",
                },
            ),
            (
                b"sub a q 1\r\n",
                Command::Subscribe {
                    subject: b"a",
                    queue: b"q",
                    sid: b"1",
                },
            ),
            (
                b"UNSUB 1 5\r\n",
                Command::Unsubscribe {
                    sid: b"1",
                    after: 5,
                },
            ),
        ];
        for (bytes, command) in cases {
            assert!((0..bytes.len()).all(|cut| parse(&bytes[..cut], 4) == Ok(None)));
            assert_eq!(
                parse(&[bytes, b"PONG\r\n"].concat(), 4),
                Ok(Some((command, bytes.len())))
            );
        }
    }

    #[test]
    fn bad_input_is_an_error_before_its_payload_is_buffered() {
        let long = format!("SUB {}", "a".repeat(MAX_LINE));
        assert_eq!(parse(long.as_bytes(), 9), Err(Fatal::LongLine));
        assert_eq!(parse(b"PUB a 10\r\n", 9), Err(Fatal::LargePayload));
        for text in [
            "GET / HTTP/1.1\r\n",
            "PUB a\r\n",
            "PUB a -1\r\n",
            "PUB a +1\r\n",
            "PUB a b c 1\r\n",
            "PUB a 99999999999999999999\r\n",
            "PUB a 1\r\nab\r\n",
            "HPUB a 3 2\r\n",
            "SUB a\r\n",
            "RMSG $G a 0\r\n",
        ] {
            assert!(
                matches!(parse(text.as_bytes(), 9), Err(Fatal::Protocol(_))),
                "{text}"
            );
        }
    }
}
