//! An identifier is a sequence of [`Token`]s. A pattern is a sequence of [`Step`]s that matches a
//! prefix of it. A step can leave the minor open, or take a name from the principal.

use smallvec::SmallVec;

use crate::Id;

/// One token of an identifier.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Token<'a> {
    /// A name, or a trailing UUID.
    Name(&'a str),
    Major(u64),
    Minor(Option<u64>),
    /// A minor that is not known yet.
    AnyMinor,
    /// The end of a segment: of a type, or of an instance.
    End {
        is_type: bool,
    },
}

pub(super) fn tokens(id: Id<'_>) -> SmallVec<[Token<'_>; 32]> {
    let mut tokens = SmallVec::new();
    for segment in id.segments() {
        tokens.extend(
            [
                segment.vendor,
                segment.package,
                segment.namespace,
                segment.name,
            ]
            .map(Token::Name),
        );
        tokens.extend([
            Token::Major(segment.major),
            Token::Minor(segment.minor),
            Token::End {
                is_type: segment.is_type,
            },
        ]);
    }
    tokens.extend(id.trailing_uuid().map(Token::Name));
    tokens
}

/// The condition that a pattern puts on one token.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Step {
    Name(Box<str>),
    /// `${principal.NAME}`.
    Variable(Box<str>),
    Major(u64),
    /// No minor means any minor.
    Minor(Option<u64>),
    End {
        is_type: bool,
    },
}

impl Step {
    pub(super) fn accepts(&self, token: Token<'_>) -> bool {
        match (self, token) {
            (Self::Name(name), Token::Name(found)) => **name == *found,
            (Self::Major(major), Token::Major(found)) => *major == found,
            (Self::Minor(minor), Token::Minor(found)) => minor.is_none() || *minor == found,
            (Self::Minor(_), Token::AnyMinor) => true,
            (Self::End { is_type }, Token::End { is_type: found }) => *is_type == found,
            _ => false,
        }
    }

    pub(super) fn covers(&self, other: &Self) -> bool {
        self == other || matches!((self, other), (Self::Minor(None), Self::Minor(_)))
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.covers(other)
            || other.covers(self)
            || matches!(
                (self, other),
                (Self::Variable(_), Self::Name(_) | Self::Variable(_))
                    | (Self::Name(_), Self::Variable(_))
            )
    }
}
