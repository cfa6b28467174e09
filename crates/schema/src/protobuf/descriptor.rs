//! Compiles a `.proto` text and its imports into a descriptor. The main function is [`compile`].

use std::collections::{BTreeMap, HashMap};

use prost_reflect::prost_types::{DescriptorProto, FileDescriptorProto};
use prost_reflect::{DescriptorPool, FileDescriptor};
use protox::file::{File, FileResolver, GoogleFileResolver};

use super::source::Prescan;
use super::{built_in, edition, extensions};
use crate::imports::Imported;
use crate::language::{Place, SchemaError};

const FILE_NAME: &str = "gts-schema.proto";

/// Parsed files, by the names that they are imported under.
pub(super) type Files = BTreeMap<String, FileDescriptorProto>;

/// The file's descriptor. An extension of a message is a plain field there, so that validation,
/// casts and comparisons all see it. Custom options stay readable.
pub(super) fn compile(text: &str, imported: &[Imported]) -> Result<FileDescriptor, SchemaError> {
    let (mut files, file) = as_written(text, imported)?;
    match extensions::make_fields(&mut files, file.parent_pool())? {
        true => own_file(link(&files, None)),
        false => Ok(file),
    }
}

/// The parsed files, and the descriptor of `text` with its extensions where they are written.
pub(super) fn as_written(
    text: &str,
    imported: &[Imported],
) -> Result<(Files, FileDescriptor), SchemaError> {
    let own = File::from_source(FILE_NAME, text).map_err(|error| schema_error(&error))?;
    let mut files = with_imports(own.file_descriptor_proto().clone(), imported)?;
    let pool = match link(&files, Some(own)) {
        // `protoc` lets the JSON names of proto2 fields clash, and no JSON name is used here.
        Err(error) if error.to_string().contains("JSON name") => {
            for file in files.values_mut().filter(|it| it.syntax() != "proto3") {
                visit(file, &mut |_, message| {
                    for field in message.field.iter_mut().filter(|it| it.json_name.is_none()) {
                        field.json_name = field.name.clone();
                    }
                });
            }
            link(&files, None)
        }
        linked => linked,
    };
    Ok((files, own_file(pool)?))
}

fn own_file(pool: Result<DescriptorPool, protox::Error>) -> Result<FileDescriptor, SchemaError> {
    let pool = pool.map_err(|error| schema_error(&error))?;
    pool.get_file_by_name(FILE_NAME)
        .ok_or_else(|| SchemaError::error(Place::Whole, "the schema declares no message"))
}

/// Parses the files that `own` imports, directly or not. The linker reports those that are missing.
fn with_imports(own: FileDescriptorProto, imported: &[Imported]) -> Result<Files, SchemaError> {
    let mut pending = own.dependency.clone();
    let mut files = Files::from([(FILE_NAME.to_owned(), own)]);
    let mut first_names = HashMap::new();
    while let Some(name) = pending.pop() {
        if files.contains_key(&name) || is_well_known(&name) {
            continue;
        }
        let given = imported.iter().find(|it| it.name == name);
        let file = match (given, built_in::text(&name)) {
            (Some(given), _) => match first_names.entry(&given.text).or_insert(&given.name) {
                first if **first == name => parse(&name, &given.text)?,
                // One file under two paths declares its messages once.
                first => FileDescriptorProto {
                    name: Some(name.clone()),
                    dependency: vec![first.to_string()],
                    public_dependency: vec![0],
                    ..FileDescriptorProto::default()
                },
            },
            (None, Some(text)) => parse(&name, &text)?,
            (None, None) => continue,
        };
        pending.extend(file.dependency.iter().cloned());
        files.insert(name, file);
    }
    Ok(files)
}

pub(crate) fn is_well_known(name: &str) -> bool {
    GoogleFileResolver::new().open_file(name).is_ok()
}

pub(super) fn parse(name: &str, text: &str) -> Result<FileDescriptorProto, SchemaError> {
    let in_import = |error| in_import(name, error);
    Prescan::of(text).map_err(in_import)?;
    let rewritten = edition::as_proto2(text).map_err(in_import)?;
    let file = File::from_source(name, rewritten.as_deref().unwrap_or(text));
    Ok(file.map_err(|error| schema_error(&error))?.into())
}

/// `own` is the schema with its text, which gives errors their line.
fn link(files: &Files, own: Option<File>) -> Result<DescriptorPool, protox::Error> {
    let files = files.clone();
    let mut compiler = protox::Compiler::with_file_resolver(Resolver { files, own });
    compiler.open_file(FILE_NAME)?;
    Ok(compiler.descriptor_pool())
}

/// Calls `each` with every message of the file, and its full name.
pub(super) fn visit(
    file: &mut FileDescriptorProto,
    each: &mut dyn FnMut(&str, &mut DescriptorProto),
) {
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

/// The parsed files and Google's well-known types. It never opens a file.
struct Resolver {
    files: Files,
    own: Option<File>,
}

impl FileResolver for Resolver {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        match (&self.own, self.files.get(name)) {
            (Some(own), _) if name == FILE_NAME => Ok(own.clone()),
            (_, Some(file)) => Ok(file.clone().into()),
            _ => GoogleFileResolver::new().open_file(name),
        }
    }
}

fn schema_error(error: &protox::Error) -> SchemaError {
    let file = error.file().unwrap_or(FILE_NAME);
    // The position is public only in the debug form, `file:line:column: message`.
    let located = format!("{error:?}");
    let position = located.strip_prefix(file).unwrap_or_default();
    let mut numbers = position.split(':').skip(1).map(|it| it.parse().ok());
    let place = match (numbers.next().flatten(), numbers.next().flatten()) {
        (Some(line), Some(column)) => Place::line(line, column),
        _ => Place::Whole,
    };
    let message = match error.is_file_not_found() {
        true => format!("{error}: it is not built in, nor a file or a reference of this schema"),
        false => error.to_string(),
    };
    match SchemaError::error(place, message) {
        own if file == FILE_NAME => own,
        imported => in_import(file, imported),
    }
}

/// An error in the imported file `name`, as an error of the schema.
fn in_import(name: &str, error: SchemaError) -> SchemaError {
    let line = match error.place {
        Place::Line(line, _) => format!(", line {line}"),
        _ => String::new(),
    };
    let message = format!("in the import `{name}`{line}: {}", error.message);
    SchemaError::error(Place::Whole, message)
}
