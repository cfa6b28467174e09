//! Schema resolution, worked out once for a writer and a reader: [`Resolution`]. Its steps are
//! the cast, and its notes are the compatibility report.

use std::collections::{HashMap, VecDeque};

use super::defaults::Encoder;
use super::fit::fit;
use super::model::{Field, Shape, TypeId};
use super::steps::{Effect, Note, Origin, Step, StepId, Use};
use super::wire::Reader;
use super::{Avro, decode};
use crate::language::attributes::Attributes;
use crate::language::child_path;
use crate::language::cursor::Cursor;

/// Two schemas can pair every type of one with every type of the other.
const MAX_WORK: usize = 400_000;

#[derive(Debug, Default)]
pub(super) struct Resolution {
    /// The first step is the root's.
    pub(super) steps: Vec<Step>,
    pub(super) notes: Vec<Note>,
    /// Why a cast can fail where the specification sees no incompatibility.
    pub(super) risks: Vec<String>,
}

/// Whether the roots must be named alike. A derived type has a name of its own.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Roots {
    SameName,
    AnyName,
}

impl Resolution {
    pub(super) fn new(writer: &Avro, reader: &Avro, roots: Roots) -> Result<Self, String> {
        Self::of_types(writer, reader, roots, (writer.root, reader.root))
    }

    /// Resolves one of the writer's types against one of the reader's.
    pub(super) fn of_types(
        writer: &Avro,
        reader: &Avro,
        roots: Roots,
        (written, read): (TypeId, TypeId),
    ) -> Result<Self, String> {
        let mut planner = Planner {
            writer,
            reader,
            roots,
            defaults: Encoder::new(&reader.types),
            known: HashMap::new(),
            waiting: VecDeque::new(),
            resolution: Self::default(),
            work: 0,
        };
        planner.pair(written, read, String::new(), true);
        while let Some(pair) = planner.waiting.pop_front() {
            let step = planner.step(&pair)?;
            planner.resolution.steps.push(step);
            planner.spend(1)?;
        }
        Ok(planner.resolution)
    }
}

struct Pair {
    writer: TypeId,
    reader: TypeId,
    path: String,
    /// Whether every datum has a value here.
    always: bool,
}

/// Pairs wait in a queue, and are numbered in its order, so a long chain of records needs no stack.
struct Planner<'a> {
    writer: &'a Avro,
    reader: &'a Avro,
    roots: Roots,
    defaults: Encoder<'a>,
    known: HashMap<(TypeId, TypeId), StepId>,
    waiting: VecDeque<Pair>,
    resolution: Resolution,
    work: usize,
}

impl Planner<'_> {
    fn spend(&mut self, work: usize) -> Result<(), String> {
        self.work += work;
        if self.work > MAX_WORK {
            return Err(
                "the two schemas are too intricate to resolve against each other".to_owned(),
            );
        }
        Ok(())
    }

    fn pair(&mut self, writer: TypeId, reader: TypeId, path: String, always: bool) -> StepId {
        let next = self.known.len();
        *self.known.entry((writer, reader)).or_insert_with(|| {
            self.waiting.push_back(Pair {
                writer,
                reader,
                path,
                always,
            });
            next
        })
    }

    fn note(&mut self, path: &str, effect: Effect, message: String) {
        self.resolution.notes.push(Note {
            path: path.to_owned(),
            message,
            effect,
        });
    }

    fn fail(&mut self, path: &str, always: bool, message: String) -> Step {
        self.note(
            path,
            if always {
                Effect::FailsAll
            } else {
                Effect::FailsSome
            },
            message.clone(),
        );
        Step::Fail(message)
    }

    fn step(&mut self, pair: &Pair) -> Result<Step, String> {
        let (written, read) = (
            self.writer.types.get(pair.writer),
            self.reader.types.get(pair.reader),
        );
        let path = &pair.path;
        let any_name = self.roots == Roots::AnyName && self.resolution.steps.is_empty();
        if let (Shape::Bytes, Shape::String) = (&written.shape, &read.shape) {
            let risk = format!("{path}: bytes that are not UTF-8 cannot be read as a string");
            self.resolution.risks.push(risk);
        }
        Ok(match (&written.shape, &read.shape) {
            (Shape::Union(branches), _) => {
                self.spend(branches.len())?;
                let steps = branches
                    .iter()
                    .map(|branch| self.pair(*branch, pair.reader, path.clone(), false));
                Step::FromUnion(steps.collect())
            }
            (_, Shape::Union(branches)) => {
                self.spend(branches.len() / 16)?;
                let fits = branches.iter().enumerate().filter_map(|(index, branch)| {
                    Some((
                        fit(written, self.reader.types.get(*branch))?,
                        index,
                        *branch,
                    ))
                });
                match fits.min() {
                    Some((_, index, branch)) => Step::IntoUnion(
                        index,
                        self.pair(pair.writer, branch, path.clone(), pair.always),
                    ),
                    None => self.fail(
                        path,
                        pair.always,
                        format!("{written} fits no branch of the reader's union"),
                    ),
                }
            }
            (Shape::Record(from), Shape::Record(to))
                if any_name || fit(written, read).is_some() =>
            {
                self.record(from, to, pair)?
            }
            _ if fit(written, read).is_none() => self.fail(
                path,
                pair.always,
                format!("{written} cannot be read as {read}"),
            ),
            (Shape::Array(from), Shape::Array(to)) => {
                Step::Array(self.pair(*from, *to, child_path(path, "*"), false))
            }
            (Shape::Map(from), Shape::Map(to)) => {
                Step::Map(self.pair(*from, *to, child_path(path, "*"), false))
            }
            (
                Shape::Enum { symbols: from, .. },
                Shape::Enum {
                    symbols: to,
                    default,
                },
            ) => self.symbols(from, to, *default, path)?,
            (from, to) => {
                if from.keyword() != to.keyword() {
                    self.note(
                        path,
                        Effect::Converted,
                        format!("{written} is read as {read}"),
                    );
                }
                match (from, to) {
                    (Shape::Int | Shape::Long, Shape::Float) => Step::IntegerToFloat,
                    (Shape::Int | Shape::Long, Shape::Double) => Step::IntegerToDouble,
                    (Shape::Float, Shape::Double) => Step::FloatToDouble,
                    _ => Step::Copy(pair.writer),
                }
            }
        })
    }

    fn symbols(
        &mut self,
        from: &[String],
        to: &[String],
        default: Option<usize>,
        path: &str,
    ) -> Result<Step, String> {
        self.spend(from.len() + to.len())?;
        let indexes: HashMap<_, _> = to.iter().zip(0..).collect();
        let mapped = from.iter().map(|symbol| {
            if let Some(index) = indexes.get(symbol) {
                return Ok(*index);
            }
            let (effect, outcome) = match default {
                Some(_) => (Effect::Converted, "is read as the enum's default"),
                None => (
                    Effect::FailsSome,
                    "is unknown to the reader, whose enum has no default",
                ),
            };
            let message = format!("the symbol {symbol} {outcome}");
            self.note(path, effect, message.clone());
            default.ok_or(message)
        });
        Ok(Step::Enum(mapped.collect()))
    }

    fn record(&mut self, from: &[Field], to: &[Field], pair: &Pair) -> Result<Step, String> {
        self.spend(
            from.len()
                + to.iter()
                    .map(|field| 1 + field.aliases.len())
                    .sum::<usize>(),
        )?;
        let mut unclaimed: HashMap<_, _> = from
            .iter()
            .enumerate()
            .map(|(at, field)| (&field.name, (at, field)))
            .collect();
        // A name comes before any alias.
        let by_name: Vec<_> = to
            .iter()
            .map(|field| unclaimed.remove(&field.name))
            .collect();
        let mut read: Vec<_> = from
            .iter()
            .map(|field| (field.name.clone(), Use::Drop(field.of)))
            .collect();
        let mut write = Vec::new();
        let mut failure = None;
        for (field, found) in to.iter().zip(by_name) {
            let path = child_path(&pair.path, &field.name);
            let found = found.or_else(|| {
                field
                    .aliases
                    .iter()
                    .find_map(|alias| unclaimed.remove(alias))
            });
            if let Some((at, written)) = found {
                if written.name != field.name {
                    self.note(
                        &path,
                        Effect::Converted,
                        format!("the field is read from {}, by its alias", written.name),
                    );
                }
                let step = self.pair(written.of, field.of, path, pair.always);
                if let Some((_, usage)) = read.get_mut(at) {
                    *usage = Use::Keep(step);
                }
                write.push(Origin::Written(at));
            } else if let Some(default) = &field.default {
                let encoded = self.defaults.encode(field.of, default)?;
                let (mut reader, mut out) =
                    (Reader::new(Cursor::new(&encoded)), Attributes::disabled());
                if decode::value(&self.reader.types, field.of, &mut reader, &mut out).is_err() {
                    let risk = format!(
                        "{path}: its default is no valid {}",
                        self.reader.types.get(field.of)
                    );
                    self.resolution.risks.push(risk);
                }
                write.push(Origin::Default(encoded));
                self.note(
                    &path,
                    Effect::Defaulted,
                    "the field is not written, and takes its default".to_owned(),
                );
            } else {
                let message = format!(
                    "the field {} is not written, and has no default",
                    field.name
                );
                failure = Some(self.fail(&path, pair.always, message));
            }
        }
        Ok(failure.unwrap_or(Step::Record { read, write }))
    }
}
