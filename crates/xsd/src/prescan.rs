//! A pass over a schema before it is compiled: [`Prescan`]. It finds the root elements, and refuses
//! anything that would stall the compiler or the validator.

use std::collections::{HashMap, HashSet};

use roxmltree::{Document, Node};

use crate::assertions::{Defaults, text_size, verify_xpath};
use crate::expansion::Expansion;
use crate::patterns::Pattern;
use crate::{XsdError, error_at};

const XS: &str = "http://www.w3.org/2001/XMLSchema";
/// A comment that starts with this names the one element that events have as their root.
pub(super) const DIRECTIVE: &str = "gts-element:";
const MAX_PATTERN_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(super) struct Prescan {
    pub(super) namespace: String,
    /// The elements that an event may have as its root.
    pub(super) roots: Vec<String>,
    pub(super) patterns: Vec<Pattern>,
    /// The XPath of its assertions and type alternatives.
    pub(super) tests: HashSet<String>,
    pub(super) defaults: Defaults,
    /// The number of its parts, with groups, bases and counts written out.
    pub(super) expanded_size: u64,
}

impl Prescan {
    /// `text` must be known to nest no deeper than the limit: this parser recurses.
    pub(super) fn of(text: &str) -> Result<Self, XsdError> {
        let document = Document::parse(text).map_err(|error| {
            let message = match error {
                roxmltree::Error::DtdDetected => "a schema may not have a DOCTYPE".to_owned(),
                _ => error.to_string(),
            };
            XsdError::new(Some((error.pos().row, error.pos().col)), message)
        })?;
        let namespace = document
            .root_element()
            .attribute("targetNamespace")
            .unwrap_or_default();
        let mut prescan = Self {
            namespace: namespace.trim().to_owned(),
            roots: roots(&document)?,
            patterns: Vec::new(),
            tests: HashSet::new(),
            defaults: Defaults::default(),
            expanded_size: 0,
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
                    let pattern = Pattern::risky(text).map_err(|why| error_at(node, why))?;
                    bytes += pattern.as_ref().map_or(0, Pattern::bytes);
                    if bytes > MAX_PATTERN_BYTES {
                        return Err(error_at(
                            node,
                            "the schema's patterns are too large".to_owned(),
                        ));
                    }
                    prescan.patterns.extend(pattern);
                }
                ("include" | "import" | "redefine" | "override", ..) => verify_directive(node)?,
                (_, _, Some(test)) => {
                    verify_xpath(test).map_err(|why| error_at(node, why))?;
                    prescan.tests.insert(test.to_owned());
                }
                ("element", ..) => add_default(&mut prescan.defaults.elements, node),
                ("attribute", ..) => add_default(&mut prescan.defaults.attributes, node),
                _ => {}
            }
        }
        prescan.expanded_size = Expansion::verify(document.root_element())?;
        Ok(prescan)
    }
}

/// Records the size of a declaration's `default` or `fixed` value under its local name.
fn add_default(sizes: &mut HashMap<Vec<u8>, usize>, node: Node<'_, '_>) {
    let either = |one, other| node.attribute(one).or_else(|| node.attribute(other));
    if let Some((name, value)) = either("name", "ref").zip(either("default", "fixed")) {
        let local = name.rsplit(':').next().unwrap_or(name).trim();
        let size = sizes.entry(local.into()).or_default();
        *size = text_size(value.as_bytes()).max(*size);
    }
}

/// The global elements, or the one in the last directive: a deep link appends its own.
fn roots(document: &Document<'_>) -> Result<Vec<String>, XsdError> {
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
        Some((comment, name)) => Err(error_at(
            comment,
            format!("the schema declares no global element `{name}`"),
        )),
    }
}

/// The standard lets a processor skip a document that it cannot load. Its constraints would then
/// silently go unenforced.
fn verify_directive(node: Node<'_, '_>) -> Result<(), XsdError> {
    match node.attribute("schemaLocation") {
        Some(location) if node.attribute("namespace") != Some(xsd_schema::XML_NAMESPACE) => {
            Err(error_at(
                node,
                format!(
                    "`{location}` is not loaded: a schema must stand alone, so paste in what it needs"
                ),
            ))
        }
        _ => Ok(()),
    }
}
