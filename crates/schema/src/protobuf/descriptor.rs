//! Compiles a `.proto` text into a descriptor. The main function is [`compile`].

use prost_reflect::prost_types::{DescriptorProto, FieldDescriptorProto, FileDescriptorProto};
use prost_reflect::{DescriptorPool, FileDescriptor};
use protox::file::{File, FileResolver, GoogleFileResolver};

use crate::language::{Place, SchemaError};

const FILE_NAME: &str = "gts-schema.proto";

/// The file's descriptor. An extension of one of its messages is a plain field there, so that
/// validation, casts and comparisons all see it.
pub(super) fn compile(text: &str) -> Result<FileDescriptor, SchemaError> {
    let parsed = File::from_source(FILE_NAME, text).map_err(|error| schema_error(&error))?;
    let mut proto = parsed.file_descriptor_proto().clone();
    let pool = match link(parsed) {
        // `protoc` lets the JSON names of proto2 fields clash, and no JSON name is used here.
        Err(error) if proto.syntax() != "proto3" && error.to_string().contains("JSON name") => {
            visit(&mut proto, &mut |_, message| {
                for field in message.field.iter_mut().filter(|it| it.json_name.is_none()) {
                    field.json_name = field.name.clone();
                }
            });
            link(File::from_file_descriptor_proto(proto))
        }
        linked => linked,
    };
    let file = own_file(&pool.map_err(|error| schema_error(&error))?)?;
    if file.parent_pool().all_extensions().len() == 0 {
        return Ok(file);
    }
    let flat = link(File::from_file_descriptor_proto(with_extensions_as_fields(
        &file,
    )));
    own_file(&flat.map_err(|error| schema_error(&error))?)
}

fn link(file: File) -> Result<DescriptorPool, protox::Error> {
    let mut compiler = protox::Compiler::with_file_resolver(Imports(file));
    compiler.open_file(FILE_NAME)?;
    Ok(compiler.descriptor_pool())
}

fn own_file(pool: &DescriptorPool) -> Result<FileDescriptor, SchemaError> {
    pool.get_file_by_name(FILE_NAME)
        .ok_or_else(|| SchemaError::error(Place::Whole, "the schema declares no message"))
}

fn with_extensions_as_fields(file: &FileDescriptor) -> FileDescriptorProto {
    let mut proto = file.file_descriptor_proto().clone();
    proto.extension.clear();
    visit(&mut proto, &mut |name, message| {
        message.extension.clear();
        message.extension_range.clear();
        let Some(extended) = file.parent_pool().get_message_by_name(name) else {
            return;
        };
        for extension in extended.extensions() {
            // An extension has a scope of its own, so its name may be taken in the message.
            let own = format!("{name}.{}", extension.name());
            let is_taken = message.field.iter().any(|it| it.name() == extension.name())
                || message
                    .oneof_decl
                    .iter()
                    .any(|it| it.name() == extension.name())
                || file.parent_pool().get_message_by_name(&own).is_some();
            let name = match is_taken {
                true => format!("{}_{}", extension.name(), extension.number()),
                false => extension.name().to_owned(),
            };
            message.field.push(FieldDescriptorProto {
                json_name: Some(format!("extension {}", extension.number())),
                name: Some(name),
                extendee: None,
                ..extension.field_descriptor_proto().clone()
            });
        }
    });
    proto
}

/// Calls `each` with every message of the file, and its full name.
fn visit(file: &mut FileDescriptorProto, each: &mut dyn FnMut(&str, &mut DescriptorProto)) {
    let package = file.package().to_owned();
    let mut waiting: Vec<_> = file
        .message_type
        .iter_mut()
        .map(|it| (package.clone(), it))
        .collect();
    while let Some((scope, message)) = waiting.pop() {
        let name = format!("{scope}.{}", message.name());
        let name = name.trim_start_matches('.');
        each(name, message);
        waiting.extend(
            message
                .nested_type
                .iter_mut()
                .map(|it| (name.to_owned(), it)),
        );
    }
}

/// The schema itself and Google's well-known types, which are built in. Never a file.
struct Imports(File);

impl FileResolver for Imports {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        match name {
            FILE_NAME => Ok(self.0.clone()),
            _ => GoogleFileResolver::new().open_file(name),
        }
    }
}

fn schema_error(error: &protox::Error) -> SchemaError {
    // The position is public only in the debug form, `file:line:column: message`.
    let located = format!("{error:?}");
    let mut numbers = located.split(':').skip(1).map(|number| number.parse().ok());
    let place = match (numbers.next().flatten(), numbers.next().flatten()) {
        (Some(line), Some(column)) => Place::line(line, column),
        _ => Place::Whole,
    };
    if error.is_file_not_found() {
        return SchemaError::error(
            place,
            format!("{error}: a schema can import only google/protobuf/*.proto"),
        );
    }
    SchemaError::error(place, error.to_string())
}
