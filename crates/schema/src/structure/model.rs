//! A JSON Structure document as a flat table of [`Shape`]s, with inheritance and references
//! already worked out.

use std::collections::{BTreeMap, HashMap};

use serde_json::Value;

use super::primitive::Primitive;

pub(super) type ShapeId = usize;

#[derive(Debug, Default)]
pub(super) struct Model {
    pub(super) shapes: Vec<Shape>,
    /// `None` in a document that only holds definitions.
    pub(super) root: Option<ShapeId>,
    /// `$id`.
    pub(super) id: String,
    /// What an event may list in `$uses`, by name or by pointer, and the add-ins that it selects.
    pub(super) offers: HashMap<String, Vec<ShapeId>>,
}

#[derive(Debug, Clone)]
pub(super) enum Shape {
    Any,
    Primitive(Primitive),
    Object(Record),
    Tuple(Record),
    Array {
        items: ShapeId,
        unique: bool,
    },
    Map {
        keys: Option<ShapeId>,
        values: ShapeId,
    },
    /// Tagged without a selector, inline with one.
    Choice {
        selector: Option<String>,
        choices: BTreeMap<String, ShapeId>,
    },
    /// Once linked, no member is a union. A reference is a union of one.
    Union(Vec<ShapeId>),
}

/// An object or a tuple.
#[derive(Debug, Clone, Default)]
pub(super) struct Record {
    /// The inherited ones first; in a tuple's order.
    pub(super) properties: Vec<Property>,
    pub(super) positions: HashMap<String, usize>,
    pub(super) required: Vec<String>,
    /// Of each group of sets, exactly one set must be present.
    pub(super) alternatives: Vec<Vec<Vec<String>>>,
    pub(super) additional: Additional,
    /// Every type that it extends, directly or not.
    pub(super) ancestors: Vec<ShapeId>,
    /// The add-ins that extend it or one of its ancestors.
    pub(super) add_ins: Vec<ShapeId>,
}

#[derive(Debug, Clone)]
pub(super) struct Property {
    pub(super) name: String,
    pub(super) shape: ShapeId,
    pub(super) default: Option<std::sync::Arc<Value>>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) enum Additional {
    #[default]
    Allowed,
    Forbidden,
    Shaped(ShapeId),
}

impl Record {
    pub(super) fn get(&self, name: &str) -> Option<&Property> {
        self.properties.get(*self.positions.get(name)?)
    }
}

impl Model {
    pub(super) fn shape(&self, id: ShapeId) -> &Shape {
        // No value is valid for an empty union.
        static NOTHING: Shape = Shape::Union(Vec::new());
        self.shapes.get(id).unwrap_or(&NOTHING)
    }

    /// What `id` refers to, if it is a reference.
    pub(super) fn target(&self, id: ShapeId) -> ShapeId {
        match self.shape(id) {
            Shape::Union(members) if members.len() == 1 => members.first().copied().unwrap_or(id),
            _ => id,
        }
    }

    pub(super) fn record(&self, id: ShapeId) -> Option<&Record> {
        match self.shape(self.target(id)) {
            Shape::Object(record) | Shape::Tuple(record) => Some(record),
            _ => None,
        }
    }
}
