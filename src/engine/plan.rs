//! [`Plan`]: all of a decision that depends only on roles, attributes and type, worked out once.

use std::{hash::Hash, sync::Arc};

use foldhash::fast::RandomState;
use quick_cache::{
    Equivalent, UnitWeighter,
    sync::{Cache, DefaultLifecycle},
};
use smallvec::SmallVec;

use super::{
    Snapshot,
    leg::{Casts, Leg},
};
use crate::{
    id::{Id, IdBuf, IdError},
    policy::{Action, Grants, Principal, Rule},
    schema::Type,
};

/// How many plans a snapshot keeps. Only registered types enter, so a producer cannot flood it.
const KEPT: u64 = 32_768;

/// What a type's events undergo, whoever sends them.
pub(super) struct Course {
    /// The resolved type, or the claimed one if none is registered.
    pub(super) type_id: IdBuf,
    pub(super) schema: Option<Arc<Type>>,
    pub(super) legs: SmallVec<[Leg; 1]>,
}

/// A course, and the rules of one kind of principal along it.
pub(super) struct Plan {
    pub(super) course: Arc<Course>,
    pub(super) emit: Grants,
    /// One for each leg of the course.
    pub(super) legs: SmallVec<[LegGrants; 1]>,
}

/// The producer's rules that bear on one leg.
pub(super) struct LegGrants {
    /// `emit` on the topic instance.
    pub(super) topic: Option<Grants>,
    /// The rules to try again if a cast fills in a default.
    pub(super) after_cast: Option<Grants>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Key(u128, Casts, IdBuf);

impl Key {
    /// It shares the type's own text where it can, which the event's later stages read too.
    fn new(profile: u128, casts: Casts, claimed: Id<'_>, course: &Course) -> Self {
        let resolved = Some(&course.type_id).filter(|id| id.as_id() == claimed);
        Self(
            profile,
            casts,
            resolved.map_or_else(|| claimed.to_buf(), IdBuf::clone),
        )
    }
}

#[derive(Hash)]
struct Lookup<'a>(u128, Casts, &'a str);

impl Equivalent<Key> for Lookup<'_> {
    #[inline]
    fn equivalent(&self, key: &Key) -> bool {
        (self.0, self.1, self.2) == (key.0, key.1, key.2.as_str())
    }
}

type Kept<T> = Cache<Key, Arc<T>, UnitWeighter, RandomState>;

fn kept<T>() -> Kept<T> {
    Cache::with(
        KEPT as usize,
        KEPT,
        UnitWeighter,
        RandomState::default(),
        DefaultLifecycle::default(),
    )
}

/// A snapshot's bounded caches.
pub(super) struct Plans {
    courses: Kept<Course>,
    plans: Kept<Plan>,
}

impl Default for Plans {
    fn default() -> Self {
        Self {
            courses: kept(),
            plans: kept(),
        }
    }
}

impl Snapshot {
    /// The plan for a claimed type, which is checked here unless it has been seen.
    #[inline]
    pub(super) fn plan(
        &self,
        principal: &Principal,
        claimed: &str,
        casts: Casts,
    ) -> Result<Arc<Plan>, IdError> {
        match self
            .plans
            .plans
            .get(&Lookup(principal.profile(), casts, claimed))
        {
            Some(plan) => Ok(plan),
            None => Ok(self.new_plan(principal, Id::parse(claimed)?, casts)),
        }
    }

    #[inline(never)]
    fn new_plan(&self, principal: &Principal, claimed: Id<'_>, casts: Casts) -> Arc<Plan> {
        let course = self.course(claimed, casts);
        let grants = |id: &IdBuf| self.policies().grants(principal, Action::Emit, id.as_id());
        let emit = grants(&course.type_id);
        let reads_defaults = |rule: &Rule| rule.is_deny() && rule.has_predicates();
        let legs = course.legs.iter().map(|leg| LegGrants {
            topic: leg.topic_instance.as_ref().map(grants),
            after_cast: (leg.target())
                .map(|target| {
                    emit.joined(
                        &grants(target.id()),
                        self.policies().combine(),
                        reads_defaults,
                    )
                })
                .filter(|joined| joined.rules().any(|rule| reads_defaults(rule))),
        });
        let plan = Arc::new(Plan {
            legs: legs.collect(),
            emit,
            course,
        });
        if plan.course.schema.is_some() {
            self.plans.plans.insert(
                Key::new(principal.profile(), casts, claimed, &plan.course),
                plan.clone(),
            );
        }
        plan
    }

    pub(super) fn course(&self, claimed: Id<'_>, casts: Casts) -> Arc<Course> {
        if let Some(course) = self.plans.courses.get(&Lookup(0, casts, claimed.as_str())) {
            return course;
        }
        let schema = self.catalog().resolve(claimed).cloned();
        let type_id = schema
            .as_ref()
            .map_or_else(|| claimed.to_buf(), |schema| schema.id().clone());
        // An unknown type is routed only in shadow mode.
        let routes = if schema.is_some() || casts == Casts::Off {
            self.routes().for_type(type_id.as_id())
        } else {
            Vec::new()
        };
        let legs = routes
            .into_iter()
            .map(|route| Leg::new(self, route, &type_id, schema.as_ref(), casts))
            .collect();
        let course = Arc::new(Course {
            type_id,
            schema,
            legs,
        });
        if course.schema.is_some() {
            self.plans
                .courses
                .insert(Key::new(0, casts, claimed, &course), course.clone());
        }
        course
    }
}

/// The authorization alone, as `decide` makes it.
#[cfg(feature = "internals")]
pub(crate) fn authorizes(
    snapshot: &Snapshot,
    principal: &Principal,
    type_id: &str,
    attributes: crate::event::Attributes<'_>,
) -> bool {
    let plan = snapshot.plan(principal, type_id, Casts::On);
    plan.is_ok_and(|plan| plan.emit.decide(principal, attributes).allows())
}
