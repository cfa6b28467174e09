//! HTTP sources. [`start`] serves `POST /events`, which hands each request's events to the pipeline
//! and answers only when their fate is known.

mod answer;
mod body;
mod budget;
mod endpoint;
mod intake;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::response::Response;
use axum::routing::post;
use http::StatusCode;
use tokio_util::sync::CancellationToken;

pub(crate) use endpoint::{Endpoint, EndpointConfig, Serving};

use super::Live;
use super::pipeline::Pipeline;
use crate::config::Source;
use crate::config::http::HttpSource;
use crate::fault::Faults;
use intake::Intake;

/// Binds the source's listener, which serves until `stop`.
pub(crate) async fn start(
    name: &str,
    source: &Source,
    config: &HttpSource,
    live: Arc<Live>,
    pipeline: Arc<Pipeline>,
    stop: CancellationToken,
) -> Result<Serving, Faults> {
    let endpoint = Endpoint::open(name, EndpointConfig::of_source(config)).await?;
    let intake = Intake::new(
        source,
        config,
        endpoint.authenticator(),
        live,
        pipeline.inlet(name),
    );
    let elsewhere =
        |status| move || async move { answer::problem(status, "events go to POST /events") };
    let router = Router::new()
        .route(
            "/events",
            post(receive).fallback(elsewhere(StatusCode::METHOD_NOT_ALLOWED)),
        )
        .fallback(elsewhere(StatusCode::NOT_FOUND))
        .with_state(Arc::new(intake));
    Ok(endpoint.serve(router, stop))
}

async fn receive(State(intake): State<Arc<Intake>>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    intake.receive(&head, body).await
}
