//! [`Query`]: a pattern with predicates in brackets, as `gts.x.shop._.order.v1~[status="paid"]`.

use std::fmt;

use serde_json::Value;

use crate::{AttrPath, Attribute, Decimal, Id, IdError, Pattern};

/// One `path=value` in brackets.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Bracket {
    /// The attribute to compare.
    pub path: AttrPath,
    /// `None` for a bare `*`, which matches any value.
    value: Option<Box<str>>,
    pattern: Option<Pattern>,
}

/// The NAME of a text that is just `${principal.NAME}`.
pub fn variable_name(text: &str) -> Option<&str> {
    text.strip_prefix("${principal.")?
        .strip_suffix('}')
        .filter(|name| !name.is_empty() && !name.contains('}'))
}

impl Bracket {
    /// The principal attributes that it uses.
    pub fn variables(&self) -> impl Iterator<Item = &str> {
        let whole = self.value.as_deref().and_then(variable_name);
        whole
            .into_iter()
            .chain(self.pattern.iter().flat_map(Pattern::variables))
    }

    /// Whether the attribute has the value. `None` if either has no text to compare.
    pub fn evaluate<'a>(
        &self,
        attribute: &Attribute<'_>,
        lookup: impl Fn(&str) -> Option<&'a str>,
    ) -> Option<bool> {
        let Some(value) = self.value.as_deref() else {
            return Some(true);
        };
        let text = attribute.text()?;
        if let Some(pattern) = &self.pattern {
            return Id::parse(text).map_or(Some(false), |id| pattern.matches_for(id, lookup));
        }
        let value = match variable_name(value) {
            Some(name) => lookup(name)?,
            None => value,
        };
        Some(match attribute {
            Attribute::Number(_) => {
                Decimal::parse(value).is_some_and(|value| Decimal::parse(text) == Some(value))
            }
            _ => value == text,
        })
    }
}

impl fmt::Display for Bracket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.value {
            Some(value) => write!(f, "{}={value:?}", self.path),
            None => write!(f, "{}=*", self.path),
        }
    }
}

/// A pattern, and predicates that must all hold.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Query {
    /// The identifiers that it selects.
    pub pattern: Pattern,
    /// The predicates on their values.
    pub brackets: Vec<Bracket>,
}

impl Query {
    /// Parses a pattern with optional predicates.
    pub fn parse(text: &str) -> Result<Self, IdError> {
        Self::read(text, false)
    }

    /// Parses a rule's `match`, in which `${principal.NAME}` may replace a name of the pattern.
    pub fn parse_rule(text: &str) -> Result<Self, IdError> {
        Self::read(text, true)
    }

    fn read(text: &str, for_principals: bool) -> Result<Self, IdError> {
        let Some((pattern, rest)) = text.split_once('[') else {
            return Ok(Self {
                pattern: Pattern::read(text, for_principals)?,
                brackets: Vec::new(),
            });
        };
        let pattern = Pattern::read(pattern.trim_end(), for_principals)?;
        Ok(Self {
            pattern,
            brackets: BracketParser {
                rest,
                length: text.len(),
                for_principals,
            }
            .read()?,
        })
    }

    /// Whether the pattern matches `id`, and every predicate holds for `document`.
    pub fn matches(&self, id: Id<'_>, document: &Value) -> bool {
        let holds = |bracket: &Bracket| {
            bracket
                .path
                .select(document)
                .is_some_and(|value| bracket.evaluate(&value.into(), |_| None) == Some(true))
        };
        self.pattern.matches(id) && self.brackets.iter().all(holds)
    }
}

/// The text after the opening bracket.
struct BracketParser<'a> {
    rest: &'a str,
    length: usize,
    for_principals: bool,
}

impl<'a> BracketParser<'a> {
    fn read(mut self) -> Result<Vec<Bracket>, IdError> {
        let mut brackets = Vec::new();
        loop {
            self.rest = self
                .rest
                .trim_start_matches(|c: char| c == ',' || c.is_whitespace());
            match self.rest.strip_prefix(']') {
                Some("") if brackets.is_empty() => {
                    return Err(self.error("the brackets hold no predicate"));
                }
                Some("") => return Ok(brackets),
                Some(_) => return Err(self.error("nothing may follow the closing bracket")),
                None if self.rest.is_empty() => {
                    return Err(self.error("the closing `]` is missing"));
                }
                None => brackets.push(self.predicate()?),
            }
        }
    }

    fn offset(&self) -> usize {
        self.length - self.rest.len()
    }

    fn error(&self, problem: &'static str) -> IdError {
        IdError::new(self.rest, self.offset(), problem)
    }

    fn until(&mut self, stops: &[char]) -> &'a str {
        let end = self
            .rest
            .find(|c: char| c.is_whitespace() || stops.contains(&c));
        let (taken, rest) = end
            .and_then(|end| self.rest.split_at_checked(end))
            .unwrap_or((self.rest, ""));
        self.rest = rest;
        taken
    }

    fn predicate(&mut self) -> Result<Bracket, IdError> {
        let start = self.offset();
        let path = self.until(&['=', ',', '!', '<', '>', '"', '\'']);
        let Some(rest) = self.rest.trim_start().strip_prefix('=') else {
            return Err(IdError::new(
                path,
                start,
                "a predicate in brackets is path=\"value\"",
            ));
        };
        let path = AttrPath::parse(path).map_err(|error| error.shifted(start))?;
        self.rest = rest.trim_start();
        let start = self.offset();
        let value: Option<Box<str>> = match self.rest.chars().next() {
            Some(quote @ ('"' | '\'')) => Some(self.quoted(quote)?.into()),
            _ => match self.until(&[',', ']', '=']) {
                "" => return Err(self.error("expected a value after `=`")),
                "*" => None,
                bare => Some(bare.into()),
            },
        };
        let pattern = match value.as_deref().unwrap_or_default() {
            text if text.starts_with(super::PREFIX) => {
                match Pattern::read(text, self.for_principals) {
                    Err(error) if text.contains(['*', '$']) => return Err(error.shifted(start + 1)),
                    read => read.ok(),
                }
            }
            text if text.contains("${principal.")
                && !(self.for_principals && variable_name(text).is_some()) =>
            {
                let problem = "`${principal.NAME}` stands only in a rule, for a whole value or one name of a pattern";
                return Err(IdError::new(text, start, problem));
            }
            _ => None,
        };
        Ok(Bracket {
            path,
            value,
            pattern,
        })
    }

    fn quoted(&mut self, quote: char) -> Result<String, IdError> {
        let mut value = String::new();
        let mut characters = self.rest.chars();
        characters.next();
        while let Some(character) = characters.next() {
            match character {
                '\\' => value.extend(characters.next()),
                closing if closing == quote => {
                    self.rest = characters.as_str();
                    return Ok(value);
                }
                other => value.push(other),
            }
        }
        Err(self.error("the closing quote is missing"))
    }
}
