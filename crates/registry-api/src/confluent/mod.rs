//! Confluent's Schema Registry API under `/confluent`. [`router`] serves it.
//!
//! Rights on a subject are rights on its type. A schema id shows only to a caller who may read one of
//! the versions that have it.

mod body;
mod call;
mod compatibility;
mod config;
mod credentials;
mod deletion;
mod error;
mod mode;
mod registration;
mod render;
mod routes;
mod schemas;
mod subjects;
mod submission;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use gts_gateway_registry::limits::MAX_DOCUMENT_BYTES;
use gts_gateway_registry::{WriteError, WriteOptions};
use http::header::{ACCEPT, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};

use self::call::Call;
use self::error::Error;
use self::routes::Reply;
use crate::Api;
use crate::blocking::run_blocking;
use crate::body::read_body;

const ROOT: &str = "/confluent";
const MEDIA_TYPE: &str = "application/vnd.schemaregistry.v1+json";
/// A schema is a string within JSON, so its quotes and line ends count twice.
const MAX_BODY_BYTES: usize = 2 * MAX_DOCUMENT_BYTES;

pub(crate) fn router() -> Router<Api> {
    Router::new()
        .route(ROOT, any(serve))
        .route(&format!("{ROOT}/"), any(serve))
        .route(&format!("{ROOT}/{{*path}}"), any(serve))
}

async fn serve(State(api): State<Api>, request: Request) -> Response {
    let accepted = request.headers().get(ACCEPT);
    let media_type = match accepted.is_some_and(|it| it == "application/json") {
        true => "application/json",
        false => MEDIA_TYPE,
    };
    let response = match answer(&api, request).await {
        Ok(Reply::Json(value)) => value.to_string().into_response(),
        Ok(Reply::Schema(text)) => text.into_response(),
        Err(error) => error.into_response(),
    };
    let headers = [
        (CONTENT_TYPE, media_type),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (headers, response).into_response()
}

async fn answer(api: &Api, request: Request) -> Result<Reply, Error> {
    let (mut parts, body) = request.into_parts();
    let caller = credentials::caller(&mut parts, api).await?;
    let body = read_body(&parts.headers, body, MAX_BODY_BYTES).await?;
    let call = Arc::new(Call::new(caller, &parts, body)?);

    let mut read = read(api, &call).await;
    if read.as_ref().is_err_and(Error::is_missing_schema) {
        // Another replica may have handed out the id a moment ago. While that cannot be known, the
        // answer is an outage, which clients retry.
        api.registry.sync().await?;
        read = self::read(api, &call).await;
    }
    match read? {
        Some(reply) => Ok(reply),
        None => {
            let change = move |transaction: &mut _| routes::write(&call, transaction);
            let reply = api.registry.write(WriteOptions::default(), change).await?;
            // A serializer sends its first record at once, perhaps to another replica.
            api.registry.wait_for_replicas().await;
            Ok(reply)
        }
    }
}

/// Answers from memory, so that known schemas serve while the store is down. `None` if the call
/// needs a write.
async fn read(api: &Api, call: &Arc<Call>) -> Result<Option<Reply>, Error> {
    adopt_minors(api).await?;
    let (call, state) = (Arc::clone(call), api.registry.current());
    run_blocking(move || routes::read(&call, &state)).await?
}

/// Gives ids to the types that have come from folders and other APIs since the last call.
async fn adopt_minors(api: &Api) -> Result<(), Error> {
    let state = api.registry.current();
    if !state.has_unnumbered_minors() || !run_blocking(move || state.has_minors_to_adopt()).await? {
        return Ok(());
    }
    let options = WriteOptions::default();
    let adopted = api.registry.write(options, |it| it.adopt_minors()).await;
    if let Err::<(), WriteError>(cause) = adopted {
        tracing::warn!(%cause, "some types of mapped subjects have no schema id yet");
    }
    Ok(())
}
