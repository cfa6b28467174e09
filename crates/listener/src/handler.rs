//! What a listener hands its requests to: [`Handler`].

use axum::response::Response;
use futures_util::future::BoxFuture;
use http::Request;
use hyper::body::Incoming;

/// Answers requests. A source has one path, and so spares each request a router.
pub trait Handler: Send + Sync + 'static {
    fn handle(&self, request: Request<Incoming>) -> BoxFuture<'_, Response>;
}
