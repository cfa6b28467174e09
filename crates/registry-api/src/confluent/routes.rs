//! Sends a call to its handler: [`read`] for all that the state answers, and [`write`] for the rest.

use gts_gateway_registry::{RegistryState, Transaction};
use serde_json::{Value, json};

use super::call::Call;
use super::error::{Code, Error};
use super::{compatibility, config, deletion, mode, registration, schemas, subjects};

/// The body of a successful answer.
pub(super) enum Reply {
    Json(Value),
    /// A schema's own text.
    Schema(String),
}

/// `None` if the call needs a write.
pub(super) fn read(call: &Call, state: &RegistryState) -> Result<Option<Reply>, Error> {
    let path = call.path();
    let target = |subject| config::alias_target(call, state, subject);
    let value = match (call.method.as_str(), path.as_slice()) {
        ("GET", ["subjects"]) => subjects::list(call, state)?,
        ("POST", ["subjects", subject]) => registration::look_up(call, state, &target(subject))?,
        ("GET", ["subjects", subject, "metadata"]) => {
            subjects::with_metadata(call, state, &target(subject))?
        }
        ("GET", ["subjects", subject, "versions"]) => {
            subjects::versions(call, state, &target(subject))?
        }
        ("POST", ["subjects", subject, "versions"]) => {
            let known = registration::known(call, state, &target(subject))?;
            return Ok(known.map(Reply::Json));
        }
        ("GET", ["subjects", subject, "versions", version]) => {
            subjects::version(call, state, &target(subject), version)?
        }
        ("GET", ["subjects", subject, "versions", version, "schema"]) => {
            return subjects::version(call, state, &target(subject), version).map(text_of);
        }
        ("GET", ["subjects", subject, "versions", version, "referencedby"]) => {
            subjects::referenced_by(call, state, &target(subject), version)?
        }
        ("POST", ["subjects", _, "versions", _, "tags"]) => {
            return Err(Code::NotPermitted.with(registration::NO_TAG_EDITS));
        }

        ("GET", ["schemas"]) => schemas::list(call, state)?,
        ("GET", ["schemas", "types"]) => json!(["JSON", "PROTOBUF", "AVRO"]),
        ("GET", ["schemas", "ids", id]) => schemas::by_id(call, state, id)?,
        ("GET", ["schemas", "ids", id, "schema"]) => {
            return schemas::by_id(call, state, id).map(text_of);
        }
        ("GET", ["schemas", "ids", id, "subjects"]) => schemas::subjects(call, state, id)?,
        ("GET", ["schemas", "ids", id, "versions"]) => schemas::versions(call, state, id)?,
        ("GET", ["schemas", "guids", guid]) => schemas::by_guid(call, state, guid)?,
        ("GET", ["schemas", "guids", guid, "ids"]) => schemas::ids(call, state, guid)?,

        (
            "POST",
            [
                "compatibility",
                "subjects",
                subject,
                "versions",
                version @ ..,
            ],
        ) if version.len() <= 1 => {
            compatibility::test(call, state, &target(subject), version.first().copied())?
        }
        ("GET", ["config", subject @ ..]) if subject.len() <= 1 => {
            config::show(call, state, subject.first().copied())?
        }
        ("GET", ["mode", subject @ ..]) if subject.len() <= 1 => {
            mode::show(call, state, subject.first().copied())?
        }
        ("PUT" | "DELETE", ["config" | "mode"] | ["config" | "mode", _])
        | ("DELETE", ["subjects", _] | ["subjects", _, "versions", _]) => return Ok(None),

        // Serializers and consoles ask for these first. Without associations, a serializer takes
        // `<topic>-value` for its subject.
        ("GET" | "POST", []) => json!({}),
        ("GET", ["associations", ..] | ["exporters"]) => json!([]),
        ("GET", ["contexts"]) => call.page(["."])?,
        ("GET", ["v1", "metadata", "id"]) => json!({
            "scope": { "path": [], "clusters": { "schema-registry-cluster": "gts-gateway" } }
        }),
        ("GET", ["v1", "metadata", "version"]) => {
            json!({ "version": env!("CARGO_PKG_VERSION"), "commitId": "" })
        }
        (_, path) => return Err(unknown(path)),
    };
    Ok(Some(Reply::Json(value)))
}

pub(super) fn write(call: &Call, transaction: &mut Transaction) -> Result<Reply, Error> {
    let path = call.path();
    let state = transaction.current().clone();
    let target = |subject| config::alias_target(call, &state, subject);
    let value = match (call.method.as_str(), path.as_slice()) {
        ("POST", ["subjects", subject, "versions"]) => {
            registration::register(call, transaction, &target(subject))
        }
        ("DELETE", ["subjects", subject]) => deletion::subject(call, transaction, &target(subject)),
        ("DELETE", ["subjects", subject, "versions", version]) => {
            deletion::version(call, transaction, &target(subject), version)
        }
        ("PUT", ["config", rest @ ..]) => config::update(call, transaction, rest.first().copied()),
        ("DELETE", ["config", rest @ ..]) => {
            config::delete(call, transaction, rest.first().copied())
        }
        ("PUT", ["mode", rest @ ..]) => mode::update(call, transaction, rest.first().copied()),
        ("DELETE", ["mode", rest @ ..]) => mode::delete(call, transaction, rest.first().copied()),
        (_, path) => Err(unknown(path)),
    };
    value.map(Reply::Json)
}

fn text_of(schema: Value) -> Option<Reply> {
    let text = schema.get("schema").and_then(Value::as_str);
    Some(Reply::Schema(text.unwrap_or_default().to_owned()))
}

fn unknown(path: &[&str]) -> Error {
    match path {
        ["subjects" | "schemas" | "config" | "mode"]
        | ["subjects" | "config" | "mode", _]
        | ["subjects", _, "versions"]
        | ["subjects", _, "versions", _]
        | ["schemas", "ids" | "guids", _] => Code::WrongMethod.with("HTTP 405 Method Not Allowed"),
        _ => Code::NoSuchRoute.with("HTTP 404 Not Found"),
    }
}
