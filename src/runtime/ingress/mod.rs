//! HTTP sources. [`start`] serves `POST /events`, which hands each request's events to the pipeline
//! and answers only when their fate is known.

mod answer;
mod body;
mod budget;
mod endpoint;
mod intake;

use std::sync::Arc;

use axum::response::Response;
use futures_util::future::BoxFuture;
use http::{Method, Request};
use hyper::body::Incoming;
use tokio_util::sync::CancellationToken;

pub(crate) use endpoint::{Endpoint, EndpointConfig, Serving};

use super::Live;
use super::pipeline::Pipeline;
use crate::config::Source;
use crate::config::http::HttpSource;
use crate::fault::Faults;
use crate::transport::http::Handler;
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
    Ok(endpoint.serve(intake, stop))
}

impl Handler for Intake {
    fn handle(&self, request: Request<Incoming>) -> BoxFuture<'_, Response> {
        let (head, body) = request.into_parts();
        Box::pin(async move {
            match (head.uri.path(), &head.method) {
                ("/events", &Method::POST) => self.receive(&head, body).await,
                ("/events", _) => answer::wrong_method(),
                _ => answer::wrong_path(),
            }
        })
    }
}
