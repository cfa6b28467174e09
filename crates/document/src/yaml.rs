//! Parses YAML 1.2, with anchors and `<<` merges, into [`Node`]s.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use saphyr_parser::{Event, Marker, Parser, ScalarStyle, StrInput};
use serde_json::Number;

use crate::node::{Content, Node, Scalar};
use crate::{Fault, MAX_DEPTH, Span};

/// How many bytes of values the anchors and aliases of one file may copy.
const MAX_COPIED_BYTES: usize = 64 << 20;

pub(super) fn parse(text: &str, file: Arc<Path>) -> Result<Vec<Node>, Fault> {
    load(text, Arc::clone(&file)).map_err(|fault| blame_invisible(text, &file).unwrap_or(fault))
}

/// The fault of a text that would parse with plain spaces in place of those from a web page.
fn blame_invisible(text: &str, file: &Arc<Path>) -> Option<Fault> {
    let is_invisible = |c: char| !c.is_ascii() && (c.is_whitespace() || c == '\u{200b}');
    let (line, (column, found)) = text.lines().enumerate().find_map(|(number, line)| {
        Some((
            number,
            line.chars().enumerate().find(|(_, c)| is_invisible(*c))?,
        ))
    })?;
    load(&text.replace(is_invisible, " "), Arc::clone(file)).ok()?;
    let name = if found == '\u{a0}' {
        "a no-break space"
    } else {
        "an invisible character"
    };
    let fault = Fault::error(format!(
        "not valid YAML: {name}, U+{:04X}, stands where a plain space must",
        u32::from(found)
    ));
    Some(fault.at(&Span {
        file: Arc::clone(file),
        line: line as u32 + 1,
        column: column as u32 + 1,
    }))
}

fn load(text: &str, file: Arc<Path>) -> Result<Vec<Node>, Fault> {
    let mut loader = Loader {
        parser: Parser::new_from_str(text),
        file,
        anchors: HashMap::new(),
        copied: 0,
    };
    let mut documents = Vec::new();
    loop {
        match loader.next()? {
            (Event::StreamEnd, _) => return Ok(documents),
            (
                Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd | Event::Nothing,
                _,
            ) => {}
            (event, span) => {
                documents.extend(Some(loader.node(event, span, 0)?).filter(|node| !node.is_null()))
            }
        }
    }
}

struct Loader<'a> {
    parser: Parser<'a, StrInput<'a>>,
    file: Arc<Path>,
    anchors: HashMap<usize, Node>,
    copied: usize,
}

impl<'a> Loader<'a> {
    fn span(&self, marker: &Marker) -> Span {
        Span {
            file: self.file.clone(),
            line: marker.line() as u32,
            column: marker.col() as u32 + 1,
        }
    }

    fn next(&mut self) -> Result<(Event<'a>, Span), Fault> {
        match self.parser.next_event() {
            Some(Ok((event, span))) => Ok((event, self.span(&span.start))),
            Some(Err(error)) => Err(Fault::error(format!("not valid YAML: {}", error.info()))
                .at(&self.span(error.marker()))),
            None => Err(Fault::error("not valid YAML: the text ends early").in_file(&self.file)),
        }
    }

    fn node(&mut self, event: Event<'a>, span: Span, depth: usize) -> Result<Node, Fault> {
        let (anchor, node) = match event {
            Event::SequenceStart(..) | Event::MappingStart(..) if depth == MAX_DEPTH => {
                return Err(too_deep(&span));
            }
            Event::Alias(anchor) => {
                let node = self
                    .anchors
                    .get(&anchor)
                    .ok_or_else(|| Fault::error("an alias refers to itself").at(&span))?;
                count_copy(node, depth, &mut self.copied).map_err(|fault| fault.at(&span))?;
                return Ok(node.clone());
            }
            Event::Scalar(text, style, anchor, tag) => {
                let is_text =
                    style != ScalarStyle::Plain || tag.is_some_and(|tag| tag.suffix == "str");
                let scalar = if is_text {
                    Scalar::Text
                } else {
                    resolve(&text)
                };
                (
                    anchor,
                    Node {
                        span,
                        content: Content::Scalar(text.into_owned(), scalar),
                    },
                )
            }
            Event::SequenceStart(anchor, _) => (
                anchor,
                Node {
                    span,
                    content: Content::List(self.children(depth)?),
                },
            ),
            Event::MappingStart(anchor, _) => (anchor, mapping(span, self.children(depth)?)?),
            _ => return Err(Fault::error("not valid YAML: expected a value").at(&span)),
        };
        if anchor != 0 {
            count_copy(&node, depth, &mut self.copied)?;
            self.anchors.insert(anchor, node.clone());
        }
        Ok(node)
    }

    fn children(&mut self, depth: usize) -> Result<Vec<Node>, Fault> {
        let mut children = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd | Event::MappingEnd, _) => return Ok(children),
                (event, span) => children.push(self.node(event, span, depth + 1)?),
            }
        }
    }
}

fn too_deep(span: &Span) -> Fault {
    Fault::error(format!("nested more than {MAX_DEPTH} deep")).at(span)
}

/// Counts a copy of `node`, placed at `depth`, against the limits.
fn count_copy(node: &Node, depth: usize, copied: &mut usize) -> Result<(), Fault> {
    *copied += size_of::<Node>() + node.text().map_or(0, str::len);
    if *copied > MAX_COPIED_BYTES {
        return Err(Fault::error("aliases expand to more than 64 MiB").at(&node.span));
    }
    if depth > MAX_DEPTH {
        return Err(too_deep(&node.span));
    }
    let entries = node.entries().iter().flat_map(|(key, value)| [key, value]);
    node.items()
        .unwrap_or_default()
        .iter()
        .chain(entries)
        .try_for_each(|child| count_copy(child, depth + 1, copied))
}

/// Pairs keys with values. The mapping's own keys override those that `<<` merges in.
fn mapping(span: Span, children: Vec<Node>) -> Result<Node, Fault> {
    let mut children = children.into_iter();
    let pairs = std::iter::from_fn(|| Some((children.next()?, children.next()?)));
    let (merges, mut entries): (Vec<_>, Vec<_>) =
        pairs.partition(|(key, _)| key.text() == Some("<<"));
    for source in merges
        .iter()
        .flat_map(|(_, value)| value.items().unwrap_or(std::slice::from_ref(value)))
    {
        if !matches!(source.content, Content::Mapping(_)) {
            return Err(Fault::error("`<<` merges a mapping, or a list of them").at(&source.span));
        }
        for entry in source.entries() {
            if !entries.iter().any(|(key, _)| key.text() == entry.0.text()) {
                entries.push(entry.clone());
            }
        }
    }
    Node::mapping(span, entries)
}

/// The type of an unquoted scalar, by YAML's core schema.
pub(super) fn resolve(text: &str) -> Scalar {
    match text {
        "" | "~" | "null" | "Null" | "NULL" => Scalar::Null,
        "true" | "True" | "TRUE" => Scalar::Bool(true),
        "false" | "False" | "FALSE" => Scalar::Bool(false),
        _ => number(text).map_or(Scalar::Text, Scalar::Number),
    }
}

fn number(text: &str) -> Option<Number> {
    if let Some(digits) = text.strip_prefix("0x") {
        return u64::from_str_radix(digits, 16).ok().map(Number::from);
    }
    if let Some(digits) = text.strip_prefix("0o") {
        return u64::from_str_radix(digits, 8).ok().map(Number::from);
    }
    (text.parse::<u64>().map(Number::from).ok())
        .or_else(|| text.parse::<i64>().map(Number::from).ok())
        .or_else(|| Number::from_f64(text.parse().ok()?))
}
