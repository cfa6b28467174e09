//! Builds the response that refuses a request. The main type is [`Refusal`].

use super::Exchange;
use crate::ErrorCode;
use crate::message::layout::{Kind, Layout, REST, array, int8, int32, int64, string};
use crate::message::{Decoder, Message, Value};
use crate::request::{Call, Request};
use crate::wire::Result;

/// Text for a client is cut to this many bytes.
const MAX_MESSAGE_BYTES: usize = 600;
/// The most values that the partitions of a refused Fetch may take.
const MAX_FETCH_VALUES: usize = 100_000;

/// A Fetch after its `max_bytes`. Only a refusal reads it.
const FETCH_REST: Layout = &[
    int8("isolation_level"),
    int32("session_id").since(7),
    int32("session_epoch").since(7),
    array(
        "topics",
        &[
            string("name"),
            array(
                "partitions",
                &[
                    int32("partition"),
                    int32("current_leader_epoch").since(9),
                    int64("offset"),
                    int32("last_fetched_epoch").since(12),
                    int64("log_start_offset").since(5),
                    int32("max_bytes"),
                ],
            ),
        ],
    ),
    REST,
];

/// An error of the proxy's own.
#[derive(Debug, Clone)]
pub struct Refusal {
    code: ErrorCode,
    message: Value,
    /// The index of each record at fault, with its own message.
    pub(super) records: Vec<(i32, Value)>,
}

impl Refusal {
    /// The message reaches the client where the response has room for one.
    pub fn new(code: ErrorCode, message: &str) -> Self {
        Self {
            code,
            message: cut(message),
            records: Vec::new(),
        }
    }

    /// Names a record of the batch as a cause.
    pub fn add_record(&mut self, index: i32, message: &str) {
        self.records.push((index, cut(message)));
    }

    /// The response to `request`, with this error wherever there is a place for one.
    pub(super) fn response(&self, call: Call, request: &Message) -> Message {
        self.mirror(request, call.api.response, call.version)
    }

    /// The same for one item of an array. It is a struct, or the name that the answer is about.
    pub(super) fn item(&self, asked: Asked<'_>, layout: Layout, version: i16) -> Message {
        match asked {
            Asked::Item(item) => self.mirror(item, layout, version),
            Asked::Name(name) => {
                let mut answer = self.mirror(&Message::new(&[]), layout, version);
                let mut names = layout.iter().map(|field| field.name);
                if let Some(key) = names.find(|name| !name.starts_with("error_")) {
                    answer.set(key, name.clone());
                }
                answer
            }
        }
    }

    /// Copies the fields that have the same name, and answers each item of each array.
    fn mirror(&self, request: &Message, layout: Layout, version: i16) -> Message {
        let mut answer = Message::new(layout);
        for field in layout.iter().filter(|field| field.is_in(version)) {
            let value = match (field.name, field.kind, request.get(field.name)) {
                ("error_code", ..) => self.code.into(),
                ("error_message", ..) => self.message.clone(),
                (name, Kind::Array(items), _) => {
                    let mut asked = Vec::new();
                    find_items(request, name, &mut asked);
                    let answers = asked.into_iter().map(|it| self.item(it, items, version));
                    Value::Array(answers.collect())
                }
                (_, Kind::Int(_), value @ Value::Int(_))
                | (_, Kind::String | Kind::Uuid, value @ Value::Bytes(_)) => value.clone(),
                _ => continue,
            };
            answer.set(field.name, value);
        }
        answer
    }
}

/// One item of an array in a request.
#[derive(Clone, Copy)]
pub(super) enum Asked<'a> {
    Item(&'a Message),
    Name(&'a Value),
}

impl<'a> Asked<'a> {
    pub(super) fn all(array: &'a Value) -> Vec<Self> {
        match array {
            Value::Array(items) => items.iter().map(Self::Item).collect(),
            Value::List(names) => names.iter().map(Self::Name).collect(),
            _ => Vec::new(),
        }
    }
}

/// Adds the items of every array of this name. A request may have them one level further in than
/// its response.
fn find_items<'a>(request: &'a Message, name: &str, found: &mut Vec<Asked<'a>>) {
    for (field, value) in request.layout.iter().zip(&request.values) {
        match value {
            _ if field.name == name => found.extend(Asked::all(value)),
            Value::Array(items) => items.iter().for_each(|it| find_items(it, name, found)),
            _ => {}
        }
    }
}

fn cut(text: &str) -> Value {
    let end = text.floor_char_boundary(MAX_MESSAGE_BYTES);
    text.get(..end).unwrap_or_default().into()
}

/// Refuses a Fetch that claims to come from a broker.
pub(super) fn of_replica_fetch(request: &Request) -> Result<Exchange> {
    let (call, rest) = (request.call, request.body.bytes(REST.name));
    let wanted = Decoder::decode(&rest, FETCH_REST, call.encoding(), MAX_FETCH_VALUES)?;
    let response =
        Refusal::new(ErrorCode::CLUSTER_AUTHORIZATION_FAILED, "").response(call, &wanted);
    Ok(Exchange::Reply(call.encode_response(&response)))
}
