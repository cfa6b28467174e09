//! Protobuf 2, 3 and editions: [`Protobuf`] is one message of a `.proto` text, compiled without `protoc`.
//!
//! `protox` compiles the text and `prost-reflect` describes it. Bodies are walked here, without
//! building a tree of them.

mod cast;
mod compare;
mod decode;
mod descriptor;
mod edition;
#[cfg(test)]
mod oracle;
mod source;
#[cfg(test)]
mod tests;
mod wire;

use prost_reflect::{FileDescriptor, MessageDescriptor, Syntax};

use self::source::{DIRECTIVE, Prescan};
use crate::language::attributes::Attributes;
use crate::language::cursor::DecodeError;
use crate::language::{Difference, Place, SchemaError};

pub(super) use self::cast::Cast;

/// The message that events of a type hold.
#[derive(Debug, Clone)]
pub struct Protobuf {
    message: MessageDescriptor,
    /// Whether a field that the schema does not declare is a violation, at any depth.
    is_closed: bool,
}

impl Protobuf {
    /// `version` is the syntax that the schema was declared to have.
    pub(super) fn compile(text: &str, version: Option<&str>) -> Result<Self, SchemaError> {
        let prescan = Prescan::of(text)?;
        let rewritten = edition::as_proto2(text)?;
        let file = descriptor::compile(rewritten.as_deref().unwrap_or(text))?;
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
        Ok(Self {
            message,
            is_closed: prescan.is_closed,
        })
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

    /// `text`, which this was compiled from, with the message `part` named as its root.
    pub(super) fn excerpt(&self, text: &str, part: &str) -> Result<String, String> {
        let message = find(&self.message.parent_file(), part)?;
        Ok(format!("// {DIRECTIVE} {}\n{text}", message.full_name()))
    }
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
