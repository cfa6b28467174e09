//! Migrations between majors, as the configuration gives them. The main type is [`Migrations`].

mod chain;
mod denies;
mod review;

use std::collections::BTreeMap;

use gts_gateway_cel::Expression;
use gts_gateway_document::{Fault, Faults, Located, Span};
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::Assignment;
use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use self::denies::MigratedDenies;
pub(crate) use self::review::migration_faults;
use crate::check::VARIABLE;

/// Says how events of one major become events of another.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MigrationEntry {
    /// The type that it reads.
    pub from: Located<String>,
    /// The type that it writes: another major of the same type.
    pub to: Located<String>,
    /// Fields of the target by their dotted paths, each with a CEL expression on `event`. The other
    /// fields go as in a cast.
    #[serde(default)]
    pub set: BTreeMap<String, Located<String>>,
}

/// A compiled migration.
#[derive(Debug)]
pub struct Migration {
    /// The type that it reads.
    pub from: Located<IdBuf>,
    /// The type that it writes.
    pub to: Located<IdBuf>,
    assignments: Vec<Assignment>,
    /// Where each assignment is written.
    spans: Vec<Span>,
}

/// All migrations.
#[derive(Debug, Default)]
pub struct Migrations {
    /// By the [`name`] of their type, in the file's order.
    by_name: BTreeMap<String, Vec<Migration>>,
    /// Whether types can be in a store that has not been read.
    has_unread_store: bool,
}

/// What all versions of a type have in common.
fn name(id: Id<'_>) -> String {
    let unversioned = id.segments().map(|mut segment| {
        (segment.major, segment.minor) = (0, None);
        segment.to_string()
    });
    unversioned.collect()
}

/// What the types that casts connect have in common, beside their [`name`].
type Major = Vec<u64>;

fn major(id: Id<'_>) -> Major {
    id.segments().map(|segment| segment.major).collect()
}

impl Migrations {
    /// Compiles the migrations, as far as that needs no schema.
    pub fn compile(entries: &[MigrationEntry], faults: &mut Faults) -> Self {
        let mut table = Self::default();
        for migration in entries.iter().filter_map(|entry| compile(entry, faults)) {
            let siblings = table.by_name.entry(name(migration.from.as_id()));
            siblings.or_default().push(migration);
        }
        faults.extend(table.by_name.values().flat_map(|it| chain::ambiguities(it)));
        table
    }

    /// Makes a type that is not registered a warning, for a caller that cannot read the store.
    pub fn with_unread_store(self, has_unread_store: bool) -> Self {
        Self {
            has_unread_store,
            ..self
        }
    }

    /// The migrations, by type.
    pub fn iter(&self) -> impl Iterator<Item = &Migration> {
        self.by_name.values().flatten()
    }

    /// The migrations between the versions of a type.
    fn of(&self, id: Id<'_>) -> &[Migration] {
        if self.by_name.is_empty() {
            return &[];
        }
        self.by_name.get(&name(id)).map_or(&[], Vec::as_slice)
    }

    /// The types that the migrations of a type read and write.
    pub fn types_around(&self, id: Id<'_>) -> impl Iterator<Item = &IdBuf> + use<'_> {
        self.of(id)
            .iter()
            .flat_map(|it| [&it.from.value, &it.to.value])
    }
}

fn type_id(text: &Located<String>) -> Result<Located<IdBuf>, Fault> {
    let refuse = |why: String| Fault::error(format!("`{text}` is no type: {why}")).at(&text.span);
    let id = IdBuf::parse(text).map_err(|error| refuse(error.to_string()))?;
    if !id.as_id().is_type() {
        return Err(refuse("it does not end with `~`".to_owned()));
    }
    Ok(Located {
        value: id,
        span: text.span.clone(),
    })
}

fn assignment(path: &str, text: &Located<String>) -> Result<Assignment, Fault> {
    let refuse = |why: &str| Fault::error(format!("`{path}` cannot be set: {why}")).at(&text.span);
    if path.split('.').any(str::is_empty) || path.contains('[') {
        return Err(refuse("a path is field names with dots between them"));
    }
    Ok(Assignment {
        path: path.split('.').map(str::to_owned).collect(),
        expression: Expression::parse(text, VARIABLE).map_err(|why| refuse(&why))?,
    })
}

fn compile(entry: &MigrationEntry, faults: &mut Faults) -> Option<Migration> {
    let [from, to] = [&entry.from, &entry.to].map(|text| faults.take(type_id(text)));
    let assignments = entry
        .set
        .iter()
        .map(|(path, text)| faults.take(assignment(path, text)));
    let assignments: Vec<_> = assignments.collect();
    let (from, to) = (from?, to?);
    let mistake = match (from.as_id(), to.as_id()) {
        (from, to) if name(from) != name(to) => Some("are different types"),
        (from, to) if major(from) == major(to) => {
            Some("are in one major, where a cast does the work")
        }
        _ => None,
    };
    if let Some(mistake) = mistake {
        let message =
            format!("a migration joins two majors of one type, and `{from}` and `{to}` {mistake}");
        faults.push(Fault::error(message).at(&to.span));
        return None;
    }
    Some(Migration {
        from,
        to,
        assignments: assignments.into_iter().collect::<Option<_>>()?,
        spans: entry.set.values().map(|text| text.span.clone()).collect(),
    })
}
