//! The `x-gts-*-ref` keywords: a string that must be a GTS identifier, or pattern, within some
//! scope. The main type is [`Reference`].

use std::fmt;

use gts_gateway_id::{Id, IdBuf, Pattern};
use serde_json::Value;

use crate::definition::gts_spelling;
use crate::violation::clip;

/// How many `x-gts-ref`s may point at one another in a row.
const MAX_HOPS: usize = 8;

/// A constraint on the form of a string. The identifier is never looked up.
#[derive(Debug, Clone)]
pub(crate) struct Reference {
    kind: Kind,
    /// The identifier or pattern that the operand comes to.
    operand: Box<str>,
    /// What `operand` selects.
    pattern: Pattern,
    /// For `/$id`, the type that is being validated.
    own: Option<Own>,
    /// Whether only `own` and its instances are accepted, and not all that `pattern` selects.
    is_own_only: bool,
    /// Whether `operand` itself is accepted, as it is the most common value.
    accepts_operand: bool,
}

#[derive(Debug, Clone)]
struct Own {
    id: IdBuf,
    /// `id` less its minor, which resolves to it.
    family: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Any,
    Type,
    Instance,
    Pattern,
}

impl Reference {
    /// Reads `keyword` of `document`; `None` if it is not one of these keywords. `/$id` stands for
    /// the type `own` and for `nested`, the type of an entity within the event that `document` describes.
    pub(super) fn read(
        keyword: &str,
        operand: &Value,
        document: &Value,
        own: &IdBuf,
        nested: Option<&IdBuf>,
    ) -> Result<Option<Self>, String> {
        let kind = match keyword {
            "x-gts-ref" => Kind::Any,
            "x-gts-type-ref" => Kind::Type,
            "x-gts-instance-ref" => Kind::Instance,
            "x-gts-pattern-ref" => Kind::Pattern,
            _ => return Ok(None),
        };
        let fail = |cause: String| format!("{keyword} validation failed: {cause}");
        let literal = follow(kind, operand, document).map_err(fail)?;
        let operand = literal.unwrap_or(nested.unwrap_or(own).as_str());
        let pattern = Pattern::parse(operand).map_err(|error| {
            fail(format!(
                "Invalid GTS identifier: {}: {error}",
                clip(operand, 200)
            ))
        })?;
        if kind == Kind::Type && Id::parse(operand).is_ok_and(|id| !id.is_type()) {
            return Err(fail(format!(
                "{operand} is an instance, so it selects no type"
            )));
        }
        let own = literal.is_none().then(|| Own {
            id: own.clone(),
            family: own.as_id().family(),
        });
        let mut reference = Self {
            kind,
            operand: operand.into(),
            pattern,
            is_own_only: own.is_some() && nested.is_none(),
            own,
            accepts_operand: false,
        };
        reference.accepts_operand = reference.accepts(operand);
        Ok(Some(reference))
    }

    #[inline]
    pub(crate) fn accepts(&self, text: &str) -> bool {
        if self.accepts_operand && text == &*self.operand {
            return true;
        }
        if self.kind == Kind::Pattern {
            return Pattern::parse(text).is_ok_and(|pattern| self.pattern.covers(&pattern));
        }
        let Ok(id) = Id::parse(text) else {
            return false;
        };
        let is_wrong_kind = if id.is_type() {
            Kind::Instance
        } else {
            Kind::Type
        };
        let is_own = |own: &Own| {
            [own.id.as_str(), &own.family]
                .into_iter()
                .any(|name| is_or_instantiates(id, name))
        };
        self.kind != is_wrong_kind
            && (self.own.as_ref().is_some_and(is_own)
                || !self.is_own_only && self.pattern.matches(id))
    }

    /// The most common value, if it is accepted.
    pub(super) fn common_value(&self) -> Option<&str> {
        self.accepts_operand.then_some(&self.operand)
    }

    /// Whether it stands for the type that is being validated.
    pub(crate) fn is_own(&self) -> bool {
        self.own.is_some()
    }

    /// Whether its operand spells out `id`, so that it accepts nothing of another minor.
    pub(crate) fn is_within(&self, id: &IdBuf) -> bool {
        self.operand.starts_with(id.as_str())
    }

    /// Whether it accepts all that `other` does, where each means its own type by `/$id`.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        let covers_kind =
            self.kind == other.kind || self.kind == Kind::Any && other.kind != Kind::Pattern;
        let covers_own = |own: &Own| self.is_own() || self.pattern.matches(own.id.as_id());
        let covers_pattern =
            other.is_own_only || !self.is_own_only && self.pattern.covers(&other.pattern);
        covers_kind && covers_pattern && other.own.as_ref().is_none_or(covers_own)
    }

    /// Whether the two name different minors of one type, and differ in nothing else.
    pub(crate) fn differs_by_minor(&self, other: &Self) -> bool {
        let family = |reference: &Self| {
            Id::parse(reference.operand.trim_end_matches('*'))
                .ok()
                .map(|id| id.family())
        };
        self.kind == other.kind && family(self).is_some_and(|one| Some(one) == family(other))
    }

    /// Strings that are likely to be accepted.
    pub(crate) fn examples(&self) -> Vec<String> {
        let stem = self.operand.trim_end_matches('*');
        let endings = [
            "",
            "v1~",
            "1~",
            "0~",
            "a.v1~",
            "a.a.v1~",
            "a.a.a.v1~",
            "a.a.a.a.v1~",
            "a.a.a.a.v1",
        ];
        let types = endings.map(|ending| format!("{stem}{ending}"));
        let instances = types.clone().map(|name| name + "a.a.a.a.v1");
        types
            .into_iter()
            .chain(instances)
            .filter(|text| self.accepts(text))
            .collect()
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let operand = &self.operand;
        match (self.kind, self.is_own_only) {
            (Kind::Any, true) => write!(f, "{operand} or an instance of it"),
            (Kind::Type, true) => write!(f, "{operand}"),
            (Kind::Instance, true) => write!(f, "an instance of {operand}"),
            (Kind::Any, false) => write!(f, "a GTS identifier that matches {operand}"),
            (Kind::Type, false) => write!(f, "a GTS type that matches {operand}"),
            (Kind::Instance, false) => write!(f, "a GTS instance that matches {operand}"),
            (Kind::Pattern, _) => write!(f, "a GTS pattern within {operand}"),
        }
    }
}

/// Whether `id` is the type `name`, or an instance whose last type that is.
fn is_or_instantiates(id: Id<'_>, name: &str) -> bool {
    match id.as_str().strip_prefix(name) {
        Some(tail) => !tail.contains('~'),
        None => name.strip_suffix('~') == Some(id.as_str()) && !id.as_str().contains('~'),
    }
}

/// The identifier or pattern that `operand` comes to, or `None` for `/$id`.
fn follow<'a>(
    kind: Kind,
    mut operand: &'a Value,
    root: &'a Value,
) -> Result<Option<&'a str>, String> {
    for _ in 0..MAX_HOPS {
        let text = operand
            .as_str()
            .ok_or_else(|| format!("{} is not a string", clip(&operand.to_string(), 80)))?;
        if let Some(literal) = gts_spelling(text) {
            return Ok(Some(literal));
        }
        let pointer = text.strip_prefix('.').unwrap_or(text);
        if pointer == "/$id" {
            return Ok(None);
        }
        if kind != Kind::Any || !pointer.starts_with('/') {
            return Err(format!(
                "{} is not a GTS identifier, a pattern or `/$id`",
                clip(text, 200)
            ));
        }
        let target = root
            .pointer(pointer)
            .ok_or_else(|| format!("{} points at nothing in this schema", clip(text, 200)))?;
        operand = target.get("x-gts-ref").unwrap_or(target);
    }
    Err("its pointers go round in a circle".to_owned())
}
