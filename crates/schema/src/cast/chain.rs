//! A [`CastPlan`] that crosses majors: migrations, with casts before, between and after them.

use std::sync::Arc;

use gts_gateway_event::json::{Node, scan};

use super::migration::{Assignment, Flaw, Migration};
use super::{Cast, CastError, CastPlan, Method};
use crate::Type;
use crate::language::growth::{TOO_LARGE, cast_limit};

/// One cast or migration of a plan. A field that no [`Set`] names keeps its place.
#[derive(Debug, Clone)]
pub struct Stage {
    /// The type that it makes.
    pub to: Arc<Type>,
    /// What a migration sets.
    pub sets: Vec<Set>,
}

/// Where one field of a migration's target comes from. Paths are field names.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Set {
    /// The field of the target.
    pub to: Vec<String>,
    /// The fields of the source that its value depends on, each with all that is inside it.
    pub from: Vec<Vec<String>>,
    /// Whether it is the one field in `from`, with the same names inside it.
    pub is_copy: bool,
}

impl CastPlan {
    /// Plans a migration. Adds what is wrong with it to `flaws`, and gives `None` for an error.
    pub fn migration(
        from: &Arc<Type>,
        to: &Arc<Type>,
        assignments: &[Assignment],
        flaws: &mut Vec<Flaw>,
    ) -> Option<Self> {
        Some(Self {
            method: Method::Migration(Migration::plan(from, to, assignments, flaws)?.into()),
            from: from.clone(),
            to: to.clone(),
        })
    }

    /// This plan, and then `next`, which starts at the type that this one makes.
    pub fn then(self, next: Self) -> Self {
        Self {
            from: self.from.clone(),
            to: next.to.clone(),
            method: Method::Chain([self, next].into()),
        }
    }

    /// Whether it crosses majors, so that a field can change its place or its meaning.
    pub fn is_migration(&self) -> bool {
        matches!(self.method, Method::Migration(_) | Method::Chain(_))
    }

    /// Its casts and migrations, in order.
    pub fn stages(&self) -> Vec<Stage> {
        let sets = match &self.method {
            Method::Chain(plans) => return plans.iter().flat_map(Self::stages).collect(),
            Method::Migration(migration) => migration.sets(),
            Method::Splice { .. } | Method::Binary(_) => Vec::new(),
        };
        let to = self.to.clone();
        vec![Stage { to, sets }]
    }

    pub(super) fn chain_json(
        &self,
        [first, second]: &[Self; 2],
        event: Node<'_>,
        id_fields: &[String],
        read: &mut dyn FnMut(Node<'_>),
    ) -> Result<Cast, CastError> {
        let between = first.apply_json(event, id_fields).map_err(Self::midway)?;
        let scanned = scan(&between.body).map_err(|error| self.failure(&error.to_string()))?;
        self.bounded(
            second.apply_json_with(scanned.root(), id_fields, read)?,
            event.raw().len(),
        )
    }

    pub(super) fn chain_bytes(
        &self,
        [first, second]: &[Self; 2],
        body: &[u8],
    ) -> Result<Cast, CastError> {
        let between = first.apply_bytes(body).map_err(Self::midway)?;
        self.bounded(second.apply_bytes(&between.body)?, body.len())
    }

    /// An error on the way, less the path of its violation. That can hold a key of a map, and the
    /// caller knows the tags of only the first and the last type.
    fn midway(mut error: CastError) -> CastError {
        if let Some(violation) = error.violation.take() {
            error.detail.truncate(
                error
                    .detail
                    .len()
                    .saturating_sub(violation.to_string().len()),
            );
            error.detail.push_str("the result does not fit that type");
        }
        error
    }

    /// The whole chain has the limit of one cast, so that growth does not multiply.
    fn bounded(&self, cast: Cast, sent_bytes: usize) -> Result<Cast, CastError> {
        if cast.body.len() > cast_limit(sent_bytes) {
            return Err(self.failure(TOO_LARGE));
        }
        Ok(Cast {
            filled: true,
            ..cast
        })
    }
}
