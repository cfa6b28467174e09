//! [`Snapshot`]: policies, routes and schemas as one immutable whole.

use std::sync::Arc;

use gts_gateway_id::Pattern;
use gts_gateway_policy::Policies;
use gts_gateway_schema::{Catalog, MaskKey};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::Checks;
use crate::Migrations;
use crate::NameMapping;
use crate::plan::Plans;
use crate::route::Routes;

/// How events name their type, and how large they may be.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct EventLimits {
    /// The fields at the root of an event that may hold its identifier.
    pub id_fields: Vec<String>,
    /// Where events name their type in their own way, and the GTS type of each name.
    pub names: Vec<NameMapping>,
    /// The largest body, in bytes.
    pub max_bytes: usize,
    /// The largest HTTP batch, in bytes.
    pub max_batch_bytes: usize,
}

impl Default for EventLimits {
    fn default() -> Self {
        let id_fields = ["gtsId", "gtsType", "typeId", "type", "id"]
            .map(str::to_owned)
            .into();
        Self {
            id_fields,
            names: Vec::new(),
            max_bytes: 1 << 20,
            max_batch_bytes: 16 << 20,
        }
    }
}

/// All that a decision depends on. One event sees one snapshot.
pub struct Snapshot {
    policies: Arc<Policies>,
    routes: Arc<Routes>,
    checks: Arc<Checks>,
    migrations: Arc<Migrations>,
    catalog: Catalog,
    events: EventLimits,
    /// Whether a type that is not in the catalog can be fetched from a remote registry.
    pub(crate) has_remote: bool,
    /// Set if a remote registry has schema ids: the types that its subjects can have.
    pub(crate) subject_types: Option<Arc<[Pattern]>>,
    mask_key: Option<MaskKey>,
    pub(crate) plans: Plans,
}

impl Snapshot {
    /// Makes a snapshot with empty plan caches.
    pub fn new(
        policies: Policies,
        routes: Routes,
        catalog: Catalog,
        events: EventLimits,
        has_remote: bool,
    ) -> Self {
        Self {
            policies: policies.into(),
            routes: routes.into(),
            checks: Arc::default(),
            migrations: Arc::default(),
            catalog,
            events,
            has_remote,
            subject_types: None,
            mask_key: None,
            plans: Plans::default(),
        }
    }

    /// The same, where a remote registry has schema ids. Its subjects have one of these `types`.
    pub fn with_remote_subjects(self, types: Option<Vec<Pattern>>) -> Self {
        Self {
            subject_types: types.map(Into::into),
            ..self
        }
    }

    /// Makes events ask the remote registry again whether their topic has a subject.
    pub fn forget_answers(&self) {
        self.plans.asked.clear();
    }

    /// The same policies and routes over other schemas.
    pub fn with_catalog(&self, catalog: Catalog) -> Self {
        let (policies, routes, events) = (
            self.policies.clone(),
            self.routes.clone(),
            self.events.clone(),
        );
        Self {
            policies,
            routes,
            checks: self.checks.clone(),
            migrations: self.migrations.clone(),
            catalog,
            events,
            has_remote: self.has_remote,
            subject_types: self.subject_types.clone(),
            mask_key: self.mask_key.clone(),
            plans: Plans::default(),
        }
    }

    /// The same, with this key for masks that hash.
    pub fn with_mask_key(&self, mask_key: Option<MaskKey>) -> Self {
        Self {
            mask_key,
            ..self.with_catalog(self.catalog.clone())
        }
    }

    pub(crate) fn mask_key(&self) -> Option<&MaskKey> {
        self.mask_key.as_ref()
    }

    /// The same routes and schemas under other policies.
    pub fn with_policies(&self, policies: Policies) -> Self {
        Self {
            policies: policies.into(),
            ..self.with_catalog(self.catalog.clone())
        }
    }

    #[cfg(test)]
    pub(crate) fn with_events(self, events: EventLimits) -> Self {
        Self { events, ..self }
    }

    /// The principals and rules.
    pub fn policies(&self) -> &Policies {
        &self.policies
    }

    /// The routes.
    pub fn routes(&self) -> &Routes {
        &self.routes
    }

    /// The same with these checks.
    pub fn with_checks(&self, checks: Checks) -> Self {
        Self {
            checks: checks.into(),
            ..self.with_catalog(self.catalog.clone())
        }
    }

    /// The checks.
    pub fn checks(&self) -> &Checks {
        &self.checks
    }

    /// The same with these migrations.
    pub fn with_migrations(&self, migrations: Migrations) -> Self {
        Self {
            migrations: migrations.into(),
            ..self.with_catalog(self.catalog.clone())
        }
    }

    /// The migrations.
    pub fn migrations(&self) -> &Migrations {
        &self.migrations
    }

    /// The registered types and instances.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// The `events` settings.
    pub fn events(&self) -> &EventLimits {
        &self.events
    }
}
