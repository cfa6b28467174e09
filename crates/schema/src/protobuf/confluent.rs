//! Protobuf's compatibility as Confluent's registry judges it: [`incompatibilities`].
//!
//! It compares whole files, message by message and by name, since a frame can name any message.

use std::collections::{HashMap, HashSet, VecDeque};

use prost_reflect::prost_types::field_descriptor_proto::Label;
use prost_reflect::{
    FieldDescriptor, FileDescriptor, Kind, MessageDescriptor, OneofDescriptor, Syntax,
};

use crate::confluent::Incompatibility;

pub(crate) fn incompatibilities(
    reader: &FileDescriptor,
    writer: &FileDescriptor,
) -> Vec<Incompatibility> {
    let mut comparison = Comparison::default();
    if reader.package_name() != writer.package_name() {
        comparison.report("PACKAGE_CHANGED", "");
    }
    comparison.declared(reader.messages(), writer.messages());
    while let Some((read, written)) = comparison.waiting.pop_front() {
        comparison.declared(read.child_messages(), written.child_messages());
        comparison.oneofs(&read, &written);
        comparison.fields(&read, &written);
    }
    comparison.found
}

#[derive(Default)]
struct Comparison {
    /// Pairs of a reader's message and a writer's.
    waiting: VecDeque<(MessageDescriptor, MessageDescriptor)>,
    seen: HashSet<(String, String)>,
    found: Vec<Incompatibility>,
}

impl Comparison {
    fn report(&mut self, kind: &str, path: &str) {
        self.found.push(Incompatibility {
            kind: kind.to_owned(),
            path: format!("#/{path}"),
        });
    }

    fn enqueue(&mut self, read: MessageDescriptor, written: MessageDescriptor) {
        let names = (read.full_name().to_owned(), written.full_name().to_owned());
        if self.seen.insert(names) {
            self.waiting.push_back((read, written));
        }
    }

    fn declared(
        &mut self,
        read: impl Iterator<Item = MessageDescriptor>,
        written: impl Iterator<Item = MessageDescriptor>,
    ) {
        let mut read: HashMap<_, _> = read.map(|it| (it.name().to_owned(), it)).collect();
        for message in written.filter(|message| !message.is_map_entry()) {
            match read.remove(message.name()) {
                Some(twin) => self.enqueue(twin, message),
                None => self.report("MESSAGE_REMOVED", &path_of(&message)),
            }
        }
    }

    /// A writer may set two fields that the reader has in one `oneof`, and then one is lost.
    fn oneofs(&mut self, read: &MessageDescriptor, written: &MessageDescriptor) {
        for oneof in read.oneofs().filter(|oneof| !oneof.is_synthetic()) {
            let (mut alone, mut groups) = (0, HashSet::new());
            for field in oneof
                .fields()
                .filter_map(|it| written.get_field(it.number()))
            {
                match oneof_of(&field) {
                    Some(group) => drop(groups.insert(group.name().to_owned())),
                    None => alone += 1,
                }
            }
            let path = format!("{}/{}", path_of(read), oneof.name());
            match alone + groups.len() {
                _ if alone > 1 => self.report("MULTIPLE_FIELDS_MOVED_TO_ONEOF", &path),
                2.. => self.report("FIELD_MOVED_TO_EXISTING_ONEOF", &path),
                _ => {}
            }
        }
        let kept: HashSet<_> = read.oneofs().map(|it| it.name().to_owned()).collect();
        for oneof in written.oneofs().filter(|oneof| !oneof.is_synthetic()) {
            let is_removed = |field: &FieldDescriptor| read.get_field(field.number()).is_none();
            if !kept.contains(oneof.name()) && oneof.fields().all(|it| is_removed(&it)) {
                continue;
            }
            for field in oneof.fields().filter(is_removed) {
                self.report("ONEOF_FIELD_REMOVED", &field_path(&field));
            }
        }
    }

    fn fields(&mut self, read: &MessageDescriptor, written: &MessageDescriptor) {
        let is_required = |field: &FieldDescriptor| label(field) == Some(Label::Required);
        for field in written.fields() {
            let change = match read.get_field(field.number()) {
                Some(twin) => self.field(&twin, &field),
                None => is_required(&field).then_some("REQUIRED_FIELD_REMOVED"),
            };
            if let Some(kind) = change {
                self.report(kind, &field_path(&field));
            }
        }
        for field in read.fields().filter(is_required) {
            if written.get_field(field.number()).is_none() {
                self.report("REQUIRED_FIELD_ADDED", &field_path(&field));
            }
        }
    }

    fn field(&mut self, read: &FieldDescriptor, written: &FieldDescriptor) -> Option<&'static str> {
        match (read.kind(), written.kind()) {
            _ if read.is_map() != written.is_map() => Some("FIELD_KIND_CHANGED"),
            (Kind::Message(to), Kind::Message(from)) if read.is_map() => self
                .field(&to.map_entry_key_field(), &from.map_entry_key_field())
                .or_else(|| self.field(&to.map_entry_value_field(), &from.map_entry_value_field())),
            (Kind::Message(to), Kind::Message(from)) if path_of(&to) == path_of(&from) => {
                self.enqueue(to, from);
                None
            }
            (Kind::Message(_), Kind::Message(_)) => Some("FIELD_NAMED_TYPE_CHANGED"),
            (Kind::Message(_), _) | (_, Kind::Message(_)) => Some("FIELD_KIND_CHANGED"),
            (to, from) if encoding(&to) != encoding(&from) => Some("FIELD_SCALAR_KIND_CHANGED"),
            (Kind::String | Kind::Bytes, _) => None,
            _ => (label(read)? != label(written)?).then_some("FIELD_NUMERIC_LABEL_CHANGED"),
        }
    }
}

/// One member of the scalar types that read each other's bytes.
fn encoding(kind: &Kind) -> Kind {
    match kind {
        Kind::Int64 | Kind::Uint32 | Kind::Uint64 | Kind::Bool | Kind::Enum(_) => Kind::Int32,
        Kind::Sint64 => Kind::Sint32,
        Kind::Sfixed32 => Kind::Fixed32,
        Kind::Sfixed64 => Kind::Fixed64,
        Kind::String => Kind::Bytes,
        other => other.clone(),
    }
}

/// The label that the text spells out.
fn label(field: &FieldDescriptor) -> Option<Label> {
    let proto = field.field_descriptor_proto();
    let is_implied = proto.label() == Label::Optional
        && !proto.proto3_optional()
        && (field.parent_file().syntax() == Syntax::Proto3 || oneof_of(field).is_some());
    (!is_implied).then(|| proto.label())
}

fn oneof_of(field: &FieldDescriptor) -> Option<OneofDescriptor> {
    field.containing_oneof().filter(|it| !it.is_synthetic())
}

/// A message's name without its package.
fn path_of(message: &MessageDescriptor) -> String {
    let name = message.full_name().strip_prefix(message.package_name());
    name.unwrap_or_default()
        .trim_start_matches('.')
        .replace('.', "/")
}

fn field_path(field: &FieldDescriptor) -> String {
    let message = path_of(field.parent_message());
    match oneof_of(field) {
        Some(oneof) => format!("{message}/{}/{}", oneof.name(), field.number()),
        None => format!("{message}/{}", field.number()),
    }
}
