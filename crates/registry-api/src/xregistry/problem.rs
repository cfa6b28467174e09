//! Errors as the xRegistry specification names them. The main type is [`Problem`].

use axum::response::{IntoResponse, Response};
use gts_gateway_registry::WriteError;
use http::{StatusCode, header};
use serde_json::{Map, Value, json};

use crate::error::ApiError;

const DEFINITIONS: &str = "https://github.com/xregistry/spec/blob/main/core/spec.md";

/// Why a request failed; answered as `application/problem+json`.
#[derive(Debug)]
pub(super) struct Problem {
    status: StatusCode,
    /// The specification's name for the error, if it has one.
    name: Option<&'static str>,
    title: String,
    /// `detail` and the fields that belong to this error alone.
    more: Box<Map<String, Value>>,
    /// The methods to list in `Allow`.
    allowed: Option<&'static str>,
}

impl Problem {
    fn new(status: StatusCode, name: Option<&'static str>, title: impl Into<String>) -> Self {
        Self {
            status,
            name,
            title: title.into(),
            more: Box::default(),
            allowed: None,
        }
    }

    /// One of the specification's errors whose status is 400.
    pub(super) fn named(name: &'static str, title: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, Some(name), title)
    }

    /// An error that the specification leaves to the server.
    pub(super) fn plain(status: StatusCode, detail: impl Into<String>) -> Self {
        Self::new(status, None, status.canonical_reason().unwrap_or_default()).detail(detail)
    }

    pub(super) fn detail(mut self, detail: impl Into<String>) -> Self {
        self.more
            .insert("detail".to_owned(), Value::String(detail.into()));
        self
    }

    pub(super) fn bad_request(detail: impl Into<String>) -> Self {
        Self::named("bad_request", "The request cannot be processed as provided").detail(detail)
    }

    pub(super) fn invalid(attribute: &str, detail: impl Into<String>) -> Self {
        let title = format!("The data provided for \"{attribute}\" is invalid");
        Self::named("invalid_data", title).detail(detail)
    }

    pub(super) fn missing(detail: impl Into<String>) -> Self {
        let title = "One or more mandatory attributes are missing";
        Self::named("required_attribute_missing", title).detail(detail)
    }

    pub(super) fn mismatched_id(kind: &str, given: &str, expected: &str) -> Self {
        let title = format!("The specified {kind} ID value ({given}) needs to be \"{expected}\"");
        Self::named("mismatched_id", title)
    }

    pub(super) fn unknown_version(id: &str) -> Self {
        Self::named(
            "unknown_id",
            format!("The \"version\" with the ID \"{id}\" cannot be found"),
        )
    }

    pub(super) fn incompatible(mode: &str, detail: impl Into<String>) -> Self {
        let title = format!(
            "The request would cause one or more Versions of this Resource to violate the \
             Resource's compatibility rules ({mode})"
        );
        Self::named("compatibility_violation", title).detail(detail)
    }

    pub(super) fn not_found() -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            Some("not_found"),
            "The specified entity cannot be found",
        )
    }

    pub(super) fn api_not_found(path: &str) -> Self {
        let title = format!("The specified path ({path}) is not supported");
        Self::new(StatusCode::NOT_FOUND, Some("api_not_found"), title)
    }

    pub(super) fn method_not_allowed(
        method: &http::Method,
        path: &str,
        allowed: &'static str,
    ) -> Self {
        let title = format!("The specified HTTP method ({method}) is not supported for: {path}");
        Self {
            allowed: Some(allowed),
            ..Self::new(
                StatusCode::METHOD_NOT_ALLOWED,
                Some("method_not_allowed"),
                title,
            )
        }
    }

    pub(super) fn server_error(detail: impl Into<String>) -> Self {
        let title = "An unexpected error occurred, please try again later";
        Self::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            Some("server_error"),
            title,
        )
        .detail(detail)
    }

    /// Builds the response. `instance` is the request's URL.
    pub(super) fn into_response(self, instance: &str) -> Response {
        let kind = match self.name {
            Some(name) => format!("{DEFINITIONS}#{name}"),
            None => "about:blank".to_owned(),
        };
        let mut body = json!({
            "type": kind,
            "instance": instance,
            "title": self.title,
            "status": self.status.as_u16(),
        });
        if let Value::Object(body) = &mut body {
            body.extend(*self.more);
        }
        let content_type = [(header::CONTENT_TYPE, "application/problem+json")];
        let mut response = (self.status, content_type, body.to_string()).into_response();
        if let Some(allowed) = self.allowed {
            response
                .headers_mut()
                .insert(header::ALLOW, http::HeaderValue::from_static(allowed));
        }
        if self.status == StatusCode::SERVICE_UNAVAILABLE {
            response.headers_mut().insert(header::RETRY_AFTER, 1.into());
        }
        response
    }
}

impl From<ApiError> for Problem {
    fn from(error: ApiError) -> Self {
        match (error.status, error.incompatibility) {
            (_, Some(incompatibility)) => {
                let mut problem = Self::incompatible(&incompatibility.mode, error.message);
                problem.more.extend(
                    incompatibility
                        .report
                        .map(|report| ("compatibility".to_owned(), report)),
                );
                problem
            }
            (StatusCode::UNPROCESSABLE_ENTITY, None) => Self::invalid("schema", error.message),
            (StatusCode::BAD_REQUEST, None) => Self::bad_request(error.message),
            (status, None) => Self::plain(status, error.message),
        }
    }
}

impl From<WriteError> for Problem {
    fn from(error: WriteError) -> Self {
        ApiError::from(error).into()
    }
}
