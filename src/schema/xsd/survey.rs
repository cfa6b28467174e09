//! What must be known about a schema before it is compiled: [`Survey`]. It finds the root element
//! that the schema names, and refuses what would take the compiler or the validator without end.

use std::collections::{HashMap, HashSet};

use roxmltree::{Document, Node};

use super::patterns::Pattern;
use crate::schema::foreign::{Flaw, MAX_DEPTH, Place};

const XS: &str = "http://www.w3.org/2001/XMLSchema";
/// A comment that starts with this names the one element that events have as their root.
pub(super) const DIRECTIVE: &str = "gts-element:";
/// The most declarations in a schema, with each reference to a group or a base written out.
const MAX_EXPANDED: u64 = 100_000;
/// The compiler compares the particles of one content model in pairs.
const MAX_MODEL: u64 = 2_000;
const MAX_PATTERN_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(super) struct Survey {
    pub(super) namespace: String,
    /// The elements that an event may have as its root.
    pub(super) roots: Vec<String>,
    pub(super) patterns: Vec<Pattern>,
}

impl Survey {
    /// `text` must be known to nest no deeper than [`MAX_DEPTH`]: this parser recurses.
    pub(super) fn of(text: &str) -> Result<Self, Flaw> {
        let document = Document::parse(text).map_err(|error| {
            let message = match error {
                roxmltree::Error::DtdDetected => "a schema may not have a DOCTYPE".to_owned(),
                _ => error.to_string(),
            };
            Flaw::error(Place::Line(error.pos().row, error.pos().col), message)
        })?;
        let namespace = document
            .root_element()
            .attribute("targetNamespace")
            .unwrap_or_default();
        let mut survey = Self {
            namespace: namespace.trim().to_owned(),
            roots: roots(&document)?,
            patterns: Vec::new(),
        };
        let mut seen = HashSet::new();
        let mut bytes = 0;
        for node in document
            .descendants()
            .filter(|node| node.tag_name().namespace() == Some(XS))
        {
            match (
                node.tag_name().name(),
                node.attribute("value"),
                node.attribute("test"),
            ) {
                ("pattern", Some(text), _) if seen.insert(text) => {
                    let pattern = Pattern::risky(text).map_err(|why| flaw(node, why))?;
                    bytes += pattern.as_ref().map_or(0, Pattern::bytes);
                    if bytes > MAX_PATTERN_BYTES {
                        return Err(flaw(node, "the schema's patterns are too large".to_owned()));
                    }
                    survey.patterns.extend(pattern);
                }
                ("include" | "import" | "redefine" | "override", ..) => check_directive(node)?,
                (_, _, Some(test)) => check_xpath(test).map_err(|why| flaw(node, why))?,
                _ => {}
            }
        }
        Expansion::check(document.root_element())?;
        Ok(survey)
    }
}

fn flaw(node: Node<'_, '_>, message: String) -> Flaw {
    let at = node.document().text_pos_at(node.range().start);
    Flaw::error(Place::Line(at.row, at.col), message)
}

/// The global elements, or the one in the last directive: a deep link appends its own.
fn roots(document: &Document<'_>) -> Result<Vec<String>, Flaw> {
    let elements = document
        .root_element()
        .children()
        .filter(|node| node.has_tag_name((XS, "element")));
    let mut names = elements
        .filter_map(|node| node.attribute("name"))
        .map(str::trim);
    let comments = document.descendants().filter(Node::is_comment);
    let mut named = comments
        .filter_map(|node| Some((node, node.text()?.trim().strip_prefix(DIRECTIVE)?.trim())));
    match named.next_back() {
        None => Ok(names.map(str::to_owned).collect()),
        Some((_, name)) if names.any(|global| global == name) => Ok(vec![name.to_owned()]),
        Some((comment, name)) => Err(flaw(
            comment,
            format!("the schema declares no global element `{name}`"),
        )),
    }
}

/// The standard lets a processor pass over a document that it does not load, which would leave
/// its constraints unenforced in silence.
fn check_directive(node: Node<'_, '_>) -> Result<(), Flaw> {
    match node.attribute("schemaLocation") {
        Some(location) if node.attribute("namespace") != Some(xsd_schema::XML_NAMESPACE) => {
            Err(flaw(
                node,
                format!(
                    "`{location}` is not loaded: a schema must stand alone, so paste in what it needs"
                ),
            ))
        }
        _ => Ok(()),
    }
}

/// An assertion is a program. These are the parts of XPath by which a short one reaches outside
/// the event, or works for longer than a small power of the event's size.
fn check_xpath(test: &str) -> Result<(), String> {
    let refuse = |what: &str| Err(format!("an assertion may not {what}"));
    if test.len() > 2048 || test.contains("(:") {
        return refuse("be longer than 2048 bytes, or hold a comment");
    }
    let (code, literals) = split_literals(test);
    let tokens = tokens(&code);
    let mut bindings = 0;
    for window in tokens.windows(3) {
        let &[before, word, after] = window else {
            continue;
        };
        let follows_operand =
            before.ends_with(|last: char| last.is_alphanumeric() || ")]._".contains(last));
        let is_keyword = [
            "and",
            "or",
            "in",
            "satisfies",
            "return",
            "then",
            "else",
            "eq",
            "ne",
            "lt",
            "le",
            "gt",
            "ge",
        ]
        .contains(&before);
        match (word, after) {
            ("to", _) if follows_operand && !is_keyword => return refuse("use a range (`to`)"),
            ("doc" | "doc-available" | "collection" | "trace", "(") => {
                return refuse(&format!("call {word}()"));
            }
            ("matches" | "replace" | "tokenize", "(")
                if literals.iter().any(|text| is_risky(text)) =>
            {
                return refuse(
                    "use a regular expression that can backtrack: make it an xs:pattern",
                );
            }
            ("in", _) if follows_operand => bindings += 1,
            _ => {}
        }
    }
    if bindings > 2 {
        return refuse("bind more than two variables");
    }
    Ok(())
}

fn is_risky(literal: &str) -> bool {
    literal.contains(['*', '+', '{', '?']) && !matches!(Pattern::risky(literal), Ok(None))
}

/// The expression with a `0` for each string, and the strings.
fn split_literals(test: &str) -> (String, Vec<String>) {
    let (mut code, mut literals, mut chars) = (String::from("("), Vec::new(), test.chars());
    while let Some(next) = chars.next() {
        if matches!(next, '"' | '\'') {
            literals.push(chars.by_ref().take_while(|inner| *inner != next).collect());
            code.push_str(" 0 ");
        } else {
            code.push(next);
        }
    }
    (code + ")", literals)
}

/// Names, and each other character by itself.
fn tokens(code: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = code.trim_start();
    while let Some(first) = rest.chars().next() {
        let in_name = |next: char| next.is_alphanumeric() || "-_.".contains(next);
        let length = match first {
            _ if first.is_alphabetic() => rest.find(|next| !in_name(next)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        let (token, after) = rest.split_at(length);
        tokens.push(token);
        rest = after.trim_start();
    }
    tokens
}

/// Sizes of the named components with their references written out, as the compiler writes them.
struct Expansion<'a, 'x> {
    named: HashMap<(&'a str, &'a str), Node<'a, 'x>>,
    sizes: HashMap<roxmltree::NodeId, u64>,
}

impl<'a, 'x> Expansion<'a, 'x> {
    fn check(schema: Node<'a, 'x>) -> Result<(), Flaw> {
        let named = schema.children().filter_map(|node| {
            Some((
                (
                    space(node.tag_name().name()),
                    node.attribute("name")?.trim(),
                ),
                node,
            ))
        });
        let mut expansion = Self {
            named: named.collect(),
            sizes: HashMap::new(),
        };
        let mut total = 0;
        for node in schema.descendants().filter(|node| {
            matches!(
                space(node.tag_name().name()),
                "type" | "group" | "attributeGroup"
            )
        }) {
            let size = expansion.size(node, 0)?;
            total += size;
            if size > MAX_MODEL || total > MAX_EXPANDED {
                return Err(flaw(
                    node,
                    format!(
                        "with its groups and bases written out, a type has over {MAX_MODEL} parts, or the schema over {MAX_EXPANDED}"
                    ),
                ));
            }
        }
        Ok(())
    }

    fn size(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<u64, Flaw> {
        if let Some(size) = self.sizes.get(&node.id()) {
            return Ok(*size);
        }
        if depth > 2 * MAX_DEPTH {
            return Err(flaw(
                node,
                "groups or types refer to each other in a circle, or too deep".to_owned(),
            ));
        }
        let tag = node.tag_name().name();
        let mut size = 1_u64;
        if matches!(tag, "annotation" | "enumeration") {
            return Ok(0);
        }
        // An element's type is a content model of its own.
        if !matches!(tag, "element" | "attribute") {
            let references = [
                ("ref", tag),
                ("base", "type"),
                ("memberTypes", "type"),
                ("itemType", "type"),
            ];
            let mut parts: Vec<_> = node.children().filter(Node::is_element).collect();
            for (attribute, space) in references {
                let names = node
                    .attribute(attribute)
                    .unwrap_or_default()
                    .split_whitespace();
                parts.extend(names.filter_map(|name| self.resolve(node, space, name)));
            }
            for part in parts {
                size = size.saturating_add(self.size(part, depth + 1)?);
            }
        }
        self.sizes.insert(node.id(), size);
        Ok(size)
    }

    fn resolve(&self, from: Node<'a, 'x>, space: &'a str, name: &'a str) -> Option<Node<'a, 'x>> {
        let (prefix, local) = name
            .split_once(':')
            .map_or((None, name), |(prefix, local)| (Some(prefix), local));
        let target = from
            .document()
            .root_element()
            .attribute("targetNamespace")
            .unwrap_or_default();
        let is_ours = from.lookup_namespace_uri(prefix).unwrap_or_default() == target.trim();
        self.named.get(&(space, local)).copied().filter(|_| is_ours)
    }
}

/// Simple and complex types share one symbol space.
fn space(tag: &str) -> &str {
    if matches!(tag, "simpleType" | "complexType") {
        "type"
    } else {
        tag
    }
}
