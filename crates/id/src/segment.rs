//! [`Segment`]: one link of an identifier's chain. A [`Cursor`] parses identifiers and patterns
//! token by token.

use std::fmt;

use crate::{IdError, PREFIX};

const MAX_LENGTH: usize = 1024;

const MISSING_NAME: [&str; 4] = [
    "the vendor is missing; a segment is vendor.package.namespace.type.vMAJOR[.MINOR]",
    "the package is missing; a segment is vendor.package.namespace.type.vMAJOR[.MINOR]",
    "the namespace is missing; a segment is vendor.package.namespace.type.vMAJOR[.MINOR]",
    "the type name is missing; a segment is vendor.package.namespace.type.vMAJOR[.MINOR]",
];

/// One `vendor.package.namespace.type.vMAJOR[.MINOR]` of an identifier.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Segment<'a> {
    /// Who defined it.
    pub vendor: &'a str,
    /// The vendor's module or application.
    pub package: &'a str,
    /// A category within the package, or `_`.
    pub namespace: &'a str,
    /// The `type` token.
    pub name: &'a str,
    /// The major version.
    pub major: u64,
    /// The minor version, if one is written.
    pub minor: Option<u64>,
    /// Whether a `~` follows, which makes it a type and not an instance.
    pub is_type: bool,
}

impl fmt::Display for Segment<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            vendor,
            package,
            namespace,
            name,
            major,
            ..
        } = self;
        write!(f, "{vendor}.{package}.{namespace}.{name}.v{major}")?;
        if let Some(minor) = self.minor {
            write!(f, ".{minor}")?;
        }
        f.write_str(if self.is_type { "~" } else { "" })
    }
}

/// Whether `token` can be a vendor, package, namespace or type name.
pub(crate) fn is_name(token: &str) -> bool {
    token
        .bytes()
        .next()
        .is_some_and(|first| !first.is_ascii_digit())
        && token
            .bytes()
            .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
}

pub(super) fn is_uuid(text: &str) -> bool {
    text.len() == 36
        && text.bytes().enumerate().all(|(at, byte)| match at {
            8 | 13 | 18 | 23 => byte == b'-',
            _ => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
        })
}

/// A position in the text of an identifier or a pattern.
#[derive(Debug, Clone)]
pub(super) struct Cursor<'a> {
    rest: &'a str,
    length: usize,
}

impl<'a> Cursor<'a> {
    /// Starts after the `gts.` prefix.
    pub(super) fn new(text: &'a str) -> Result<Self, IdError> {
        if text.len() > MAX_LENGTH {
            return Err(IdError::new(
                "",
                MAX_LENGTH,
                "an identifier has at most 1024 characters",
            ));
        }
        let start = Self {
            rest: text,
            length: text.len(),
        };
        match text.strip_prefix(PREFIX) {
            Some(rest) => Ok(Self { rest, ..start }),
            None => Err(start.error("an identifier starts with `gts.`")),
        }
    }

    pub(super) fn rest(&self) -> &'a str {
        self.rest
    }

    pub(super) fn eat(&mut self, expected: &str) -> bool {
        self.rest
            .strip_prefix(expected)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    /// The text up to the next `.` or `~`, and what follows it.
    fn split(&self) -> (&'a str, &'a str) {
        let end = self
            .rest
            .bytes()
            .position(|byte| matches!(byte, b'.' | b'~'));
        end.and_then(|end| self.rest.split_at_checked(end))
            .unwrap_or((self.rest, ""))
    }

    /// An error about the next token.
    pub(super) fn error(&self, problem: &'static str) -> IdError {
        let (token, _) = self.split();
        let problem = if token.contains('*') {
            "a wildcard stands only in a pattern, once, at its end, in place of a whole token"
        } else {
            problem
        };
        IdError::new(token, self.length - self.rest.len(), problem)
    }

    /// Reads the name at `index` (0 is the vendor), and the dot after it.
    pub(super) fn name(&mut self, index: usize) -> Result<&'a str, IdError> {
        let missing = |index: usize| {
            MISSING_NAME
                .get(index)
                .copied()
                .unwrap_or("the version is missing, as in `.v1` or `.v1.0`")
        };
        let (token, rest) = self.split();
        if token.is_empty() {
            return Err(self.error(missing(index)));
        }
        if !is_name(token) {
            return Err(self.error(
                "a name has only lowercase letters, digits and `_`, and does not start with a digit",
            ));
        }
        self.rest = rest;
        if self.eat(".") {
            Ok(token)
        } else {
            Err(self.error(missing(index + 1)))
        }
    }

    pub(super) fn major(&mut self) -> Result<u64, IdError> {
        self.number(
            "v",
            "expected the version after four names, as `v1`, without leading zeros",
        )
    }

    pub(super) fn minor(&mut self) -> Result<Option<u64>, IdError> {
        if !self.eat(".") {
            return Ok(None);
        }
        self.number(
            "",
            "a minor version is a whole number without leading zeros",
        )
        .map(Some)
    }

    fn number(&mut self, prefix: &str, problem: &'static str) -> Result<u64, IdError> {
        let (token, rest) = self.split();
        let digits = token
            .strip_prefix(prefix)
            .filter(|digits| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()))
            .filter(|digits| *digits == "0" || !digits.starts_with('0'))
            .ok_or_else(|| self.error(problem))?;
        let number = digits
            .parse()
            .map_err(|_| self.error("a version must fit in 64 bits"))?;
        self.rest = rest;
        Ok(number)
    }

    /// Reads the end of a segment: true for a `~`, false for the end of the text.
    pub(super) fn tilde(&mut self) -> Result<bool, IdError> {
        if self.eat("~") {
            return Ok(true);
        }
        if self.eat(".") {
            return Err(self.error("only `~` or the end may follow the minor version"));
        }
        Ok(false)
    }

    pub(super) fn segment(&mut self) -> Result<Segment<'a>, IdError> {
        Ok(Segment {
            vendor: self.name(0)?,
            package: self.name(1)?,
            namespace: self.name(2)?,
            name: self.name(3)?,
            major: self.major()?,
            minor: self.minor()?,
            is_type: self.tilde()?,
        })
    }
}
