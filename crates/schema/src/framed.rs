//! Finds the type of a framed record: by its schema id in a [`SchemaIds`], and within a Protobuf
//! file by its message indexes.
//!
//! A subject's version is the type of its file's first message. Each other message is a type whose
//! identifier extends that one, so the rules, routes and masks of the subject cover it, and a rule
//! can still single it out.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use gts_gateway_event::frame::{Indexes, SchemaId};
use gts_gateway_id::{Id, IdBuf, Segment};
use imbl::OrdMap;

use crate::formats::CompiledSchema;
use crate::protobuf::Protobuf;
use crate::{Catalog, Definition, SubjectVersion, Type};

/// What stands between a subject's type and the name of another message of its file.
const MESSAGE_SEGMENT: &str = "confluent.message._.";

/// The types that have each schema id and GUID: one for each subject with that schema.
#[derive(Debug, Clone, Default)]
pub(super) struct SchemaIds(OrdMap<SchemaId, Vec<Arc<Type>>>);

impl SchemaIds {
    /// Indexes `new` in the place of `old`, an earlier compilation of the same type.
    pub(super) fn replace(&mut self, old: Option<Arc<Type>>, new: &Arc<Type>) {
        for id in old.iter().flat_map(|old| old.subject()).flat_map(ids) {
            if let Some(types) = self.0.get_mut(&id) {
                types.retain(|other| other.id() != new.id());
            }
        }
        for id in new.subject().into_iter().flat_map(ids) {
            let types = self.0.entry(id).or_default();
            let at = types.partition_point(|other| rank(other) < rank(new));
            types.insert(at, Arc::clone(new));
        }
    }
}

fn ids(version: &SubjectVersion) -> impl Iterator<Item = SchemaId> {
    let number = SchemaId::Number(version.schema_id);
    version.guid.map(SchemaId::Guid).into_iter().chain([number])
}

fn rank(version: &Type) -> Option<(&str, u32)> {
    version.subject().map(|it| (&*it.subject, it.version))
}

/// How a type relates to the messages of a Protobuf file.
#[derive(Debug)]
pub(super) enum Messages {
    /// It is a registered type. Its other messages are listed at first use.
    All(OnceLock<OtherMessages>),
    /// It is another message of this registered type.
    OneOf(IdBuf),
}

impl Default for Messages {
    fn default() -> Self {
        Self::All(OnceLock::new())
    }
}

/// The messages of a file beside the one that its type stands for.
#[derive(Debug, Default)]
pub(super) struct OtherMessages {
    own: Indexes,
    by_indexes: foldhash::HashMap<Indexes, Arc<Type>>,
    by_token: HashMap<String, Arc<Type>>,
}

impl Catalog {
    /// The types that a frame with this id can stand for, sorted by subject and version.
    #[inline]
    pub fn with_schema_id(&self, id: SchemaId) -> &[Arc<Type>] {
        self.schema_ids.0.get(&id).map_or(&[], Vec::as_slice)
    }

    /// The message type that `id` names. The minor of its last segment picks the file's version.
    pub(super) fn message_type(&self, id: Id<'_>) -> Option<&Arc<Type>> {
        let (file, Segment { name, minor, .. }) = split_message(id)?;
        let file = match minor {
            Some(minor) => self.get(file.with_minor(Some(minor)).as_id()),
            None => self.resolve(file),
        };
        file.filter(|it| it.subject().is_some())?
            .message_with_token(name)
    }

    /// The type in `version`'s file that has the message of `from`. A message may move within its
    /// file. Only a subject's own message may be renamed.
    pub fn same_message<'a>(
        &'a self,
        from: &Type,
        version: &'a Arc<Type>,
    ) -> Result<&'a Arc<Type>, String> {
        let (Some(message), Some(_)) = (from.protobuf(), from.subject()) else {
            return Ok(version);
        };
        let file = self.get(version.file_id().as_id()).unwrap_or(version);
        match file.message_named(&message.local_name()) {
            Some(found) => Ok(found),
            None if from.file_id() == from.id() => Ok(file),
            None => Err(format!(
                "`{}` has no message {}",
                file.id(),
                message.full_name()
            )),
        }
    }
}

/// The subject's type and the last segment, if `id` has the form of a message type.
pub(super) fn split_message(id: Id<'_>) -> Option<(Id<'_>, Segment<'_>)> {
    let file = id.parent().filter(|_| id.is_type())?;
    let rest = id.as_str().strip_prefix(file.as_str())?;
    let last = rest.starts_with(MESSAGE_SEGMENT).then(|| id.last())?;
    (last.major == file.last().major).then_some((file, last))
}

/// The subject's type if `id` has the form of a message type, and else `id`.
#[inline]
pub fn file_type(id: Id<'_>) -> Id<'_> {
    split_message(id).map_or(id, |(file, _)| file)
}

impl Type {
    /// Its place in a Confluent-style registry, if it has one.
    #[inline]
    pub fn subject(&self) -> Option<&SubjectVersion> {
        self.definition.subject.as_ref()
    }

    /// The registered type that has its schema: itself, unless it is another message of a file.
    pub fn file_id(&self) -> &IdBuf {
        match &self.messages {
            Messages::All(_) => self.id(),
            Messages::OneOf(file) => file,
        }
    }

    /// The type of the message that a frame's indexes name in this type's file.
    #[inline]
    pub fn message_at<'a>(self: &'a Arc<Self>, indexes: &[u32]) -> Result<&'a Arc<Self>, String> {
        match self.other_messages() {
            // A file that does not compile passes no event, and its type says so.
            None => Ok(self),
            Some(others) if *others.own == *indexes => Ok(self),
            Some(others) => others.by_indexes.get(indexes).ok_or_else(|| {
                format!(
                    "the message index {indexes:?} names no message that `{}` takes",
                    self.id()
                )
            }),
        }
    }

    /// Itself, and the types of the other messages of its file.
    pub fn with_other_messages(self: &Arc<Self>) -> impl Iterator<Item = &Arc<Self>> {
        let others = self.other_messages().into_iter();
        [self]
            .into_iter()
            .chain(others.flat_map(|it| it.by_token.values()))
    }

    /// The indexes that name its message in a frame, if it is in Protobuf.
    pub fn message_indexes(&self) -> Option<Indexes> {
        self.protobuf().map(Protobuf::indexes)
    }

    /// Whether it is the Avro schema `bytes`, whose framed payload has no length before it.
    #[inline]
    pub fn is_avro_bytes(&self) -> bool {
        matches!(self.format_schemas.last(), Some(CompiledSchema::Avro(avro)) if avro.is_bytes())
    }

    /// Whether it is a subject's version whose `gts-framing` takes only framed records.
    #[inline]
    pub fn needs_frame(&self) -> bool {
        matches!(self.format_schemas.last(), Some(CompiledSchema::Avro(avro)) if avro.needs_outer_frame())
    }

    /// Whether a body that starts like a frame with `id` is this type's own business: the schema
    /// has that `gts-confluent-id`, or takes no frame and may start with any bytes.
    pub fn reads_without_registry(&self, id: SchemaId) -> bool {
        match self.format_schemas.last() {
            _ if self.subject().is_some() => false,
            Some(CompiledSchema::Avro(avro)) => avro.reads_without_registry(id),
            _ => self.format() == crate::Format::Xsd,
        }
    }

    /// The name that Confluent's record name strategies give it.
    pub fn record_name(&self) -> Option<&str> {
        match self.format_schemas.last() {
            Some(CompiledSchema::Avro(avro)) => avro.full_name(),
            Some(CompiledSchema::Protobuf(message)) => Some(message.full_name()),
            _ => self.definition.json.as_ref()?.get("title")?.as_str(),
        }
    }

    fn protobuf(&self) -> Option<&Protobuf> {
        match self.format_schemas.last()? {
            CompiledSchema::Protobuf(message) if self.format() == crate::Format::Protobuf => {
                Some(message)
            }
            _ => None,
        }
    }

    /// The type of this file's message with that name within its package.
    fn message_named<'a>(self: &'a Arc<Self>, local_name: &str) -> Option<&'a Arc<Self>> {
        self.message_with_token(&token(local_name))
    }

    pub(super) fn message_with_token<'a>(self: &'a Arc<Self>, name: &str) -> Option<&'a Arc<Self>> {
        let is_own = token(&self.protobuf()?.local_name()) == name;
        let other = || self.other_messages()?.by_token.get(name);
        is_own.then_some(self).or_else(other)
    }

    #[inline]
    fn other_messages(&self) -> Option<&OtherMessages> {
        let (Messages::All(listed), Some(own)) = (&self.messages, self.protobuf()) else {
            return None;
        };
        Some(listed.get_or_init(|| self.list_messages(own)))
    }

    fn list_messages(&self, own: &Protobuf) -> OtherMessages {
        let mut listed = OtherMessages {
            own: own.indexes(),
            ..OtherMessages::default()
        };
        // Only its own message is known to fit a base.
        if self.subject().is_none() || self.id().as_id().parent().is_some() {
            return listed;
        }
        for message in own.siblings() {
            let (name, indexes) = (token(&message.local_name()), message.indexes());
            if !listed.by_token.contains_key(&name)
                && let Some(other) = self.with_message(&name, message).map(Arc::new)
            {
                listed.by_indexes.insert(indexes, Arc::clone(&other));
                listed.by_token.insert(name, other);
            }
        }
        listed
    }

    /// `None` if the identifier would be too long.
    fn with_message(&self, name: &str, message: Protobuf) -> Option<Self> {
        let Segment { major, minor, .. } = self.id().as_id().last();
        let minor = minor.map(|minor| format!(".{minor}")).unwrap_or_default();
        let id = format!("{}{MESSAGE_SEGMENT}{name}.v{major}{minor}~", self.id());
        let mut definition = Definition::clone(&self.definition);
        definition.id = IdBuf::parse(&id).ok()?;
        Some(Self {
            lifecycle: self.lifecycle.clone(),
            declared: Default::default(),
            definition: Arc::new(definition),
            format: self.format,
            faults: Vec::new(),
            is_faulty: self.is_faulty,
            is_malformed: self.is_malformed,
            is_abstract: self.is_abstract,
            is_final: true,
            missing: Vec::new(),
            traits: self.traits.clone(),
            linked: None,
            validator: None,
            format_schemas: vec![CompiledSchema::Protobuf(message)],
            messages: Messages::OneOf(self.id().clone()),
        })
    }
}

/// A message's name as a token: `Order.LineItem` is `order__line_item`. A name in another style
/// could get the same token, so it ends in its hash.
fn token(local_name: &str) -> String {
    let mut token = String::new();
    for (level, name) in local_name.split('.').enumerate() {
        token.push_str(if level > 0 { "__" } else { "" });
        for (at, letter) in name.char_indices() {
            if at > 0 && letter.is_ascii_uppercase() {
                token.push('_');
            }
            token.push(letter.to_ascii_lowercase());
        }
    }
    let is_pascal_case =
        |name: &str| name.starts_with(|it: char| it.is_ascii_uppercase()) && !name.contains('_');
    if !local_name.split('.').all(is_pascal_case) {
        let hash = uuid::Uuid::new_v5(&uuid::Uuid::NAMESPACE_OID, local_name.as_bytes());
        token.push_str(&format!("_{:08x}", hash.as_fields().0));
    }
    token
}

#[cfg(test)]
mod tests {
    use super::token;

    #[test]
    fn messages_of_different_names_have_different_tokens() {
        assert_eq!(token("Order.LineItem"), "order__line_item");
        let names = [
            "OrderLine",
            "Order.Line",
            "Order_Line",
            "orderLine",
            "order_line",
        ];
        let tokens: std::collections::HashSet<_> = names.map(token).into();
        assert_eq!(tokens.len(), names.len(), "{tokens:?}");
    }
}
