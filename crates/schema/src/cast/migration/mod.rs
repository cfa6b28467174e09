//! Rewrites events for another major. The main type is [`Migration`].
//!
//! Assignments give some fields of the target. The others keep the value that has their name in
//! the source, or take their default.

mod json;
mod sets;
mod verify;

use std::cell::LazyCell;
use std::sync::Arc;

use gts_gateway_cel::{Expression, Problem};
use gts_gateway_event::json::{Node, OwnedScan};

use self::json::JsonMigration;
pub(crate) use self::sets::{Fields, Sets, Target};
use super::splice::{self, Fill};
use super::{Cast, Set};
use crate::formats::CompiledSchema;
use crate::language::growth::{TOO_LARGE, cast_limit};
use crate::{Type, avro, protobuf};

/// One entry of a migration's `set`.
#[derive(Debug)]
pub struct Assignment {
    /// The field of the target, by the names that lead to it.
    pub path: Vec<String>,
    /// Its value, as an expression on the source.
    pub expression: Expression,
}

/// Something wrong with a migration.
#[derive(Debug, Clone)]
pub struct Flaw {
    /// The place of the assignment that has it, if one does.
    pub assignment: Option<usize>,
    /// What is wrong.
    pub problem: Problem,
    /// Otherwise it fails only for some events.
    pub is_error: bool,
}

impl Flaw {
    pub(crate) fn error(assignment: Option<usize>, message: String) -> Self {
        Self {
            assignment,
            problem: Problem::Other(message),
            is_error: true,
        }
    }

    pub(crate) fn warning(assignment: Option<usize>, message: String) -> Self {
        Self {
            is_error: false,
            ..Self::error(assignment, message)
        }
    }
}

/// A migration, planned for its two types.
#[derive(Debug)]
pub(super) struct Migration {
    sets: Sets,
    format: Format,
}

#[derive(Debug)]
enum Format {
    Json(JsonMigration),
    Avro(avro::Migration),
    Protobuf(protobuf::Migration),
}

impl Migration {
    pub(super) fn plan(
        from: &Arc<Type>,
        to: &Arc<Type>,
        assignments: &[Assignment],
        flaws: &mut Vec<Flaw>,
    ) -> Option<Self> {
        let mut found = Vec::new();
        let planned = Self::try_plan(from, to, assignments, &mut found);
        let planned = planned.unwrap_or_else(|cause| {
            found.push(Flaw::error(None, cause));
            None
        });
        let is_sound = !found.iter().any(|flaw| flaw.is_error);
        // Beside an error, a warning is most often its echo.
        flaws.extend(found.into_iter().filter(|flaw| is_sound || flaw.is_error));
        planned.filter(|_| is_sound)
    }

    fn try_plan(
        from: &Arc<Type>,
        to: &Arc<Type>,
        assignments: &[Assignment],
        flaws: &mut Vec<Flaw>,
    ) -> Result<Option<Self>, String> {
        if let Some(unusable) = [from, to]
            .iter()
            .find(|it| it.is_faulty() || it.is_abstract())
        {
            return Err(format!(
                "`{}` is abstract or faulty, so it has no events",
                unusable.id()
            ));
        }
        if from.format() != to.format() && !(from.is_json() && to.is_json()) {
            return Err(format!(
                "it cannot turn {} into {}",
                from.format(),
                to.format()
            ));
        }
        let source = from.declared()?;
        let sets = Sets::bind(source, to.declared()?, assignments, flaws);
        verify::verify(source, &sets, from.format(), flaws);
        if flaws.iter().any(|flaw| flaw.is_error) {
            return Ok(None);
        }
        let format = match (from.own_schema(), to.own_schema()) {
            (Ok(CompiledSchema::Avro(from)), Ok(CompiledSchema::Avro(to))) => {
                Format::Avro(avro::Migration::plan(from, to, &sets, flaws)?)
            }
            (Ok(CompiledSchema::Protobuf(from)), Ok(CompiledSchema::Protobuf(to))) => {
                Format::Protobuf(protobuf::Migration::plan(from, to, &sets, flaws))
            }
            _ => Format::Json(JsonMigration::plan(from, to, &sets)?),
        };
        Ok(Some(Self { sets, format }))
    }

    pub(super) fn sets(&self) -> Vec<Set> {
        self.sets.lineage()
    }

    /// The migrated event, which is still to be validated.
    pub(super) fn apply_json(
        &self,
        fill: Fill,
        event: Node<'_>,
        id_fields: &[String],
    ) -> Result<Cast, String> {
        let Format::Json(json) = &self.format else {
            return Err("the event is JSON, and its type is not".to_owned());
        };
        let cast = splice::bounded(fill, &json.steps, &json.retag, event, id_fields)?;
        let body = json.assign(&self.sets, fill, (event, &cast.body), id_fields)?;
        Ok(Cast { body, filled: true })
    }

    /// The same for a body of the type `from` that is not JSON.
    pub(super) fn apply_bytes(&self, from: &Type, body: &[u8]) -> Result<Vec<u8>, String> {
        // An Avro migration that only names fields never needs them decoded.
        let decoded = LazyCell::new(|| Some(OwnedScan::new(from.decode(body).ok()??.into())));
        let event = || {
            let root = decoded.as_ref().and_then(|it| it.root().ok());
            root.ok_or_else(|| "the event has too many fields to be read".to_owned())
        };
        let migrated = match &self.format {
            Format::Avro(avro) => avro.apply(body, &|set| self.sets.value(set, event()?)),
            Format::Protobuf(protobuf) => protobuf.apply(event()?, &self.sets),
            Format::Json(_) => return Err("its type is JSON, and the event is not".to_owned()),
        };
        match migrated.map_err(|error| error.describe())? {
            large if large.len() > cast_limit(body.len()) => Err(TOO_LARGE.to_owned()),
            migrated => Ok(migrated),
        }
    }
}
