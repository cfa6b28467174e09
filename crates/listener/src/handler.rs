//! The request handler of a listener: [`Handler`].

use axum::response::Response;
use futures_util::future::BoxFuture;
use http::Request;
use hyper::body::Incoming;

/// Handles requests. A source has only one path, so it implements this directly to avoid the cost
/// of a router.
pub trait Handler: Send + Sync + 'static {
    /// Returns the response to one request.
    fn handle(&self, request: Request<Incoming>) -> BoxFuture<'_, Response>;
}
