//! Reads a [`Graph`](super::Graph) into [`Places`], for tags and masks.

use gts_gateway_id::IdBuf;

use super::graph::Subschema;
use super::{EffectiveSchema, Ix, Keyword, Kinds, Linked, budget};
use crate::tags::{Place, PlaceIx, Places};

/// A part of another type's document that a `$ref` reaches.
pub(crate) struct Borrowed {
    pub(crate) place: PlaceIx,
    pub(crate) document: IdBuf,
    pub(crate) pointer: Box<str>,
}

impl Linked {
    /// Adds one place for each subschema, in their order. Returns those of the chain's roots.
    pub(crate) fn add_places(
        &self,
        places: &mut Places,
        borrowed: &mut Vec<Borrowed>,
    ) -> Vec<PlaceIx> {
        let (start, subschemas) = (places.end(), &self.graph.subschemas);
        let mut extra = Vec::new();
        for (index, subschema) in subschemas.iter().enumerate() {
            let mut place = self.place(subschema, start);
            place.subschema = Some(Ix(index));
            for keyword in &subschema.keywords {
                if let Some(more) = self.further_place(Ix(index), keyword, start) {
                    place.same.push(start + subschemas.len() + extra.len());
                    extra.push(more);
                }
                if let Keyword::Apply(ix) = keyword
                    && let Some(target) = subschemas.get(ix.0)
                    && target.document.id != subschema.document.id
                {
                    borrowed.push(Borrowed {
                        place: start + ix.0,
                        document: target.document.id.clone(),
                        pointer: target.pointer.clone(),
                    });
                }
            }
            places.push(place);
        }
        for place in extra {
            places.push(place);
        }
        self.roots.iter().map(|root| start + root.0).collect()
    }

    /// The position of the subschema at `pointer` of `document`.
    pub(crate) fn find(&self, document: &IdBuf, pointer: &str) -> Option<usize> {
        let mut subschemas = self
            .graph
            .subschemas
            .iter()
            .take_while(|_| budget::spend(1));
        subschemas.position(|it| *it.pointer == *pointer && it.document.id == *document)
    }

    fn place(&self, subschema: &Subschema, start: PlaceIx) -> Place {
        let at = |ix: &Ix| start + ix.0;
        let mut place = Place::default();
        place.tags = subschema.tags.to_vec();
        for keyword in &subschema.keywords {
            place.same.extend(keyword.in_place().iter().map(at));
            match keyword {
                Keyword::Members(members) => {
                    let named = members.named.iter();
                    place.named =
                        (named.map(|(name, ix)| (name.as_str().into(), Some(at(ix))))).collect();
                    let patterns = members.patterns.iter();
                    place.patterns = patterns.map(|(it, ix)| (it.clone(), at(ix))).collect();
                    place.other = members.additional.as_ref().map(at);
                    place.is_map = members.additional.is_some_and(|ix| self.describes(ix));
                }
                Keyword::Items { prefix, rest } => {
                    place.items = prefix.iter().map(at).enumerate().collect();
                    place.rest = rest.as_ref().map(at);
                }
                // Keys cannot be masked alone, so their tags are the object's.
                Keyword::PropertyNames(ix) => place.same.push(at(ix)),
                _ => {}
            }
        }
        place
    }

    /// The place of a keyword that applies to members or items beside `properties` and `items`.
    fn further_place(&self, owner: Ix, keyword: &Keyword, start: PlaceIx) -> Option<Place> {
        let mut place = Place::default();
        match keyword {
            Keyword::Contains { schema: ix, .. } | Keyword::UnevaluatedItems(ix) => {
                place.rest = Some(start + ix.0);
            }
            Keyword::UnevaluatedProperties(ix) => {
                let evaluated = EffectiveSchema::of(&self.graph, [owner]);
                let named = evaluated.member_rules().flat_map(|members| &members.named);
                place.named = named
                    .map(|(name, _)| (name.as_str().into(), None))
                    .collect();
                (place.other, place.is_map) = (Some(start + ix.0), self.describes(*ix));
            }
            _ => return None,
        }
        Some(place)
    }

    /// Whether a subschema says more than `true` or `false`.
    fn describes(&self, ix: Ix) -> bool {
        self.graph.subschemas.get(ix.0).is_some_and(|subschema| {
            !subschema.tags.is_empty()
                || !matches!(*subschema.keywords, [] | [Keyword::Type(Kinds::NONE)])
        })
    }
}
