//! Compares the properties of an object: which are declared, which required, and what else may come.

use std::rc::Rc;

use jsonschema::json::cmp::equal;

use super::diff::{Diff, Directions, Purpose};
use super::position::{Position, Side, Step};
use crate::json::{EffectiveSchema, Keyword, Measure, Validator, budget};

/// How one version treats a property.
#[derive(Clone, Copy)]
struct Role {
    is_declared: bool,
    is_required: bool,
    is_forbidden: bool,
    /// Whether a producer that sends only what is declared may send it.
    is_sent: bool,
}

impl Role {
    fn of(name: &str, object: &Side<'_>, property: &Side<'_>) -> Self {
        let is_forbidden = property.effective.is_never();
        Self {
            is_declared: object.effective.has_name(name) && !is_forbidden,
            is_required: object.effective.requires(name),
            is_forbidden,
            is_sent: !is_forbidden && (object.around.has_name(name) || property.is_described()),
        }
    }
}

impl<'g> Diff<'g> {
    pub(super) fn objects(&mut self, position: &Rc<Position<'g>>) {
        let (old, new) = (&position.old, &position.new);
        let names = self
            .changed_names(position)
            .unwrap_or_else(|| &old.around.names() | &new.around.names());
        let mut drops_any = false;
        for name in names {
            if !budget::spend(20) {
                return;
            }
            let property = position.child(Step::Property(name));
            let (before, mut after) = (
                Role::of(name, old, &property.old),
                Role::of(name, new, &property.new),
            );
            if self.purpose == Purpose::Cast {
                after.is_required &= !self.fills(position, &property, name, before);
                let is_matched = || {
                    position
                        .new
                        .around
                        .name_patterns()
                        .iter()
                        .any(|pattern| pattern.is_match(name))
                };
                if !after.is_required
                    && (after.is_forbidden || !new.around.has_name(name) && !is_matched())
                {
                    drops_any |= before.is_sent;
                    continue;
                }
            }
            self.property(property, before, after);
        }
        if let Some(least) = position
            .new
            .effective
            .limit(Measure::Properties, false)
            .filter(|_| drops_any)
        {
            self.note(
                position,
                format!("dropping properties may break {least}"),
                Directions::TIGHTENS,
            );
        }
        self.undeclared(position);
    }

    /// Whether a cast fills in the property. Notes a default that its own schema refuses.
    fn fills(
        &mut self,
        object: &Position<'g>,
        property: &Position<'g>,
        name: &str,
        before: Role,
    ) -> bool {
        let Some(default) = object
            .new
            .effective
            .declaration(name)
            .default()
            .filter(|_| !property.new.effective.is_never())
        else {
            return false;
        };
        if !before.is_required
            && !Validator::new(&property.new.effective).is_ok_and(|schema| schema.accepts(default))
        {
            self.note(
                property,
                "its default does not fit its own schema",
                Directions::TIGHTENS,
            );
        }
        if let Some(most) = object
            .new
            .effective
            .limit(Measure::Properties, true)
            .filter(|_| !before.is_required)
        {
            self.note(
                property,
                format!("filling in its default may break {most}"),
                Directions::TIGHTENS,
            );
        }
        true
    }

    fn property(&mut self, mut property: Position<'g>, old: Role, new: Role) {
        let is_spec = self.purpose == Purpose::Spec;
        if old.is_declared != new.is_declared {
            let (present, absent) = if new.is_declared {
                (new, old)
            } else {
                (old, new)
            };
            // Whether the version that lacks the property reads the other's events, and the reverse.
            let reads_it = !(absent.is_forbidden || is_spec && present.is_required);
            let does_without = !present.is_required;
            let (what, directions) = if new.is_declared {
                (
                    "added",
                    Directions {
                        backward: does_without,
                        forward: reads_it && (present.is_required || !absent.is_required),
                    },
                )
            } else {
                (
                    "removed",
                    Directions {
                        backward: reads_it && (present.is_required || !absent.is_required),
                        forward: does_without,
                    },
                )
            };
            let kind = if present.is_required {
                "a required"
            } else {
                "an optional"
            };
            let model = if absent.is_forbidden {
                "a closed"
            } else {
                "an open"
            };
            self.note(
                &property,
                format!("{kind} property is {what} in {model} model"),
                directions,
            );
            if !absent.is_sent {
                return;
            }
        } else if old.is_required != new.is_required {
            let (message, directions) = if new.is_required {
                (
                    "an optional property becomes required",
                    Directions::TIGHTENS,
                )
            } else {
                ("a required property becomes optional", Directions::RELAXES)
            };
            self.note(&property, message, directions);
        }
        let is_same_default = match (
            property.old.effective.default(),
            property.new.effective.default(),
        ) {
            (Some(before), Some(after)) => equal(&self.upward.value(before), after),
            (before, after) => before.is_none() && after.is_none(),
        };
        if !is_same_default && old.is_declared && new.is_declared {
            self.note(&property, "its default changes", Directions::HARMLESS);
        }
        if !is_spec {
            property.old.is_sent &= old.is_sent;
            property.new.is_sent &= new.is_sent;
        }
        self.queue(property);
    }

    fn undeclared(&mut self, position: &Rc<Position<'g>>) {
        let (old_patterns, new_patterns) = (
            position.old.effective.name_patterns(),
            position.new.effective.name_patterns(),
        );
        if old_patterns.len() != new_patterns.len()
            || old_patterns
                .iter()
                .any(|pattern| !new_patterns.contains(pattern))
        {
            self.note(
                position,
                "the patterns of `patternProperties` change, which no rule covers",
                Directions::BREAKS,
            );
        }
        for pattern in old_patterns
            .into_iter()
            .filter(|pattern| new_patterns.contains(pattern))
        {
            let mut property = position.child(Step::Undeclared(Some(pattern)));
            self.queue(property.clone());
            // A name may match the patterns of several subschemas, and so escape their `additionalProperties`.
            let stated = |effective: &EffectiveSchema<'g>| {
                let members = effective.keywords().filter_map(|keyword| {
                    if let Keyword::Members(members) = keyword {
                        Some(members)
                    } else {
                        None
                    }
                });
                EffectiveSchema::of(
                    effective.graph,
                    members
                        .flat_map(|members| &members.patterns)
                        .filter(|(other, _)| other == pattern)
                        .map(|(_, ix)| *ix),
                )
            };
            (property.old.effective, property.new.effective) = (
                stated(&position.old.effective),
                stated(&position.new.effective),
            );
            self.queue(property);
        }
        let mut other = position.child(Step::Undeclared(None));
        let (was_closed, is_closed) = (
            other.old.effective.is_never(),
            other.new.effective.is_never(),
        );
        if self.purpose != Purpose::Spec {
            for (side, object) in [
                (&mut other.old, &position.old),
                (&mut other.new, &position.new),
            ] {
                let has_more_patterns =
                    object.around.name_patterns().len() > object.effective.name_patterns().len();
                side.is_sent &= side.is_described() || has_more_patterns;
            }
        }
        match (was_closed, is_closed) {
            (false, true) if self.purpose != Purpose::Cast => self.note(
                &other,
                "the model is closed to undeclared properties",
                Directions::TIGHTENS,
            ),
            (true, false) => self.note(
                &other,
                "the model is opened to undeclared properties",
                Directions::RELAXES,
            ),
            (false, false) => self.queue(other),
            _ => {}
        }
    }
}
