//! Prints the declarations of a descriptor: [`print`].
//!
//! Messages keep their order, at every depth, because a frame names a message by its position.

use std::collections::{BTreeMap, HashMap};

use prost_reflect::prost_types::field_descriptor_proto::{Label, Type};
use prost_reflect::{DynamicMessage, Value};

use super::fields::{
    bracketed, field_options, has_label, has_type, is_map_entry, short_type_name, span, type_name,
};
use super::node::Node;
use super::options::{options, quoted};

const MAX_FIELD_NUMBER: i32 = (1 << 29) - 1;
const MAX_TEXT_BYTES: usize = 16 << 20;

/// The order of imports and fields.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    Written,
    Sorted,
}

type Printed = Result<(), String>;

pub(super) fn print(file: &DynamicMessage, order: Order) -> Result<String, String> {
    let mut printer = Printer {
        text: String::new(),
        depth: 0,
        is_proto2: matches!(Node(file).text("syntax"), None | Some("" | "proto2")),
        order,
    };
    printer.file(Node(file))?;
    Ok(printer.text)
}

struct Printer {
    text: String,
    depth: usize,
    is_proto2: bool,
    order: Order,
}

/// The messages of a file or a message that are not printed yet, by position.
struct Scope<'a> {
    waiting: BTreeMap<usize, Node<'a>>,
    /// The positions of the map entries and groups, which their fields declare.
    of_fields: HashMap<&'a str, usize>,
}

impl<'a> Scope<'a> {
    fn new(messages: Vec<Node<'a>>, fields: &[Node<'a>]) -> Self {
        let positions: HashMap<_, _> = (messages.iter().enumerate())
            .filter_map(|(position, message)| Some((message.text("name")?, position)))
            .collect();
        let declared = fields.iter().filter_map(|field| {
            let (name, position) = positions.get_key_value(short_type_name(*field)?)?;
            let is_map =
                is_map_entry(*messages.get(*position)?) && has_label(*field, Label::Repeated);
            (is_map || has_type(*field, Type::Group)).then_some((*name, *position))
        });
        Self {
            of_fields: declared.collect(),
            waiting: messages.into_iter().enumerate().collect(),
        }
    }

    fn position_of(&self, field: Node<'_>) -> Option<usize> {
        self.of_fields.get(short_type_name(field)?).copied()
    }
}

impl Printer {
    fn line(&mut self, line: &str) -> Printed {
        self.text.extend(std::iter::repeat_n("  ", self.depth));
        self.text.extend([line, "\n"]);
        match self.text.len() > MAX_TEXT_BYTES {
            true => Err("the descriptor's text is too large".to_owned()),
            false => Ok(()),
        }
    }

    fn block(&mut self, head: &str, body: impl FnOnce(&mut Self) -> Printed) -> Printed {
        if self.depth == 0 {
            self.line("")?;
        }
        self.line(&format!("{head} {{"))?;
        self.depth += 1;
        body(self)?;
        self.depth -= 1;
        self.line("}")
    }

    fn options(&mut self, declaration: Node<'_>) -> Printed {
        let mut options = options(declaration).into_iter();
        options.try_for_each(|option| self.line(&format!("option {option};")))
    }

    fn file(&mut self, file: Node<'_>) -> Printed {
        self.line(match (file.text("syntax"), file.number("edition")) {
            _ if self.is_proto2 => "syntax = \"proto2\";",
            (Some("proto3"), _) => "syntax = \"proto3\";",
            (Some("editions"), Some(1000)) => "edition = \"2023\";",
            (Some("editions"), Some(1001)) => "edition = \"2024\";",
            _ => return Err("the descriptor's syntax or edition is unknown".to_owned()),
        })?;
        if file.text("package").is_some_and(|name| !name.is_empty()) {
            self.line(&format!("package {};", file.word("package")?))?;
        }
        self.imports(file)?;
        self.options(file)?;
        self.members(file, "message_type")?;
        (file.children("service").into_iter()).try_for_each(|it| self.service(it))
    }

    fn imports(&mut self, file: Node<'_>) -> Printed {
        let numbered = |list, word| {
            let indexes = file.values(list).iter().filter_map(Value::as_i32);
            indexes.map(move |index| (index, word))
        };
        let words: HashMap<_, _> = numbered("public_dependency", "public ")
            .chain(numbered("weak_dependency", "weak "))
            .collect();
        let paths = file.values("dependency").iter().filter_map(Value::as_str);
        let import = |(index, path): (i32, &str)| {
            let word = words.get(&index).unwrap_or(&"");
            format!("import {word}{};", quoted(path.as_bytes()))
        };
        let mut lines: Vec<_> = (0..).zip(paths).map(import).collect();
        if self.order == Order::Sorted {
            lines.sort();
        }
        lines.iter().try_for_each(|line| self.line(line))
    }

    /// The fields, messages, enums and extensions of a file or a message.
    fn members(&mut self, parent: Node<'_>, messages: &str) -> Printed {
        let (mut fields, extensions) = (parent.children("field"), parent.children("extension"));
        let mut scope = Scope::new(
            parent.children(messages),
            &[&fields[..], &extensions].concat(),
        );
        // To move a map or a group past a message would change that message's position.
        let may_move = [0, scope.waiting.len()].contains(&scope.of_fields.len());
        if self.order == Order::Sorted && may_move {
            fields.sort_by_key(|field| field.number("number"));
        }
        let oneof_index = |field: Node<'_>| {
            (field.number("oneof_index")).filter(|_| !field.flag("proto3_optional"))
        };
        let mut oneofs: HashMap<_, _> = (0..)
            .zip(parent.children("oneof_decl"))
            .map(|(index, oneof)| (index, (oneof, Vec::new())))
            .collect();
        for field in &fields {
            if let Some(index) = oneof_index(*field) {
                let oneof = oneofs.get_mut(&index).ok_or("a field is in no `oneof`")?;
                oneof.1.push(*field);
            }
        }
        for field in fields {
            let Some(index) = oneof_index(field) else {
                self.messages_before(&[field], &mut scope)?;
                self.field(field, &mut scope)?;
                continue;
            };
            if let Some((oneof, members)) = oneofs.remove(&index) {
                self.messages_before(&members, &mut scope)?;
                self.block(&format!("oneof {}", oneof.word("name")?), |printer| {
                    printer.options(oneof)?;
                    (members.iter()).try_for_each(|it| printer.field(*it, &mut scope))
                })?;
            }
        }
        for extension in extensions {
            self.messages_before(&[extension], &mut scope)?;
            let head = format!("extend {}", extension.word("extendee")?);
            self.block(&head, |printer| printer.field(extension, &mut scope))?;
        }
        self.messages(std::mem::take(&mut scope.waiting))?;
        (parent.children("enum_type").into_iter()).try_for_each(|it| self.enumeration(it))
    }

    /// Prints the messages that come before the first map entry or group of `fields`.
    fn messages_before(&mut self, fields: &[Node<'_>], scope: &mut Scope<'_>) -> Printed {
        let first = fields.iter().find_map(|field| scope.position_of(*field));
        let Some(first) = first.filter(|_| scope.waiting.len() > scope.of_fields.len()) else {
            return Ok(());
        };
        let is_plain = |_: &usize, message: &mut Node<'_>| {
            !(scope.of_fields).contains_key(message.text("name").unwrap_or_default())
        };
        let earlier = scope.waiting.extract_if(..first, is_plain).collect();
        self.messages(earlier)
    }

    fn messages(&mut self, messages: BTreeMap<usize, Node<'_>>) -> Printed {
        messages.into_values().try_for_each(|message| {
            let head = format!("message {}", message.word("name")?);
            self.block(&head, |printer| printer.message_body(message))
        })
    }

    fn message_body(&mut self, message: Node<'_>) -> Printed {
        self.options(message)?;
        self.members(message, "nested_type")?;
        for range in message.children("extension_range") {
            let span = span(range, 1, MAX_FIELD_NUMBER);
            self.line(&format!("extensions {span}{};", bracketed(options(range))))?;
        }
        self.reserved(message, 1, MAX_FIELD_NUMBER)
    }

    fn field(&mut self, field: Node<'_>, scope: &mut Scope<'_>) -> Printed {
        let (name, number) = (field.word("name")?, field.number("number").unwrap_or(0));
        let tail = format!("= {number}{}", bracketed(field_options(field)?));
        let label = match field.number("oneof_index") {
            _ if field.flag("proto3_optional") => "optional ",
            Some(_) => "",
            None if has_label(field, Label::Repeated) => "repeated ",
            None if has_label(field, Label::Required) => "required ",
            None if self.is_proto2 => "optional ",
            None => "",
        };
        let position = short_type_name(field).and_then(|name| scope.of_fields.remove(name));
        match position.and_then(|position| scope.waiting.remove(&position)) {
            None => self.line(&format!("{label}{} {name} {tail};", type_name(field)?)),
            Some(entry) if is_map_entry(entry) => match entry.children("field")[..] {
                [key, value] => {
                    let (key, value) = (type_name(key)?, type_name(value)?);
                    self.line(&format!("map<{key}, {value}> {name} {tail};"))
                }
                _ => Err(format!("the map `{name}` needs a key and a value")),
            },
            Some(group) => {
                let head = format!("{label}group {} {tail}", group.word("name")?);
                self.block(&head, |printer| printer.message_body(group))
            }
        }
    }

    fn enumeration(&mut self, values: Node<'_>) -> Printed {
        self.block(&format!("enum {}", values.word("name")?), |printer| {
            printer.options(values)?;
            for value in values.children("value") {
                let (name, number) = (value.word("name")?, value.number("number").unwrap_or(0));
                printer.line(&format!("{name} = {number}{};", bracketed(options(value))))?;
            }
            printer.reserved(values, 0, i32::MAX)
        })
    }

    fn reserved(&mut self, parent: Node<'_>, past_end: i32, max: i32) -> Printed {
        let ranges = parent.children("reserved_range").into_iter();
        let names = parent
            .values("reserved_name")
            .iter()
            .filter_map(Value::as_str);
        (ranges.map(|range| span(range, past_end, max)))
            .chain(names.map(|name| quoted(name.as_bytes())))
            .try_for_each(|reserved| self.line(&format!("reserved {reserved};")))
    }

    fn service(&mut self, service: Node<'_>) -> Printed {
        self.block(&format!("service {}", service.word("name")?), |printer| {
            printer.options(service)?;
            for method in service.children("method") {
                let side = |streams, name| {
                    let stream = if method.flag(streams) { "stream " } else { "" };
                    method.word(name).map(|name| format!("({stream}{name})"))
                };
                let head = format!(
                    "rpc {}{} returns {}",
                    method.word("name")?,
                    side("client_streaming", "input_type")?,
                    side("server_streaming", "output_type")?
                );
                printer.block(&head, |printer| printer.options(method))?;
            }
            Ok(())
        })
    }
}
