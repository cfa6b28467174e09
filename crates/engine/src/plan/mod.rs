//! Plans cache the work that depends only on a type and a principal's roles.
//!
//! | plan | key | used by |
//! |---|---|---|
//! | [`TypePlan`] | type | both halves |
//! | [`ProducerPlan`] | roles and type | `admit` |
//! | [`ReaderPlan`] | roles, version and type | `present` |
//! | [`Cast`] | two types | `present` |
//!
//! Routes are planned when the first event of a type is routed.

mod accepts;
mod cache;
mod masks;
mod producer;
mod reader;
mod route;
mod selection;
mod tagged;

use std::sync::{Arc, OnceLock};

use gts_gateway_id::{Id, IdBuf};
use gts_gateway_schema::{Selection, Type};
use smallvec::SmallVec;

pub(crate) use self::cache::Plans;
pub(crate) use self::masks::Masks;
pub(crate) use self::producer::{ProducerPlan, RouteGrants};
pub(crate) use self::reader::{Cast, ReaderPlan};
pub(crate) use self::route::{RoutePlan, verify_topic};
use crate::check::CheckPlan;
use crate::conceal::LazyTags;
use crate::{Context, Snapshot};

/// Whether routes cast. An invalid event, which only shadow mode lets through, is not cast.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Casts {
    On,
    Off,
}

/// One value for each matching route, made at first use.
struct PerRoute<T> {
    cast: OnceLock<SmallVec<[T; 1]>>,
    uncast: OnceLock<Vec<T>>,
}

impl<T> PerRoute<T> {
    fn new() -> Self {
        Self {
            cast: OnceLock::new(),
            uncast: OnceLock::new(),
        }
    }

    #[inline]
    fn get<I: Iterator<Item = T>>(&self, casts: Casts, make: impl FnOnce() -> I) -> &[T] {
        match casts {
            Casts::On => self.cast.get_or_init(|| make().collect()),
            Casts::Off => self.uncast.get_or_init(|| make().collect()),
        }
    }
}

/// A type, its schema and its routes.
pub(crate) struct TypePlan {
    /// The resolved type, or the claimed one if none is registered.
    pub(crate) type_id: IdBuf,
    pub(crate) schema: Option<Arc<Type>>,
    pub(crate) checks: Box<[CheckPlan]>,
    /// The types of its migrations that the remote registry may have.
    unfetched: Box<[IdBuf]>,
    routes: PerRoute<RoutePlan>,
    selection: OnceLock<Selection>,
    pub(crate) tags: LazyTags,
}

impl TypePlan {
    /// A type to fetch before an event of this one is presented.
    #[inline]
    pub(crate) fn pending(&self, context: &Context<'_>) -> Option<&IdBuf> {
        (self.unfetched.iter()).find(|id| !context.absent.contains(id))
    }

    #[inline]
    pub(crate) fn routes(&self, snapshot: &Snapshot, casts: Casts) -> &[RoutePlan] {
        self.routes.get(casts, || {
            let routes = snapshot.routes().for_type(self.type_id.as_id()).into_iter();
            routes.map(|route| RoutePlan::new(snapshot, route, self, casts))
        })
    }
}

impl Snapshot {
    pub(crate) fn type_plan(&self, claimed: Id<'_>) -> Arc<TypePlan> {
        if let Some(plan) = self.plans.types.get((), claimed.as_str()) {
            return plan;
        }
        let schema = self.catalog().resolve(claimed).cloned();
        let type_id = schema
            .as_ref()
            .map_or_else(|| claimed.to_buf(), |schema| schema.id().clone());
        let checks = schema.iter().flat_map(|schema| {
            let checks = self.checks().for_type(schema.id().as_id()).into_iter();
            checks.map(|check| CheckPlan::new(check, schema))
        });
        let unfetched = (self.migrations().types_around(claimed))
            .filter(|id| self.has_remote && self.catalog().resolve(id.as_id()).is_none());
        let plan = Arc::new(TypePlan {
            unfetched: unfetched.cloned().collect(),
            checks: checks.collect(),
            type_id,
            schema,
            routes: PerRoute::new(),
            selection: OnceLock::new(),
            tags: LazyTags::default(),
        });
        self.plans.types.insert((), claimed, &plan, plan.clone());
        plan
    }
}
