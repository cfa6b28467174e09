//! Reads Protobuf's text format without a schema, as far as the conformance cases need it.

/// A message's fields in order, or a scalar's bytes.
#[derive(Debug, Default)]
pub(super) struct Entry {
    pub(super) fields: Vec<(String, Entry)>,
    pub(super) bytes: Vec<u8>,
}

impl Entry {
    pub(super) fn parse(mut text: &[u8]) -> Self {
        message(&mut text)
    }

    pub(super) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Entry> {
        let named = self.fields.iter().filter(move |(own, _)| own == name);
        named.map(|(_, entry)| entry)
    }

    pub(super) fn get<'a>(&'a self, name: &'a str) -> Option<&'a Entry> {
        self.all(name).next()
    }

    pub(super) fn text(&self) -> &str {
        str::from_utf8(&self.bytes).unwrap()
    }
}

fn take_while<'a>(text: &mut &'a [u8], most: usize, keeps: impl Fn(u8) -> bool) -> &'a str {
    let length = text.iter().take(most).take_while(|it| keeps(**it)).count();
    str::from_utf8(text.split_off(..length).unwrap()).unwrap()
}

/// Skips space, separators and comments, and shows what comes next.
fn peek(text: &mut &[u8]) -> Option<u8> {
    loop {
        take_while(text, usize::MAX, |it| b" \t\r\n,;:".contains(&it));
        match text.first() {
            Some(b'#') => take_while(text, usize::MAX, |it| it != b'\n'),
            next => return next.copied(),
        };
    }
}

fn word<'a>(text: &mut &'a [u8]) -> &'a str {
    take_while(text, usize::MAX, |it| !b" \t\r\n,;:{}<>".contains(&it))
}

fn message(text: &mut &[u8]) -> Entry {
    let mut fields = Vec::new();
    while !matches!(peek(text), None | Some(b'}' | b'>')) {
        fields.push((word(text).to_owned(), value(text)));
    }
    text.split_off_first();
    Entry {
        fields,
        ..Entry::default()
    }
}

fn value(text: &mut &[u8]) -> Entry {
    let mut entry = Entry::default();
    match peek(text) {
        Some(b'{' | b'<') => {
            text.split_off_first();
            return message(text);
        }
        Some(b'[') => {
            take_while(text, usize::MAX, |it| it != b']');
            text.split_off_first();
        }
        Some(b'"' | b'\'') => {
            while matches!(peek(text), Some(b'"' | b'\'')) {
                string(text, &mut entry.bytes);
            }
        }
        _ => entry.bytes = word(text).into(),
    }
    entry
}

fn string(text: &mut &[u8], out: &mut Vec<u8>) {
    let quote = *text.split_off_first().unwrap();
    let number = |text: &mut &[u8], most, radix| {
        let digits = take_while(text, most, |it| char::from(it).is_digit(radix));
        u32::from_str_radix(digits, radix).unwrap()
    };
    loop {
        match *text.split_off_first().unwrap() {
            b'\\' if text[0].is_ascii_digit() => out.push(number(text, 3, 8) as u8),
            b'\\' => match *text.split_off_first().unwrap() {
                b'x' | b'X' => out.push(number(text, 2, 16) as u8),
                letter @ (b'u' | b'U') => {
                    let point = number(text, if letter == b'u' { 4 } else { 8 }, 16);
                    out.extend(char::from_u32(point).unwrap().to_string().bytes());
                }
                other => match b"abtnvfr".iter().position(|it| *it == other) {
                    Some(at) => out.push(7 + at as u8),
                    None => out.push(other),
                },
            },
            byte if byte == quote => return,
            byte => out.push(byte),
        }
    }
}
