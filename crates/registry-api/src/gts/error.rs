//! Renders an [`ApiError`] in the format that GTS clients expect.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::{StatusCode, header};
use serde_json::{Value, json};

use crate::error::ApiError;

impl ApiError {
    pub(super) fn to_json(&self) -> Value {
        let mut body = json!({"ok": false, "error": self.message});
        if let (Some(body), Some(report)) = (
            body.as_object_mut(),
            self.incompatibility
                .as_ref()
                .and_then(|incompatibility| incompatibility.report.clone()),
        ) {
            body.insert("compatibility".to_owned(), report);
        }
        body
    }
}

impl IntoResponse for ApiError {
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
