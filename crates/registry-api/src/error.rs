//! The error of a refused request: [`ApiError`]. Each API renders it in its own format.

use gts_gateway_registry::WriteError;
use http::StatusCode;
use serde_json::Value;

/// The status and message of a refused request.
#[derive(Debug)]
pub(crate) struct ApiError {
    pub status: StatusCode,
    pub message: String,
    pub(crate) incompatibility: Option<Box<Incompatibility>>,
}

/// The compatibility that a new minor would break.
#[derive(Debug)]
pub(crate) struct Incompatibility {
    pub mode: String,
    /// The report as `schema compat --json` prints it. It is absent if the caller may not read it.
    pub report: Option<Value>,
}

impl ApiError {
    pub(crate) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self {
            status,
            message: message.into(),
            incompatibility: None,
        }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, message)
    }
}

impl From<WriteError> for ApiError {
    fn from(error: WriteError) -> Self {
        let status = match error {
            WriteError::Conflict(_) => StatusCode::CONFLICT,
            WriteError::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::UNPROCESSABLE_ENTITY,
        };
        let incompatibility = match &error {
            WriteError::Incompatible { mode, report, .. } => Some(Box::new(Incompatibility {
                mode: mode.to_string(),
                report: serde_json::to_value(report).ok(),
            })),
            _ => None,
        };
        Self {
            status,
            message: error.to_string(),
            incompatibility,
        }
    }
}
