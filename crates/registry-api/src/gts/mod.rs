//! The GTS operations API under `/gts`. [`router`] serves it.
//!
//! A negative result gets 200 with `ok: false` or an `error`, as GTS clients expect. A refused
//! request gets an [`ApiError`].

mod anonymous;
mod entities;
mod error;
mod evolution;
mod extraction;
mod identifiers;
mod parameters;
mod registration;
mod relationships;
mod validation;

use axum::Router;
use axum::routing::{get, post};
use http::StatusCode;

use crate::Api;
use crate::error::ApiError;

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
        .fallback(async || ApiError::new(StatusCode::NOT_FOUND, "there is no such GTS operation"));
    Router::new().nest("/gts", operations)
}
