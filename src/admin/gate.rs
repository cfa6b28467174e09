//! [`Gate`]: answers on the admin listener before the gateway has started.

use std::sync::{Arc, OnceLock};

use axum::http::header::RETRY_AFTER;
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use futures_util::future::BoxFuture;
use gts_gateway_listener::Handler;
use hyper::body::Incoming;
use serde_json::json;
use tower_service::Service;

/// Says "alive, not ready" until it is opened, and from then on passes every request through.
#[derive(Clone, Default)]
pub(crate) struct Gate(Arc<OnceLock<Router>>);

impl Gate {
    pub(crate) fn open(&self, router: Router) {
        self.0.get_or_init(|| router);
    }

    async fn answer(&self, request: Request<Incoming>) -> Response {
        match self.0.get().cloned() {
            Some(mut router) => router.call(request).await.into_response(),
            None if request.uri().path() == "/livez" => "ok\n".into_response(),
            None => {
                let body = json!({ "ready": false, "phase": "starting" });
                (
                    StatusCode::SERVICE_UNAVAILABLE,
                    [(RETRY_AFTER, "1")],
                    Json(body),
                )
                    .into_response()
            }
        }
    }
}

impl Handler for Gate {
    fn handle(&self, request: Request<Incoming>) -> BoxFuture<'_, Response> {
        Box::pin(self.answer(request))
    }
}
