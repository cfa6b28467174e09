//! Which versions a change to a schema writes. The main type is [`Plan`].

use std::collections::HashSet;

use gts_gateway_id::{Id, IdBuf};
use gts_gateway_registry::locate;
use gts_gateway_schema::Definition;

use super::super::model::Kind;
use super::super::path::{self, SchemaPath};
use super::super::problem::Problem;
use super::super::record::Merge;
use super::super::tree::{Schema, padded};
use super::change::{self, Content, SchemaChange, VersionChange};
use super::{Writer, identity};

/// An authorized change to one schema, with an id for every version.
pub(super) struct Plan<'a> {
    pub(super) at: SchemaPath,
    pub(super) change: &'a SchemaChange,
    pub(super) before: Option<Schema<'a>>,
    /// The GTS id without its minor, if the schema has one.
    pub(super) family: Option<String>,
    /// In the order in which they become the newest.
    pub(super) versions: Vec<PlannedVersion<'a>>,
    /// The highest `versionid` that the server has chosen for this schema.
    pub(super) generated: u64,
}

pub(super) struct PlannedVersion<'a> {
    pub(super) id: String,
    pub(super) change: &'a VersionChange,
    pub(super) gts_id: Option<IdBuf>,
}

impl Plan<'_> {
    pub(super) fn is_new(&self, version: &str) -> bool {
        self.before
            .as_ref()
            .is_none_or(|schema| schema.version(version).is_none())
    }

    fn is_taken(&self, version: &str) -> bool {
        !self.is_new(version) || self.versions.iter().any(|planned| planned.id == version)
    }

    /// The next minor of a GTS schema; the next unused number from 1 for any other.
    fn next_id(&mut self) -> String {
        if self.family.is_some() {
            let minors = self.before.iter().flat_map(|schema| &schema.versions);
            let newest = minors
                .filter_map(|version| version.record.id.parse::<u64>().ok())
                .max();
            return newest
                .map_or(0, |minor| minor.saturating_add(1))
                .to_string();
        }
        loop {
            self.generated = self.generated.saturating_add(1);
            if !self.is_taken(&self.generated.to_string()) {
                return self.generated.to_string();
            }
        }
    }

    /// The GTS types and instances to register.
    pub(super) fn definitions(&self) -> Result<Vec<Definition>, Problem> {
        let newest = self
            .before
            .as_ref()
            .and_then(|schema| schema.versions.last()?.entity);
        let mut definitions = Vec::new();
        for PlannedVersion { id, change, gts_id } in &self.versions {
            let Some(gts_id) = gts_id else { continue };
            match identity::definition(
                gts_id,
                change,
                newest.map(|entity| entity.definition.format),
            )? {
                Some(definition) => definitions.push(definition),
                None if self.is_new(id) => {
                    return Err(Problem::missing(format!(
                        "schema: `{gts_id}` needs its document; a `schemaurl` is never fetched"
                    )));
                }
                None => {}
            }
        }
        Ok(definitions)
    }
}

impl<'a> Writer<'a> {
    pub(super) fn plan(&self, group: &str, change: &'a SchemaChange) -> Result<Plan<'a>, Problem> {
        let at = SchemaPath {
            group: group.to_owned(),
            schema: change.id.clone(),
        };
        let given = || change.versions.iter().chain(&change.default);
        for attributes in given()
            .map(|version| &version.attributes)
            .chain(&change.meta)
        {
            change::verify_named("schema", attributes, &at.schema)?;
        }
        let before = self.before.schema(&at);
        let mut family = before
            .as_ref()
            .and_then(Schema::gts_id)
            .map(|id| id.as_id().family());
        let mut claims = Vec::new();
        for version in given() {
            let claim = identity::claimed(version)?;
            if let Some(id) = &claim {
                identity::verify_address(id.as_id(), &at, version.id.as_deref())?;
                family = Some(id.as_id().family());
            }
            claims.push(claim.map(|id| locate(id.as_id()).version));
        }
        if family.is_none() {
            family = identity::family(&at)?;
        }
        // A `meta` governs every minor, so it needs `write` on the id without a minor.
        if family.is_none()
            || change.meta.is_some()
            || self.request.flags.set_default.is_some()
            || given().count() == 0
        {
            self.authorize(family.as_deref().and_then(|family| Id::parse(family).ok()))?;
        }
        let generated = before.as_ref().map_or(0, |schema| schema.meta.generated);
        let mut plan = Plan {
            at,
            change,
            before,
            family: family.clone(),
            versions: Vec::new(),
            generated,
        };
        let default_claim = change.default.as_ref().and_then(|_| claims.pop().flatten());
        for (version, claim) in change.versions.iter().zip(claims) {
            let id = version
                .id
                .clone()
                .or(claim)
                .unwrap_or_else(|| plan.next_id());
            plan.versions.push(PlannedVersion {
                id,
                change: version,
                gts_id: None,
            });
        }
        plan.versions
            .sort_by_cached_key(|planned| padded(&planned.id));
        let mut default_id = Ok(None);
        if let Some(version) = &change.default {
            default_id = self.default_id(&mut plan, version, default_claim);
            plan.versions
                .extend(default_id.iter().flatten().map(|id| PlannedVersion {
                    id: id.clone(),
                    change: version,
                    gts_id: None,
                }));
        }
        for planned in &mut plan.versions {
            planned.gts_id = family
                .as_deref()
                .map(|family| identity::member(family, &planned.id))
                .transpose()?;
            planned
                .gts_id
                .iter()
                .try_for_each(|id| self.authorize(Some(id.as_id())))?;
        }
        if plan.versions.is_empty() {
            self.authorize(family.as_deref().and_then(|family| Id::parse(family).ok()))?;
        }
        // Report this only after authorization, because a mismatch reveals the default version.
        default_id?;
        verify_ids(&plan)?;
        Ok(plan)
    }

    /// The version that the schema-level attributes apply to. Entries in `versions` take priority.
    fn default_id(
        &self,
        plan: &mut Plan<'a>,
        version: &VersionChange,
        claim: Option<String>,
    ) -> Result<Option<String>, Problem> {
        let has_changes = !matches!(version.content, Content::Unchanged)
            || version
                .attributes
                .keys()
                .any(|name| Kind::Version.stores(name));
        let current = plan
            .before
            .as_ref()
            .and_then(Schema::default)
            .map(|default| default.record.id.clone());
        let chosen = self
            .chosen_default(plan.change.meta.as_ref())
            .map(str::to_owned);
        if !plan.versions.is_empty() {
            let stays = plan
                .before
                .as_ref()
                .is_some_and(|schema| schema.sticky().is_some())
                || plan
                    .versions
                    .iter()
                    .all(|planned| !plan.is_new(&planned.id));
            let listed: HashSet<&str> = plan
                .versions
                .iter()
                .map(|planned| planned.id.as_str())
                .collect();
            let id = version
                .id
                .clone()
                .or(claim)
                .or(chosen)
                .or(current.filter(|_| stays));
            return Ok(id.filter(|id| has_changes && !listed.contains(id.as_str())));
        }
        let Some(current) = current else {
            return Ok(Some(
                version
                    .id
                    .clone()
                    .or(claim)
                    .or(chosen)
                    .unwrap_or_else(|| plan.next_id()),
            ));
        };
        let current = chosen.unwrap_or(current);
        match (&version.id, claim) {
            // A document that names its own minor is that minor, and may well be a new one.
            (_, Some(claim)) => Ok(Some(claim)),
            (Some(id), None) if *id != current => {
                Err(Problem::mismatched_id("version", id, &current))
            }
            _ if plan.is_new(&current) => Err(Problem::unknown_version(&current)),
            _ if !has_changes
                && plan.change.meta.is_some()
                && self.change.merge == Merge::Patch =>
            {
                Ok(None)
            }
            _ => Ok(Some(current)),
        }
    }
}

fn verify_ids(plan: &Plan) -> Result<(), Problem> {
    if plan.before.is_none() {
        path::verify_id("schemagroupid", &plan.at.group)?;
        path::verify_id("schemaid", &plan.at.schema)?;
        if plan.versions.is_empty() {
            return Err(match plan.change.meta {
                Some(_) => {
                    Problem::not_found().detail("a schema comes to be with its first version")
                }
                None => Problem::named(
                    "missing_versions",
                    "At least one Version needs to be included in the request",
                ),
            });
        }
    }
    plan.versions
        .iter()
        .try_for_each(|planned| match planned.id.as_str() {
            "null" | "request" => Err(Problem::invalid(
                "versionid",
                format!("`{}` is reserved", planned.id),
            )),
            id => path::verify_id("versionid", id),
        })
}
