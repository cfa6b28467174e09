//! Finds an event's values, and reads them as their schema declares them.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use gts_gateway_event::json::{self, Node};

use super::Evaluator;
use crate::functions::time::{duration, timestamp};
use crate::program::Path;
use crate::value::Value;
use crate::{Error, Kind, Type, TypeId};

/// How many keys can be passed over in one step.
const KEYS_PER_STEP: usize = 16;
/// Below this, a double holds every integer.
const EXACT_DOUBLES: f64 = (1_u64 << 53) as f64;

impl<'a> Evaluator<'a> {
    #[inline]
    pub(super) fn find(&mut self, path: &'a Path) -> Result<Node<'a>, Error> {
        let mut node = self.event.ok_or(Error::WrongType)?;
        for step in &path.steps {
            node = match self.member(node, &step.name)? {
                Some(found) => found,
                None if node.kind() != json::Kind::Object => return Err(Error::WrongType),
                None => (step.unset.as_ref().and_then(|unset| unset.node()))
                    .ok_or_else(|| Error::Absent(step.name.clone()))?,
            };
        }
        Ok(node)
    }

    #[inline(always)]
    pub(super) fn member(
        &mut self,
        object: Node<'a>,
        name: &str,
    ) -> Result<Option<Node<'a>>, Error> {
        let (mut passed, mut found) = (0, None);
        for (key, value) in object.members() {
            let is_it = match key.as_bytes() {
                Some(Cow::Borrowed(key)) => {
                    passed += 1 + name.len() / 64;
                    key == name.as_bytes()
                }
                // A key with escapes has to be decoded first.
                decoded => {
                    passed += 4 * KEYS_PER_STEP + 2 * key.raw().len();
                    decoded.as_deref() == Some(name.as_bytes())
                }
            };
            if is_it {
                found = Some(value);
                break;
            }
        }
        self.spend(1 + passed / KEYS_PER_STEP)?;
        Ok(found)
    }

    #[inline]
    pub(super) fn read(&mut self, node: Node<'a>, of: TypeId) -> Result<Value<'a>, Error> {
        let declared = self.types.get(of);
        match node.kind() {
            json::Kind::Null => Ok(Value::Null),
            json::Kind::Bool => Ok(Value::Bool(node.as_bool() == Some(true))),
            json::Kind::Number => {
                self.spend_bytes(node.raw().len())?;
                match declared {
                    Type::Int | Type::Epoch(_) => integer(node),
                    Type::Uint => parse_number(node.raw(), Kind::Uint),
                    Type::Double => parse_number(node.raw(), Kind::Double),
                    _ if node.raw().contains(['.', 'e', 'E']) => {
                        parse_number(node.raw(), Kind::Double)
                    }
                    _ => integer(node),
                }
            }
            json::Kind::String => {
                self.spend_bytes(node.raw().len())?;
                let text = node.as_str().unwrap_or_default();
                match declared {
                    Type::Double => parse_number(&text, Kind::Double),
                    Type::Quoted(kind) => parse_number(&text, *kind),
                    Type::Bytes => (STANDARD.decode(&*text).map(Value::from))
                        .map_err(|_| Error::Invalid("base64")),
                    _ => Ok(text.into()),
                }
            }
            json::Kind::Array => Ok(Value::Array(node, of)),
            json::Kind::Object => match declared {
                Type::Timestamp => timestamp(nanoseconds(node)),
                Type::Duration => duration(nanoseconds(node)),
                Type::Wrapper(inner) => self.read_wrapped(node, *inner),
                _ => Ok(Value::Object(node, of)),
            },
        }
    }

    #[inline(never)]
    fn read_wrapped(&mut self, wrapper: Node<'a>, of: TypeId) -> Result<Value<'a>, Error> {
        let value = wrapper.get("value");
        value.map_or(Ok(Value::Null), |value| self.read(value, of))
    }
}

/// An integer of the event, exactly or not at all. One that is too large for an int is a uint.
#[inline]
fn integer(node: Node<'_>) -> Result<Value<'static>, Error> {
    let text = node.raw();
    if let Ok(int) = text.parse() {
        return Ok(Value::Int(int));
    }
    match (text.parse(), text.parse::<f64>()) {
        (Ok(uint), _) => Ok(Value::Uint(uint)),
        // JSON Schema counts `1.0` and `1e3` as integers.
        (_, Ok(whole)) if whole.abs() < EXACT_DOUBLES && node.is_integer() => {
            Ok(Value::Int(whole as i64))
        }
        _ => Err(Error::OutOfRange),
    }
}

/// `text` as a value of `kind`, which is a number or a bool.
#[inline]
pub(crate) fn parse_number(text: &str, kind: Kind) -> Result<Value<'static>, Error> {
    let (parsed, form) = match kind {
        Kind::Int => (text.parse().ok().map(Value::Int), "int"),
        Kind::Uint => (text.parse().ok().map(Value::Uint), "uint"),
        Kind::Bool => (text.parse().ok().map(Value::Bool), "bool"),
        _ => (text.parse().ok().map(Value::Double), "double"),
    };
    parsed.ok_or(Error::Invalid(form))
}

/// What the `seconds` and `nanos` of a Protobuf message add up to.
fn nanoseconds(message: Node<'_>) -> i128 {
    let part = |name| message.get(name)?.raw().parse::<i64>().ok();
    let part = |name| i128::from(part(name).unwrap_or(0));
    part("seconds") * 1_000_000_000 + part("nanos")
}
