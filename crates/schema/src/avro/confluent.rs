//! Avro's compatibility as Confluent's registry judges it: [`incompatibilities`].
//!
//! It is the specification's resolution without logical types, so it admits changes that a cast
//! refuses, such as milliseconds to microseconds.

use std::collections::{HashMap, HashSet};

use super::Avro;
use super::model::{Field, Shape, Type, TypeId, Types, unqualified};
use crate::confluent::{Incompatibility, MAX_REPORTED, TOO_INTRICATE};
use crate::language::child_path;

const MAX_WORK: usize = 2_000_000;
/// Named types can chain without nesting in the document.
const MAX_DEPTH: usize = 300;

pub(crate) fn incompatibilities(
    reader: &Avro,
    writer: &Avro,
) -> Result<Vec<Incompatibility>, String> {
    let mut comparison = Comparison {
        readers: &reader.types,
        writers: &writer.types,
        known: HashMap::new(),
        found: Vec::new(),
        work: 0,
        depth: 0,
    };
    comparison.pair(reader.root, writer.root, "")?;
    Ok(comparison.found)
}

struct Comparison<'a> {
    readers: &'a Types,
    writers: &'a Types,
    /// The first incompatibility of each pair. A pair that is still being compared has none.
    known: HashMap<(TypeId, TypeId), Option<&'static str>>,
    found: Vec<Incompatibility>,
    work: usize,
    depth: usize,
}

/// The first incompatibility of a pair, if it has one.
type Outcome = Result<Option<&'static str>, String>;

impl Comparison<'_> {
    fn report(&mut self, kind: &'static str, path: &str) -> Option<&'static str> {
        if self.found.len() < MAX_REPORTED {
            self.found.push(Incompatibility {
                kind: kind.to_owned(),
                path: if path.is_empty() { "/" } else { path }.to_owned(),
            });
        }
        Some(kind)
    }

    fn spend(&mut self, work: usize) -> Result<(), String> {
        self.work += work;
        match self.work > MAX_WORK || self.depth > MAX_DEPTH {
            true => Err(TOO_INTRICATE.to_owned()),
            false => Ok(()),
        }
    }

    fn pair(&mut self, reader: TypeId, writer: TypeId, path: &str) -> Outcome {
        self.spend(1)?;
        if let Some(known) = self.known.get(&(reader, writer)) {
            return Ok(known.and_then(|kind| self.report(kind, path)));
        }
        self.known.insert((reader, writer), None);
        self.depth += 1;
        let outcome = self.shapes(reader, writer, path)?;
        self.depth -= 1;
        self.known.insert((reader, writer), outcome);
        Ok(outcome)
    }

    fn shapes(&mut self, reader: TypeId, writer: TypeId, path: &str) -> Outcome {
        let (read, written) = (self.readers.get(reader), self.writers.get(writer));
        Ok(match (&read.shape, &written.shape) {
            (_, Shape::Union(branches)) => {
                let mut first = None;
                for branch in branches {
                    first = first.or(self.pair(reader, *branch, path)?);
                }
                first
            }
            (Shape::Union(branches), _) => self.any_branch(branches, writer, path)?,
            (Shape::Long, Shape::Int)
            | (Shape::Float | Shape::Double, Shape::Int | Shape::Long)
            | (Shape::Double, Shape::Float)
            | (Shape::Bytes, Shape::String)
            | (Shape::String, Shape::Bytes) => None,
            (to, from) if to.keyword() != from.keyword() => self.report("TYPE_MISMATCH", path),
            _ if !has_name_of(read, written) => self.report("NAME_MISMATCH", path),
            (Shape::Array(to), Shape::Array(from)) | (Shape::Map(to), Shape::Map(from)) => {
                self.pair(*to, *from, &child_path(path, "*"))?
            }
            (Shape::Fixed(to), Shape::Fixed(from)) if to != from => {
                self.report("FIXED_SIZE_MISMATCH", path)
            }
            (
                Shape::Enum {
                    symbols: to,
                    default: None,
                },
                Shape::Enum { symbols: from, .. },
            ) => {
                self.spend(to.len() + from.len())?;
                let known: HashSet<_> = to.iter().collect();
                let missing = from.iter().find(|symbol| !known.contains(symbol));
                missing.and_then(|it| self.report("MISSING_ENUM_SYMBOLS", &child_path(path, it)))
            }
            (Shape::Record(to), Shape::Record(from)) => self.fields(to, from, path)?,
            _ => None,
        })
    }

    fn any_branch(&mut self, branches: &[TypeId], writer: TypeId, path: &str) -> Outcome {
        self.spend(branches.len() / 16)?;
        let reported = self.found.len();
        let (readers, written) = (self.readers, self.writers.get(writer));
        let is_candidate = |branch: &&TypeId| has_name_of(readers.get(**branch), written);
        for branch in branches.iter().filter(is_candidate) {
            let outcome = self.pair(*branch, writer, path)?;
            self.found.truncate(reported);
            if outcome.is_none() {
                return Ok(None);
            }
        }
        Ok(self.report("MISSING_UNION_BRANCH", path))
    }

    fn fields(&mut self, read: &[Field], written: &[Field], path: &str) -> Outcome {
        self.spend(read.len() + written.len())?;
        let written: HashMap<_, _> = written.iter().map(|it| (&it.name, it.of)).collect();
        let mut first = None;
        for field in read {
            let path = child_path(path, &field.name);
            let mut names = std::iter::once(&field.name).chain(&field.aliases);
            first = first.or(match names.find_map(|name| written.get(name)) {
                Some(from) => self.pair(field.of, *from, &path)?,
                None if field.default.is_some() => None,
                None => self.report("READER_FIELD_MISSING_DEFAULT_VALUE", &path),
            });
        }
        Ok(first)
    }
}

/// Namespaces are not compared.
fn has_name_of(read: &Type, written: &Type) -> bool {
    let Some((to, from)) = read.name.as_ref().zip(written.name.as_ref()) else {
        return true;
    };
    let mut names = std::iter::once(&to.full).chain(&to.aliases);
    names.any(|name| unqualified(name) == unqualified(&from.full))
}
