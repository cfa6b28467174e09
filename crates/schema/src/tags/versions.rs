//! Reads a type into [`Places`], with every other minor whose tags count for it.

use std::collections::HashMap;
use std::sync::Arc;

use gts_gateway_id::{Id, IdBuf, PREFIX};

use super::{PlaceIx, Places};
use crate::formats::CompiledSchema;
use crate::json::{Borrowed, budget};
use crate::{Catalog, Type};

/// Where the schemas of one type start.
struct Added {
    roots: Vec<PlaceIx>,
    /// The place of its first JSON subschema.
    json_start: PlaceIx,
}

struct Versions<'a> {
    places: &'a mut Places,
    /// Tells this major's Protobuf field numbers from another's.
    major: PlaceIx,
    added: HashMap<IdBuf, Added>,
    /// Parts of other documents, whose other minors are still to be added.
    borrowed: Vec<Borrowed>,
}

impl Places {
    /// Adds `of`, which becomes the type in question, and all minors of each major in its chain.
    /// Returns the places of a whole event.
    pub(crate) fn add_major(&mut self, catalog: &Catalog, of: &Arc<Type>) -> Vec<PlaceIx> {
        let start = self.end();
        let mut versions = Versions {
            places: self,
            major: start,
            added: HashMap::new(),
            borrowed: Vec::new(),
        };
        let mut roots = versions.add(of).roots.clone();
        let own = start..versions.places.end();
        let relatives = relatives(catalog, of.file_id().as_id()).into_iter();
        for other in relatives.filter_map(|other| catalog.same_message(of, other).ok()) {
            roots.extend(&versions.add(other).roots);
        }
        while let Some(borrowed) = versions.borrowed.pop().filter(|_| budget::spend(10)) {
            versions.join_minors(catalog, &borrowed);
        }
        for (ix, place) in self.iter_mut().enumerate() {
            place.is_own = own.contains(&ix);
        }
        self.entries(roots)
    }
}

impl Versions<'_> {
    fn add(&mut self, of: &Type) -> &Added {
        self.added.entry(of.id().clone()).or_insert_with(|| {
            let (mut roots, json_start) = (Vec::new(), self.places.end());
            if !budget::spend(100) {
                return Added { roots, json_start };
            }
            if let Some(linked) = &of.linked {
                roots = linked.add_places(self.places, &mut self.borrowed);
            }
            roots.extend(of.format_schemas.iter().filter_map(|schema| match schema {
                CompiledSchema::Avro(avro) => Some(avro.add_places(self.places)),
                CompiledSchema::Protobuf(it) => Some(it.add_places(self.places, self.major)),
                _ => None,
            }));
            (self.places).add_contract_tags(json_start, &of.definition.contract_tags);
            Added { roots, json_start }
        })
    }

    /// Joins what a `$ref` reaches to the same part of its document's other minors.
    fn join_minors(&mut self, catalog: &Catalog, borrowed: &Borrowed) {
        let minors = catalog.minors(borrowed.document.as_id());
        for minor in minors.filter(|minor| *minor.id() != borrowed.document) {
            let linked = minor.linked.as_ref();
            let Some(offset) = linked.and_then(|it| it.find(minor.id(), &borrowed.pointer)) else {
                continue;
            };
            let same = self.add(minor).json_start + offset;
            if let Some(place) = self.places.get_mut(borrowed.place) {
                place.same.push(same);
            }
        }
    }
}

/// The registered types whose identifiers differ from `id`, or from a base of it, only in minors.
fn relatives<'a>(catalog: &'a Catalog, id: Id<'_>) -> Vec<&'a Arc<Type>> {
    let (mut all, mut starts) = (Vec::new(), vec![PREFIX.to_owned()]);
    for mut segment in id.segments() {
        segment.minor = None;
        for start in std::mem::take(&mut starts) {
            let family = format!("{start}{segment}");
            let before = all.len();
            all.extend((Id::parse(&family).into_iter()).flat_map(|id| catalog.minors(id)));
            let minors = all.iter().skip(before).map(|minor| minor.id().to_string());
            starts.extend(minors.filter(|minor| *minor != family));
            // A derived type may name its base without a minor.
            if all.len() > before || id.as_str().starts_with(&family) {
                starts.push(family);
            }
        }
    }
    all
}
