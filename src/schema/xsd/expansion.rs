//! Bounds a schema by the size that the compiler will give it: [`Expansion`].

use std::collections::HashMap;

use roxmltree::Node;

use super::survey::flaw;
use crate::schema::foreign::{Flaw, MAX_DEPTH};

/// The most declarations in a schema, with each reference to a group or a base written out.
const MAX_EXPANDED: u64 = 100_000;
/// The compiler compares the particles of one content model in pairs.
const MAX_MODEL: u64 = 2_000;

/// Sizes of the named components with their references written out, as the compiler writes them.
pub(super) struct Expansion<'a, 'x> {
    named: HashMap<(&'a str, &'a str), Node<'a, 'x>>,
    sizes: HashMap<roxmltree::NodeId, u64>,
}

impl<'a, 'x> Expansion<'a, 'x> {
    pub(super) fn check(schema: Node<'a, 'x>) -> Result<(), Flaw> {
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
