//! Keeps slow request work off the threads that move events: [`run_blocking`].

use http::StatusCode;

use crate::error::ApiError;

/// Runs `work` on a blocking thread. Use it for work that grows with a document or the registry.
pub(crate) async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, ApiError> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|error| ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}
