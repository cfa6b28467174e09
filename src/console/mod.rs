//! The web console. Anyone may load its page, and a `Reader` gets only the data that it may read.
//!
//! The routes under `/console` exist only for the page, and change with it.

mod overview;
mod playground;
mod types;

use axum::Router;
use axum::http::HeaderValue;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::{get, post};

use crate::admin::Admin;

/// The browser itself refuses other origins, inline scripts, and any string that is set as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

const SCRIPT: &str = "text/javascript; charset=utf-8";

macro_rules! asset {
    ($name:literal, $kind:expr) => {
        (
            concat!("/console/page/", $name),
            $kind,
            include_str!(concat!("page/", $name)),
        )
    };
}

/// The page's files: path, content type and text.
const FILES: [(&str, &str, &str); 11] = [
    (
        "/",
        "text/html; charset=utf-8",
        include_str!("page/index.html"),
    ),
    asset!("console.css", "text/css; charset=utf-8"),
    asset!("icon.svg", "image/svg+xml"),
    asset!("api.js", SCRIPT),
    asset!("chart.js", SCRIPT),
    asset!("difference.js", SCRIPT),
    asset!("dom.js", SCRIPT),
    asset!("main.js", SCRIPT),
    asset!("overview.js", SCRIPT),
    asset!("playground.js", SCRIPT),
    asset!("types.js", SCRIPT),
];

pub(crate) fn router() -> Router<Admin> {
    let page = FILES
        .into_iter()
        .fold(Router::new(), |router, (path, kind, text)| {
            router.route(
                path,
                get(move || async move { ([(CONTENT_TYPE, kind)], text) }),
            )
        });
    page.route("/console/overview", get(overview::show))
        .route("/console/types", get(types::families))
        .route("/console/minors", get(types::minors))
        .route("/console/principals", get(playground::principals))
        .route("/console/decide", post(playground::decide))
        .route_layer(map_response(add_security_headers))
}

async fn add_security_headers(mut response: Response) -> Response {
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "same-origin"),
        (CACHE_CONTROL, "no-store"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
