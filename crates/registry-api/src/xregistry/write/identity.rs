//! Finds the GTS identifier of a version, if it has one.
//!
//! The path, the `gtsid` attribute and the document can each give it. They must agree.

use gts_gateway_id::{Id, IdBuf};
use gts_gateway_registry::{limits, locate};
use gts_gateway_schema::{Definition, Format};
use serde_json::Value;

use super::super::document::INSTANCE_FORMAT;
use super::super::path::SchemaPath;
use super::super::problem::Problem;
use super::change::VersionChange;

/// The id that a version gives itself, by its `gtsid` or in its document.
pub(super) fn claimed(version: &VersionChange) -> Result<Option<IdBuf>, Problem> {
    let by_attribute = match version.attributes.get("gtsid") {
        None | Some(Value::Null) => None,
        Some(value) => {
            let parsed = IdBuf::parse(value.as_str().unwrap_or_default());
            Some(parsed.map_err(|error| Problem::invalid("gtsid", error.to_string()))?)
        }
    };
    let by_document = match json(version).map(Definition::from_json).transpose() {
        Ok(found) => found.flatten().map(|definition| definition.id),
        Err(fault) => return Err(Problem::invalid("schema", fault.message)),
    };
    match (by_attribute, by_document) {
        (Some(given), Some(own)) if given != own => {
            Err(Problem::mismatched_id("GTS", given.as_str(), own.as_str()))
        }
        (given, own) => Ok(given.or(own)),
    }
}

fn json(version: &VersionChange) -> Option<Value> {
    limits::parse(version.document()?.text().ok()?.as_bytes()).ok()
}

/// The GTS family that a `schemaid` names. Ids that start with `gts.` are reserved for families.
pub(super) fn family(at: &SchemaPath) -> Result<Option<String>, Problem> {
    if !at.schema.to_ascii_lowercase().starts_with("gts.") {
        return Ok(None);
    }
    let id =
        Id::parse(&at.schema).map_err(|error| Problem::invalid("schemaid", error.to_string()))?;
    verify_address(id, at, None)?;
    Ok(Some(at.schema.clone()))
}

/// Rejects a GTS id at any path but its own address, where readers look for it.
pub(super) fn verify_address(
    id: Id,
    at: &SchemaPath,
    version: Option<&str>,
) -> Result<(), Problem> {
    let right = locate(id);
    let parts = [
        ("schemagroup", at.group.as_str(), &right.group),
        ("schema", &at.schema, &right.schema),
        ("version", version.unwrap_or(&right.version), &right.version),
    ];
    let Some((kind, given, expected)) = parts
        .into_iter()
        .find(|(_, given, expected)| given != expected)
    else {
        return Ok(());
    };
    let place = SchemaPath {
        group: right.group.clone(),
        schema: right.schema.clone(),
    }
    .version_xid(&right.version);
    Err(Problem::mismatched_id(kind, given, expected)
        .detail(format!("`{}` belongs at {place}", id.as_str())))
}

/// The id of the version `version` of a family.
pub(super) fn member(family: &str, version: &str) -> Result<IdBuf, Problem> {
    let id = Id::parse(family)
        .ok()
        .map(|family| family.with_minor(version.parse().ok()));
    id.filter(|id| locate(id.as_id()).version == version)
        .ok_or_else(|| {
            Problem::invalid(
                "versionid",
                format!(
                    "a version of `{family}` is a minor number, or `none` for the id without one"
                ),
            )
        })
}

/// What to register for a version that comes with its document. `inherited` is the format of
/// the schema's other versions.
pub(super) fn definition(
    id: &IdBuf,
    version: &VersionChange,
    inherited: Option<Format>,
) -> Result<Option<Definition>, Problem> {
    let Some(document) = version.document() else {
        return Ok(None);
    };
    let name = version
        .text("format")
        .filter(|name| !name.eq_ignore_ascii_case(INSTANCE_FORMAT));
    let format = match (name, id.as_id().is_type()) {
        (None, false) => Format::JsonSchema,
        (Some(_), false) => {
            return Err(Problem::invalid(
                "format",
                format!("that of an instance is {INSTANCE_FORMAT}"),
            ));
        }
        (Some(name), true) => known_format(name)?,
        (None, true) => {
            let found = inherited.or_else(|| json(version).as_ref().map(Format::of_document));
            found.ok_or_else(|| {
                Problem::missing("format: the document is not JSON, so its format must be named")
            })?
        }
    };
    let definition = Definition::from_text(id.clone(), format, &document.text()?);
    let definition = definition.map_err(|fault| Problem::invalid("schema", fault.message))?;
    let definition = match version.attributes.get("gtsimports") {
        None | Some(Value::Null) => definition,
        Some(entries) => serde_json::from_value(entries.clone())
            .map_err(|error| error.to_string())
            .and_then(|entries| definition.with_imports(entries))
            .map_err(|cause| Problem::invalid("gtsimports", cause))?,
    };
    Ok(Some(match name {
        Some(name) => definition.named(name),
        None => definition,
    }))
}

fn known_format(name: &str) -> Result<Format, Problem> {
    Format::from_name(name).ok_or_else(|| {
        Problem::invalid(
            "format",
            format!("`{name}` is none of JsonSchema, JsonStructure, Avro, Protobuf and XSD"),
        )
    })
}
