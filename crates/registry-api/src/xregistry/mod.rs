//! The xRegistry Schema Registry API under `/xregistry`. [`router`] serves it.
//!
//! A request is parsed into a [`Request`]. A `GET` reads a [`Tree`] over the registry's current
//! state. Any other method changes the tree in one transaction, in [`mod@write`].

mod capabilities;
mod compatibility;
mod deep_link;
mod document;
mod entity;
mod filter;
mod flags;
mod headers;
mod model;
mod path;
mod problem;
mod record;
mod request;
mod response;
mod timestamp;
mod tree;
mod visibility;
mod write;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::response::Response;
use axum::routing::any;
use http::Method;
use http::request::Parts;

use self::entity::Renderer;
use self::problem::Problem;
use self::request::{PREFIX, Request};
use self::tree::Tree;
use self::visibility::VisibleTree;
use crate::blocking::run_blocking;
use crate::{Api, Caller};

pub(crate) fn router() -> Router<Api> {
    let paths = [
        PREFIX.to_owned(),
        format!("{PREFIX}/"),
        format!("{PREFIX}/{{*path}}"),
    ];
    paths
        .iter()
        .fold(Router::new(), |router, path| router.route(path, any(serve)))
}

async fn serve(State(api): State<Api>, caller: Caller, parts: Parts, body: Body) -> Response {
    let origin = request::origin(&parts, api.is_tls);
    let instance = format!("{origin}{}", parts.uri.path());
    let response = match Request::read(parts, &origin) {
        Ok(request) if matches!(request.method, Method::GET | Method::HEAD) => {
            read(api, caller, request).await
        }
        Ok(request) => write::serve(api, caller, request, body).await,
        Err(problem) => Err(problem),
    };
    response.unwrap_or_else(|problem| problem.into_response(&instance))
}

async fn read(api: Api, caller: Caller, request: Request) -> Result<Response, Problem> {
    // An export walks the whole registry, which must not hold up the threads that move events.
    run_blocking(move || {
        let state = api.registry.current();
        let visible = VisibleTree::of_reader(Tree::new(&state), &caller);
        Renderer {
            visible,
            flags: &request.flags,
            base: &request.base,
        }
        .respond(&request, &request.target)
    })
    .await?
}
