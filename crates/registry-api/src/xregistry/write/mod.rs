//! Requests that change the registry. The main type is [`Writer`].
//!
//! A request is one transaction. It is planned and authorized against the previous tree. Then its
//! GTS documents are registered together, its records are written, and its response is built. An
//! error at any step leaves the store unchanged.

mod change;
mod conformance;
mod identity;
mod lifecycle;
mod meta;
mod plan;
mod removal;
mod response;
mod version;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use gts_gateway_id::Id;
use gts_gateway_policy::Action;
use gts_gateway_registry::{Transaction, limits};
use http::{Method, StatusCode};
use serde_json::Value;

use self::change::{Attributes, Change, GroupChange};
use self::plan::Plan;
use super::model::{self, Kind, REGISTRY_ID};
use super::problem::Problem;
use super::record::{Merge, Record, key};
use super::request::Request;
use super::tree::Tree;
use super::{capabilities, headers, path, timestamp};
use crate::access::authorize;
use crate::admission::register_all;
use crate::blocking::run_blocking;
use crate::body::{MAX_BATCH_BYTES, read_body};
use crate::{Api, Caller};

pub(super) async fn serve(
    api: Api,
    caller: Caller,
    request: Request,
    body: Body,
) -> Result<Response, Problem> {
    // A misspelt `dry_run` must not write.
    if let Some(name) = &request.flags.unknown {
        return Err(super::flags::bad_flag(name));
    }
    let options = request.flags.write;
    let limit = if request.carries_document() {
        limits::MAX_DOCUMENT_BYTES
    } else {
        MAX_BATCH_BYTES
    };
    let body = read_body(&request.headers, body, limit).await?;
    let registry = api.registry;
    if request.method == Method::DELETE {
        let listed = removal::read_list(&body)?;
        let nothing = Change {
            merge: Merge::Patch,
            root: None,
            groups: Vec::new(),
            warnings: Vec::new(),
        };
        let remove = move |tx: &mut Transaction| {
            let state = tx.current().clone();
            Writer::new(&caller, &request, &nothing, Tree::new(&state)).remove(tx, &listed)
        };
        return registry
            .write(options, remove)
            .await
            .map(|()| StatusCode::NO_CONTENT.into_response());
    }
    // The change is as large as the body, so keep the body's share of the memory limit.
    let _share = body.clone();
    let (change, request) = run_blocking(move || (Change::read(&request, body), request)).await?;
    let change = change?;
    let write = move |tx: &mut Transaction| {
        let state = tx.current().clone();
        Writer::new(&caller, &request, &change, Tree::new(&state)).write(tx)
    };
    registry.write(options, write).await
}

/// One attempt at a request's transaction.
struct Writer<'a> {
    caller: &'a Caller,
    request: &'a Request,
    change: &'a Change,
    before: Tree<'a>,
    /// One request uses the same time for all its timestamps.
    now: String,
}

impl<'a> Writer<'a> {
    fn new(caller: &'a Caller, request: &'a Request, change: &'a Change, before: Tree<'a>) -> Self {
        Self {
            caller,
            request,
            change,
            before,
            now: timestamp::now(),
        }
    }

    fn write(&self, tx: &mut Transaction) -> Result<Response, Problem> {
        let mut plans = Vec::new();
        for group in &self.change.groups {
            for schema in &group.schemas {
                plans.push(self.plan(&group.id, schema)?);
            }
        }
        if plans.is_empty() {
            self.authorize(None)?;
        }
        let mut definitions = Vec::new();
        for plan in &plans {
            definitions.extend(plan.definitions()?);
        }
        if let Some(given) = &self.change.root {
            self.write_root(tx, given)?;
        }
        for group in &self.change.groups {
            self.write_group(tx, group, &plans)?;
        }
        self.mark_restored(tx, &plans);
        let mut registration = register_all(tx, self.caller, definitions, false)?;
        registration
            .warnings
            .extend(self.change.warnings.iter().cloned());
        for plan in &plans {
            self.write_versions(tx, plan)?;
            self.write_meta(tx, plan)?;
        }
        self.apply_lifecycles(tx)?;
        let mut response = self.respond(tx.current(), &plans)?;
        headers::warn(response.headers_mut(), &registration.warnings);
        Ok(response)
    }

    /// Authorizes and audits a write to `id`. `None` means an entity without a GTS id.
    fn authorize(&self, id: Option<Id>) -> Result<(), Problem> {
        Ok(authorize(self.caller, Action::Write, id)?)
    }

    fn verify_epoch(&self, record: &Record, given: Option<&Value>) -> Result<(), Problem> {
        record.verify_epoch(given.filter(|_| !self.request.flags.ignore_epoch))
    }

    /// The record of `id` with the attributes `given` applied.
    fn update(
        &self,
        before: Option<&Record>,
        id: &str,
        kind: Kind,
        given: &Attributes,
    ) -> Result<Record, Problem> {
        before.map_or(Ok(()), |record| {
            self.verify_epoch(record, given.get("epoch"))
        })?;
        let mut record = before
            .cloned()
            .unwrap_or_else(|| Record::new(id, &self.now));
        record.update(kind, given, self.change.merge, &self.now)?;
        Ok(record)
    }

    /// Whether to store the root or a group. They have no GTS id, but a vendor may nest its schemas
    /// in them. That is allowed if it changes none of their attributes, and they are then not
    /// written.
    fn may_store(&self, before: Option<&Record>, after: &Record) -> Result<bool, Problem> {
        let is_same = before.map_or(after.attributes.is_empty(), |before| {
            before.attributes == after.attributes
        });
        if is_same && !self.caller.may_all(Action::Write) {
            return Ok(false);
        }
        self.authorize(None).map(|()| true)
    }

    fn write_root(&self, tx: &mut Transaction, given: &Attributes) -> Result<(), Problem> {
        for (name, fixed) in [
            ("capabilities", capabilities::enabled()),
            ("modelsource", model::source()),
        ] {
            let differs = |(part, value): (&String, &Value)| fixed.get(part) != Some(value);
            if given.get(name).is_some_and(|value| {
                value
                    .as_object()
                    .is_none_or(|parts| parts.iter().any(differs))
            }) {
                let error = if name == "capabilities" {
                    "capability_error"
                } else {
                    "model_error"
                };
                let problem =
                    Problem::named(error, format!("There was an error in the {name} provided"));
                return Err(problem.detail(format!(
                    "`{name}` cannot be changed; to import groups alone, use POST"
                )));
            }
        }
        change::verify_named("registry", given, REGISTRY_ID)?;
        let before = self.before.root();
        let root = self.update(Some(&before), REGISTRY_ID, Kind::Root, given)?;
        if self.may_store(Some(&before), &root)? {
            tx.put(key::ROOT.to_owned(), root.to_value());
        }
        Ok(())
    }

    fn write_group(
        &self,
        tx: &mut Transaction,
        change: &GroupChange,
        plans: &[Plan],
    ) -> Result<(), Problem> {
        let id = &change.id;
        // The tree counts GTS schemas by itself, so their group needs no record.
        let grows = plans
            .iter()
            .any(|plan| plan.at.group == *id && plan.family.is_none() && plan.before.is_none());
        if change.attributes.is_none() && !grows {
            return Ok(());
        }
        if change.schemas.is_empty() {
            self.authorize(None)?;
        }
        let before = self.before.group(id);
        let nothing = Attributes::new();
        let mut group = self.update(
            before.as_ref(),
            id,
            Kind::Group,
            change.attributes.as_ref().unwrap_or(&nothing),
        )?;
        if let (None, Some(before)) = (&change.attributes, &before) {
            group.attributes.clone_from(&before.attributes);
        }
        if !self.may_store(before.as_ref(), &group)? {
            return Ok(());
        }
        if before.is_none() {
            path::verify_id("schemagroupid", id)?;
            if let Some(existing) = self.before.entities_of(&id.to_ascii_lowercase()).next() {
                return Err(case_conflict(
                    "schemagroupid",
                    id,
                    existing.definition.id.as_id().last().vendor,
                ));
            }
            self.touch(tx, key::ROOT.to_owned(), REGISTRY_ID, || {
                Some(self.before.root())
            });
        }
        store(tx, key::group(id), &group, "schemagroupid")
    }

    /// Records that the root's or a group's collection gained or lost a member. `unwritten` returns
    /// the owner if it has no record yet.
    fn touch(
        &self,
        tx: &mut Transaction,
        key: String,
        id: &str,
        unwritten: impl FnOnce() -> Option<Record>,
    ) {
        if let Some(mut owner) = Tree::new(tx.current()).record(&key, id).or_else(unwritten) {
            owner.touch(&self.now);
            tx.put(key, owner.to_value());
        }
    }
}

/// Stores a record, unless a sibling has the same id in another letter case.
fn store(
    tx: &mut Transaction,
    key: String,
    record: &Record,
    attribute: &str,
) -> Result<(), Problem> {
    let holder = tx
        .current()
        .record(&key)
        .and_then(|stored| Record::load(stored));
    if let Some(existing) = holder.filter(|holder| holder.id != record.id) {
        return Err(case_conflict(attribute, &record.id, &existing.id));
    }
    tx.put(key, record.to_value());
    Ok(())
}

fn case_conflict(attribute: &str, id: &str, existing: &str) -> Problem {
    Problem::invalid(
        attribute,
        format!("`{id}` differs from the existing `{existing}` only by letter case"),
    )
}
