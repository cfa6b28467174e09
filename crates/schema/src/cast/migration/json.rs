//! Migrates a JSON event: casts it, and then writes the fields that are set. The main type is
//! [`JsonMigration`].

use std::collections::BTreeMap;

use gts_gateway_event::json::{Kind, Node, scan};
use serde_json::Value;

use super::{Fields, Sets, Target};
use crate::Type;
use crate::cast::plan::Steps;
use crate::cast::splice::Fill;
use crate::json::{EffectiveSchema, Kinds, budget};
use crate::language::growth::{TOO_LARGE, cast_limit};
use crate::retag::Retag;

#[derive(Debug)]
pub(super) struct JsonMigration {
    pub(super) steps: Steps,
    pub(super) retag: Retag,
    root: Object,
}

/// An object of the target in which something is set, by the names of its members.
type Object = BTreeMap<String, Member>;

#[derive(Debug)]
struct Member {
    /// Its name as JSON.
    key: String,
    source: Source,
    default: Option<String>,
    is_required: bool,
}

#[derive(Debug)]
enum Source {
    /// The cast gives it, unless the migration makes its object.
    Cast,
    Set {
        set: usize,
        keeps_null: bool,
    },
    Object(Object),
}

impl JsonMigration {
    pub(super) fn plan(from: &Type, to: &Type, sets: &Sets) -> Result<Self, String> {
        let planned = budget::for_schemas(|| {
            Ok(Self {
                steps: Steps::plan(from.effective()?, to.effective()?, to.id())?,
                retag: Retag::between(from, to),
                root: plan_object(&to.effective()?, &sets.root, sets),
            })
        });
        planned.unwrap_or_else(|| Err("the schemas are too large to plan it".to_owned()))
    }

    /// Writes the values that `sets` gives for `event` into `cast`.
    pub(super) fn assign(
        &self,
        sets: &Sets,
        fill: Fill,
        (event, cast): (Node<'_>, &[u8]),
        id_fields: &[String],
    ) -> Result<Vec<u8>, String> {
        if self
            .root
            .values()
            .all(|member| matches!(member.source, Source::Cast))
        {
            return Ok(cast.to_vec());
        }
        let scanned = scan(cast).map_err(|error| error.to_string())?;
        let mut writer = Writer {
            sets,
            fill,
            event,
            retag: &self.retag,
            out: Vec::with_capacity(cast.len() + 128),
        };
        writer.object(&self.root, Some(scanned.root()), id_fields)?;
        Ok(writer.out)
    }
}

fn plan_object(schema: &EffectiveSchema<'_>, fields: &Fields, sets: &Sets) -> Object {
    let widened = schema.widened();
    let names = widened
        .names()
        .into_iter()
        .chain(fields.keys().map(String::as_str));
    let member = |name: &str| {
        let source = match fields.get(name) {
            None => Source::Cast,
            Some(Target::Set(set)) => Source::Set {
                set: *set,
                keeps_null: sets.named(*set).is_some()
                    || schema.property(name).kinds().overlaps(Kinds::NULL),
            },
            Some(Target::Parent(inner)) => {
                Source::Object(plan_object(&widened.property(name), inner, sets))
            }
        };
        let member = Member {
            key: Value::from(name).to_string(),
            source,
            default: widened.declaration(name).default().map(Value::to_string),
            is_required: schema.requires(name),
        };
        let is_used = member.default.is_some() || fields.contains_key(name);
        is_used.then(|| (name.to_owned(), member))
    };
    names.filter_map(member).collect()
}

struct Writer<'a> {
    sets: &'a Sets,
    fill: Fill,
    event: Node<'a>,
    retag: &'a Retag,
    out: Vec<u8>,
}

impl Writer<'_> {
    /// Writes `old` with what `plan` sets in it. False if it has nothing but defaults.
    fn object(
        &mut self,
        plan: &Object,
        old: Option<Node<'_>>,
        id_fields: &[String],
    ) -> Result<bool, String> {
        let old = old.filter(|old| old.kind() == Kind::Object);
        let mut has_content = old.is_some();
        self.out.push(b'{');
        for (key, value) in old.into_iter().flat_map(Node::members) {
            let member = plan.get(&*key.as_str().unwrap_or_default());
            if member.is_none_or(|member| matches!(member.source, Source::Cast)) {
                self.key(key.raw());
                self.out.extend(value.raw().bytes());
            }
        }
        for (name, member) in plan {
            let start = self.out.len();
            self.key(&member.key);
            let has_value = match &member.source {
                Source::Cast if old.is_some() => {
                    self.out.truncate(start);
                    continue;
                }
                Source::Cast => false,
                Source::Set { set, keeps_null } => {
                    self.set(*set, *keeps_null, id_fields.contains(name))?
                }
                Source::Object(inner) => {
                    let has_content = self.object(inner, old.and_then(|old| old.get(name)), &[])?;
                    if !has_content && member.is_required && member.default.is_none() {
                        continue;
                    }
                    has_content
                }
            };
            has_content |= has_value;
            if !has_value {
                self.out.truncate(start);
                self.default(member);
            }
            if self.out.len() > cast_limit(self.event.raw().len()) {
                return Err(TOO_LARGE.to_owned());
            }
        }
        self.out.push(b'}');
        Ok(has_content)
    }

    fn key(&mut self, key: &str) {
        if self.out.last() != Some(&b'{') {
            self.out.push(b',');
        }
        self.out.extend(key.bytes().chain([b':']));
    }

    fn default(&mut self, member: &Member) {
        if let Some(default) = &member.default
            && (self.fill == Fill::All || member.is_required)
        {
            self.key(&member.key);
            self.out.extend(default.bytes());
        }
    }

    /// Writes an assignment's value, if it has one.
    fn set(&mut self, set: usize, keeps_null: bool, is_id: bool) -> Result<bool, String> {
        let value = self.sets.value(set, self.event)?;
        let Some(value) = value.filter(|value| keeps_null || value != b"null") else {
            return Ok(false);
        };
        let text = is_id
            .then(|| serde_json::from_slice::<String>(&value).ok())
            .flatten();
        match text.as_deref().and_then(|text| self.retag.split(text)) {
            Some((head, tail)) => self.out.extend(format!("\"{head}{tail}\"").bytes()),
            None => self.out.extend(value),
        }
        Ok(true)
    }
}
