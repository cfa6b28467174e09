//! Reads schemas by id and by GUID. An id answers even after its versions are deleted, because
//! records still carry it.

use gts_gateway_registry::RegistryState;
use gts_gateway_registry::confluent::{Numbered, Version};
use serde_json::{Value, json};
use uuid::Uuid;

use super::call::Call;
use super::error::{Code, Error};
use super::render;
use super::subjects::with_prefix;

/// A schema, and the versions with its id that the caller may read.
struct Found<'a> {
    id: u32,
    schema: &'a Numbered,
    first: Version<'a>,
}

impl<'a> Found<'a> {
    fn new(call: &Call, state: &'a RegistryState, id: u32) -> Option<Self> {
        let subjects = state.subjects();
        Some(Self {
            id,
            schema: subjects.schema(id)?,
            first: subjects.with_id(id).find(|it| call.sees(it))?,
        })
    }

    fn by_id(call: &Call, state: &'a RegistryState, id: &str) -> Result<Self, Error> {
        let found = id.parse().ok().and_then(|id| Self::new(call, state, id));
        found.ok_or_else(|| not_found(id))
    }

    /// At least one.
    fn by_guid(call: &Call, state: &'a RegistryState, guid: &str) -> Result<Vec<Self>, Error> {
        let bytes = Uuid::try_parse(guid).map_err(|_| not_found(guid))?;
        let ids = state.subjects().ids_of(bytes.into_bytes());
        let found: Vec<_> = ids.filter_map(|id| Self::new(call, state, id)).collect();
        match found.is_empty() {
            true => Err(not_found(guid)),
            false => Ok(found),
        }
    }

    fn render(&self, call: &Call, state: &RegistryState) -> Result<Value, Error> {
        let format = call.parameter("format");
        render::schema(state, self.schema, self.first.definition, format)
    }
}

fn not_found(id: &str) -> Error {
    let id = gts_gateway_id::excerpt(id, 64);
    Code::NoSuchSchema.with(format!("Schema {id} not found"))
}

pub(super) fn list(call: &Call, state: &RegistryState) -> Result<Value, Error> {
    let has_rule_type = |version: &&Version<'_>| {
        let Some(wanted) = call.parameter("ruleType") else {
            return true;
        };
        let lists = version
            .schema
            .schema
            .rule_set
            .iter()
            .filter_map(Value::as_object);
        let mut rules = lists
            .flat_map(|it| it.values())
            .filter_map(Value::as_array)
            .flatten();
        rules.any(|rule| rule.get("type").is_some_and(|it| it == wanted))
    };
    let versions = with_prefix(call, state);
    let latest_only = call.flag("latestOnly");
    let groups = versions.chunk_by(|one, other| latest_only && one.subject == other.subject);
    let page = call.paged(groups.filter_map(<[_]>::last).filter(has_rule_type))?;
    page.map(|it| render::version(state, it, None)).collect()
}

pub(super) fn by_id(call: &Call, state: &RegistryState, id: &str) -> Result<Value, Error> {
    let schema = Found::by_id(call, state, id)?.render(call, state)?;
    if !call.flag("fetchMaxId") {
        return Ok(schema);
    }
    let visible = state.subjects().all().filter(|it| call.sees(it));
    let highest = visible.map(|it| it.id).max();
    Ok(render::joined(schema, json!({ "maxId": highest })))
}

fn listed<'a>(call: &Call, state: &'a RegistryState, id: &str) -> Result<Vec<Version<'a>>, Error> {
    let id = Found::by_id(call, state, id)?.id;
    let versions = state.subjects().with_id(id);
    Ok(versions
        .filter(|it| it.id == id && call.lists(it))
        .collect())
}

pub(super) fn subjects(call: &Call, state: &RegistryState, id: &str) -> Result<Value, Error> {
    let mut names: Vec<_> = listed(call, state, id)?
        .iter()
        .map(|it| it.subject)
        .collect();
    names.dedup();
    call.page(names)
}

pub(super) fn versions(call: &Call, state: &RegistryState, id: &str) -> Result<Value, Error> {
    let versions = listed(call, state, id)?.into_iter();
    call.page(versions.map(|it| json!({ "subject": it.subject, "version": it.number })))
}

pub(super) fn by_guid(call: &Call, state: &RegistryState, guid: &str) -> Result<Value, Error> {
    let found = Found::by_guid(call, state, guid)?;
    found
        .first()
        .ok_or_else(|| not_found(guid))?
        .render(call, state)
}

pub(super) fn ids(call: &Call, state: &RegistryState, guid: &str) -> Result<Value, Error> {
    let found = Found::by_guid(call, state, guid)?.into_iter();
    call.page(found.map(|it| json!({ "context": ".", "id": it.id })))
}
