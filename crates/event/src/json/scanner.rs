//! [`scan`]: verifies the grammar, the depth and that no key repeats, and records each value as a
//! [`Token`].

use foldhash::{HashSet, HashSetExt};
use gts_gateway_id::excerpt;

use super::marks::Marks;
use super::node::{Form, Token};
use super::{Node, ScanError};

/// How deep arrays and objects may nest.
pub const MAX_DEPTH: usize = 128;

/// Up to this many keys, repeats are found by comparison. Larger objects use a hash set.
const FEW_KEYS: u32 = 32;

/// A well-formed JSON text, with the position of each value.
#[derive(Debug)]
pub struct Scan<'a> {
    tokens: Vec<Token<'a>>,
}

impl Scan<'_> {
    /// The top-level value.
    #[inline]
    pub fn root(&self) -> Node<'_> {
        Node::first_of(&self.tokens)
    }
}

/// Reads one JSON value. Refuses text that is not UTF-8, is nested too deep or repeats a key.
pub fn scan(bytes: &[u8]) -> Result<Scan<'_>, ScanError> {
    let text = std::str::from_utf8(bytes)
        .map_err(|error| ScanError::new(bytes, error.valid_up_to(), "the text is not UTF-8"))?;
    if u32::try_from(bytes.len()).is_err() {
        return Err(ScanError::new(bytes, 0, "the text is longer than 4 GiB"));
    }
    let tokens = Vec::with_capacity((bytes.len() / 10 + 8).min(1 << 14));
    let mut scanner = Scanner {
        text,
        marks: Marks::of(bytes),
        tokens,
    };
    let end = scanner.value(0, 0).map_err(|error| *error)?;
    match scanner.peek(end) {
        (end, _) if end == bytes.len() => Ok(Scan {
            tokens: scanner.tokens,
        }),
        (end, _) => Err(ScanError::expected(
            bytes,
            end,
            "the end after one JSON value",
        )),
    }
}

/// The offset after what was read. The error is boxed to keep the good path in registers.
type Next = Result<usize, Box<ScanError>>;

struct Scanner<'a> {
    text: &'a str,
    marks: Marks,
    tokens: Vec<Token<'a>>,
}

impl<'a> Scanner<'a> {
    /// The byte at `at`, or 0 past the end.
    #[inline(always)]
    fn byte(&self, at: usize) -> u8 {
        self.text.as_bytes().get(at).copied().unwrap_or(0)
    }

    /// The next byte that is not whitespace, and its offset.
    #[inline(always)]
    fn peek(&self, mut at: usize) -> (usize, u8) {
        loop {
            let byte = self.byte(at);
            if byte > b' ' || !matches!(byte, b' ' | b'\n' | b'\t' | b'\r') {
                return (at, byte);
            }
            at += 1;
        }
    }

    #[cold]
    fn expected(&self, at: usize, wanted: &str) -> Box<ScanError> {
        Box::new(ScanError::expected(self.text.as_bytes(), at, wanted))
    }

    #[cold]
    fn error(&self, at: usize, problem: &str) -> Box<ScanError> {
        Box::new(ScanError::new(self.text.as_bytes(), at, problem))
    }

    #[inline(always)]
    fn push(&mut self, start: usize, end: usize, form: Form) -> usize {
        let raw = self.text.get(start..end).unwrap_or_default();
        self.tokens.push(Token {
            raw,
            descendants: 0,
            children: 0,
            form,
        });
        end
    }

    #[inline(always)]
    fn value(&mut self, at: usize, depth: usize) -> Next {
        match self.peek(at) {
            (at, b'"') => self.string(at),
            (at, b'{') => self.object(at, depth),
            (at, b'[') => self.array(at, depth),
            (at, b'-' | b'0'..=b'9') => self.number(at),
            (at, _) => self.literal(at),
        }
    }

    fn literal(&mut self, at: usize) -> Next {
        let rest = self.text.as_bytes().get(at..).unwrap_or_default();
        match rest {
            [b't', b'r', b'u', b'e', ..] => Ok(self.push(at, at + 4, Form::True)),
            [b'f', b'a', b'l', b's', b'e', ..] => Ok(self.push(at, at + 5, Form::False)),
            [b'n', b'u', b'l', b'l', ..] => Ok(self.push(at, at + 4, Form::Null)),
            _ => Err(self.expected(at, "a JSON value")),
        }
    }

    #[inline(always)]
    fn digits(&self, start: usize) -> Next {
        let mut at = start;
        while self.byte(at).is_ascii_digit() {
            at += 1;
        }
        if at == start {
            Err(self.expected(at, "a digit"))
        } else {
            Ok(at)
        }
    }

    #[inline(always)]
    fn number(&mut self, start: usize) -> Next {
        let mut at = start + usize::from(self.byte(start) == b'-');
        at = if self.byte(at) == b'0' {
            at + 1
        } else {
            self.digits(at)?
        };
        let whole = at;
        if self.byte(at) == b'.' {
            at = self.digits(at + 1)?;
        }
        if matches!(self.byte(at), b'e' | b'E') {
            at = self.digits(at + 1 + usize::from(matches!(self.byte(at + 1), b'+' | b'-')))?;
        }
        Ok(self.push(
            start,
            at,
            if at == whole {
                Form::Integer
            } else {
                Form::Fraction
            },
        ))
    }

    #[inline(always)]
    fn string(&mut self, start: usize) -> Next {
        let at = self.marks.next(start + 1);
        if self.byte(at) == b'"' {
            Ok(self.push(start, at + 1, Form::Plain))
        } else {
            self.escaped(start, at)
        }
    }

    #[inline(never)]
    fn escaped(&mut self, start: usize, mut at: usize) -> Next {
        loop {
            let after = match (self.byte(at), self.byte(at + 1)) {
                (b'"', _) => return Ok(self.push(start, at + 1, Form::Escaped)),
                (b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't') => at + 2,
                (b'\\', b'u') => match (self.unit(at), self.unit(at + 6)) {
                    (Some(0xD800..0xDC00), Some(0xDC00..0xE000)) => at + 12,
                    (Some(0xD800..0xE000), _) => {
                        return Err(self.error(at, "half of a surrogate pair stands alone"));
                    }
                    (Some(_), _) => at + 6,
                    (None, _) => return Err(self.error(at, "`\\u` needs four hexadecimal digits")),
                },
                (b'\\', _) => return Err(self.expected(at + 1, "one of the escapes of JSON")),
                _ if at >= self.text.len() => {
                    return Err(self.expected(at, "the closing quote of a string"));
                }
                _ => return Err(self.error(at, "a control character in a string must be escaped")),
            };
            at = self.marks.next(after);
        }
    }

    /// The UTF-16 unit of a `\uXXXX` at `at`.
    fn unit(&self, at: usize) -> Option<u32> {
        let digits = self.text.get(at..at + 6)?.strip_prefix("\\u")?;
        digits
            .chars()
            .try_fold(0, |unit, digit| Some(unit * 16 + digit.to_digit(16)?))
    }

    #[inline(always)]
    fn open(&mut self, at: usize, depth: usize, form: Form) -> Next {
        if depth == MAX_DEPTH {
            return Err(self.error(at, "arrays and objects are nested more than 128 deep"));
        }
        self.tokens.push(Token {
            raw: "",
            descendants: 0,
            children: 0,
            form,
        });
        Ok(self.tokens.len() - 1)
    }

    #[inline(always)]
    fn close(&mut self, index: usize, start: usize, end: usize, children: u32) -> usize {
        let descendants = (self.tokens.len() - index - 1) as u32;
        if let Some(token) = self.tokens.get_mut(index) {
            *token = Token {
                raw: self.text.get(start..end).unwrap_or_default(),
                descendants,
                children,
                ..*token
            };
        }
        end
    }

    fn array(&mut self, start: usize, depth: usize) -> Next {
        let index = self.open(start, depth, Form::Array)?;
        let (mut at, first) = self.peek(start + 1);
        if first == b']' {
            return Ok(self.close(index, start, at + 1, 0));
        }
        let mut count = 0;
        loop {
            at = self.value(at, depth + 1)?;
            count += 1;
            match self.peek(at) {
                (comma, b',') => at = comma + 1,
                (end, b']') => return Ok(self.close(index, start, end + 1, count)),
                (other, _) => return Err(self.expected(other, "`,` or `]`")),
            }
        }
    }

    fn object(&mut self, start: usize, depth: usize) -> Next {
        let index = self.open(start, depth, Form::Object)?;
        let (mut at, mut byte) = self.peek(start + 1);
        if byte == b'}' {
            return Ok(self.close(index, start, at + 1, 0));
        }
        let mut count = 0;
        // A small hash of each key's length, first byte and last byte. Only keys that collide are
        // compared.
        let mut seen = [false; 256];
        let mut has_escapes = false;
        loop {
            if byte != b'"' {
                return Err(self.expected(at, "a key in double quotes"));
            }
            let stop = self.marks.next(at + 1);
            let end = if self.byte(stop) == b'"' {
                let end = self.push(at, stop + 1, Form::Plain);
                let (first, last) = (self.byte(at + 1), self.byte(stop - 1));
                let hash = (stop - at) * 29 + usize::from(first) * 5 + usize::from(last);
                let collides = seen
                    .get_mut(hash % 256)
                    .is_some_and(|seen| std::mem::replace(seen, true));
                if collides && count < FEW_KEYS && !has_escapes {
                    self.verify_new_key(index, self.tokens.len() - 1)?;
                }
                end
            } else {
                has_escapes = true;
                self.escaped(at, stop)?
            };
            count += 1;
            at = match self.peek(end) {
                (colon, b':') => self.value(colon + 1, depth + 1)?,
                (other, _) => return Err(self.expected(other, "`:` after the key")),
            };
            match self.peek(at) {
                (comma, b',') => (at, byte) = self.peek(comma + 1),
                (end, b'}') => {
                    let end = self.close(index, start, end + 1, count);
                    return if has_escapes || count > FEW_KEYS {
                        self.verify_unique_keys(index).map(|()| end)
                    } else {
                        Ok(end)
                    };
                }
                (other, _) => return Err(self.expected(other, "`,` or `}`")),
            }
        }
    }

    /// Compares the key just read with the earlier ones of its object, none of which has an escape.
    fn verify_new_key(&self, object: usize, key: usize) -> Result<(), Box<ScanError>> {
        let (earlier, key) = self.tokens.split_at_checked(key).unwrap_or_default();
        let key = Node::first_of(key);
        let mut members = super::Members::over(earlier.get(object + 1..).unwrap_or_default());
        if members.any(|(other, _)| other.raw() == key.raw()) {
            Err(self.repeated(key))
        } else {
            Ok(())
        }
    }

    #[inline(never)]
    fn verify_unique_keys(&self, object: usize) -> Result<(), Box<ScanError>> {
        let object = Node::first_of(self.tokens.get(object..).unwrap_or_default());
        let mut keys = HashSet::with_capacity(object.len());
        match object.members().find(|(key, _)| !keys.insert(key.as_str())) {
            Some((key, _)) => Err(self.repeated(key)),
            None => Ok(()),
        }
    }

    #[cold]
    fn repeated(&self, key: Node<'_>) -> Box<ScanError> {
        let at = key.raw().as_ptr().addr() - self.text.as_ptr().addr();
        let name = excerpt(&key.as_str().unwrap_or_default(), 64);
        self.error(at, &format!("the key \"{name}\" is repeated in one object"))
    }
}
