//! A schema that a caller sends for a subject, to register, look up or test: [`Submission`].

use gts_gateway_registry::confluent::{Draft, Numbered, Status, Version, contract};
use gts_gateway_registry::{RegistryState, WriteError};
use gts_gateway_schema::{Definition, confluent};
use serde_json::{Value, json};

use super::body::Body;
use super::call::Call;
use super::config::Config;
use super::error::{Code, Error};
use super::render::SERIALIZED;
use crate::redaction::Redactor;

/// The metadata property that tells apart versions with the same schema.
const VERSION_PROPERTY: &str = "confluent:version";

pub(super) struct Submission<'a> {
    /// The schema as it was sent.
    pub(super) draft: Draft,
    /// The version that the caller expects it to be. 0 is any, and -1 the latest.
    pub(super) version: i32,
    pub(super) id: Option<u32>,
    pub(super) guid: Option<[u8; 16]>,
    pub(super) config: Config,
    /// The subject's versions that are not deleted, whoever may see them.
    pub(super) live: Vec<Version<'a>>,
    pub(super) redactor: Redactor<'a>,
    /// The `format` in which the schema is sent back.
    pub(super) format: Option<&'a str>,
    /// The type that it would be.
    pub(super) definition: Definition,
    state: &'a RegistryState,
}

impl<'a> Submission<'a> {
    /// Reads the call's body. `needs_live_references` refuses references to deleted versions.
    pub(super) fn read(
        call: &'a Call,
        state: &'a RegistryState,
        subject: &str,
        needs_live_references: bool,
    ) -> Result<Self, Error> {
        let body: Body = call.body()?;
        let subjects = state.subjects();
        let live = subjects
            .versions(subject)
            .filter(|it| it.status == Status::Live);
        let live: Vec<_> = live.collect();
        let schema = body.schema(call, state, live.last(), needs_live_references)?;
        let definition = (subjects.next_definition(subject, &schema))
            .map_err(|fault| Error::invalid_schema(fault.message))?;
        let redactor = Redactor::new(&call.caller, state, [&definition]);
        let config = Config::in_scope(state, Some(subject));
        let is_descriptor = confluent::is_descriptor(&definition);
        let normalize = call.flag("normalize") || config.normalize == Some(true);
        let draft = (subjects.draft(subject, schema, normalize))
            .map_err(|fault| Error::invalid_schema(redactor.redact(&fault.message)))?;
        let guid = body.guid.as_deref().map(uuid::Uuid::try_parse).transpose();
        let guid = guid.map_err(|_| Code::BadRequest.with("`guid` is no UUID."))?;
        Ok(Self {
            draft,
            version: body.version.unwrap_or(0),
            id: body.id.and_then(|id| id.try_into().ok()),
            guid: guid.map(uuid::Uuid::into_bytes),
            config,
            live,
            redactor,
            format: call
                .parameter("format")
                .or(is_descriptor.then_some(SERIALIZED)),
            definition,
            state,
        })
    }

    /// The draft with the contract that it would be registered with: the subject's defaults, then its
    /// own or else the latest version's, then the overrides.
    pub(super) fn completed(&self, number: Option<u32>) -> Draft {
        let (own, config) = (&self.draft.schema, &self.config);
        let latest = self.live.last().map(|it| &it.schema.schema);
        let metadata = own
            .metadata
            .as_ref()
            .or(latest.and_then(|it| it.metadata.as_ref()));
        let rule_set = own
            .rule_set
            .as_ref()
            .or(latest.and_then(|it| it.rule_set.as_ref()));
        let is_counted = self.version != 0 || property(metadata, VERSION_PROPERTY).is_some();
        let count = (number.filter(|_| is_counted))
            .map(|number| json!({ "properties": { VERSION_PROPERTY: number.to_string() } }));

        let mut draft = self.draft.clone();
        let (default, forced) = (&config.default_metadata, &config.override_metadata);
        let layers = default.iter().chain(metadata).chain(forced).chain(&count);
        draft.schema.metadata = contract::merge(layers).and_then(|it| contract::metadata(&it).ok());
        let (default, forced) = (&config.default_rule_set, &config.override_rule_set);
        let layers = default.iter().chain(rule_set).chain(forced);
        draft.schema.rule_set = contract::merge(layers).and_then(|it| contract::rule_set(&it).ok());
        draft
    }

    /// The newest of `versions` that is `draft`.
    pub(super) fn find(&self, draft: &Draft, versions: &[Version<'a>]) -> Option<Version<'a>> {
        let has_content = |version: &Version<'_>| {
            draft.has_content_of(version.schema)
                || draft.is_resolved_form_of(version.definition, self.state.catalog())
        };
        let mut same = versions
            .iter()
            .filter(|it| has_contract_of(draft, it.schema));
        same.rfind(|it| has_content(it)).copied()
    }

    /// Holds a schema that brings no id to the rules for new ones.
    pub(super) fn verify_new(&self) -> Result<(), Error> {
        if self.config.validate_new_schemas == Some(false) {
            return Ok(());
        }
        confluent::verify_new(&self.definition, self.state.catalog())
            .map_err(|why| Error::invalid_schema(self.redactor.redact(&why)))
    }

    /// A refused write, without what the caller may not read.
    pub(super) fn refusal(&self, error: WriteError) -> Error {
        match error {
            WriteError::Incompatible { .. } => {
                Code::Incompatible.with(self.redactor.redact_error(error).message)
            }
            WriteError::Refused(_) => {
                let why = self.redactor.redact_error(error).message;
                Error::invalid_schema(why.replace(self.definition.id.as_str(), "the schema"))
            }
            other => other.into(),
        }
    }
}

/// A version's count is ignored, unless `draft` has one too. An empty contract is none.
fn has_contract_of(draft: &Draft, other: &Numbered) -> bool {
    let mut metadata = other.schema.metadata.clone();
    if property(draft.schema.metadata.as_ref(), VERSION_PROPERTY).is_none()
        && let Some(Value::Object(properties)) =
            metadata.as_mut().and_then(|it| it.get_mut("properties"))
    {
        properties.shift_remove(VERSION_PROPERTY);
        metadata = metadata.and_then(|it| contract::metadata(&it).ok());
    }
    let filled = |part: &Option<Value>| part.clone().filter(|it| *it != json!({}));
    filled(&draft.schema.metadata) == filled(&metadata)
        && filled(&draft.schema.rule_set) == filled(&other.schema.rule_set)
}

pub(super) fn property<'a>(metadata: Option<&'a Value>, name: &str) -> Option<&'a Value> {
    metadata?.get("properties")?.get(name)
}
