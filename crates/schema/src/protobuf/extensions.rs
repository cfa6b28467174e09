//! Turns the extensions of messages into plain fields: [`make_fields`].

use std::collections::HashMap;

use prost_reflect::prost_types::{DescriptorProto, FieldDescriptorProto};
use prost_reflect::{DescriptorPool, ExtensionDescriptor, Kind};

use super::descriptor::{Files, visit};
use crate::language::{Place, SchemaError};

/// Moves each extension of `files` into the message that it extends, and says whether there was
/// one. Custom options stay extensions. `pool` is `files`, linked.
pub(super) fn make_fields(files: &mut Files, pool: &DescriptorPool) -> Result<bool, SchemaError> {
    let is_moved = |it: &ExtensionDescriptor| files.contains_key(extended_file(it).as_str());
    let moved: Vec<_> = pool.all_extensions().filter(is_moved).collect();
    if moved.is_empty() {
        return Ok(false);
    }
    moved.iter().try_for_each(verify_movable)?;
    let mut written: HashMap<_, _> = moved.iter().map(|it| (it.full_name(), None)).collect();
    let mut take = |scope: &str, extensions: &mut Vec<FieldDescriptorProto>| {
        extensions.retain(|extension| {
            let name = format!("{scope}.{}", extension.name());
            let options = written.get_mut(name.trim_start_matches('.'));
            options.map(|it| *it = extension.options.clone()).is_none()
        });
    };
    for file in files.values_mut() {
        take(
            file.package.as_deref().unwrap_or_default(),
            &mut file.extension,
        );
        visit(file, &mut |name, it| take(name, &mut it.extension));
    }
    for file in files.values_mut() {
        visit(file, &mut |name, message| {
            message.extension_range.clear();
            let Some(extended) = pool.get_message_by_name(name) else {
                return;
            };
            for extension in extended.extensions() {
                message.field.push(FieldDescriptorProto {
                    json_name: Some(format!("extension {}", extension.number())),
                    name: Some(field_name(message, &extension)),
                    extendee: None,
                    // The linked descriptor has lost its custom options.
                    options: written.remove(extension.full_name()).flatten(),
                    ..extension.field_descriptor_proto().clone()
                });
            }
        });
    }
    Ok(true)
}

fn extended_file(extension: &ExtensionDescriptor) -> String {
    let file = extension.containing_message().parent_file();
    file.name().to_owned()
}

/// A field's type must be known in its message's file, which cannot import its own importer.
fn verify_movable(extension: &ExtensionDescriptor) -> Result<(), SchemaError> {
    let declaring = match extension.kind() {
        Kind::Message(message) => message.parent_file(),
        Kind::Enum(values) => values.parent_file(),
        _ => return Ok(()),
    };
    let extended = extension.containing_message().parent_file();
    if declaring == extended || extended.dependencies().any(|file| file == declaring) {
        return Ok(());
    }
    Err(SchemaError::error(
        Place::Whole,
        format!(
            "the extension {} is not supported: its type is not known in `{}`, the file of the message that it extends",
            extension.full_name(),
            extended.name()
        ),
    ))
}

/// An extension has a scope of its own, so its name may be taken in the message.
fn field_name(message: &DescriptorProto, extension: &ExtensionDescriptor) -> String {
    let name = extension.name();
    let is_taken = message.field.iter().any(|it| it.name() == name)
        || message.oneof_decl.iter().any(|it| it.name() == name)
        || message.nested_type.iter().any(|it| it.name() == name);
    match is_taken {
        true => format!("{name}_{}", extension.number()),
        false => name.to_owned(),
    }
}
