//! [`Node`]: one value of a scanned text.

use std::borrow::Cow;

use gts_gateway_id::{AttrPath, Attribute, Bracket, Decimal};
use serde_json::{Number, Value};

/// How a value is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Null,
    True,
    False,
    /// A number with neither a fraction nor an exponent.
    Integer,
    Fraction,
    /// A string without escapes.
    Plain,
    Escaped,
    /// A string that is not part of a text, and has no quotes.
    Bare,
    Array,
    Object,
}

/// One value or key. The tokens of an array's or object's contents follow its own, in order.
#[derive(Debug, Clone, Copy)]
pub(super) struct Token<'a> {
    pub(super) raw: &'a str,
    pub(super) descendants: u32,
    pub(super) children: u32,
    pub(super) form: Form,
}

/// The six kinds of JSON value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// `null`.
    Null,
    /// `true` or `false`.
    Bool,
    /// A number.
    Number,
    /// A string.
    String,
    /// An array.
    Array,
    /// An object.
    Object,
}

/// A value, or an object's key.
#[derive(Debug, Clone, Copy)]
pub struct Node<'a> {
    pub(super) token: &'a Token<'a>,
    /// The tokens of its contents.
    inside: &'a [Token<'a>],
}

impl<'a> Node<'a> {
    /// The first value of `tokens`, and the tokens after it.
    #[inline(always)]
    fn take(tokens: &'a [Token<'a>]) -> Option<(Self, &'a [Token<'a>])> {
        let (token, rest) = tokens.split_first()?;
        let (inside, rest) = rest.split_at_checked(token.descendants as usize)?;
        Some((Self { token, inside }, rest))
    }

    #[inline]
    pub(super) fn first_of(tokens: &'a [Token<'a>]) -> Self {
        const NULL: &Token<'static> = &Token {
            raw: "null",
            descendants: 0,
            children: 0,
            form: Form::Null,
        };
        Self::take(tokens).map_or(
            Self {
                token: NULL,
                inside: &[],
            },
            |(node, _)| node,
        )
    }

    /// Its JSON type.
    #[inline]
    pub fn kind(self) -> Kind {
        match self.token.form {
            Form::Null => Kind::Null,
            Form::True | Form::False => Kind::Bool,
            Form::Integer | Form::Fraction => Kind::Number,
            Form::Plain | Form::Escaped | Form::Bare => Kind::String,
            Form::Array => Kind::Array,
            Form::Object => Kind::Object,
        }
    }

    /// Its text as written, quotes and brackets included: a slice of what was scanned.
    #[inline]
    pub fn raw(self) -> &'a str {
        self.token.raw
    }

    /// How many items or members it has.
    #[expect(
        clippy::len_without_is_empty,
        reason = "`is_empty` would mislead for a string"
    )]
    #[inline]
    pub fn len(self) -> usize {
        self.token.children as usize
    }

    /// A boolean's value.
    #[inline]
    pub fn as_bool(self) -> Option<bool> {
        (self.kind() == Kind::Bool).then_some(self.token.form == Form::True)
    }

    /// Whether it is a number without a fraction, however it is written.
    #[inline]
    pub fn is_integer(self) -> bool {
        self.token.form == Form::Integer
            || Decimal::parse(self.raw()).is_some_and(Decimal::is_integer)
    }

    /// A string's characters as UTF-8. This is faster than [`Self::as_str`].
    #[inline(always)]
    pub fn as_bytes(self) -> Option<Cow<'a, [u8]>> {
        match (self.token.form, self.raw().as_bytes()) {
            (Form::Plain, [_, text @ .., _]) => Some(Cow::Borrowed(text)),
            _ => self.decoded().map(Cow::Owned),
        }
    }

    #[cold]
    fn decoded(self) -> Option<Vec<u8>> {
        Some(self.as_str()?.into_owned().into())
    }

    /// A string's characters.
    #[inline]
    pub fn as_str(self) -> Option<Cow<'a, str>> {
        let raw = self.raw();
        match self.token.form {
            Form::Plain => raw.get(1..raw.len().wrapping_sub(1)).map(Cow::Borrowed),
            Form::Bare => Some(Cow::Borrowed(raw)),
            Form::Escaped => unescape(raw).map(Cow::Owned),
            _ => None,
        }
    }

    /// Whether it is this string.
    #[inline(always)]
    pub fn is_str(self, text: &str) -> bool {
        let raw = self.raw().as_bytes();
        match self.token.form {
            Form::Plain => {
                raw.len() == text.len() + 2 && raw.get(1..=text.len()) == Some(text.as_bytes())
            }
            Form::Escaped => {
                // An escape takes at most six bytes for one.
                raw.len() <= text.len() * 6 + 2
                    && unescape(self.raw()).is_some_and(|own| own == text)
            }
            Form::Bare => raw == text.as_bytes(),
            _ => false,
        }
    }

    /// An object's keys and values. It is empty for any other kind.
    #[inline]
    pub fn members(self) -> Members<'a> {
        Members(if self.token.form == Form::Object {
            self.inside
        } else {
            &[]
        })
    }

    /// An array's items. It is empty for any other kind.
    #[inline]
    pub fn items(self) -> Items<'a> {
        Items(if self.token.form == Form::Array {
            self.inside
        } else {
            &[]
        })
    }

    /// The value of an object's key.
    #[inline]
    pub fn get(self, name: &str) -> Option<Self> {
        self.members()
            .find(|(key, _)| key.is_str(name))
            .map(|(_, value)| value)
    }

    /// The value at `path`.
    pub fn at(self, path: &AttrPath) -> Option<Self> {
        path.steps()
            .iter()
            .try_fold(self, |node, step| match node.kind() {
                Kind::Array => node.items().nth(step.index?),
                _ => node.get(&step.name),
            })
    }

    /// Whether every predicate of a query holds for it.
    pub fn fits(self, brackets: &[Bracket]) -> bool {
        let holds =
            |bracket: &Bracket| bracket.evaluate(&self.at(&bracket.path)?.attribute(), |_| None);
        brackets.iter().all(|bracket| holds(bracket) == Some(true))
    }

    /// The value as predicates and templates see it.
    pub fn attribute(self) -> Attribute<'a> {
        match self.kind() {
            Kind::Null => Attribute::Null,
            Kind::Bool => Attribute::Bool(self.token.form == Form::True),
            Kind::Number => Attribute::Number(self.raw().into()),
            Kind::String => Attribute::Text(self.as_str().unwrap_or_default()),
            Kind::Array | Kind::Object => Attribute::Compound,
        }
    }

    /// Copies it into a tree. A number beyond 64 bits becomes the nearest finite float.
    pub fn to_value(self) -> Value {
        let text = |node: Self| node.as_str().unwrap_or_default().into_owned();
        match self.kind() {
            Kind::Null => Value::Null,
            Kind::Bool => Value::Bool(self.token.form == Form::True),
            Kind::Number => Value::Number(self.to_number()),
            Kind::String => Value::String(text(self)),
            Kind::Array => self.items().map(Self::to_value).collect(),
            Kind::Object => self
                .members()
                .map(|(key, value)| (text(key), value.to_value()))
                .collect(),
        }
    }

    pub(super) fn to_float(self) -> f64 {
        self.raw()
            .parse()
            .map_or(0.0, |float: f64| float.clamp(f64::MIN, f64::MAX))
    }

    pub(super) fn to_number(self) -> Number {
        (self.raw().parse::<u64>().map(Number::from).ok())
            .or_else(|| self.raw().parse::<i64>().map(Number::from).ok())
            .or_else(|| Number::from_f64(self.to_float()))
            .unwrap_or_else(|| 0.into())
    }
}

#[cold]
fn unescape(quoted: &str) -> Option<String> {
    serde_json::from_str(quoted).ok()
}

/// The items of an array.
#[derive(Debug, Clone)]
pub struct Items<'a>(&'a [Token<'a>]);

impl<'a> Iterator for Items<'a> {
    type Item = Node<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Node<'a>> {
        let (item, rest) = Node::take(self.0)?;
        self.0 = rest;
        Some(item)
    }
}

/// The keys and values of an object.
#[derive(Debug, Clone)]
pub struct Members<'a>(&'a [Token<'a>]);

impl<'a> Members<'a> {
    pub(super) fn over(tokens: &'a [Token<'a>]) -> Self {
        Self(tokens)
    }
}

impl<'a> Iterator for Members<'a> {
    type Item = (Node<'a>, Node<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let (token, rest) = self.0.split_first()?;
        let (value, rest) = Node::take(rest)?;
        self.0 = rest;
        Some((Node { token, inside: &[] }, value))
    }
}
