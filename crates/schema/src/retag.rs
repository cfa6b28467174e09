//! Rewrites an identifier from one version of a type to another. The main type is [`Retag`].

use gts_gateway_event::json::Node;
use gts_gateway_id::{Id, IdBuf};
use serde_json::Value;

use crate::{Format, Type};

#[derive(Debug)]
pub(crate) struct Retag {
    from: IdBuf,
    /// `from` less its minor, by which an event may name it.
    family: String,
    to: IdBuf,
    /// The `$id`s of two JSON Structure documents, by which an event names its schema in `$schema`.
    documents: Option<(String, String)>,
}

impl Retag {
    pub(crate) fn new(from: &IdBuf, to: &IdBuf) -> Self {
        Self {
            from: from.clone(),
            family: from.as_id().family(),
            to: to.clone(),
            documents: None,
        }
    }

    pub(super) fn between(from: &Type, to: &Type) -> Self {
        let uri = |version: &Type| {
            let document = version
                .definition()
                .json
                .as_ref()
                .filter(|_| version.format() == Format::JsonStructure)?;
            Some(document.get("$id")?.as_str()?.to_owned())
        };
        Self {
            documents: uri(from).zip(uri(to)),
            ..Self::new(from.id(), to.id())
        }
    }

    /// The JSON text that replaces the value of an event's `$schema`, if that names the source.
    pub(super) fn schema_uri(&self, uri: Node<'_>) -> Option<String> {
        let (from, to) = self.documents.as_ref()?;
        uri.is_str(from)
            .then(|| Value::from(to.as_str()).to_string())
    }

    /// `text` in the target's version, in two parts, if it is the source or an instance of it.
    pub(super) fn split<'a>(&'a self, text: &'a str) -> Option<(&'a str, &'a str)> {
        [self.from.as_str(), &self.family]
            .into_iter()
            .find_map(|name| match text.strip_prefix(name) {
                Some("") => Some((self.to.as_str(), "")),
                Some(tail) => (!tail.contains('~') && Id::parse(text).is_ok())
                    .then_some((self.to.as_str(), tail)),
                // A single-segment instance is called like its type, less the `~`.
                None => (name.strip_suffix('~') == Some(text) && !text.contains('~'))
                    .then(|| (self.to.as_str().trim_end_matches('~'), "")),
            })
    }

    /// `value` with each string that is the source's own identifier, or an instance's, rewritten.
    pub(crate) fn value(&self, value: &Value) -> Value {
        match value {
            Value::String(text)
                if text.starts_with(self.from.as_str())
                    || self.from.as_str().strip_suffix('~') == Some(text) =>
            {
                self.split(text).map_or_else(
                    || value.clone(),
                    |(head, tail)| Value::String([head, tail].concat()),
                )
            }
            Value::Array(items) => items.iter().map(|item| self.value(item)).collect(),
            Value::Object(members) => members
                .iter()
                .map(|(name, member)| (name.clone(), self.value(member)))
                .collect(),
            _ => value.clone(),
        }
    }
}
