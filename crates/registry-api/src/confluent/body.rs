//! The [`Body`] of a call that sends a schema.

use gts_gateway_registry::RegistryState;
use gts_gateway_registry::confluent::{Reference, Schema, SchemaType, Status, Version, contract};
use serde::Deserialize;
use serde_json::{Value, json};

use super::call::{Call, DEFAULT_CONTEXT};
use super::error::{Code, Error, quoted};
use super::registration::NO_TAG_EDITS;

const MAX_REFERENCES: usize = 512;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Body {
    schema: Option<String>,
    schema_type: Option<String>,
    references: Option<Vec<GivenReference>>,
    metadata: Option<Value>,
    rule_set: Option<Value>,
    pub(super) version: Option<i32>,
    pub(super) id: Option<i32>,
    pub(super) guid: Option<String>,
    schema_tags_to_add: Option<Vec<Value>>,
    schema_tags_to_remove: Option<Vec<Value>>,
}

#[derive(Deserialize)]
struct GivenReference {
    name: String,
    subject: String,
    /// -1 is the latest.
    version: i32,
}

impl Body {
    /// The schema that it gives. Without a text, that is the `latest` version's.
    pub(super) fn schema(
        &self,
        call: &Call,
        state: &RegistryState,
        latest: Option<&Version<'_>>,
        needs_live_references: bool,
    ) -> Result<Schema, Error> {
        let edits = [&self.schema_tags_to_add, &self.schema_tags_to_remove];
        if edits.into_iter().flatten().any(|it| !it.is_empty()) {
            return Err(Code::NotPermitted.with(NO_TAG_EDITS));
        }
        let needs_live = needs_live_references && self.id.is_none_or(|id| id < 0);
        let mut schema = match self.schema.as_deref().filter(|it| !it.trim().is_empty()) {
            Some(text) => Schema {
                schema_type: schema_type(self.schema_type.as_deref())?,
                schema: text.trim_start_matches('\u{feff}').into(),
                references: references(call, state, self.references.as_deref(), needs_live)?,
                ..Schema::default()
            },
            // A new contract for the latest schema.
            None => (latest.filter(|it| call.sees(it)))
                .map(|latest| latest.schema.schema.clone())
                .ok_or_else(|| Error::invalid_schema("it is empty"))?,
        };
        schema.metadata = (self.metadata.as_ref().map(contract::metadata).transpose())
            .map_err(|why| Error::invalid_schema(format!("its metadata: {why}")))?;
        schema.rule_set = (self.rule_set.as_ref().map(contract::rule_set).transpose())
            .map_err(|why| Code::InvalidRuleSet.with(format!("Invalid rule set: {why}")))?;

        Ok(schema)
    }
}

fn schema_type(name: Option<&str>) -> Result<SchemaType, Error> {
    let Some(name) = name.filter(|name| !name.is_empty()) else {
        return Ok(SchemaType::default());
    };
    SchemaType::deserialize(json!(name)).map_err(|_| {
        let name = quoted(name);
        Error::invalid_schema(format!("the type {name} is not AVRO, JSON or PROTOBUF"))
    })
}

/// A version that the caller may not read is refused in the same words as one that does not exist.
fn references(
    call: &Call,
    state: &RegistryState,
    given: Option<&[GivenReference]>,
    needs_live: bool,
) -> Result<Vec<Reference>, Error> {
    let given = given.unwrap_or_default();
    if given.len() > MAX_REFERENCES {
        return Err(Error::invalid_schema(format!(
            "it has more than {MAX_REFERENCES} references"
        )));
    }
    let resolve = |given: &GivenReference| {
        let subject = given
            .subject
            .strip_prefix(DEFAULT_CONTEXT)
            .unwrap_or(&given.subject);
        let subjects = state.subjects();
        let is_live = |it: &Version<'_>| it.status == Status::Live;
        let found = match u32::try_from(given.version) {
            Ok(number) => subjects.version(subject, number),
            Err(_) => subjects
                .versions(subject)
                .rfind(is_live)
                .filter(|_| given.version == -1),
        };
        match found.filter(|it| call.sees(it) && (is_live(it) || !needs_live)) {
            Some(found) => Ok(Reference {
                name: given.name.clone(),
                subject: subject.to_owned(),
                version: found.number,
            }),
            None => Err(Error::invalid_schema(format!(
                "its reference {} is to version {} of the subject {}, which is not found",
                quoted(&given.name),
                given.version,
                quoted(subject)
            ))),
        }
    };
    given.iter().map(resolve).collect()
}
