//! Turns a `FileDescriptorProto` into `.proto` text, and back. The main functions are [`source`] and
//! [`serialized`].

mod declarations;
mod fields;
mod node;
mod options;

use std::panic::{AssertUnwindSafe, catch_unwind};

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use prost::Message as _;
use prost_reflect::{DescriptorPool, DynamicMessage, FileDescriptor, Value};

use self::declarations::{Order, print};
use super::source::{CLOSED, DIRECTIVE, Prescan};
use super::{descriptor, edition};
use crate::confluent::Forms;
use crate::imports::Imported;
use crate::language::Place;

const FILE_DESCRIPTOR: &str = "google.protobuf.FileDescriptorProto";
/// A file that knows Confluent's options, which hold a field's tags.
const WITH_TAGS: &str = "import \"confluent/meta.proto\";";

/// The bytes of `text`, if it is base64. No `.proto` text is, since each has a space or a sign.
pub(crate) fn decode_base64(text: &str) -> Option<Vec<u8>> {
    let bytes = BASE64_STANDARD.decode(text.trim()).ok()?;
    (!bytes.is_empty()).then_some(bytes)
}

/// Compiles `text` as it is written, with no extension turned into a field.
pub(crate) fn link(text: &str, imported: &[Imported]) -> Result<FileDescriptor, String> {
    let compile = || {
        Prescan::of(text)?;
        let rewritten = edition::as_proto2(text)?;
        descriptor::as_written(rewritten.as_deref().unwrap_or(text), imported).map(|(_, file)| file)
    };
    catch_unwind(AssertUnwindSafe(compile))
        .map_err(|_| "the Protobuf compiler failed on this schema".to_owned())?
        .map_err(|error| match error.place {
            Place::Line(line, _) => format!("line {line}: {}", error.message),
            _ => error.message,
        })
}

/// The text of an encoded descriptor.
pub(crate) fn source(bytes: &[u8], imported: &[Imported]) -> Result<String, String> {
    // Custom options have names only once the files that declare them are compiled.
    let plain = print(&decode(bytes, &DescriptorPool::global())?, Order::Written)?;
    let file = link(&plain, imported).or_else(|_| link(WITH_TAGS, &[]))?;
    print(&decode(bytes, file.parent_pool())?, Order::Written)
}

/// `text` as a base64 descriptor.
pub(crate) fn serialized(text: &str, imported: &[Imported]) -> Result<String, String> {
    let mut file = described(text, imported)?;
    file.clear_field_by_name("source_code_info");
    file.try_set_field_by_name("name", Value::String("default".to_owned()))
        .map_err(|error| error.to_string())?;
    Ok(BASE64_STANDARD.encode(file.encode_to_vec()))
}

/// The forms of `text`. Of its comments, only those count that change how events are read.
pub(crate) fn forms(text: String, imported: &[Imported]) -> Result<Forms, String> {
    let file = described(&text, imported)?;
    // An edition is compiled as proto2, and that descriptor would print as another schema.
    if edition::as_proto2(&text).is_ok_and(|rewritten| rewritten.is_some()) {
        return Ok(Forms {
            canonical: text.clone(),
            normalized: text.clone(),
            text,
        });
    }
    let prescan = Prescan::of(&text).map_err(|error| error.message)?;
    let message = prescan
        .message
        .map(|(name, _)| format!("// {DIRECTIVE} {name}\n"));
    let closed = prescan.is_closed.then(|| format!("// {CLOSED}\n"));
    let directives: String = message.into_iter().chain(closed).collect();
    Ok(Forms {
        canonical: format!("{directives}{}", print(&file, Order::Written)?),
        normalized: format!("{directives}{}", print(&file, Order::Sorted)?),
        text,
    })
}

fn described(text: &str, imported: &[Imported]) -> Result<DynamicMessage, String> {
    let file = link(text, imported)?;
    decode(&file.encode_to_vec(), file.parent_pool())
}

/// Decodes a descriptor, with the custom options that `pool` declares.
fn decode(bytes: &[u8], pool: &DescriptorPool) -> Result<DynamicMessage, String> {
    // A schema may declare a message of this name itself.
    let is_genuine = |it: &prost_reflect::MessageDescriptor| {
        it.parent_file().name() == "google/protobuf/descriptor.proto"
    };
    let schema = (pool.get_message_by_name(FILE_DESCRIPTOR).filter(is_genuine))
        .or_else(|| DescriptorPool::global().get_message_by_name(FILE_DESCRIPTOR))
        .ok_or("descriptor.proto is missing")?;
    DynamicMessage::decode(schema, bytes)
        .map_err(|error| format!("it is neither .proto text nor a base64 descriptor: {error}"))
}
