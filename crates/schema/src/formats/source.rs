//! The input of a schema compiler: [`Source`].

use std::borrow::Cow;
use std::path::Path;

use gts_gateway_document as document;
use gts_gateway_document::Syntax;
use serde_json::Value;

use super::format::Format;
use crate::language::{Place, SchemaError};

/// A schema as it was given.
#[derive(Debug, Clone, Copy)]
pub struct Source<'a> {
    /// The schema language.
    pub format: Format,
    /// The document.
    pub text: &'a str,
    /// The parsed text, if the caller has it.
    pub json: Option<&'a Value>,
    /// The declared xRegistry format. `XSD/1.0` or `Protobuf/2` requires that version.
    pub name: Option<&'a str>,
}

impl<'a> Source<'a> {
    pub(super) fn version(&self) -> Option<&'a str> {
        Some(self.name?.split_once('/')?.1.trim())
    }

    pub(super) fn document(&self) -> Result<Cow<'a, Value>, SchemaError> {
        if let Some(json) = self.json {
            return Ok(Cow::Borrowed(json));
        }
        self.parse().map(|node| Cow::Owned(node.to_json()))
    }

    fn parse(&self) -> Result<document::Node, SchemaError> {
        let nodes = document::parse(self.text, Syntax::Json, Path::new("-")).map_err(|fault| {
            let place = fault
                .span
                .map_or(Place::Whole, |at| Place::Line(at.line, at.column));
            SchemaError::error(
                place,
                format!("the {} schema is not JSON: {}", self.format, fault.message),
            )
        })?;
        let several = |_| {
            SchemaError::error(
                Place::Whole,
                format!("the {} schema must be one JSON value", self.format),
            )
        };
        <[_; 1]>::try_from(nodes)
            .map(|[node]| node)
            .map_err(several)
    }

    /// A caller that has not parsed the text cannot find a pointer in it.
    pub(super) fn locate(&self, error: SchemaError) -> SchemaError {
        let (Place::Pointer(pointer), None) = (&error.place, self.json) else {
            return error;
        };
        let Ok(node) = self.parse() else { return error };
        let at = node.span_at(pointer);
        SchemaError {
            place: Place::Line(at.line, at.column),
            ..error
        }
    }
}
