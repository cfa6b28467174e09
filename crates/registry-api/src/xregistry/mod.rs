//! The xRegistry Schema Registry API under `/xregistry`. [`router`] serves it.
//!
//! A request is read into a [`Request`]. A `GET` is answered from a [`Tree`] over the registry's
//! current view; any other method changes the tree in one transaction, in [`write`].

mod answer;
mod capabilities;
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
mod sight;
mod terms;
mod timestamp;
mod tree;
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
use self::sight::Sight;
use self::tree::Tree;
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
    let answer = match Request::read(parts, &origin) {
        Ok(request) if matches!(request.method, Method::GET | Method::HEAD) => {
            read(api, caller, request).await
        }
        Ok(request) => write::serve(api, caller, request, body).await,
        Err(problem) => Err(problem),
    };
    answer.unwrap_or_else(|problem| problem.into_response(&instance))
}

async fn read(api: Api, caller: Caller, request: Request) -> Result<Response, Problem> {
    // An export walks the whole registry, which must not hold up the threads that move events.
    super::gts::off_thread(move || {
        let view = api.registry.current();
        let sight = Sight::of_reader(Tree::new(&view), &caller);
        Renderer {
            sight,
            flags: &request.flags,
            base: &request.base,
        }
        .answer(&request, &request.target)
    })
    .await?
}
