//! Reading a binary body without trusting it. A [`Cursor`] only ever borrows from the body, so a
//! length prefix cannot make it allocate, and a [`DecodeError`] says what is wrong and where.

use std::fmt::Display;

use crate::{BodyError, Violation};

/// Why a binary body is not accepted. The box keeps the result of each good value in a register.
#[derive(Debug)]
pub struct DecodeError(Box<Cause>);

#[derive(Debug)]
struct Cause {
    is_malformed: bool,
    message: String,
    /// Innermost step first: the path is collected while the walk unwinds.
    steps: Vec<String>,
}

impl DecodeError {
    /// The bytes are no encoding of any value.
    pub fn malformed(message: impl Into<String>) -> Self {
        Self::new(true, message.into())
    }

    /// The bytes hold a value that the schema does not allow.
    pub fn violation(message: impl Into<String>) -> Self {
        Self::new(false, message.into())
    }

    #[cold]
    fn new(is_malformed: bool, message: String) -> Self {
        Self(Box::new(Cause {
            is_malformed,
            message,
            steps: Vec::new(),
        }))
    }

    /// Records that this happened inside the field, key or item `step`.
    #[cold]
    pub fn within(mut self, step: impl Display) -> Self {
        let step: String = step.to_string().chars().take(64).collect();
        self.0
            .steps
            .push(step.replace('~', "~0").replace('/', "~1"));
        self
    }

    fn path(&self, most: usize) -> String {
        let mut path = String::new();
        for step in self.0.steps.iter().rev().take(most) {
            path.push('/');
            path.push_str(step);
        }
        if self.0.steps.len() > most {
            path.push_str("/…");
        }
        path
    }

    /// The cause and its place, in one sentence.
    pub fn describe(&self) -> String {
        match self.path(8).as_str() {
            "" => self.0.message.clone(),
            path => format!("{}, in {path}", self.0.message),
        }
    }
}

impl From<DecodeError> for BodyError {
    fn from(error: DecodeError) -> Self {
        if error.0.is_malformed {
            return Self::Malformed(error.describe());
        }
        let path = error.path(usize::MAX);
        Self::Violations(vec![Violation {
            path,
            message: error.0.message,
        }])
    }
}

/// The unread part of a body, and where in the body it starts.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cursor<'a> {
    rest: &'a [u8],
    offset: usize,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(body: &'a [u8]) -> Self {
        Self {
            rest: body,
            offset: 0,
        }
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub(crate) fn offset(&self) -> usize {
        self.offset
    }

    /// What was read between `self` and `later`, a copy of it that has moved on.
    pub(crate) fn until(&self, later: &Self) -> Self {
        let read = self.rest.get(..later.offset.saturating_sub(self.offset));
        Self {
            rest: read.unwrap_or_default(),
            offset: self.offset,
        }
    }

    /// The same bytes from `offset` in the body on.
    pub(crate) fn at(&self, offset: usize) -> Self {
        let rest = offset
            .checked_sub(self.offset)
            .and_then(|skipped| self.rest.get(skipped..));
        Self {
            rest: rest.unwrap_or_default(),
            offset,
        }
    }

    /// Splits off the next `length` bytes.
    #[inline]
    pub(crate) fn take(&mut self, length: u64) -> Result<Self, DecodeError> {
        let split = usize::try_from(length)
            .ok()
            .and_then(|at| self.rest.split_at_checked(at));
        let Some((taken, rest)) = split else {
            return Err(DecodeError::malformed(format!(
                "truncated: a length of {length} bytes is claimed at byte {}, but {} remain",
                self.offset,
                self.rest.len()
            )));
        };
        let taken = Self {
            rest: taken,
            offset: self.offset,
        };
        *self = Self {
            rest,
            offset: self.offset + taken.rest.len(),
        };
        Ok(taken)
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let Some((bytes, rest)) = self.rest.split_first_chunk() else {
            let end = self.offset + self.rest.len();
            return Err(DecodeError::malformed(format!(
                "truncated: a value is cut off at byte {end}"
            )));
        };
        *self = Self {
            rest,
            offset: self.offset + N,
        };
        Ok(*bytes)
    }

    /// Reads a base-128 integer of at most 64 bits.
    #[inline]
    pub(crate) fn varint(&mut self) -> Result<u64, DecodeError> {
        let [byte @ ..0x80, rest @ ..] = self.rest else {
            return self.long_varint();
        };
        (self.rest, self.offset) = (rest, self.offset + 1);
        Ok((*byte).into())
    }

    fn long_varint(&mut self) -> Result<u64, DecodeError> {
        let start = self.offset;
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            if shift == 63 && byte > 1 {
                break;
            }
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(DecodeError::malformed(format!(
            "the integer at byte {start} is longer than 64 bits"
        )))
    }

    /// All that is left, as text.
    pub(crate) fn text(&self) -> Result<&'a str, DecodeError> {
        std::str::from_utf8(self.rest).map_err(|error| {
            let at = self.offset + error.valid_up_to();
            DecodeError::malformed(format!("a string is not UTF-8 at byte {at}"))
        })
    }
}

/// The signed integer that a zigzag encoding stands for.
pub(crate) fn unzigzag(value: u64) -> i64 {
    (value >> 1).cast_signed() ^ -(value & 1).cast_signed()
}
