//! [`ReaderPlan`]: a reader's rules, cast and masks for one type.

use std::sync::{Arc, OnceLock};

use gts_gateway_id::{Id, IdBuf, IdError};
use gts_gateway_policy::{Action, Grants, Principal};
use gts_gateway_schema::{CastPlan, Type};

use super::{Masks, TypePlan};
use crate::Snapshot;
use crate::conceal::LazyTags;
use crate::migration::MigratedDenies;
use crate::route::CastTo;

/// The cast to make, if any, or why it cannot be made.
type Planned = Result<Option<Arc<Cast>>, String>;

/// How events of one type are presented to a reader.
pub(crate) struct ReaderPlan {
    /// The type that the reader gets.
    pub(crate) delivered: IdBuf,
    pub(crate) cast: Planned,
    /// `None` if no mask matches the type.
    pub(crate) masks: Option<Box<Masks>>,
    /// `None` for a route without a subscriber.
    pub(crate) grants: Option<ReaderGrants>,
    /// Whether the reader's rules can depend on the event's values.
    pub(crate) has_predicates: bool,
}

/// A reader's `subscribe` rules for the type as delivered and, if that differs, as sent.
pub(crate) struct ReaderGrants {
    pub(crate) delivered: Grants,
    pub(crate) sent: Option<Grants>,
    pub(crate) migrated: Option<Box<MigratedDenies>>,
}

/// A cast between two minors, shared by all readers that need it.
pub(crate) struct Cast {
    pub(crate) target: Arc<Type>,
    pub(crate) plan: CastPlan,
    risks: OnceLock<Vec<String>>,
    /// What counts as tagged in the result.
    pub(crate) tags: LazyTags,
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
    pub(crate) fn new(
        snapshot: &Snapshot,
        type_plan: &TypePlan,
        principal: Option<&Principal>,
        version: CastTo,
    ) -> Self {
        let (sent, policies) = (&type_plan.type_id, snapshot.policies());
        let (wanted, cast) = snapshot.cast(type_plan, principal, version);
        let cast_made = cast.as_ref().ok().and_then(Option::as_deref);
        let delivered = cast_made.map_or(sent, |cast| cast.target.id());
        // A reader who is pinned to a minor is authorized on that minor, even if no cast reaches it.
        let pinned = match &cast {
            Err(_) if wanted.as_id().last().major == sent.as_id().last().major => wanted.clone(),
            _ => delivered.clone(),
        };
        let stages = cast_made.map_or_else(Vec::new, |cast| cast.plan.stages());
        let ids = [sent, &wanted]
            .into_iter()
            .chain(stages.iter().map(|it| it.to.id()));
        let ids: Vec<_> = ids.map(IdBuf::as_id).collect();
        let rules = principal.map_or_else(Vec::new, |it| policies.masks_for(it, &ids));
        let grants = principal.map(|principal| {
            let on = |id: &IdBuf| policies.grants(principal, Action::Subscribe, id.as_id());
            let (delivered, sent) = (on(&pinned), (*sent != pinned).then(|| on(sent)));
            let migrated = (sent
                .as_ref()
                .filter(|_| cast_made.is_some_and(|it| it.plan.is_migration())))
            .and_then(|sent| MigratedDenies::new(sent, &delivered, policies.combine()));
            ReaderGrants {
                delivered,
                sent,
                migrated: migrated.map(Box::new),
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
            masks: Masks::new(snapshot, type_plan, rules, cast_made),
            cast,
            grants,
            has_predicates,
        }
    }

    /// The plan for an event that shadow mode delivers as it was sent. It has the masks of the version
    /// that the reader should have got.
    pub(super) fn uncast(
        snapshot: &Snapshot,
        type_plan: &TypePlan,
        principal: Option<&Principal>,
        version: CastTo,
    ) -> Self {
        let mut plan = Self::new(snapshot, type_plan, principal, CastTo::AsSent);
        let intended = Self::new(snapshot, type_plan, principal, version);
        if let Some(masks) = intended
            .masks
            .filter(|_| !matches!(intended.cast, Ok(None)))
        {
            // Such masks may name the fields of another major.
            let names_fields = masks.rules.iter().any(|rule| !rule.fields.is_empty());
            plan.masks = Masks::new(snapshot, type_plan, masks.rules, None);
            if let Some(masks) = plan.masks.as_mut().filter(|_| names_fields) {
                masks.failure =
                    Some("it cannot be cast to the version that its masks are for".into());
            }
        }
        plan
    }

    /// Whether it casts or masks the body, which must then fit its type.
    #[inline]
    pub(crate) fn reads_body(&self) -> bool {
        self.target().is_some() || self.masks.as_ref().is_some_and(|it| it.hides_values())
    }

    /// Whether it takes an event to another major.
    #[inline]
    pub(crate) fn migrates(&self) -> bool {
        matches!(&self.cast, Ok(Some(cast)) if cast.plan.is_migration())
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

    /// The version that a reader wants of a type, and the cast to it. There is none if the type is
    /// in that version, or has no schema.
    fn cast(
        &self,
        type_plan: &TypePlan,
        reader: Option<&Principal>,
        version: CastTo,
    ) -> (IdBuf, Planned) {
        let as_sent = || (type_plan.type_id.clone(), Ok(None));
        let Some(from) = &type_plan.schema else {
            return as_sent();
        };
        let to = |wanted: &IdBuf| (wanted.clone(), self.cast_to(type_plan, from, wanted));
        let id = from.id().as_id();
        match (version, reader) {
            (CastTo::AsSent, _) | (CastTo::Accepted, None) => as_sent(),
            (CastTo::Accepted, Some(reader)) => {
                let accepted = self.accepted(reader, from.file_id().as_id());
                let mut casts = accepted.into_iter().map(to);
                match casts.next() {
                    Some(failed @ (_, Err(_))) => casts.find(|it| it.1.is_ok()).unwrap_or(failed),
                    best => best.unwrap_or_else(as_sent),
                }
            }
            (CastTo::Latest, _) => {
                (self.catalog().latest(id)).map_or_else(as_sent, |it| to(it.id()))
            }
            (CastTo::Minor { major, minor }, _) if major != id.last().major => {
                match self
                    .migrations()
                    .version(self.catalog(), id, (major, minor))
                {
                    Ok(target) => to(target.id()),
                    Err(cause) => (from.id().clone(), Err(cause)),
                }
            }
            (CastTo::Minor { minor, .. }, _) => to(&id.with_minor(Some(minor))),
        }
    }

    pub(super) fn cast_to(
        &self,
        type_plan: &TypePlan,
        from: &Arc<Type>,
        wanted: &IdBuf,
    ) -> Planned {
        let (catalog, id) = (self.catalog(), from.id().as_id());
        let target = catalog
            .resolve(wanted.as_id())
            .ok_or_else(|| format!("the cast's target, `{wanted}`, is not registered"))?;
        let target = catalog.same_message(from, target)?;
        if target.id() == from.id() {
            return Ok(None);
        }
        let casts = &self.plans.casts;
        let cast = casts
            .get(target.id().clone(), id.as_str())
            .unwrap_or_else(|| {
                let cast = (self.migrations().plan(catalog, from, target)).map(|plan| {
                    Arc::new(Cast {
                        target: target.clone(),
                        plan,
                        risks: OnceLock::new(),
                        tags: LazyTags::default(),
                    })
                });
                casts.insert(target.id().clone(), id, type_plan, cast.clone());
                cast
            });
        cast.map(Some)
    }
}
