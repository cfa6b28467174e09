//! Validating a scanned event against a [`Model`]: [`Validation`].

use std::collections::{BTreeMap, BTreeSet, HashMap};

use gts_gateway_event::json::{Kind, Node};

use super::canonical::Canonical;
use super::lexical::{is_map_key, names_schema};
use super::model::{Additional, Model, Record, Shape, ShapeId};
use super::path::Path;
use crate::Violation;

const MAX_VIOLATIONS: usize = 10;
const MAX_TRIED: usize = 1 << 19;

/// One validation. Each method tells whether its value is valid.
pub(super) struct Validation<'m> {
    model: &'m Model,
    /// The add-ins that the event selects.
    add_ins: BTreeSet<ShapeId>,
    violations: Vec<Violation>,
    /// Whether a union's member is being tried, so that a failure is not reported.
    is_trying: bool,
    /// Results by union and position. Without this cache, nested unions take exponential time.
    tried: HashMap<(ShapeId, *const u8), bool>,
    /// What is left of the work that the event may take. Wide unions and nested sets multiply it.
    steps: usize,
}

impl<'m> Validation<'m> {
    fn new(model: &'m Model, node: Node<'_>) -> Self {
        Self {
            model,
            add_ins: BTreeSet::new(),
            violations: Vec::new(),
            is_trying: false,
            tried: HashMap::new(),
            steps: (1 << 20) + 32 * node.raw().len(),
        }
    }

    /// The violations of a whole event.
    pub(super) fn event(model: &'m Model, event: Node<'_>) -> Vec<Violation> {
        let mut validation = Self::new(model, event);
        let is_valid = match model.root {
            Some(root) => validation.keywords(event) && validation.value(root, event, &Path::Root),
            None => validation.fail(&Path::Root, || "the schema has no root type".to_owned()),
        };
        if !is_valid && (validation.steps == 0 || validation.violations.is_empty()) {
            let message = "takes too many steps to validate against this schema".to_owned();
            return vec![Violation {
                path: String::new(),
                message,
            }];
        }
        validation.violations
    }

    /// The violations of a value in the schema itself, such as a default.
    pub(super) fn part(model: &'m Model, shape: ShapeId, node: Node<'_>) -> Vec<Violation> {
        let mut validation = Self::new(model, node);
        validation.value(shape, node, &Path::Root);
        validation.violations
    }

    fn fail(&mut self, path: &Path<'_>, message: impl FnOnce() -> String) -> bool {
        if !self.is_trying && self.violations.len() < MAX_VIOLATIONS {
            self.violations.push(Violation {
                path: path.pointer(),
                message: message(),
            });
        }
        false
    }

    fn spend(&mut self, steps: usize) -> bool {
        self.steps = self.steps.saturating_sub(steps);
        self.steps > 0
    }

    /// Validates each of `items`, and stops once further failures would not be reported.
    fn all<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        mut validate: impl FnMut(&mut Self, T) -> bool,
    ) -> bool {
        let mut is_valid = true;
        for item in items {
            is_valid &= self.spend(1) && validate(self, item);
            if !is_valid && (self.is_trying || self.violations.len() >= MAX_VIOLATIONS) {
                break;
            }
        }
        is_valid
    }

    /// `$schema` and `$uses`, which an event may have at its root.
    fn keywords(&mut self, event: Node<'_>) -> bool {
        let model = self.model;
        if event.get("$schema").is_some_and(|named| {
            !named
                .as_str()
                .is_some_and(|named| names_schema(&named, &model.id))
        }) {
            return self.fail(&Path::Key(&Path::Root, "$schema"), || {
                format!("must be the schema's $id, {}", model.id)
            });
        }
        let Some(uses) = event.get("$uses") else {
            return true;
        };
        let path = Path::Key(&Path::Root, "$uses");
        let mut seen = BTreeSet::new();
        self.expect(Kind::Array, uses, &path)
            && self.all(
                uses.items().enumerate(),
                |validation, (index, name)| match name
                    .as_str()
                    .and_then(|name| model.offers.get_key_value(&*name))
                {
                    Some((name, add_ins)) if seen.insert(name) => {
                        validation.add_ins.extend(add_ins);
                        true
                    }
                    _ => validation.fail(&Path::Index(&path, index), || {
                        "must name, once, an add-in that the schema offers".to_owned()
                    }),
                },
            )
    }

    fn expect(&mut self, kind: Kind, node: Node<'_>, path: &Path<'_>) -> bool {
        let name = if kind == Kind::Array {
            "an array"
        } else {
            "an object"
        };
        node.kind() == kind || self.fail(path, || format!("must be {name}"))
    }

    fn value(&mut self, id: ShapeId, node: Node<'_>, path: &Path<'_>) -> bool {
        let model = self.model;
        // A scalar is read again for each member of a union.
        if !self.spend(
            1 + if node.len() == 0 {
                node.raw().len() / 16
            } else {
                0
            },
        ) {
            return false;
        }
        match model.shape(model.target(id)) {
            Shape::Any => true,
            Shape::Primitive(primitive) => primitive
                .failure(node)
                .is_none_or(|failure| self.fail(path, || primitive.explain(failure))),
            Shape::Object(record) => {
                self.expect(Kind::Object, node, path) && self.object(record, None, node, path)
            }
            Shape::Tuple(record) => {
                self.expect(Kind::Array, node, path) && self.tuple(record, node, path)
            }
            Shape::Array { items, unique } => {
                self.expect(Kind::Array, node, path) && self.array(*items, *unique, node, path)
            }
            Shape::Map { keys, values } => {
                self.expect(Kind::Object, node, path) && self.map(*keys, *values, node, path)
            }
            Shape::Choice { selector, choices } => {
                self.expect(Kind::Object, node, path)
                    && self.choice(selector.as_deref(), choices, node, path)
            }
            Shape::Union(members) => self.union(id, members, node, path),
        }
    }

    /// `record`, then the add-ins that the event applies to it.
    fn parts(&self, record: &'m Record) -> smallvec::SmallVec<[&'m Record; 2]> {
        let selected = record.add_ins.iter().filter(|id| self.add_ins.contains(id));
        std::iter::once(record)
            .chain(selected.filter_map(|id| self.model.record(*id)))
            .collect()
    }

    fn object(
        &mut self,
        record: &'m Record,
        selector: Option<&str>,
        node: Node<'_>,
        path: &Path<'_>,
    ) -> bool {
        let parts = self.parts(record);
        let mut present = smallvec::SmallVec::<[&str; 16]>::new();
        let members_fit = self.all(node.members(), |validation, (key, value)| {
            let name = key.as_str().unwrap_or_default();
            let inner = Path::Key(path, &name);
            if let Some(property) = parts.iter().find_map(|part| part.get(&name)) {
                present.push(&property.name);
                return validation.value(property.shape, value, &inner);
            }
            match record.additional {
                _ if selector == Some(&name) || is_keyword(&name, path) => true,
                Additional::Allowed => true,
                Additional::Forbidden => {
                    validation.fail(&inner, || "is not a property of this object".to_owned())
                }
                Additional::Shaped(shape) => validation.value(shape, value, &inner),
            }
        });
        present.sort_unstable();
        let has = |name: &String| present.binary_search(&name.as_str()).is_ok();
        let complete = self.all(
            parts.iter().flat_map(|part| &part.required),
            |validation, name| {
                has(name) || validation.fail(path, || format!("\"{name}\" is a required property"))
            },
        );
        let unambiguous = self.all(parts.iter().flat_map(|part| &part.alternatives), |validation, sets| {
            if !validation.spend(sets.iter().map(|set| 1 + set.len()).sum()) { return false; }
let matching = sets.iter().filter(|set| set.iter().all(has)).count();
            matching == 1 || validation.fail(path, || format!("must have exactly one of the sets of properties {sets:?}, but has {matching}"))
        });
        members_fit && complete && unambiguous
    }

    fn tuple(&mut self, record: &'m Record, node: Node<'_>, path: &Path<'_>) -> bool {
        let parts = self.parts(record);
        let added = parts
            .iter()
            .skip(1)
            .flat_map(|part| &part.properties)
            .filter(|added| record.get(&added.name).is_none());
        let elements = record.properties.iter().chain(added);
        let length = elements.clone().count();
        if node.len() != length {
            return self.fail(path, || {
                format!("must have {length} items, but has {}", node.len())
            });
        }
        self.all(
            elements.zip(node.items()).enumerate(),
            |validation, (index, (element, item))| {
                validation.value(element.shape, item, &Path::Index(path, index))
            },
        )
    }

    fn array(&mut self, items: ShapeId, unique: bool, node: Node<'_>, path: &Path<'_>) -> bool {
        if unique && !self.spend(node.raw().len()) {
            return false;
        }
        let mut seen = BTreeSet::new();
        self.all(node.items().enumerate(), |validation, (index, item)| {
            let path = Path::Index(path, index);
            validation.value(items, item, &path)
                && (!unique
                    || seen.insert(Canonical::of(item))
                    || validation.fail(&path, || "repeats an item of the set".to_owned()))
        })
    }

    fn map(
        &mut self,
        keys: Option<ShapeId>,
        values: ShapeId,
        node: Node<'_>,
        path: &Path<'_>,
    ) -> bool {
        self.all(node.members(), |validation, (key, value)| {
            let name = key.as_str().unwrap_or_default();
            let inner = Path::Key(path, &name);
            let bad_key = || "a map's key must be letters, digits, `_`, `.` and `-`, and start with none of the last two".to_owned();
            is_keyword(&name, path)
                || ((is_map_key(&name) || validation.fail(&inner, bad_key))
                    && keys.is_none_or(|keys| validation.value(keys, key, &inner))
                    && validation.value(values, value, &inner))
        })
    }

    fn choice(
        &mut self,
        selector: Option<&str>,
        choices: &BTreeMap<String, ShapeId>,
        node: Node<'_>,
        path: &Path<'_>,
    ) -> bool {
        let names = || {
            choices
                .keys()
                .take(12)
                .map(String::as_str)
                .collect::<Vec<_>>()
                .join(", ")
        };
        if let Some(selector) = selector {
            let chosen = node
                .get(selector)
                .and_then(Node::as_str)
                .and_then(|name| choices.get(&*name));
            return match chosen.and_then(|id| self.model.record(*id)) {
                Some(record) => self.object(record, Some(selector), node, path),
                None => self.fail(&Path::Key(path, selector), || {
                    format!("must be one of: {}", names())
                }),
            };
        }
        let named = node
            .members()
            .map(|(key, value)| (key.as_str().unwrap_or_default(), value));
        let mut members = named.filter(|(name, _)| !is_keyword(name, path));
        match (
            members
                .next()
                .and_then(|(name, value)| Some((choices.get_key_value(&*name)?, value))),
            members.next(),
        ) {
            (Some(((name, shape), value)), None) => {
                self.value(*shape, value, &Path::Key(path, name))
            }
            _ => self.fail(path, || {
                format!("must have exactly one property, one of: {}", names())
            }),
        }
    }

    fn union(&mut self, id: ShapeId, members: &[ShapeId], node: Node<'_>, path: &Path<'_>) -> bool {
        if self.tried.len() >= MAX_TRIED {
            return self.spend(usize::MAX);
        }
        let key = (id, node.raw().as_ptr());
        let was_trying = std::mem::replace(&mut self.is_trying, true);
        let known = self.tried.get(&key).copied();
        let fits =
            known.unwrap_or_else(|| members.iter().any(|member| self.value(*member, node, path)));
        self.is_trying = was_trying;
        if was_trying && node.len() > 0 {
            self.tried.insert(key, fits);
        }
        if fits || was_trying {
            return fits;
        }
        // If only one member has the value's kind, that member's violation is the useful one.
        let mut likely = members
            .iter()
            .filter(|member| kind(self.model.shape(**member)) == Some(node.kind()));
        match (likely.next(), likely.next()) {
            (Some(member), None) => self.value(*member, node, path),
            _ => self.fail(path, || "matches no type of the union".to_owned()),
        }
    }
}

fn is_keyword(name: &str, parent: &Path<'_>) -> bool {
    matches!(parent, Path::Root) && matches!(name, "$schema" | "$uses")
}

fn kind(shape: &Shape) -> Option<Kind> {
    match shape {
        Shape::Primitive(primitive) => Some(primitive.base.kind()),
        Shape::Object(_) | Shape::Map { .. } | Shape::Choice { .. } => Some(Kind::Object),
        Shape::Tuple(_) | Shape::Array { .. } => Some(Kind::Array),
        Shape::Any | Shape::Union(_) => None,
    }
}
