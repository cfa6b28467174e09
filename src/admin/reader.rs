//! Authorizes callers of the tap and the console's data. Main type: [`Reader`].

use axum::extract::FromRequestParts;
use axum::extract::rejection::{JsonRejection, QueryRejection};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use gts_gateway_id::IdBuf;
use gts_gateway_policy::Action;
use gts_gateway_registry_api::Caller;
use serde_json::json;

use crate::admin::Admin;

/// A caller that may read at least one type. A handler that takes a `Reader` refuses all other
/// callers.
#[derive(Clone)]
pub(crate) struct Reader(pub(crate) Caller);

impl Reader {
    /// Whether the reader may see events of this type. An event without a type could be anyone's,
    /// so it needs `read` on every type.
    pub(crate) fn sees(&self, type_id: Option<&IdBuf>) -> bool {
        type_id.map_or_else(
            || self.0.may_all(Action::Read),
            |id| self.0.may(Action::Read, id.as_id()),
        )
    }
}

impl FromRequestParts<Admin> for Reader {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, admin: &Admin) -> Result<Self, Response> {
        let caller = Caller::from_request_parts(parts, admin).await?;
        let snapshot = admin.api.state.snapshot();
        let reads = snapshot
            .policies()
            .rules_of(&caller.principal)
            .filter(|rule| !rule.is_deny())
            .flat_map(|rule| &rule.actions)
            .any(|action| matches!(action, Action::Read | Action::Admin));
        // If `reads` is false, `authorize` always denies. It is called to write the audit record.
        if reads || caller.authorize(Action::Read, None) {
            return Ok(Self(caller));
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
