//! Parses JSON, with comments and trailing commas, into [`Node`]s.

use std::path::Path;
use std::sync::Arc;

use jsonc_parser::ast::{ObjectPropName, Value};
use jsonc_parser::common::Ranged;
use jsonc_parser::{CollectOptions, ParseOptions, parse_to_ast};

use crate::node::{Content, Node, Scalar};
use crate::{Fault, MAX_DEPTH, Span};

const OPTIONS: ParseOptions = ParseOptions {
    allow_comments: true,
    allow_trailing_commas: true,
    allow_loose_object_property_names: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

pub(super) fn parse(text: &str, file: Arc<Path>) -> Result<Vec<Node>, Fault> {
    let starts = std::iter::once(0)
        .chain(memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1))
        .collect();
    let lines = Lines { file, starts };
    let parsed = parse_to_ast(text, &CollectOptions::default(), &OPTIONS).map_err(|error| {
        Fault::error(format!("not valid JSON: {}", error.kind()))
            .at(&lines.span(error.range().start))
    })?;
    parsed
        .value
        .map(|value| lines.node(value, 0))
        .into_iter()
        .collect()
}

struct Lines {
    file: Arc<Path>,
    starts: Vec<usize>,
}

impl Lines {
    fn span(&self, offset: usize) -> Span {
        let line = self.starts.partition_point(|start| *start <= offset);
        let start = self.starts.get(line - 1).copied().unwrap_or(0);
        Span {
            file: self.file.clone(),
            line: line as u32,
            column: (offset - start) as u32 + 1,
        }
    }

    fn node(&self, value: Value<'_>, depth: usize) -> Result<Node, Fault> {
        let span = self.span(value.start());
        let content = match value {
            Value::Array(_) | Value::Object(_) if depth == MAX_DEPTH => {
                return Err(Fault::error(format!("nested more than {MAX_DEPTH} deep")).at(&span));
            }
            Value::NullKeyword(_) => Content::Scalar("null".into(), Scalar::Null),
            Value::BooleanLit(literal) => {
                Content::Scalar(literal.value.to_string(), Scalar::Bool(literal.value))
            }
            Value::StringLit(literal) => Content::Scalar(literal.value.into_owned(), Scalar::Text),
            Value::NumberLit(literal) => {
                let number = (literal.value.parse()).map_err(|_| {
                    Fault::error(format!("the number {} is out of range", literal.value)).at(&span)
                })?;
                Content::Scalar(literal.value.into(), Scalar::Number(number))
            }
            Value::Array(array) => Content::List(
                array
                    .elements
                    .into_iter()
                    .map(|item| self.node(item, depth + 1))
                    .collect::<Result<_, _>>()?,
            ),
            Value::Object(object) => {
                let entries = (object.properties.into_iter())
                    .map(|member| Ok((self.key(member.name), self.node(member.value, depth + 1)?)));
                return Node::mapping(span, entries.collect::<Result<_, Fault>>()?);
            }
        };
        Ok(Node { span, content })
    }

    fn key(&self, name: ObjectPropName<'_>) -> Node {
        Node {
            span: self.span(name.start()),
            content: Content::Scalar(name.into_string(), Scalar::Text),
        }
    }
}
