//! Resolves the references of a type's chain into a [`Graph`]. Nothing is fetched: a reference
//! reaches its own document, an include, a registered type or a draft's meta-schema. The main type is [`Linked`].

mod keywords;
mod resolve;

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use gts_gateway_document::Fault;
use gts_gateway_id::IdBuf;

use super::dialect::{MAX_SUBSCHEMAS, is_top_level, subschemas};
use super::graph::{Graph, Ix, Subschema};
use super::outline::Outline;
use super::{Pattern, Target, expansion};
use crate::{Formats, tags};

const MAX_FAULTS: usize = 64;
const MAX_DYNAMIC_ANCHORS: usize = 32;
/// The most that the compiled patterns of one type may weigh.
const MAX_PATTERN_BYTES: usize = 32 << 20;

/// The graph of one type, with the places where it is entered.
#[derive(Debug)]
pub(crate) struct Linked {
    pub(crate) graph: Graph,
    /// The root of each document of the chain, base first.
    pub(crate) roots: Vec<Ix>,
    /// The `x-gts-traits-schema`s of each document of the chain.
    pub(super) trait_schemas: Vec<Vec<Ix>>,
    /// The warnings about the type's own document.
    pub(crate) warnings: Vec<Fault>,
}

/// Finds a registered JSON Schema, or says why not.
type Lookup<'a> = &'a mut dyn FnMut(&Target) -> Result<Arc<Outline>, String>;

/// Links `chain`, whose last document is the type `own`.
pub(crate) fn link(
    own: &IdBuf,
    chain: &[Arc<Outline>],
    formats: Formats,
    lookup: Lookup<'_>,
) -> Result<Linked, Vec<Fault>> {
    let mut linker = Linker {
        own,
        lookup,
        documents: chain.to_vec(),
        chain_length: chain.len(),
        known: HashMap::new(),
        pending: VecDeque::new(),
        subschemas: Vec::new(),
        verified: HashSet::new(),
        patterns: HashMap::new(),
        pattern_bytes: 0,
        faults: Vec::new(),
        warnings: Vec::new(),
    };
    let (mut roots, mut trait_schemas) = (Vec::new(), Vec::new());
    for (document, outline) in chain.iter().enumerate() {
        let root = Place {
            document,
            pointer: String::new(),
            scope: Rc::default(),
            is_nested: false,
        };
        roots.push(linker.enter(&root, document, String::new()));
        let places = super::traits::declared(&outline.json, "x-gts-traits-schema");
        trait_schemas.push(
            places
                .into_iter()
                .map(|(pointer, _)| linker.enter(&root, document, pointer))
                .collect(),
        );
    }
    linker.run();
    linker.enter_unused(chain.len().saturating_sub(1));
    linker.run();
    if !linker.faults.is_empty() {
        return Err(linker.faults);
    }
    let graph = Graph {
        subschemas: linker.subschemas,
        formats,
    };
    expansion::verify(&graph).map_err(|fault| vec![fault])?;
    let warnings = linker.warnings.into_iter().filter(|(id, _)| id == own);
    Ok(Linked {
        warnings: warnings.map(|(_, warning)| warning).collect(),
        graph,
        roots,
        trait_schemas,
    })
}

/// A subschema, with the dynamic anchors that are bound on the way to it.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Place {
    document: usize,
    pointer: String,
    scope: Rc<BTreeMap<String, (usize, String)>>,
    /// Whether its document describes an entity inside the event, and not the event.
    is_nested: bool,
}

struct Linker<'a, 'b> {
    own: &'a IdBuf,
    lookup: Lookup<'b>,
    documents: Vec<Arc<Outline>>,
    chain_length: usize,
    known: HashMap<Place, Ix>,
    /// Places that have an index but no subschema yet, in the order of their indexes.
    pending: VecDeque<Place>,
    subschemas: Vec<Subschema>,
    /// Reference targets that the meta-schema does not cover. Each is verified when it is first
    /// reached.
    verified: HashSet<(usize, String)>,
    patterns: HashMap<String, Arc<Pattern>>,
    pattern_bytes: usize,
    faults: Vec<Fault>,
    /// Each with the type whose document it is about.
    warnings: Vec<(IdBuf, Fault)>,
}

impl Linker<'_, '_> {
    fn run(&mut self) {
        while let Some(place) = self.pending.pop_front() {
            let Some(outline) = self.documents.get(place.document).cloned() else {
                continue;
            };
            if self.known.len() > MAX_SUBSCHEMAS {
                self.refuse(
                    &place,
                    "",
                    &format!(
                        "its references blow up: they reach more than {MAX_SUBSCHEMAS} subschemas"
                    ),
                );
            }
            if self.known.len() > MAX_SUBSCHEMAS || self.faults.len() >= MAX_FAULTS {
                return self.pending.clear();
            }
            let keywords = keywords::read(self, &outline, &place).into();
            let tags = outline.json.pointer(&place.pointer).map(tags::declared);
            self.subschemas.push(Subschema {
                document: Arc::clone(&outline.definition),
                pointer: place.pointer.into(),
                keywords,
                tags: tags.unwrap_or_default().into(),
            });
        }
    }

    /// Links the unused subschemas of `document`, so that their faults are found.
    fn enter_unused(&mut self, document: usize) {
        let Some(outline) = self
            .documents
            .get(document)
            .cloned()
            .filter(|_| self.faults.is_empty())
        else {
            return;
        };
        let used: HashSet<String> = self
            .known
            .keys()
            .filter(|place| place.document == document)
            .map(|place| place.pointer.clone())
            .collect();
        let root = Place {
            document,
            pointer: String::new(),
            scope: Rc::default(),
            is_nested: false,
        };
        let mut pending = vec![(String::new(), &*outline.json)];
        while let Some((pointer, value)) = pending.pop() {
            let Some(schema) = value.as_object() else {
                continue;
            };
            let children: Vec<_> = subschemas(schema, &pointer).collect();
            pending.extend(children);
            if !used.contains(&pointer) {
                self.enter(&root, document, pointer);
            }
        }
    }

    /// The subschema at `pointer` of the same document as `from`.
    fn child(&mut self, from: &Place, pointer: String) -> Ix {
        self.enter(from, from.document, pointer)
    }

    fn enter(&mut self, from: &Place, document: usize, pointer: String) -> Ix {
        let mut scope = Rc::clone(&from.scope);
        if let Some(resource) = self
            .documents
            .get(document)
            .and_then(|outline| outline.resource_around(&pointer))
        {
            for (name, anchor) in resource
                .dynamic_anchors
                .iter()
                .take(MAX_DYNAMIC_ANCHORS + 1)
            {
                if !scope.contains_key(name) {
                    Rc::make_mut(&mut scope).insert(name.clone(), (document, anchor.clone()));
                }
            }
        }
        if scope.len() > MAX_DYNAMIC_ANCHORS {
            self.refuse(
                from,
                "",
                &format!("more than {MAX_DYNAMIC_ANCHORS} dynamic anchors are in scope"),
            );
        }
        let is_nested = if document == from.document {
            from.is_nested
        } else {
            document >= self.chain_length
                && (from.is_nested || pointer.is_empty() && !is_top_level(&from.pointer))
        };
        let next = Ix(self.known.len());
        *self
            .known
            .entry(Place {
                document,
                pointer,
                scope,
                is_nested,
            })
            .or_insert_with_key(|place| {
                self.pending.push_back(place.clone());
                next
            })
    }

    fn pattern(&mut self, place: &Place, keyword: &str, source: &str) -> Option<Arc<Pattern>> {
        if let Some(pattern) = self.patterns.get(source) {
            return Some(Arc::clone(pattern));
        }
        if self.pattern_bytes > MAX_PATTERN_BYTES {
            if self.faults.is_empty() {
                self.refuse(
                    place,
                    keyword,
                    "its patterns together are too large once compiled",
                );
            }
            return None;
        }
        let compiled = Pattern::compile(source);
        // Compiling a refused pattern may have taken as long as the largest allowed one.
        self.pattern_bytes += compiled
            .as_ref()
            .map_or(super::pattern::MAX_COMPILED_BYTES, |pattern| {
                pattern.weight()
            });
        let pattern = compiled
            .map_err(|cause| self.refuse(place, keyword, &cause))
            .ok()?;
        if let (Some(warning), Some(outline)) =
            (pattern.warning, self.documents.get(place.document))
            && self.warnings.len() < MAX_FAULTS
        {
            let (pointer, definition) =
                (format!("{}/{keyword}", place.pointer), &outline.definition);
            let fault = definition.warning(&pointer, format!("the pattern {pattern} {warning}"));
            self.warnings.push((definition.id.clone(), fault));
        }
        self.patterns
            .insert(source.to_owned(), Arc::clone(&pattern));
        Some(pattern)
    }

    /// Records a fault in `keyword` of `place`, or in the subschema itself if that is empty.
    fn refuse(&mut self, place: &Place, keyword: &str, message: &str) {
        let pointer = if keyword.is_empty() {
            place.pointer.clone()
        } else {
            format!("{}/{keyword}", place.pointer)
        };
        if let Some(outline) = self
            .documents
            .get(place.document)
            .filter(|_| self.faults.len() < MAX_FAULTS)
        {
            self.faults
                .push(outline.definition.fault(&pointer, message));
        }
    }
}
