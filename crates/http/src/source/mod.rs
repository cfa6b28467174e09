//! HTTP sources. [`start`] serves `POST /events`, which hands each request's events to the pipeline
//! and answers only when each has its final verdict.

mod answer;
mod body;
mod budget;
mod handler;

use std::sync::Arc;

use axum::response::Response;
use futures_util::future::BoxFuture;
use gts_gateway_document::Faults;
use gts_gateway_listener::{Endpoint, Handler, RunningListener};
use gts_gateway_relay::Pipeline;
use gts_gateway_state::GatewayState;
use http::{Method, Request};
use hyper::body::Incoming;
use tokio_util::sync::CancellationToken;

use crate::settings::HttpSource;
use handler::EventsHandler;

/// Binds the source's listener, which serves until `stop`.
pub async fn start(
    name: &str,
    principal: Option<String>,
    config: &HttpSource,
    state: Arc<GatewayState>,
    pipeline: &Pipeline,
    stop: CancellationToken,
) -> Result<RunningListener, Faults> {
    let endpoint = Endpoint::open(name, config.endpoint()).await?;
    let handler = EventsHandler::new(
        principal,
        config,
        endpoint.authenticator(),
        state,
        pipeline.requests(name),
    );
    Ok(endpoint.serve(handler, stop))
}

impl Handler for EventsHandler {
    fn handle(&self, request: Request<Incoming>) -> BoxFuture<'_, Response> {
        let (head, body) = request.into_parts();
        Box::pin(async move {
            match (head.uri.path(), &head.method) {
                ("/events", &Method::POST) => self.receive(&head, body).await,
                ("/events", &Method::OPTIONS) => answer::handshake(&head.headers),
                ("/events", _) => answer::wrong_method(),
                _ => answer::wrong_path(),
            }
        })
    }
}
