//! Authorizes callers of the tap and the console's data. Main type: [`Reader`].

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use gts_gateway_id::IdBuf;
use gts_gateway_policy::{Action, Policies};
use gts_gateway_registry_api::Caller;
use gts_gateway_telemetry::TapRecord;
use serde_json::json;

use crate::admin::Admin;

/// A caller that may read at least one type. A handler that takes a `Reader` refuses all other
/// callers.
#[derive(Clone)]
pub(crate) struct Reader {
    pub(crate) caller: Caller,
    is_vendor: bool,
}

impl Reader {
    /// Whether the reader may see events of this type. An event without a type could be anyone's,
    /// so it needs `read` on every type.
    pub(crate) fn sees(&self, type_id: Option<&IdBuf>) -> bool {
        type_id.map_or_else(
            || self.caller.may_all(Action::Read),
            |id| self.caller.may(Action::Read, id.as_id()),
        )
    }

    /// A verdict as the reader's masks leave it.
    pub(crate) fn masked(&self, policies: &Policies, record: Arc<TapRecord>) -> Arc<TapRecord> {
        let own = &self.caller.principal;
        let renewed = policies.renewed(own);
        let id = record.type_id.as_ref().map(IdBuf::as_id);
        match policies.masks_by_path(renewed.as_ref().unwrap_or(own), id) {
            true => record.without_values().into(),
            false => record,
        }
    }

    /// Whether the reader may see the verdict on an event of `sender`.
    ///
    /// Everyone sees its own. A vendor, which is a principal that may emit or write, sees no one
    /// else's, unless it reads every type or is an admin of this one.
    pub(crate) fn sees_verdict(&self, sender: Option<&str>, type_id: Option<&IdBuf>) -> bool {
        let is_operator = || {
            self.caller.may_all(Action::Read)
                || type_id.is_some_and(|id| self.caller.may(Action::Admin, id.as_id()))
        };
        sender == Some(self.caller.principal.name())
            || (self.sees(type_id) && (!self.is_vendor || is_operator()))
    }
}

impl FromRequestParts<Admin> for Reader {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, admin: &Admin) -> Result<Self, Response> {
        let caller = Caller::from_request_parts(parts, admin).await?;
        let snapshot = admin.api.state.snapshot();
        let has = |wanted: [Action; 2]| {
            let rules = snapshot.policies().rules_of(&caller.principal);
            let mut actions = rules
                .filter(|rule| !rule.is_deny())
                .flat_map(|rule| &rule.actions);
            actions.any(|action| wanted.contains(action))
        };
        let reads = has([Action::Read, Action::Admin]);
        let is_vendor = has([Action::Emit, Action::Write]);
        // If `reads` is false, `authorize` always denies. It is called to write the audit record.
        if reads || caller.authorize(Action::Read, None) {
            return Ok(Self { caller, is_vendor });
        }
        let detail = format!(
            "`{}` may read no type: it needs `read` or `admin`",
            caller.principal.name()
        );
        Err(Problem(StatusCode::FORBIDDEN, detail).into_response())
    }
}

/// An error response, sent as `application/problem+json`.
pub(crate) struct Problem(pub(crate) StatusCode, pub(crate) String);

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Self(status, detail) = self;
        let problem = json!({"type": "about:blank", "title": status.canonical_reason(), "status": status.as_u16(), "detail": detail});
        (
            status,
            [(CONTENT_TYPE, "application/problem+json")],
            problem.to_string(),
        )
            .into_response()
    }
}

impl From<QueryRejection> for Problem {
    fn from(rejection: QueryRejection) -> Self {
        Self(rejection.status(), rejection.body_text())
    }
}

impl From<JsonRejection> for Problem {
    fn from(rejection: JsonRejection) -> Self {
        Self(rejection.status(), rejection.body_text())
    }
}
