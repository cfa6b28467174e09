//! A refused call, with Confluent's code for it: [`Error`].
//!
//! Clients match the codes, and some match the first words of a message too.

use std::fmt::Display;

use axum::response::{IntoResponse, Response};
use gts_gateway_id::excerpt;
use gts_gateway_identity::AuthError;
use gts_gateway_registry::WriteError;
use http::StatusCode;
use http::header::WWW_AUTHENTICATE;
use serde_json::json;

use crate::error::ApiError;

#[derive(Debug)]
pub(super) struct Error {
    code: u32,
    pub(super) message: String,
}

/// The first three digits of each are the HTTP status.
#[derive(Debug, Clone, Copy)]
pub(super) enum Code {
    BadRequest = 400,
    NoSuchRoute = 404,
    WrongMethod = 405,
    Unauthenticated = 40101,
    Forbidden = 40301,
    NoSuchSubject = 40401,
    NoSuchVersion = 40402,
    NoSuchSchema = 40403,
    SubjectSoftDeleted = 40404,
    SubjectNotSoftDeleted = 40405,
    VersionSoftDeleted = 40406,
    VersionNotSoftDeleted = 40407,
    NoSubjectConfig = 40408,
    NoSubjectMode = 40409,
    Incompatible = 40901,
    InvalidSchema = 42201,
    InvalidVersion = 42202,
    InvalidLevel = 42203,
    InvalidMode = 42204,
    NotPermitted = 42205,
    StillReferenced = 42206,
    InvalidSubject = 42208,
    InvalidRuleSet = 42210,
    StoreFailed = 50001,
    KeysUnavailable = 50301,
}

impl Code {
    pub(super) fn with(self, message: impl Into<String>) -> Error {
        Error {
            code: self as u32,
            message: message.into(),
        }
    }
}

/// A caller's text, in quotes and of bounded length.
pub(super) fn quoted(text: &str) -> String {
    format!("'{}'", excerpt(text, 300))
}

impl Error {
    pub(super) fn no_such_subject(subject: &str) -> Self {
        Code::NoSuchSubject.with(format!("Subject {} not found.", quoted(subject)))
    }

    pub(super) fn no_such_version(version: impl Display) -> Self {
        Code::NoSuchVersion.with(format!("Version {version} not found."))
    }

    pub(super) fn invalid_schema(why: impl Display) -> Self {
        Code::InvalidSchema.with(format!("Invalid schema: {why}"))
    }

    pub(super) fn is(&self, code: Code) -> bool {
        self.code == code as u32
    }

    /// Whether a write on another replica can have made the answer out of date.
    pub(super) fn is_missing_schema(&self) -> bool {
        [Code::NoSuchSubject, Code::NoSuchVersion, Code::NoSuchSchema]
            .into_iter()
            .any(|code| self.is(code))
    }
}

impl From<ApiError> for Error {
    fn from(error: ApiError) -> Self {
        Self {
            code: error.status.as_u16().into(),
            message: error.message,
        }
    }
}

impl From<AuthError> for Error {
    fn from(why: AuthError) -> Self {
        match why {
            AuthError::Invalid(_) => Code::Unauthenticated,
            AuthError::KeysUnavailable => Code::KeysUnavailable,
        }
        .with(why.to_string())
    }
}

impl From<WriteError> for Error {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Unavailable(_) => Code::StoreFailed.with(error.to_string()),
            WriteError::Conflict(_) | WriteError::IdTaken(_) | WriteError::IdsAreRemote => {
                Code::NotPermitted.with(error.to_string())
            }
            _ => Self::invalid_schema(error),
        }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = if self.code > 999 {
            self.code / 100
        } else {
            self.code
        };
        let status = u16::try_from(status)
            .ok()
            .and_then(|it| StatusCode::from_u16(it).ok());
        let challenge = (self.is(Code::Unauthenticated))
            .then_some([(WWW_AUTHENTICATE, "Basic realm=\"gts-gateway\", Bearer")]);
        let body = json!({ "error_code": self.code, "message": self.message });
        let status = status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        (status, challenge, body.to_string()).into_response()
    }
}
