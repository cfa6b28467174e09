//! The tags of a type's fields. The main type is [`Tags`].
//!
//! Every format is read into one graph of [`Place`]s, so that tags, masks and paths are worked out
//! once for all of them.

mod conceal;
mod contract;
mod places;
mod versions;
mod walk;

use std::collections::BTreeSet;
use std::sync::Arc;

use gts_gateway_id::AttrPath;
use serde::Serialize;
use serde_json::Value;

pub(crate) use self::places::{Place, PlaceIx, Places};
use crate::json::budget;
use crate::{Catalog, Type};

pub(crate) const TOO_LARGE: &str = "its schemas are too large to find their tags";

/// The tags of one type: its own, and those of its bases and of every minor of their majors.
#[derive(Debug)]
pub struct Tags {
    places: Places,
    roots: Vec<PlaceIx>,
}

/// A field that has tags.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct TaggedField {
    /// Its dotted path, with `[*]` for every item of an array and `*` for every value of a map.
    pub path: String,
    /// Its tags, in lower case.
    pub tags: BTreeSet<String>,
}

impl Catalog {
    /// Finds the tags of `of`. It fails only for schemas that are too large.
    pub fn tags(&self, of: &Arc<Type>) -> Result<Tags, String> {
        let mut places = Places::default();
        let roots = budget::for_schemas(|| places.add_major(self, of)).ok_or(TOO_LARGE)?;
        Ok(Tags { places, roots })
    }
}

impl Type {
    /// Whether its own document may give a field a tag. It is cheap, and may err towards yes.
    pub fn may_have_tags(&self) -> bool {
        let words = ["x-tags", "confluent:tags", "_meta"];
        !self.definition.contract_tags.is_empty()
            || words.iter().any(|word| self.definition.text.contains(word))
    }
}

impl Tags {
    /// The same, with every field tagged. It stands for a type that may hold a tagged value anywhere.
    pub fn everywhere(mut self) -> Self {
        let mut root = Place::default();
        root.tags.push("*".to_owned());
        self.roots.push(self.places.push(root));
        self
    }

    /// Whether no field has a tag.
    pub fn is_empty(&self) -> bool {
        self.places.iter().all(|place| place.tags.is_empty())
    }

    /// The tagged fields that the type declares. A recursive type is followed once.
    pub fn fields(&self) -> Vec<TaggedField> {
        let mut fields = Vec::new();
        let is_tagged = |place: &Place| !place.tags.is_empty();
        self.places.walk(&self.roots, is_tagged, |path, here| {
            let tags: BTreeSet<String> = (self.places.each(here))
                .flat_map(|place| place.tags.iter().cloned())
                .collect();
            if !tags.is_empty() {
                let path = path.to_owned();
                fields.push(TaggedField { path, tags });
            }
            true
        });
        fields
    }

    /// The path of each field that the type declares, and that has no declared parts.
    pub fn leaves(&self) -> Vec<String> {
        let mut paths: Vec<String> = Vec::new();
        let visit = |path: &str, _: &[PlaceIx]| {
            let holds = |outer: &mut String| {
                let rest = path.strip_prefix(outer.as_str());
                outer.is_empty() || rest.is_some_and(|rest| rest.starts_with(['.', '[']))
            };
            paths.pop_if(holds);
            paths.push(path.to_owned());
            true
        };
        self.places.walk(&self.roots, |place| place.is_own, visit);
        paths.retain(|path| !path.is_empty());
        paths
    }

    /// Whether the value at `path` is tagged, or is part of one that is.
    pub fn covers(&self, path: &AttrPath) -> bool {
        let covers = || {
            let mut here = self.places.closure(&self.roots);
            for step in path.steps() {
                if self.is_tagged(&here) {
                    break;
                }
                here = self.places.closure(&self.places.step(&here, &step.name));
            }
            self.is_tagged(&here)
        };
        budget::for_schemas(covers).unwrap_or(true)
    }

    /// Follows a mask's path through every minor. The error has the first step that none declares,
    /// and the names that are declared there.
    pub fn verify_path<'a>(&'a self, path: &'a AttrPath) -> Result<(), (&'a str, Vec<&'a str>)> {
        self.places.verify_path(&self.roots, path)
    }

    fn is_tagged(&self, here: &[PlaceIx]) -> bool {
        self.places.each(here).any(|place| !place.tags.is_empty())
    }
}

/// The tags that a schema or a field gives itself, in lower case. A single text is a list of one.
pub(crate) fn declared(schema: &Value) -> Vec<String> {
    let lists = ["x-tags", "confluent:tags"].map(|keyword| schema.get(keyword));
    let tags = lists.into_iter().flatten().flat_map(|list| match list {
        Value::Array(tags) => tags.as_slice(),
        one => std::slice::from_ref(one),
    });
    tags.filter_map(Value::as_str).map(normalized).collect()
}

pub(crate) fn normalized(tag: &str) -> String {
    tag.trim().to_lowercase()
}
