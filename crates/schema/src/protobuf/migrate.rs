//! Migrates a Protobuf message. The main type is [`Migration`].
//!
//! Majors may reuse a number for another purpose, so fields and enum values go by their names. The
//! result is encoded from the attributes, and so holds just what policies have seen.

use gts_gateway_event::json::{Kind, Node, scan};
use prost_reflect::{FieldDescriptor, MessageDescriptor};

use super::Protobuf;
use super::encode::{Encoder, Unknown, Written, join, put_message};
use crate::cast::{Fields, Flaw, Sets, Target};
use crate::language::cursor::DecodeError;

#[derive(Debug)]
pub(crate) struct Migration {
    to: MessageDescriptor,
}

impl Migration {
    pub(crate) fn plan(from: &Protobuf, to: &Protobuf, sets: &Sets, flaws: &mut Vec<Flaw>) -> Self {
        let (from, to) = (&from.message, &to.message);
        let is_fed = |it: &FieldDescriptor| {
            sets.root.contains_key(it.name()) || from.get_field_by_name(it.name()).is_some()
        };
        for field in to.fields().filter(|field| !is_fed(field)) {
            let was = from.get_field(field.number());
            let was = was.filter(|it| {
                it.kind() == field.kind() && to.get_field_by_name(it.name()).is_none()
            });
            flaws.extend(was.map(|was| {
                let (name, was) = (field.name(), was.name());
                let message =
                    format!("`{name}` has the number of `{was}`, but stays empty unless it is set");
                Flaw::warning(None, message)
            }));
        }
        Self { to: to.clone() }
    }

    pub(crate) fn apply(&self, event: Node<'_>, sets: &Sets) -> Result<Vec<u8>, DecodeError> {
        let writer = Writer { event, sets };
        Ok(writer
            .message(&self.to, Some(event), &sets.root)?
            .unwrap_or_default())
    }
}

struct Writer<'a> {
    event: Node<'a>,
    sets: &'a Sets,
}

impl Writer<'_> {
    /// The fields of `old`, and those that are `assigned`. `None` if there is neither.
    fn message(
        &self,
        of: &MessageDescriptor,
        old: Option<Node<'_>>,
        assigned: &Fields,
    ) -> Result<Option<Vec<u8>>, DecodeError> {
        let old = old.filter(|old| old.kind() == Kind::Object);
        let kept = old.into_iter().flat_map(Node::members);
        let kept =
            kept.filter(|(key, _)| !assigned.contains_key(&*key.as_str().unwrap_or_default()));
        let mut fields = Encoder(Unknown::Drop).fields(of, kept)?;
        for (name, target) in assigned {
            let Some(field) = of.get_field_by_name(name) else {
                continue;
            };
            let old = old.and_then(|old| old.get(name));
            fields.extend(
                self.field(field, old, target)
                    .map_err(|why| why.within(name))?,
            );
        }
        (old.is_some() || !fields.is_empty())
            .then(|| join(fields))
            .transpose()
    }

    fn field(
        &self,
        field: FieldDescriptor,
        old: Option<Node<'_>>,
        target: &Target,
    ) -> Result<Option<Written>, DecodeError> {
        match (target, field.kind().as_message()) {
            (Target::Set(set), _) => {
                let Some(json) = self
                    .sets
                    .value(*set, self.event)
                    .map_err(DecodeError::violation)?
                else {
                    return Ok(None);
                };
                let value = scan(&json)
                    .map_err(|_| DecodeError::violation("the value is nested too deep"))?;
                let unknown = self
                    .sets
                    .named(*set)
                    .map_or(Unknown::Refuse, |_| Unknown::Drop);
                Encoder(unknown).field(field, value.root())
            }
            (Target::Parent(inner), Some(of)) => {
                let payload = self.message(of, old, inner)?;
                let payload = payload.or_else(|| field.is_required().then(Vec::new));
                Ok(payload.map(|payload| {
                    let mut records = Vec::new();
                    put_message(&field, &payload, &mut records);
                    let is_zero = payload.is_empty();
                    Written {
                        field,
                        records,
                        is_zero,
                    }
                }))
            }
            (Target::Parent(_), None) => Ok(None),
        }
    }
}
