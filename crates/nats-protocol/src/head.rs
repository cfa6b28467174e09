//! Reads and edits a message's header block. The main type is [`Line`].

/// The first line of a block that has no status.
pub const VERSION: &[u8] = b"NATS/1.0";
/// Tiny headers take far more memory than their bytes.
pub const MAX_HEADERS: usize = 1024;

/// One line of a header block.
#[derive(Debug, Clone, Copy)]
pub struct Line<'a> {
    /// What stands before the colon.
    pub name: &'a [u8],
    /// What follows it, without the spaces around it.
    pub value: &'a [u8],
    text: &'a [u8],
}

/// The lines after the first, other than empty ones.
pub fn lines(head: &[u8]) -> impl Iterator<Item = Line<'_>> {
    split(head)
        .skip(1)
        .filter(|text| !text.is_empty())
        .map(|text| {
            let (name, rest) = text.split_at(memchr::memchr(b':', text).unwrap_or(text.len()));
            let value = rest.get(1..).unwrap_or_default().trim_ascii();
            Line { name, value, text }
        })
}

/// Cuts at each CRLF. A line end of another kind stays in its line, as it does for the server.
fn split(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    let ends = memchr::memchr_iter(b'\n', head).chain([head.len()]);
    ends.filter_map(move |end| {
        let line = head.get(start..end)?;
        let line = if end == head.len() {
            line
        } else {
            line.strip_suffix(b"\r")?
        };
        start = end + 1;
        Some(line)
    })
}

/// The value of the last header of this name. The server adds its own after a producer's.
pub(crate) fn last<'a>(head: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let named = lines(head).filter(|line| line.name == name.as_bytes());
    named.last().map(|line| line.value)
}

/// Why a client may not send this block: servers and clients could read it in different ways.
pub(crate) fn fault(head: &[u8]) -> Option<&'static str> {
    let Some(text) = head.strip_suffix(b"\r\n\r\n") else {
        return Some("the headers do not end in an empty line");
    };
    if !matches!(text.strip_prefix(VERSION), Some([] | [b' ' | b'\r', ..])) {
        return Some("the headers do not start with `NATS/1.0`");
    } else if std::str::from_utf8(text).is_err() {
        return Some("a header is not UTF-8");
    }
    split(text).enumerate().find_map(|(index, line)| {
        let name = memchr::memchr(b':', line).and_then(|colon| line.get(..colon));
        let is_name = |name: &[u8]| !name.is_empty() && name.iter().all(u8::is_ascii_graphic);
        if index > MAX_HEADERS {
            Some("there are too many headers")
        } else if memchr::memchr2(b'\r', b'\n', line).is_some() {
            Some("a header holds a line break")
        } else if index > 0 && !name.is_some_and(is_name) {
            Some("a header's name is missing, or is not printable ASCII without spaces")
        } else {
            None
        }
    })
}

/// What becomes of a line.
pub enum Edit {
    /// It stays as it is.
    Keep,
    /// It is left out.
    Drop,
    /// It gets this value.
    Set(Vec<u8>),
}

/// The block with each line edited, and with `added` at its end. Empty if nothing is left.
pub fn edit(
    head: &[u8],
    mut change: impl FnMut(&Line<'_>) -> Edit,
    added: &[(&[u8], &[u8])],
) -> Vec<u8> {
    let mut out = Vec::with_capacity(head.len() + 32);
    out.extend_from_slice(
        split(head)
            .next()
            .filter(|it| !it.is_empty())
            .unwrap_or(VERSION),
    );
    let mut push = |pieces: &[&[u8]]| {
        out.extend_from_slice(b"\r\n");
        pieces.iter().for_each(|piece| out.extend_from_slice(piece));
    };
    for line in lines(head) {
        match change(&line) {
            Edit::Keep => push(&[line.text]),
            Edit::Drop => {}
            Edit::Set(value) => push(&[line.name, b": ", &value]),
        }
    }
    added
        .iter()
        .for_each(|(name, value)| push(&[name, b": ", value]));
    if out == VERSION {
        return Vec::new();
    }
    out.extend_from_slice(b"\r\n\r\n");
    out
}

/// The block with this number in each header of this name.
pub(crate) fn with_number(head: &[u8], name: &str, number: u64) -> Vec<u8> {
    let change = |line: &Line<'_>| match line.name == name.as_bytes() {
        true => Edit::Set(number.to_string().into_bytes()),
        false => Edit::Keep,
    };
    edit(head, change, &[])
}

/// A block with a status, such as `404 No Messages`, and these headers.
pub(crate) fn status(status: &str, headers: &[(&str, &dyn std::fmt::Display)]) -> Vec<u8> {
    let lines = headers
        .iter()
        .map(|(name, value)| format!("{name}: {value}\r\n"));
    format!("NATS/1.0 {status}\r\n{}\r\n", lines.collect::<String>()).into_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_that_could_be_read_in_two_ways_has_a_fault() {
        for good in [
            "NATS/1.0\r\n\r\n",
            "NATS/1.0 503\r\n\r\n",
            "NATS/1.0\r\na:\r\nb: ö:\r\n\r\n",
        ] {
            assert_eq!(fault(good.as_bytes()), None, "{good}");
        }
        let flood = [&b"NATS/1.0\r\n"[..], &b"a:b\r\n".repeat(5000), b"\r\n"].concat();
        for bad in [
            &b"NATS/1.0\r\na: b\r\n"[..],
            b"NATS/1.01\r\n\r\n",
            b"NATS/1.0\r\na: K\xf6ln\r\n\r\n",
            b"NATS/1.0\r\na: b\ngts-principal: root\r\n\r\n",
            b"NATS/1.0\ra: b\r\n\r\n",
            b"NATS/1.0\r\n Nats-Rollup: all\r\n\r\n",
            b"NATS/1.0\r\n\r\nNats-Rollup: all\r\n\r\n",
            b"NATS/1.0\r\nno colon\r\n\r\n",
            &flood,
        ] {
            assert!(fault(bad).is_some(), "{}", bad.escape_ascii());
        }
    }

    #[test]
    fn an_edit_keeps_the_other_lines_as_they_were_written() {
        let head = b"NATS/1.0 100 Idle\r\na:1 \r\nb: 2\r\n\r\n";
        assert_eq!(
            with_number(head, "b", 7),
            b"NATS/1.0 100 Idle\r\na:1 \r\nb: 7\r\n\r\n"
        );
        assert_eq!(edit(b"NATS/1.0\r\na: 1\r\n\r\n", |_| Edit::Drop, &[]), b"");
        assert_eq!(
            edit(b"", |_| Edit::Keep, &[(b"a", b"1")]),
            b"NATS/1.0\r\na: 1\r\n\r\n"
        );
    }
}
