//! One request, and what its caller may see and do: [`Call`].

use bytes::Bytes;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_policy::Action;
use gts_gateway_registry::RegistryState;
use gts_gateway_registry::confluent::{Status, Version};
use http::Method;
use http::request::Parts;
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::ROOT;
use super::error::{Code, Error, quoted};
use crate::Caller;

/// How a subject of the default context may be spelled out.
pub(super) const DEFAULT_CONTEXT: &str = ":.:";

pub(super) struct Call {
    pub(super) caller: Caller,
    pub(super) method: Method,
    path: Vec<String>,
    query: Vec<(String, String)>,
    body: Bytes,
}

impl Call {
    pub(super) fn new(caller: Caller, parts: &Parts, body: Bytes) -> Result<Self, Error> {
        let path = parts.uri.path().strip_prefix(ROOT).unwrap_or_default();
        let decode = |step| {
            let text = percent_decode_str(step).decode_utf8();
            let text = text.map_err(|_| Code::BadRequest.with("The path is not UTF-8."))?;
            Ok(text
                .strip_prefix(DEFAULT_CONTEXT)
                .unwrap_or(&text)
                .to_owned())
        };
        let path = path.split('/').filter(|step| !step.is_empty()).map(decode);
        let query = parts.uri.query().unwrap_or_default().as_bytes();
        Ok(Self {
            caller,
            method: match parts.method {
                Method::HEAD => Method::GET,
                _ => parts.method.clone(),
            },
            path: path.collect::<Result<_, Error>>()?,
            query: url::form_urlencoded::parse(query).into_owned().collect(),
            body,
        })
    }

    /// The steps of the path below the API's root.
    pub(super) fn path(&self) -> Vec<&str> {
        let steps: Vec<_> = self.path.iter().map(String::as_str).collect();
        match steps.as_slice() {
            ["contexts", "." | "", rest @ ..] if !rest.is_empty() => rest.to_vec(),
            ["config" | "mode", ""] => steps.into_iter().take(1).collect(),
            _ => steps,
        }
    }

    pub(super) fn parameters(&self, name: &str) -> impl Iterator<Item = &str> {
        let named = self.query.iter().filter(move |(key, _)| key == name);
        named.map(|(_, value)| value.as_str())
    }

    pub(super) fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters(name).next().filter(|it| !it.is_empty())
    }

    pub(super) fn flag(&self, name: &str) -> bool {
        (self.parameter(name)).is_some_and(|value| value.eq_ignore_ascii_case("true"))
    }

    /// confluent-kafka sends the second spelling.
    pub(super) fn wants_only_deleted(&self) -> bool {
        self.flag("deletedOnly") || self.flag("deleted_only")
    }

    /// [`Self::paged`], as an array.
    pub(super) fn page(&self, items: impl IntoIterator<Item: Into<Value>>) -> Result<Value, Error> {
        self.paged(items).map(Iterator::collect)
    }

    /// The part of `items` that `offset` and `limit` select. A negative limit is none.
    pub(super) fn paged<I: IntoIterator>(
        &self,
        items: I,
    ) -> Result<impl Iterator<Item = I::Item> + use<I>, Error> {
        let number = |name| {
            let value = self.parameter(name).map(str::parse::<i64>).transpose();
            let value = value.map_err(|_| Code::BadRequest.with(format!("`{name}` is no number.")));
            value.map(|value| value.and_then(|it| usize::try_from(it).ok()))
        };
        let items = items.into_iter().skip(number("offset")?.unwrap_or(0));
        Ok(items.take(number("limit")?.unwrap_or(usize::MAX)))
    }

    pub(super) fn body<T: DeserializeOwned>(&self) -> Result<T, Error> {
        serde_json::from_slice(&self.body)
            .map_err(|error| Code::BadRequest.with(format!("The body is not valid: {error}")))
    }

    /// Whether the caller may read `version`.
    pub(super) fn sees(&self, version: &Version<'_>) -> bool {
        self.caller.may(Action::Read, version.definition.id.as_id())
    }

    /// Whether a list shows `version`, given the call's `deleted`.
    pub(super) fn lists(&self, version: &Version<'_>) -> bool {
        let is_wanted = match version.status {
            Status::Live => true,
            Status::SoftDeleted => self.flag("deleted") || self.wants_only_deleted(),
            Status::PermanentlyDeleted => false,
        };
        is_wanted && self.sees(version)
    }

    pub(super) fn may_read(&self, state: &RegistryState, subject: &str) -> bool {
        let subjects = state.subjects();
        let family = subjects.map().family(subject);
        family.is_ok_and(|family| self.caller.may(Action::Read, family.as_id()))
            || subjects.versions(subject).any(|it| self.sees(&it))
    }

    /// Requires `read` on the type of `subject`. The refusal does not tell whether it exists.
    pub(super) fn require_read(&self, state: &RegistryState, subject: &str) -> Result<(), Error> {
        match self.may_read(state, subject) {
            true => Ok(()),
            false => self.require(Action::Read, subject, family(state, subject)?.as_id()),
        }
    }

    /// Requires `write` on the type of `subject`, or with no subject, on every type.
    pub(super) fn require_write(
        &self,
        state: &RegistryState,
        subject: Option<&str>,
    ) -> Result<(), Error> {
        match subject {
            Some(subject) => self.require(Action::Write, subject, family(state, subject)?.as_id()),
            None if self.caller.authorize(Action::Write, None) => Ok(()),
            None => Err(Code::Forbidden.with(format!(
                "`{}` may not change what all subjects share; that takes `write` on `gts.*`",
                self.caller.principal.name()
            ))),
        }
    }

    /// Authorizes and audits an action on `id`, which is the type of `subject` or a minor of it.
    pub(super) fn require(&self, action: Action, subject: &str, id: Id<'_>) -> Result<(), Error> {
        if self.caller.authorize(action, Some(id)) {
            return Ok(());
        }
        // A mapped type's name may be another vendor's secret.
        let type_name = match id.as_str().starts_with("gts.confluent.") {
            true => format!(", whose type is `{id}`"),
            false => String::new(),
        };
        Err(Code::Forbidden.with(format!(
            "`{}` may not {action} the subject {}{type_name}",
            self.caller.principal.name(),
            quoted(subject)
        )))
    }
}

/// The type of `subject`, without a minor.
pub(super) fn family(state: &RegistryState, subject: &str) -> Result<IdBuf, Error> {
    let family = match subject.contains(char::is_control) {
        true => Err("it has a control character".to_owned()),
        false => state.subjects().map().family(subject),
    };
    family.map_err(|why| Code::InvalidSubject.with(format!("The subject is not valid: {why}")))
}
