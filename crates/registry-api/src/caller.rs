//! Authenticates and authorizes requests to the admin listener: [`Caller`].

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use gts_gateway_id::Id;
use gts_gateway_identity::{AuthError, reject_cross_site};
use gts_gateway_policy::{Action, Principal};
use gts_gateway_state::GatewayState;
use serde_json::json;

use crate::Api;

/// An authenticated principal. A handler that takes one returns 401 to everybody else.
///
/// Each decision uses the current policies, so a revoked grant also ends a long call.
#[derive(Clone)]
pub struct Caller {
    /// Who is calling.
    pub principal: Principal,
    state: Arc<GatewayState>,
}

impl Caller {
    pub(crate) async fn authenticate(parts: &Parts, api: &Api) -> Result<Self, AuthError> {
        let snapshot = api.state.snapshot();
        let policies = snapshot.policies();
        let anonymous = || match api.anonymous.as_deref() {
            Some(name) => reject_cross_site(&parts.headers).map(|()| policies.principal(name)),
            None => Err("this call needs a bearer token or a client certificate".into()),
        };
        let found = api.authenticator.authenticate(parts, policies).await?;
        Ok(Self {
            principal: found.map_or_else(anonymous, Ok)?,
            state: api.state.clone(),
        })
    }

    /// Audits a request that could not be authenticated.
    pub(crate) fn audit_refusal(parts: &Parts, api: &Api) {
        let action = match parts.method.is_safe() {
            true => Action::Read,
            false => Action::Write,
        };
        let snapshot = api.state.snapshot();
        api.state
            .audit()
            .unauthenticated(snapshot.policies(), action);
    }

    /// Whether the caller may do `action` on `id`. It is for filtering results, and is not audited.
    pub fn may(&self, action: Action, id: Id<'_>) -> bool {
        self.state
            .snapshot()
            .policies()
            .permits(&self.principal, action, id)
    }

    /// Whether a rule on `gts.*` gives the action.
    pub fn may_all(&self, action: Action) -> bool {
        self.state
            .snapshot()
            .policies()
            .permits_all(&self.principal, action)
    }

    /// Authorizes and audits a call. `None` means an entity without a GTS id.
    pub fn authorize(&self, action: Action, id: Option<Id<'_>>) -> bool {
        self.state.audit().access(
            self.state.snapshot().policies(),
            &self.principal,
            action,
            id,
        )
    }
}

impl<S: AsRef<Api> + Sync> FromRequestParts<S> for Caller {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Response> {
        let api = state.as_ref();
        Self::authenticate(parts, api).await.map_err(|why| {
            Self::audit_refusal(parts, api);
            unauthenticated_response(&why)
        })
    }
}

fn unauthenticated_response(why: &AuthError) -> Response {
    let (status, hint) = match why {
        AuthError::Invalid(_) => (StatusCode::UNAUTHORIZED, (WWW_AUTHENTICATE, "Bearer")),
        AuthError::KeysUnavailable => (StatusCode::SERVICE_UNAVAILABLE, (RETRY_AFTER, "1")),
    };
    let problem = json!({
        "type": "about:blank",
        "title": status.canonical_reason(),
        "status": status.as_u16(),
        "reason": "unauthenticated",
        "detail": why.to_string(),
    });
    (
        status,
        [hint, (CONTENT_TYPE, "application/problem+json")],
        problem.to_string(),
    )
        .into_response()
}
