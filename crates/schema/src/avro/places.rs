//! Reads an Avro schema into [`Places`], for tags and masks.

use super::Avro;
use super::model::Shape;
use crate::mask::Masker;
use crate::tags::{Place, PlaceIx, Places};

impl Avro {
    /// Adds one place for each type, and then one for each field. Returns that of the root.
    pub(crate) fn add_places(&self, places: &mut Places) -> PlaceIx {
        let (start, types) = (places.end(), &self.types.0);
        let mut of_fields = Vec::new();
        for ty in types {
            let mut place = Place::default();
            place.tags.clone_from(&ty.tags);
            match &ty.shape {
                Shape::Int => place.integer_bits = Some(Masker::NARROW),
                Shape::Long => place.integer_bits = Some(Masker::WIDE),
                Shape::Array(items) => place.rest = Some(start + items),
                Shape::Map(values) => (place.other, place.is_map) = (Some(start + values), true),
                Shape::Union(branches) => place.same.extend(branches.iter().map(|id| start + id)),
                Shape::Record(fields) => {
                    place.full_name = ty.name.as_ref().map(|name| name.full.clone());
                    for field in fields {
                        let own = start + types.len() + of_fields.len();
                        place.named.insert(field.name.as_str().into(), Some(own));
                        for alias in &field.aliases {
                            place.add_alias(&field.name, alias);
                        }
                        of_fields.push(field);
                    }
                }
                _ => {}
            }
            places.push(place);
        }
        for field in of_fields {
            let mut place = Place::default();
            (place.tags, place.same) = (field.tags.clone(), vec![start + field.of]);
            places.push(place);
        }
        start + self.root
    }
}
