//! [`Caller`]: who calls the admin listener, and what the policies let them do.

use std::sync::Arc;

use axum::{
    extract::FromRequestParts,
    http::{
        StatusCode,
        header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE},
        request::Parts,
    },
    response::{IntoResponse, Response},
};
use serde_json::json;

use super::Admin;
use crate::{
    id::Id,
    identity::{Unproven, refuse_other_sites},
    policy::{Action, Principal},
    runtime::Live,
};

/// An established principal. A handler that takes one answers 401 to everybody else.
///
/// Each question goes to the policies then in force, so a revoked grant also ends a long call.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) principal: Principal,
    live: Arc<Live>,
}

impl Caller {
    /// For filtering what is shown; it leaves no record.
    pub(crate) fn may(&self, action: Action, id: Id<'_>) -> bool {
        self.live
            .snapshot()
            .policies()
            .permits(&self.principal, action, id)
    }

    /// Whether a rule on `gts.*` gives the action.
    pub(crate) fn may_all(&self, action: Action) -> bool {
        self.live
            .snapshot()
            .policies()
            .permits_all(&self.principal, action)
    }

    /// Decides a call, on the record. `None` stands for an entity without a GTS id.
    pub(crate) fn authorize(&self, action: Action, id: Option<Id<'_>>) -> bool {
        self.live
            .audit()
            .access(self.live.snapshot().policies(), &self.principal, action, id)
    }
}

impl FromRequestParts<Admin> for Caller {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, admin: &Admin) -> Result<Self, Response> {
        let snapshot = admin.live.snapshot();
        let policies = snapshot.policies();
        let anonymous = || match admin.anonymous.as_deref() {
            Some(name) => refuse_other_sites(&parts.headers).map(|()| policies.principal(name)),
            None => Err("this call needs a bearer token or a client certificate".into()),
        };
        match admin
            .authenticator
            .authenticate(parts, policies)
            .await
            .and_then(|found| found.map_or_else(anonymous, Ok))
        {
            Ok(principal) => Ok(Self {
                principal,
                live: admin.live.clone(),
            }),
            Err(why) => {
                admin.live.audit().stranger(
                    policies,
                    if parts.method.is_safe() {
                        Action::Read
                    } else {
                        Action::Write
                    },
                );
                Err(refusal(&why))
            }
        }
    }
}

fn refusal(why: &Unproven) -> Response {
    let (status, hint) = match why {
        Unproven::Invalid(_) => (StatusCode::UNAUTHORIZED, (WWW_AUTHENTICATE, "Bearer")),
        Unproven::KeysUnavailable => (StatusCode::SERVICE_UNAVAILABLE, (RETRY_AFTER, "1")),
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
