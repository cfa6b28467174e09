//! Bounds a schema by the size that the compiler will give it: [`Expansion`].

use std::collections::HashMap;

use gts_gateway_event::json::MAX_DEPTH;
use roxmltree::Node;

use crate::{XsdError, error_at};

/// The most declarations in a schema, with each reference to a group or a base written out.
/// A large content model counts for more.
const MAX_EXPANDED: u64 = 100_000;
/// The compiler compares the particles of one content model in pairs.
const MAX_MODEL: u64 = 2_000;
/// The compiler writes a particle out once for each occurrence, up to this many.
const MAX_UNROLLED: u64 = 16;
/// The validator follows at once every way to share a run of elements among nested counts.
const MAX_WAYS: u64 = 512;

/// How many groups, bases and particles may lead to one another in a row.
pub(super) const MAX_TYPE_DEPTH: usize = 2 * MAX_DEPTH;

#[derive(Clone, Copy)]
struct Measure {
    size: u64,
    /// If one element can repeat in it with nothing between: the product of the counts around it.
    ways: Option<u64>,
}

/// Sizes of the named components with their references written out, as the compiler writes them.
pub(super) struct Expansion<'a, 'x> {
    named: HashMap<(&'a str, &'a str), Node<'a, 'x>>,
    sizes: HashMap<roxmltree::NodeId, Measure>,
}

impl<'a, 'x> Expansion<'a, 'x> {
    /// Refuses a schema over the limits, and gives the expanded size of any other.
    pub(super) fn verify(schema: Node<'a, 'x>) -> Result<u64, XsdError> {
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
            let size = expansion.measure(node, 0)?.size;
            total += size.min(MAX_MODEL).pow(2) / 100 + size.min(MAX_MODEL);
            if size > MAX_MODEL || total > MAX_EXPANDED {
                return Err(error_at(
                    node,
                    format!(
                        "with its groups, bases and counts written out, a type has over {MAX_MODEL} parts, or the schema over {MAX_EXPANDED}"
                    ),
                ));
            }
        }
        Ok(total)
    }

    fn measure(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Measure, XsdError> {
        if let Some(size) = self.sizes.get(&node.id()) {
            return Ok(*size);
        }
        if depth > MAX_TYPE_DEPTH {
            return Err(error_at(
                node,
                "groups or types refer to each other in a circle, or too deep".to_owned(),
            ));
        }
        let tag = node.tag_name().name();
        let (mut size, mut inner) = (1_u64, None);
        if matches!(tag, "annotation" | "enumeration") {
            return Ok(Measure {
                size: 0,
                ways: None,
            });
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
            let is_needed = |part: &Node<'_, '_>| {
                tag == "sequence"
                    && part.tag_name().name() == "element"
                    && count(*part, "minOccurs") != Some(0)
            };
            let needed = parts.iter().filter(|part| is_needed(part)).count();
            for part in parts {
                let measure = self.measure(part, depth + 1)?;
                size = size.saturating_add(measure.size);
                if needed == usize::from(is_needed(&part)) {
                    inner = inner.max(measure.ways);
                }
            }
        }
        let most = count(node, "maxOccurs");
        let times = most.or(count(node, "minOccurs")).unwrap_or(1).max(1);
        let repeats = most.is_none_or(|most| most > 1);
        let ways = if repeats {
            Some(times.saturating_mul(inner.unwrap_or(1)))
        } else {
            inner
        };
        if repeats && inner.is_some() && ways > Some(MAX_WAYS) {
            return Err(error_at(
                node,
                format!(
                    "these nested counts can share a run of one element in over {MAX_WAYS} ways, so validating can stall: make one of them 1"
                ),
            ));
        }
        let copies = match (times, count(node, "minOccurs")) {
            (..=MAX_UNROLLED, _) => times,
            (_, least) => least.unwrap_or(1).min(MAX_UNROLLED) + 1,
        };
        let measure = Measure {
            size: size.saturating_mul(copies),
            ways,
        };
        self.sizes.insert(node.id(), measure);
        Ok(measure)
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

/// `minOccurs` or `maxOccurs`; `None` for `unbounded`.
fn count(node: Node<'_, '_>, attribute: &str) -> Option<u64> {
    match node.attribute(attribute).map(str::trim) {
        None => Some(1),
        Some("unbounded") => None,
        Some(number) => Some(number.parse().unwrap_or(u64::MAX)),
    }
}
