//! A request that is not carried out. The main type is [`Refusal`].

use axum::Json;
use axum::response::{IntoResponse, Response};
use gts_gateway_id::Id;
use gts_gateway_policy::Action;
use gts_gateway_registry::WriteError;
use http::{StatusCode, header};
use serde_json::{Value, json};

use crate::Caller;

#[derive(Debug)]
pub(crate) struct Refusal {
    pub status: StatusCode,
    pub message: String,
    pub(crate) violation: Option<Box<Violation>>,
}

/// The compatibility that a new minor would break.
#[derive(Debug)]
pub(crate) struct Violation {
    pub mode: String,
    /// As `schema compat --json` prints it; absent if the caller may not know.
    pub report: Option<Value>,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self {
            status,
            message: message.into(),
            violation: None,
        }
    }

    pub(super) fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, message)
    }

    pub(super) fn to_json(&self) -> Value {
        let mut body = json!({"ok": false, "error": self.message});
        if let (Some(body), Some(report)) = (
            body.as_object_mut(),
            self.violation
                .as_ref()
                .and_then(|violation| violation.report.clone()),
        ) {
            body.insert("compatibility".to_owned(), report);
        }
        body
    }
}

/// Checks and audits an action on `id` or, without one, on something that has no GTS id.
pub(crate) fn authorize(caller: &Caller, action: Action, id: Option<Id>) -> Result<(), Refusal> {
    if caller.authorize(action, id) {
        return Ok(());
    }
    let name = caller.principal.name();
    let message = match id {
        Some(id) => format!("`{name}` may not {action} `{id}`"),
        None => {
            format!("`{name}` may not {action} what has no GTS id; that takes a rule for `gts.*`")
        }
    };
    Err(Refusal::new(StatusCode::FORBIDDEN, message))
}

impl From<WriteError> for Refusal {
    fn from(error: WriteError) -> Self {
        let status = match error {
            WriteError::Conflict(_) => StatusCode::CONFLICT,
            WriteError::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::UNPROCESSABLE_ENTITY,
        };
        let violation = match &error {
            WriteError::Incompatible { mode, report, .. } => Some(Box::new(Violation {
                mode: mode.to_string(),
                report: serde_json::to_value(report).ok(),
            })),
            _ => None,
        };
        Self {
            status,
            message: error.to_string(),
            violation,
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut body = self.to_json();
        if let (StatusCode::UNPROCESSABLE_ENTITY, Some(body)) = (self.status, body.as_object_mut())
        {
            body.insert(
                "detail".to_owned(),
                json!([{"loc": [], "msg": self.message, "type": "value_error"}]),
            );
        }
        let mut response = (self.status, Json(body)).into_response();
        if self.status == StatusCode::SERVICE_UNAVAILABLE {
            response.headers_mut().insert(header::RETRY_AFTER, 1.into());
        }
        response
    }
}
