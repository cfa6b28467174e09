//! Answers on the admin listener while the gateway starts. Main type: [`StartupHandler`].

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

/// Answers "alive, not ready" until it has a router, and then passes every request to that.
#[derive(Clone, Default)]
pub(crate) struct StartupHandler(Arc<OnceLock<Router>>);

impl StartupHandler {
    pub(crate) fn set_router(&self, router: Router) {
        self.0.get_or_init(|| router);
    }

    async fn respond(&self, request: Request<Incoming>) -> Response {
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

impl Handler for StartupHandler {
    fn handle(&self, request: Request<Incoming>) -> BoxFuture<'_, Response> {
        Box::pin(self.respond(request))
    }
}
