//! Protobuf 2, 3 and editions: [`Protobuf`] is one message of a `.proto` text, compiled without `protoc`.
//!
//! `protox` compiles the text and `prost-reflect` describes it. Bodies are walked here, without
//! building a tree of them.

mod built_in;
mod cast;
mod compare;
pub(super) mod confluent;
mod declare;
mod decode;
mod descriptor;
mod edition;
mod encode;
mod extensions;
mod gather;
mod layout;
mod mask;
mod migrate;
#[cfg(test)]
mod oracle;
mod places;
pub(super) mod print;
mod siblings;
mod source;
mod summary;
#[cfg(test)]
mod tests;
mod wire;

use std::sync::{Arc, OnceLock};

use gts_gateway_id::IdBuf;
use prost_reflect::{FileDescriptor, MessageDescriptor, Syntax};

use self::layout::Layout;
use self::source::{DIRECTIVE, Prescan};
use crate::Selection;
use crate::imports::Imported;
use crate::language::attributes::Attributes;
use crate::language::cursor::DecodeError;
use crate::language::{Difference, Place, SchemaError};

pub(super) use self::cast::Cast;
pub(super) use self::descriptor::is_well_known;
pub(super) use self::edition::imports;
pub(super) use self::migrate::Migration;
pub use self::summary::ProtoSummary;

/// Stands in for the message of a file that has none, and that exists to be imported.
const NO_MESSAGE: &str = "GtsNoMessage";

/// The message that events of a type hold.
#[derive(Debug, Clone)]
pub struct Protobuf {
    message: MessageDescriptor,
    /// Whether a field that the schema does not declare is a violation, at any depth.
    is_closed: bool,
    /// Whether `gts-message` named the message.
    is_named: bool,
    /// Made for the first event, and shared by the messages of one file.
    layout: Arc<OnceLock<Layout>>,
    /// The message's place in the layout.
    position: usize,
}

impl Protobuf {
    /// `version` is the syntax that the schema was declared to have.
    pub(super) fn compile(
        text: &str,
        version: Option<&str>,
        imported: &[Imported],
    ) -> Result<Self, SchemaError> {
        let prescan = Prescan::of(text)?;
        let rewritten = edition::as_proto2(text)?;
        let text = rewritten.as_deref().unwrap_or(text);
        let mut file = descriptor::compile(text, imported)?;
        if is_only_for_import(&file) {
            file = descriptor::compile(&format!("{text}\nmessage {NO_MESSAGE} {{}}"), imported)?;
        }
        let whole = |message: String| SchemaError::error(Place::Whole, message);
        let no_message = || whole("the schema declares no message".to_owned());
        if let (Some(declared @ "2"), Syntax::Proto3) | (Some(declared @ "3"), Syntax::Proto2) =
            (version.filter(|_| rewritten.is_none()), file.syntax())
        {
            return Err(whole(format!(
                "the format is Protobuf/{declared}, but the syntax is not proto{declared}"
            )));
        }
        let message = match prescan.message {
            Some((name, line)) => {
                find(&file, name).map_err(|why| SchemaError::error(Place::line(line, 1), why))?
            }
            None => file.messages().next().ok_or_else(no_message)?,
        };
        let position = (file.parent_pool().all_messages()).position(|other| other == message);
        Ok(Self {
            position: position.ok_or_else(no_message)?,
            layout: Arc::default(),
            message,
            is_closed: prescan.is_closed,
            is_named: prescan.message.is_some(),
        })
    }

    /// Whether its file declares a message. If not, it describes no event.
    pub(super) fn has_message(&self) -> bool {
        self.message.name() != NO_MESSAGE
    }

    pub(super) fn decode(
        &self,
        body: &[u8],
        sent_bytes: usize,
    ) -> Result<Option<String>, DecodeError> {
        let mut attributes = Attributes::for_event(sent_bytes);
        decode::body(self, body, &mut attributes)?;
        Ok(attributes.finish())
    }

    pub(super) fn decode_selected(
        &self,
        body: &[u8],
        selection: &Selection,
    ) -> Result<Option<String>, DecodeError> {
        decode::body(self, body, &mut Attributes::disabled())?;
        let mut attributes = Attributes::for_selection(body.len());
        decode::write(self, body, Some(selection), &mut attributes)?;
        Ok(attributes.finish())
    }

    /// The part of `selection` that a body can have.
    pub(super) fn narrow(&self, selection: &Selection) -> Selection {
        selection.starting_with(|name| self.message.get_field_by_name(name).is_some())
    }

    /// `text`, which this was compiled from, with the message `part` named as its root.
    pub(super) fn excerpt(&self, text: &str, part: &str) -> Result<String, String> {
        let message = find(&self.message.parent_file(), part)?;
        Ok(format!("// {DIRECTIVE} {}\n{text}", message.full_name()))
    }
}

fn is_only_for_import(file: &FileDescriptor) -> bool {
    let others = file.enums().len()
        + file.extensions().len()
        + file.services().len()
        + usize::from(file.file_descriptor_proto().options.is_some())
        + file.public_dependencies().len();
    file.messages().len() == 0 && others > 0
}

/// The type that an import's path names, if its file is `<type>.proto`.
pub(super) fn type_in_path(path: &str) -> Option<IdBuf> {
    let name = path.rsplit('/').next()?.strip_suffix(".proto")?;
    IdBuf::parse(name).ok().filter(|id| id.as_id().is_type())
}

/// 2 or 3.
pub(super) fn syntax(text: &str) -> u8 {
    if Prescan::of(text).is_ok_and(|prescan| prescan.is_proto3) {
        3
    } else {
        2
    }
}

pub(super) fn compare(old: &Protobuf, new: &Protobuf) -> Result<Vec<Difference>, String> {
    Ok(compare::Comparison::of_minors(old, new)?.differences)
}

pub(super) fn compare_with_base(
    base: &Protobuf,
    derived: &Protobuf,
) -> Result<Vec<Difference>, String> {
    Ok(compare::Comparison::new(base, derived)?.differences)
}

/// A message of `file`, by its name with or without the package.
fn find(file: &FileDescriptor, name: &str) -> Result<MessageDescriptor, String> {
    let names = [format!("{}.{name}", file.package_name()), name.to_owned()];
    let mut found = names
        .iter()
        .filter_map(|name| file.parent_pool().get_message_by_name(name));
    found
        .find(|message| message.parent_file() == *file)
        .ok_or_else(|| {
            let known: Vec<_> = file
                .messages()
                .take(8)
                .map(|message| message.name().to_owned())
                .collect();
            format!(
                "the schema declares no message `{name}`; it has: {}",
                known.join(", ")
            )
        })
}
