//! Finds the fields of a migration's target that get no value, or one of the wrong type: [`verify`].

use std::collections::{HashSet, VecDeque};

use gts_gateway_cel::{Field, Kind, Problem, Record, Type, TypeId, Types};

use super::sets::is_written_alike;
use super::{Fields, Flaw, Sets, Target};
use crate::Format;

/// Two schemas can pair every type of one with every type of the other. The result of each
/// migration is validated, so to stop early lets nothing wrong through.
const MAX_PAIRS: usize = 100_000;

pub(super) fn verify(source: &Types, sets: &Sets, format: Format, flaws: &mut Vec<Flaw>) {
    let mut verifier = Verifier {
        source,
        target: &sets.target,
        sets,
        format,
        flaws,
        waiting: VecDeque::new(),
        seen: HashSet::new(),
    };
    verifier.fields(Some(TypeId::ROOT), TypeId::ROOT, &sets.root, "", None);
    while let Some(pair) = verifier.waiting.pop_front() {
        verifier.inside(&pair);
    }
}

/// A value of the source that becomes one of the target as it is.
struct Pair {
    source: TypeId,
    target: TypeId,
    path: String,
    /// The assignment that names it, or a field around it.
    set: Option<usize>,
}

struct Verifier<'a> {
    source: &'a Types,
    target: &'a Types,
    sets: &'a Sets,
    format: Format,
    flaws: &'a mut Vec<Flaw>,
    waiting: VecDeque<Pair>,
    seen: HashSet<(TypeId, TypeId)>,
}

fn child(path: &str, name: &str) -> String {
    if path.is_empty() {
        name.to_owned()
    } else {
        format!("{path}.{name}")
    }
}

/// An assignment at or inside `target`, to point a fault at.
fn first_set(target: &Target) -> Option<usize> {
    match target {
        Target::Set(set) => Some(*set),
        Target::Parent(fields) => fields.values().find_map(first_set),
    }
}

/// The field of `source` that a field of the target takes its value from.
fn counterpart<'a>(source: &'a Record, field: &Field) -> Option<&'a Field> {
    let mut names = [&field.name].into_iter().chain(&field.aliases);
    names.find_map(|name| source.field(name))
}

impl<'a> Verifier<'a> {
    fn note(&mut self, is_error: bool, set: Option<usize>, message: String) {
        let flaw = if is_error { Flaw::error } else { Flaw::warning };
        self.flaws.push(flaw(set, message));
    }

    /// The fields of `target`, of which `assigned` are set and the others come from `source`.
    fn fields(
        &mut self,
        source: Option<TypeId>,
        target: TypeId,
        assigned: &Fields,
        path: &str,
        set: Option<usize>,
    ) {
        let written = source.map(|source| self.source.get(source));
        for (name, assignment) in assigned {
            self.assigned(source, target, name, assignment, &child(path, name));
        }
        let Type::Record(record) = self.target.get(target) else {
            return;
        };
        for field in record
            .fields()
            .iter()
            .filter(|it| !assigned.contains_key(&it.name))
        {
            let path = child(path, &field.name);
            let found = match written {
                Some(Type::Record(source)) => counterpart(source, field),
                _ => None,
            };
            let is_unknown = matches!(written, Some(Type::Any | Type::Map { .. }));
            if field.needs_value && found.is_none() && !is_unknown {
                self.note(
                    true,
                    set,
                    format!("the target requires `{path}`, and nothing sets it"),
                );
            } else if field.needs_value && found.is_none_or(|it| !it.is_always_there) {
                self.note(
                    false,
                    set,
                    format!("the target requires `{path}`, which an event may lack"),
                );
            }
            if let Some(found) = found {
                let (source, target) = (found.of, field.of);
                self.kept(
                    Pair {
                        source,
                        target,
                        path,
                        set,
                    },
                    found.is_always_there,
                );
            }
        }
    }

    fn assigned(
        &mut self,
        source: Option<TypeId>,
        parent: TypeId,
        name: &str,
        assignment: &Target,
        path: &str,
    ) {
        let set = first_set(assignment);
        let field = match (self.target.get(parent), self.target.kind(parent)) {
            (Type::Record(record), _) if record.type_of(name).is_none() => {
                return self.flaws.push(Flaw {
                    assignment: set,
                    problem: Problem::NoField {
                        path: path.to_owned(),
                        name: name.to_owned(),
                        declared: record.fields().iter().map(|it| it.name.clone()).collect(),
                        is_tested: false,
                    },
                    is_error: true,
                });
            }
            (Type::Record(record), _) => record.field(name),
            (_, Some(Kind::Map) | None) if self.format.is_json() => None,
            _ => {
                let message =
                    format!("the parent of `{path}` has no fields, so it must be set whole");
                return self.note(true, set, message);
            }
        };
        match assignment {
            Target::Set(set) => self.set(*set, field.is_some_and(|it| it.needs_value), path),
            Target::Parent(fields) => {
                let source = source.and_then(|source| match (self.source.get(source), field) {
                    (Type::Record(record), Some(field)) => Some(counterpart(record, field)?.of),
                    _ => Some(self.source.member(source, name).0),
                });
                self.fields(
                    source,
                    self.target.member(parent, name).0,
                    fields,
                    path,
                    set,
                );
            }
        }
    }

    fn set(&mut self, set: usize, needs_value: bool, path: &str) {
        let Some(bound) = self.sets.bound.get(set) else {
            return;
        };
        if let Some(kind) = bound.program.result() {
            self.fits(kind, bound.of, true, path, Some(set));
        }
        let Some((named, source)) = bound.program.named_field() else {
            return;
        };
        if needs_value && !self.is_always_there(named) {
            let message = format!(
                "the target requires `{path}`, and an event may lack `{}`",
                named.join(".")
            );
            self.note(false, Some(set), message);
        }
        self.enter(Pair {
            source,
            target: bound.of,
            path: path.to_owned(),
            set: Some(set),
        });
    }

    fn is_always_there(&self, path: &[String]) -> bool {
        let step = |of, name: &String| match self.source.get(of) {
            Type::Record(record) => record
                .field(name)
                .filter(|it| it.is_always_there)
                .map(|it| it.of),
            _ => None,
        };
        path.iter().try_fold(TypeId::ROOT, step).is_some()
    }

    /// Whether a value of `kind` can be written as `target`.
    fn fits(
        &mut self,
        kind: Kind,
        target: TypeId,
        is_error: bool,
        path: &str,
        set: Option<usize>,
    ) -> bool {
        let Some(wanted) = self.target.kind(target) else {
            return true;
        };
        match (kind, wanted, self.target.get(target)) {
            (Kind::Double, Kind::Int | Kind::Uint, _) => {
                self.note(
                    false,
                    set,
                    format!("`{path}` is an integer, and its value may have a fraction"),
                );
            }
            _ if kind == wanted || kind.is_number() && wanted.is_number() => {}
            (Kind::Null, ..)
            | (Kind::Timestamp | Kind::Duration, Kind::String, _)
            | (Kind::Timestamp, _, Type::Epoch(_))
            | (Kind::String, _, Type::Quoted(_) | Type::Bytes) => {}
            _ => {
                self.note(
                    is_error,
                    set,
                    format!("`{path}` is of type {wanted}, and its value of type {kind}"),
                );
                return false;
            }
        }
        true
    }

    /// A value that no expression converts.
    fn kept(&mut self, pair: Pair, is_always_there: bool) {
        let Pair {
            source,
            target,
            ref path,
            set,
        } = pair;
        let (written, read) = (self.source.get(source), self.target.get(target));
        // Avro's own resolution reads a string as bytes, and bytes as a string.
        let is_promoted = self.format == Format::Avro
            && matches!(
                (written, read),
                (Type::String, Type::Bytes) | (Type::Bytes, Type::String)
            );
        let Some(kind) = self.source.kind(source).filter(|_| !is_promoted) else {
            return;
        };
        // JSON that does not fit fails its validation. In another format it could be misread.
        let is_error = is_always_there || !self.format.is_json();
        if !self.fits(kind, target, is_error, path, set) {
            return;
        }
        if !is_written_alike(written, read) {
            return self.note(
                is_error,
                set,
                format!("`{path}` is written in another form, so `set` must give it"),
            );
        }
        self.enter(pair);
    }

    fn enter(&mut self, pair: Pair) {
        if let (Type::Epoch(from), Type::Epoch(to)) =
            (self.source.get(pair.source), self.target.get(pair.target))
            && from != to
        {
            let message = format!(
                "`{}` counts time in another unit: set it with `timestamp()`",
                pair.path
            );
            self.note(true, pair.set, message);
        } else if self.seen.len() < MAX_PAIRS && self.seen.insert((pair.source, pair.target)) {
            self.waiting.push_back(pair);
        }
    }

    fn inside(&mut self, pair: &Pair) {
        let (source, target) = match (self.source.get(pair.source), self.target.get(pair.target)) {
            (Type::List(source), Type::List(target))
            | (Type::Wrapper(source), Type::Wrapper(target))
            | (Type::Map { values: source, .. }, Type::Map { values: target, .. }) => {
                (*source, *target)
            }
            (Type::Record(_) | Type::Map { .. }, Type::Record(_)) => {
                return self.fields(
                    Some(pair.source),
                    pair.target,
                    &Fields::new(),
                    &pair.path,
                    pair.set,
                );
            }
            _ => return,
        };
        let (path, set) = (format!("{}[*]", pair.path), pair.set);
        self.kept(
            Pair {
                source,
                target,
                path,
                set,
            },
            true,
        );
    }
}
