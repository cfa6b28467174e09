//! The entries of a catalog: a compiled [`Type`], or an [`Instance`] that has been validated
//! against its type.

use std::sync::{Arc, OnceLock};

use gts_gateway_document::Fault;
use gts_gateway_event::json::{Node, scan};
use gts_gateway_id::IdBuf;
use serde_json::Value;

use crate::formats::CompiledSchema;
use crate::framed::Messages;
use crate::json::{EffectiveSchema, Linked, Validator, budget};
use crate::{BodyError, Definition, Format, Lifecycle, Selection, Violation};

/// A schema, compiled together with the rest of its chain.
#[derive(Debug)]
pub struct Type {
    pub(super) definition: Arc<Definition>,
    /// A copy of the definition's format, which saves an indirection for each event.
    pub(super) format: Format,
    pub(super) faults: Vec<Fault>,
    pub(super) is_faulty: bool,
    pub(super) is_malformed: bool,
    pub(super) is_abstract: bool,
    pub(super) is_final: bool,
    pub(super) lifecycle: Lifecycle,
    pub(super) missing: Vec<IdBuf>,
    pub(super) traits: Value,
    /// Made for the first check or migration that needs it.
    pub(super) declared: OnceLock<Result<Arc<gts_gateway_cel::Types>, String>>,
    /// The JSON documents of the chain, if they could be linked.
    pub(super) linked: Option<Linked>,
    /// Validates against all JSON Schemas of the chain at once.
    pub(super) validator: Option<Validator>,
    /// The schemas of the chain that are in other languages, base first.
    pub(super) format_schemas: Vec<CompiledSchema>,
    pub(super) messages: Messages,
}

impl Type {
    /// Its identifier.
    pub fn id(&self) -> &IdBuf {
        &self.definition.id
    }

    /// The language of its own schema.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The document that it was compiled from.
    pub fn definition(&self) -> &Arc<Definition> {
        &self.definition
    }

    /// An object: the traits that its chain sets, and the defaults of the rest.
    pub fn traits(&self) -> &Value {
        &self.traits
    }

    /// Whether its events are JSON, for [`Self::validate`], and not bytes, for [`Self::decode`].
    pub fn is_json(&self) -> bool {
        self.format().is_json()
    }

    /// Whether `x-gts-abstract` is set, or it is a `.proto` file without a message.
    pub fn is_abstract(&self) -> bool {
        self.is_abstract
    }

    /// Whether it is withdrawn or deprecated.
    #[inline]
    pub fn lifecycle(&self) -> &Lifecycle {
        &self.lifecycle
    }

    /// Its errors and warnings.
    pub fn faults(&self) -> &[Fault] {
        &self.faults
    }

    /// Whether it has an error, and so passes no event.
    pub fn is_faulty(&self) -> bool {
        self.is_faulty
    }

    /// Whether an `x-gts-*` keyword is malformed. No later registration can fix that.
    pub fn is_malformed(&self) -> bool {
        self.is_malformed
    }

    /// The bases and referenced types that it needs and that are not registered.
    pub fn missing(&self) -> &[IdBuf] {
        &self.missing
    }

    /// A small JSON event that fits its whole chain, if one can be found.
    pub fn example(&self) -> Option<Value> {
        super::compat::example(self)
    }

    /// Whether a JSON Schema of its chain names this property at the root.
    pub fn declares(&self, name: &str) -> bool {
        let declares = || Some(self.effective().ok()?.widened().has_name(name));
        budget::for_schemas(declares).is_none_or(|found| found == Some(true))
    }

    /// Validates a JSON event against every type of the chain.
    #[inline]
    pub fn validate(&self, event: Node<'_>) -> Result<(), Vec<Violation>> {
        self.require_usable()?;
        self.validate_chain(event)
    }

    /// The results of the fast validator and of `jsonschema`, for differential tests. `None` if the
    /// type has no fast validator.
    pub fn fast_and_full_results(&self, event: Node<'_>) -> Option<[bool; 2]> {
        self.validator.as_ref()?.fast_and_full_results(event)
    }

    /// The same as [`Self::validate`], for a document that is not an event's text.
    pub fn validate_value(&self, value: &Value) -> Result<(), Vec<Violation>> {
        let text = value.to_string();
        let scanned =
            scan(text.as_bytes()).map_err(|error| vec![Violation::whole(error.to_string())])?;
        self.validate(scanned.root())
    }

    /// Validates a body that is not JSON against every type of the chain. Returns its attributes as
    /// JSON text, if it has any.
    pub fn decode(&self, body: &[u8]) -> Result<Option<String>, BodyError> {
        self.decode_within(body, body.len())
    }

    /// [`Self::decode`], where the attributes need have only what `selection` reaches.
    pub fn decode_selected(
        &self,
        body: &[u8],
        selection: &Selection,
    ) -> Result<Option<String>, BodyError> {
        let Some((own, bases)) = self
            .format_schemas
            .split_last()
            .filter(|_| !self.reads_json())
        else {
            return self.decode(body);
        };
        self.require_usable().map_err(BodyError::Violations)?;
        let attributes = own.decode_selected(body, selection)?;
        for base in bases {
            own.validate_against_base(base, body)?;
        }
        Ok(attributes)
    }

    /// The part of `selection` that its events can have. It decodes faster.
    pub fn narrow(&self, selection: &Selection) -> Selection {
        match self.format_schemas.last() {
            Some(CompiledSchema::Avro(avro)) => avro.narrow(selection),
            Some(CompiledSchema::Protobuf(protobuf)) => protobuf.narrow(selection),
            _ => Selection::default(),
        }
    }

    /// Whether a schema of its chain is for JSON, and so needs all fields of a binary body.
    pub(super) fn reads_json(&self) -> bool {
        let mut formats = self.format_schemas.iter().map(CompiledSchema::format);
        self.is_json() || self.validator.is_some() || formats.any(Format::is_json)
    }

    /// [`Self::decode`], with the limits on attributes that an event of `sent_bytes` has.
    pub(super) fn decode_within(
        &self,
        body: &[u8],
        sent_bytes: usize,
    ) -> Result<Option<String>, BodyError> {
        self.require_usable().map_err(BodyError::Violations)?;
        let Some((own, bases)) = self.format_schemas.split_last().filter(|_| !self.is_json())
        else {
            return Err(BodyError::Malformed("the body must be JSON".to_owned()));
        };
        let attributes = own.decode_within(body, sent_bytes)?;
        let (json_bases, binary_bases): (Vec<_>, Vec<_>) =
            bases.iter().partition(|base| base.format().is_json());
        for base in binary_bases {
            own.validate_against_base(base, body)?;
        }
        if self.validator.is_some() || !json_bases.is_empty() {
            let refuse = |cause: String| BodyError::Violations(vec![Violation::whole(cause)]);
            let text = attributes.as_deref().ok_or_else(|| {
                refuse("it has no attributes to hold against its JSON base".to_owned())
            })?;
            let scanned = scan(text.as_bytes()).map_err(|error| refuse(error.to_string()))?;
            self.validate_json(scanned.root(), json_bases)
                .map_err(BodyError::Violations)?;
        }
        Ok(attributes)
    }

    #[inline]
    fn require_usable(&self) -> Result<(), Vec<Violation>> {
        let cause = match (self.is_faulty, self.is_abstract) {
            (false, false) => return Ok(()),
            (true, _) => "has faults in its schema, so no event fits it",
            (false, true) if !self.is_json() => "declares no message, and can only be imported",
            (false, true) => "is abstract: use a type that derives from it",
        };
        Err(vec![Violation::whole(format!(
            "the type {} {cause}",
            self.id()
        ))])
    }

    /// Validates an event even if the type is abstract.
    #[inline]
    pub(super) fn validate_chain(&self, event: Node<'_>) -> Result<(), Vec<Violation>> {
        self.validate_json(event, &self.format_schemas)
    }

    #[inline]
    fn validate_json<'a>(
        &self,
        event: Node<'_>,
        format_schemas: impl IntoIterator<Item = &'a CompiledSchema>,
    ) -> Result<(), Vec<Violation>> {
        self.validator
            .as_ref()
            .map_or(Ok(()), |validator| validator.validate(event))?;
        format_schemas
            .into_iter()
            .try_for_each(|schema| schema.validate(event))
    }

    /// The chain's effective schema for a whole JSON event.
    pub(super) fn effective(&self) -> Result<EffectiveSchema<'_>, String> {
        let linked = self.linked.as_ref().ok_or_else(|| self.unusable())?;
        Ok(EffectiveSchema::of(
            &linked.graph,
            linked.roots.iter().copied(),
        ))
    }

    /// Its own schema, if that is in another language than JSON Schema.
    pub(super) fn own_schema(&self) -> Result<&CompiledSchema, String> {
        self.format_schemas
            .last()
            .filter(|schema| schema.format() == self.format())
            .ok_or_else(|| self.unusable())
    }

    fn unusable(&self) -> String {
        let error = self.faults.iter().find(|fault| fault.is_error());
        error.map_or_else(
            || format!("{} does not compile", self.id()),
            |fault| fault.message.clone(),
        )
    }
}

/// A registered document that is not a schema, such as a topic.
#[derive(Debug)]
pub struct Instance {
    pub(super) definition: Arc<Definition>,
    pub(super) faults: Vec<Fault>,
}

impl Instance {
    /// Its identifier.
    pub fn id(&self) -> &IdBuf {
        &self.definition.id
    }

    /// The parsed document.
    pub fn value(&self) -> &Value {
        self.definition.json.as_deref().unwrap_or(&Value::Null)
    }

    /// The document that it was compiled from.
    pub fn definition(&self) -> &Arc<Definition> {
        &self.definition
    }

    /// Its errors and warnings.
    pub fn faults(&self) -> &[Fault] {
        &self.faults
    }

    /// Whether its type is missing, or does not accept it.
    pub fn is_faulty(&self) -> bool {
        self.faults.iter().any(Fault::is_error)
    }
}
