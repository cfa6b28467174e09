//! Writes a value as JSON, in the form that a schema declares for it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use super::Evaluator;
use crate::functions::convert::to_text;
use crate::value::Value;
use crate::{Error, Kind, Type, TypeId, Types};

const NANOS_PER_SECOND: i64 = 1_000_000_000;

impl<'a> Evaluator<'a> {
    pub(crate) fn write(
        &mut self,
        value: &Value<'a>,
        target: &Types,
        of: TypeId,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        match (value, target.get(of)) {
            (Value::Null, _) => out.extend(b"null"),
            (_, Type::Wrapper(inner)) => {
                out.extend(b"{\"value\":");
                self.write(value, target, *inner, out)?;
                out.push(b'}');
            }
            // Nothing is declared about either side, so the text is the most exact form.
            (Value::Array(node, own) | Value::Object(node, own), Type::Any)
                if matches!(self.types.get(*own), Type::Any) =>
            {
                self.spend_bytes(node.raw().len())?;
                out.extend(node.raw().bytes());
            }
            (Value::List(_) | Value::Array(..), _) => {
                self.nested(|it| it.write_list(value, target, target.item(of), out))?;
            }
            (Value::Map(_) | Value::Object(..), _) => {
                self.nested(|it| it.write_map(value, target, of, out))?;
            }
            (_, declared) => {
                let text = scalar(value, declared)?.to_string();
                self.spend_bytes(text.len())?;
                out.extend(text.bytes());
            }
        }
        Ok(())
    }

    fn write_list(
        &mut self,
        list: &Value<'a>,
        target: &Types,
        of: TypeId,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let mut items = list.elements()?;
        out.push(b'[');
        while let Some(item) = self.next(&mut items)? {
            self.write(&item, target, of, out)?;
            out.push(b',');
        }
        close(out, b']');
        Ok(())
    }

    fn write_map(
        &mut self,
        map: &Value<'a>,
        target: &Types,
        of: TypeId,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let mut entries = map.elements()?;
        out.push(b'{');
        while let Some((key, value)) = self.next_entry(&mut entries)? {
            let name = to_text(&key)?;
            self.spend_bytes(name.len())?;
            out.extend(json!(name).to_string().bytes());
            out.push(b':');
            self.write(&value, target, target.member(of, &name).0, out)?;
            out.push(b',');
        }
        close(out, b'}');
        Ok(())
    }
}

/// Puts `bracket` in place of the last comma.
fn close(out: &mut Vec<u8>, bracket: u8) {
    out.pop_if(|last| *last == b',');
    out.push(bracket);
}

fn scalar(value: &Value<'_>, declared: &Type) -> Result<serde_json::Value, Error> {
    Ok(match (value, declared) {
        (_, Type::Quoted(_)) if value.kind().is_number() => json!(to_text(value)?),
        (Value::Double(_), Type::Int | Type::Uint | Type::Epoch(_)) => {
            let whole = value.whole().ok_or(Error::Invalid("integer"))?;
            let number = serde_json::Number::from_i128(whole);
            number.ok_or(Error::OutOfRange)?.into()
        }
        (Value::Timestamp(time), Type::Epoch(unit)) => {
            let units = time
                .unix_timestamp_nanos()
                .checked_div_euclid((*unit).into());
            let units = units.and_then(serde_json::Number::from_i128);
            units.ok_or(Error::OutOfRange)?.into()
        }
        (Value::Timestamp(time), Type::Timestamp) => {
            json!({ "seconds": time.unix_timestamp(), "nanos": time.nanosecond() })
        }
        (Value::Duration(nanos), Type::Duration) => {
            json!({ "seconds": nanos / NANOS_PER_SECOND, "nanos": nanos % NANOS_PER_SECOND })
        }
        (Value::String(text), Type::Bytes) => json!(STANDARD.encode(&**text)),
        (Value::Bytes(bytes), _) => json!(STANDARD.encode(&**bytes)),
        (Value::Bool(it), _) => json!(it),
        (Value::Int(it), _) => json!(it),
        (Value::Uint(it), _) => json!(it),
        (Value::Double(it), _) if it.is_finite() => json!(it),
        _ if value.kind() == Kind::Type => return Err(Error::WrongType),
        _ => json!(to_text(value)?),
    })
}
