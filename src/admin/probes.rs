//! `/livez`, `/readyz` and `/metrics`, which anyone may call.

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};

use super::Admin;

pub(crate) fn router(with_metrics: bool) -> Router<Admin> {
    let probes = Router::new()
        // Liveness ignores the brokers, because restarting the gateway would not fix one.
        .route("/livez", get(async || "ok\n"))
        .route("/readyz", get(readiness));
    if with_metrics {
        probes.route("/metrics", get(metrics))
    } else {
        probes
    }
}

async fn readiness(State(admin): State<Admin>) -> Response {
    let health = admin.pipeline.health();
    let status = if health.is_ready() {
        StatusCode::OK
    } else {
        StatusCode::SERVICE_UNAVAILABLE
    };
    (status, Json(health)).into_response()
}

async fn metrics(State(admin): State<Admin>) -> Response {
    let health = admin.pipeline.health();
    let sources = health
        .sources
        .iter()
        .map(|source| ("source", source.name.as_str(), source.up));
    let sinks = health
        .sinks
        .iter()
        .map(|sink| ("sink", sink.name.as_str(), sink.up));
    let proxies = health.proxies.iter();
    let sinks = sinks.chain(proxies.map(|proxy| ("proxy", proxy.name.as_str(), proxy.up)));
    match admin
        .api
        .state
        .telemetry()
        .scrape(health.is_ready(), sources.chain(sinks))
    {
        Ok(text) => (
            [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
            text,
        )
            .into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}
