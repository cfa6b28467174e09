//! The GTS operations API under `/gts`. [`router`] serves it.
//!
//! A question that has a negative answer gets 200 with `ok: false` or an `error`, as GTS clients
//! expect; a request that is refused gets a [`Refusal`]. The xRegistry API shares what this one
//! has for reading bodies, authorizing and admitting.

mod admission;
mod anonymous;
mod disclosure;
mod entities;
mod evolution;
mod extraction;
mod identifiers;
mod input;
mod refusal;
mod registration;
mod relationships;
mod validation;

use axum::Router;
use axum::routing::{get, post};
use http::StatusCode;

use crate::Api;

pub(super) use self::admission::{admit, demand_validation, is_validated};
pub(super) use self::disclosure::Disclosure;
pub(super) use self::entities::{format_name, json_content, require_read};
pub(super) use self::input::{MAX_BATCH_BYTES, read_body, verify_size};
pub(super) use self::refusal::{Refusal, authorize};

pub(crate) fn router() -> Router<Api> {
    let operations = Router::new()
        .route("/entities", get(entities::list).post(registration::one))
        .route("/entities/bulk", post(registration::bulk))
        .route("/entities/{id}", get(entities::show))
        .route("/type-schemas", post(registration::type_schema))
        .route("/validate-id", get(identifiers::validate))
        .route("/extract-id", post(extraction::extract))
        .route("/parse-id", get(identifiers::parse))
        .route("/match-id-pattern", get(identifiers::matches))
        .route("/uuid", get(identifiers::uuid))
        .route("/validate-instance", post(validation::instance))
        .route("/validate-type-schema", post(validation::type_schema))
        .route("/validate-entity", post(validation::entity))
        .route("/resolve-relationships", get(relationships::resolve))
        .route("/compatibility", get(evolution::compatibility))
        .route("/cast", post(evolution::cast))
        .route("/query", get(entities::query))
        .route("/attr", get(entities::attribute))
        .fallback(async || Refusal::new(StatusCode::NOT_FOUND, "there is no such GTS operation"));
    Router::new().nest("/gts", operations)
}

/// Runs work that grows with a document or with the registry, away from the threads that move events.
pub(super) async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Refusal> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|error| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}
