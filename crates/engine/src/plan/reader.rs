//! [`ReaderPlan`]: a reader's rules and cast for one type.

use std::sync::{Arc, OnceLock};

use gts_gateway_id::{Id, IdBuf, IdError};
use gts_gateway_policy::{Action, Grants, Principal};
use gts_gateway_schema::{CastPlan, Type};

use super::TypePlan;
use crate::Snapshot;
use crate::route::CastTo;

/// How events of one type are presented to a reader.
pub(crate) struct ReaderPlan {
    /// The type that the reader gets.
    pub(crate) delivered: IdBuf,
    /// The cast to make, if any, or why it cannot be made.
    pub(crate) cast: Result<Option<Arc<Cast>>, String>,
    /// `None` for a route without a subscriber.
    pub(crate) grants: Option<ReaderGrants>,
    /// Whether the reader's rules can depend on the event's values.
    pub(crate) has_predicates: bool,
}

/// A reader's `subscribe` rules for the type as delivered and, if that differs, as sent.
pub(crate) struct ReaderGrants {
    pub(crate) delivered: Grants,
    pub(crate) sent: Option<Grants>,
}

/// A cast between two minors, shared by all readers that need it.
pub(crate) struct Cast {
    pub(crate) target: Arc<Type>,
    pub(crate) plan: CastPlan,
    risks: OnceLock<Vec<String>>,
}

/// The cached plan of a reader that is not a route's subscriber.
pub(crate) struct ReaderEntry {
    pub(crate) type_plan: Arc<TypePlan>,
    pub(crate) reader: ReaderPlan,
}

impl AsRef<TypePlan> for ReaderEntry {
    fn as_ref(&self) -> &TypePlan {
        &self.type_plan
    }
}

impl Cast {
    /// Why the cast can fail for a valid event.
    pub(crate) fn risks(&self) -> &[String] {
        self.risks.get_or_init(|| self.plan.risks())
    }
}

impl ReaderPlan {
    pub(super) fn new(
        snapshot: &Snapshot,
        type_plan: &TypePlan,
        principal: Option<&Principal>,
        version: CastTo,
    ) -> Self {
        let (sent, policies) = (&type_plan.type_id, snapshot.policies());
        let cast = snapshot.cast(type_plan, version);
        let delivered = match &cast {
            Ok(Some(cast)) => cast.target.id(),
            _ => sent,
        };
        // A reader who is pinned to a minor is authorized on that minor, even if no cast reaches it.
        let pinned = match (version, &cast) {
            (CastTo::Minor { major, minor }, Err(_)) if major == sent.as_id().last().major => {
                sent.as_id().with_minor(Some(minor))
            }
            _ => delivered.clone(),
        };
        let grants = principal.map(|principal| {
            let on = |id: &IdBuf| policies.grants(principal, Action::Subscribe, id.as_id());
            ReaderGrants {
                delivered: on(&pinned),
                sent: (*sent != pinned).then(|| on(sent)),
            }
        });
        let has_predicates = grants.as_ref().is_some_and(|grants| {
            let mut rules = grants
                .sent
                .iter()
                .chain([&grants.delivered])
                .flat_map(Grants::rules);
            policies.has_instance_rules() || rules.any(|rule| rule.has_predicates())
        });
        Self {
            delivered: delivered.clone(),
            cast,
            grants,
            has_predicates,
        }
    }

    /// The type that it casts to.
    #[inline]
    pub(crate) fn target(&self) -> Option<&Arc<Type>> {
        self.cast.as_ref().ok()?.as_ref().map(|cast| &cast.target)
    }

    /// Whether the reader may see any event of the type.
    pub(crate) fn may_allow(&self) -> bool {
        self.grants
            .as_ref()
            .is_none_or(|grants| grants.delivered.may_allow())
    }
}

impl Snapshot {
    pub(crate) fn reader_plan(
        &self,
        principal: &Principal,
        version: CastTo,
        claimed: &str,
    ) -> Result<Arc<ReaderEntry>, IdError> {
        let key = (principal.profile(), version);
        if let Some(entry) = self.plans.readers.get(key, claimed) {
            return Ok(entry);
        }
        let claimed = Id::parse(claimed)?;
        let type_plan = self.type_plan(claimed);
        let reader = ReaderPlan::new(self, &type_plan, Some(principal), version);
        let entry = Arc::new(ReaderEntry { type_plan, reader });
        self.plans
            .readers
            .insert(key, claimed, &entry.type_plan, entry.clone());
        Ok(entry)
    }

    /// The cast of a type to `version`. There is none if the type is in that version, or has no schema.
    fn cast(&self, type_plan: &TypePlan, version: CastTo) -> Result<Option<Arc<Cast>>, String> {
        let Some(from) = &type_plan.schema else {
            return Ok(None);
        };
        let (catalog, id) = (self.catalog(), from.id().as_id());
        let target = match version {
            CastTo::Accepted | CastTo::AsSent => from,
            CastTo::Latest => catalog.latest(id).unwrap_or(from),
            CastTo::Minor { major, minor } if major != id.last().major => {
                return Err(format!(
                    "a cast stays within one major, so v{} cannot become v{major}.{minor}",
                    id.last().major
                ));
            }
            CastTo::Minor { minor, .. } => {
                let wanted = id.with_minor(Some(minor));
                catalog
                    .get(wanted.as_id())
                    .ok_or_else(|| format!("the cast's target, `{wanted}`, is not registered"))?
            }
        };
        let target = catalog.same_message(from, target)?;
        if target.id() == from.id() {
            return Ok(None);
        }
        let casts = &self.plans.casts;
        let cast = casts
            .get(target.id().clone(), id.as_str())
            .unwrap_or_else(|| {
                let cast = (catalog.cast_plan(from, target)).map(|plan| {
                    Arc::new(Cast {
                        target: target.clone(),
                        plan,
                        risks: OnceLock::new(),
                    })
                });
                casts.insert(target.id().clone(), id, type_plan, cast.clone());
                cast
            });
        cast.map(Some)
    }
}
