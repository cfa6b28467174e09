//! [`Node`]: a value of a document, with its place.

use std::collections::HashSet;

use serde_json::{Number, Value};

use crate::{Fault, Span};

/// A value, or a mapping's key.
#[derive(Debug, Clone)]
pub struct Node {
    /// Where it is written.
    pub span: Span,
    pub(super) content: Content,
}

#[derive(Debug, Clone)]
pub(super) enum Content {
    /// A scalar keeps its text, so that `1.10` can be read as a string.
    Scalar(String, Scalar),
    List(Vec<Node>),
    Mapping(Vec<(Node, Node)>),
}

#[derive(Debug, Clone)]
pub(super) enum Scalar {
    Null,
    Bool(bool),
    Number(Number),
    Text,
    /// Text from an environment variable. It can also be read as a number or a boolean. Messages
    /// never show it.
    Expanded,
}

impl Node {
    /// Makes a mapping. It fails if a key is repeated or is not a scalar.
    pub(super) fn mapping(span: Span, entries: Vec<(Node, Node)>) -> Result<Self, Fault> {
        let mut seen = HashSet::new();
        for (key, _) in &entries {
            let name = key
                .text()
                .ok_or_else(|| Fault::error("a key must be text").at(&key.span))?;
            if !seen.insert(name) {
                return Err(Fault::error(format!("the key `{name}` is repeated")).at(&key.span));
            }
        }
        Ok(Self {
            span,
            content: Content::Mapping(entries),
        })
    }

    /// A scalar as it was written.
    pub fn text(&self) -> Option<&str> {
        match &self.content {
            Content::Scalar(text, _) => Some(text),
            _ => None,
        }
    }

    /// Whether it is a number.
    pub fn is_number(&self) -> bool {
        matches!(self.content, Content::Scalar(_, Scalar::Number(_)))
    }

    /// Whether it is a mapping.
    pub fn is_mapping(&self) -> bool {
        matches!(self.content, Content::Mapping(_))
    }

    /// Whether it is null, or was left empty.
    pub fn is_null(&self) -> bool {
        matches!(self.content, Content::Scalar(_, Scalar::Null))
    }

    /// A list's items.
    pub fn items(&self) -> Option<&[Node]> {
        match &self.content {
            Content::List(items) => Some(items),
            _ => None,
        }
    }

    /// A mapping's keys and values. It is empty for any other node.
    pub fn entries(&self) -> &[(Node, Node)] {
        match &self.content {
            Content::Mapping(entries) => entries,
            _ => &[],
        }
    }

    /// A mapping's keys.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.entries().iter().filter_map(|(key, _)| key.text())
    }

    /// The value of a mapping's key.
    pub fn get(&self, name: &str) -> Option<&Node> {
        self.entries()
            .iter()
            .find(|(key, _)| key.text() == Some(name))
            .map(|(_, value)| value)
    }

    /// The place of the value at a JSON Pointer, or of its nearest ancestor that exists.
    pub fn span_at(&self, pointer: &str) -> &Span {
        let mut node = self;
        for step in pointer.split('/').skip(1) {
            let next = match node.items() {
                Some(items) => step.parse().ok().and_then(|index: usize| items.get(index)),
                None => node.get(&step.replace("~1", "/").replace("~0", "~")),
            };
            let Some(next) = next else { break };
            node = next;
        }
        &node.span
    }

    /// The value as JSON, without places.
    pub fn to_json(&self) -> Value {
        match &self.content {
            Content::Scalar(_, Scalar::Null) => Value::Null,
            Content::Scalar(_, Scalar::Bool(value)) => Value::Bool(*value),
            Content::Scalar(_, Scalar::Number(number)) => Value::Number(number.clone()),
            Content::Scalar(text, Scalar::Text | Scalar::Expanded) => Value::String(text.clone()),
            Content::List(items) => items.iter().map(Self::to_json).collect(),
            Content::Mapping(entries) => entries
                .iter()
                .map(|(key, value)| (key.text().unwrap_or_default(), value.to_json()))
                .collect(),
        }
    }
}
