//! Reading what is registered: `/entities`, `/query` and `/attr`. The main type is [`Stored`].

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Response};
use gts_gateway_event::json::scan;
use gts_gateway_id::{AttrPath, Id, IdBuf, PREFIX, Query, excerpt};
use gts_gateway_policy::Action;
use gts_gateway_registry::RegistryState;
use gts_gateway_schema::{Definition, Lifecycle};
use http::StatusCode;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::anonymous::Anonymous;
use super::parameters::Parameters;
use crate::access::require_read;
use crate::blocking::run_blocking;
use crate::definition::{format_name, json_content};
use crate::error::ApiError;
use crate::{Api, Caller};

/// A registered entity that the caller may read.
pub(super) enum Stored {
    Named(Arc<Definition>),
    Anonymous(Anonymous),
}

impl Stored {
    /// Resolves an id as for events: an unregistered id without a minor means the newest minor. The
    /// inner error means that the id was not found.
    pub(super) fn find(
        caller: &Caller,
        state: &RegistryState,
        text: &str,
    ) -> Result<Result<Self, String>, ApiError> {
        let text = text.strip_prefix("gts://").unwrap_or(text);
        let absent = || format!("`{}` is not registered", excerpt(text, 1024));
        let id = match Id::parse(text) {
            Ok(id) => id,
            Err(error) if text.starts_with(PREFIX) => {
                return Ok(Err(super::identifiers::invalid_id(text, &error)));
            }
            Err(_) => {
                require_read(caller, None)?;
                return Ok(Anonymous::find(state, text)
                    .map(Self::Anonymous)
                    .ok_or_else(absent));
            }
        };
        let found = state.resolve(id).map(|entity| &entity.definition);
        match found.filter(|definition| caller.may(Action::Read, definition.id.as_id())) {
            Some(definition) => Ok(Ok(Self::Named(definition.clone()))),
            None => require_read(caller, Some(id)).map(|()| Err(absent())),
        }
    }

    pub(super) fn id(&self) -> &str {
        match self {
            Self::Named(definition) => definition.id.as_str(),
            Self::Anonymous(instance) => &instance.id,
        }
    }

    pub(super) fn is_type(&self) -> bool {
        matches!(self, Self::Named(definition) if definition.id.as_id().is_type())
    }

    /// An instance's type, or a type's base.
    pub(super) fn type_id(&self) -> Option<IdBuf> {
        match self {
            Self::Named(definition) => type_of(definition.id.as_id()),
            Self::Anonymous(instance) => instance.type_id.clone(),
        }
    }

    pub(super) fn content(&self) -> Box<RawValue> {
        match self {
            Self::Named(definition) => content(definition),
            Self::Anonymous(instance) => {
                RawValue::from_string(instance.text.clone()).unwrap_or_default()
            }
        }
    }
}

fn type_of(id: Id) -> Option<IdBuf> {
    if id.is_type() {
        id.parent().map(Id::to_buf)
    } else {
        Some(id.type_id())
    }
}

fn content(definition: &Definition) -> Box<RawValue> {
    json_content(definition)
        .or_else(|| to_raw_value(&*definition.text).ok())
        .unwrap_or_default()
}

fn readable<'a>(
    caller: &'a Caller,
    state: &'a RegistryState,
) -> impl Iterator<Item = &'a Definition> {
    let definitions = state.entities().map(|entity| &*entity.definition);
    definitions.filter(|definition| caller.may(Action::Read, definition.id.as_id()))
}

pub(super) async fn list(
    State(api): State<Api>,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<Value>, ApiError> {
    let (offset, limit) = parameters.page()?;
    run_blocking(move || {
        let state = api.registry.current();
        let named: Vec<Id> = readable(&caller, &state).map(|definition| definition.id.as_id()).collect();
        let sees_anonymous = caller.may_all(Action::Read);
        let anonymous: Vec<_> = Anonymous::all(&state).take_while(|_| sees_anonymous).collect();
        let rows = named.iter().map(|id| json!({"id": id, "type_id": type_of(*id), "is_type": id.is_type()}));
        let rows = rows.chain(anonymous.iter().map(|(id, type_id)| json!({"id": id, "type_id": type_id, "is_type": false})));
        let entities: Vec<Value> = rows.skip(offset).take(limit).collect();
        Json(json!({"count": entities.len(), "total": named.len() + anonymous.len(), "entities": entities}))
    })
    .await
}

#[derive(Serialize)]
struct EntityResponse<'a> {
    ok: bool,
    id: &'a str,
    type_id: Option<IdBuf>,
    is_type: bool,
    /// The xRegistry name of a type's format.
    #[serde(skip_serializing_if = "Option::is_none")]
    format: Option<String>,
    #[serde(flatten)]
    lifecycle: Lifecycle,
    content: Box<RawValue>,
}

pub(super) async fn show(
    State(api): State<Api>,
    caller: Caller,
    Path(id): Path<String>,
) -> Result<Response, ApiError> {
    let state = api.registry.current();
    let found = Stored::find(&caller, &state, &id)?;
    let stored = found.map_err(|why| ApiError::new(StatusCode::NOT_FOUND, why))?;
    let format = match &stored {
        Stored::Named(definition) if stored.is_type() => Some(format_name(definition)),
        _ => None,
    };
    let (id, type_id, is_type) = (stored.id(), stored.type_id(), stored.is_type());
    let compiled = Id::parse(id).ok().and_then(|id| state.catalog().get(id));
    Ok(Json(EntityResponse {
        ok: true,
        id,
        type_id,
        is_type,
        format,
        lifecycle: compiled
            .map(|it| it.lifecycle().clone())
            .unwrap_or_default(),
        content: stored.content(),
    })
    .into_response())
}

#[derive(Default, Serialize)]
pub(super) struct QueryResponse {
    error: String,
    count: usize,
    limit: usize,
    /// The id of each result, which its content need not hold.
    ids: Vec<IdBuf>,
    results: Vec<Box<RawValue>>,
}

pub(super) async fn query(
    State(api): State<Api>,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<QueryResponse>, ApiError> {
    let (expression, (offset, limit)) = (parameters.require(&["expr"])?, parameters.page()?);
    let query = match Query::parse(&expression) {
        Ok(query) => query,
        Err(error) => {
            return Ok(Json(QueryResponse {
                error: format!("Invalid query: {error}"),
                limit,
                ..QueryResponse::default()
            }));
        }
    };
    run_blocking(move || {
        let state = api.registry.current();
        let matching = readable(&caller, &state).filter(|definition| {
            query.matches(
                definition.id.as_id(),
                definition.json.as_deref().unwrap_or(&Value::Null),
            )
        });
        let (ids, results): (Vec<_>, Vec<_>) = matching
            .skip(offset)
            .take(limit)
            .map(|definition| (definition.id.clone(), content(definition)))
            .unzip();
        Json(QueryResponse {
            error: String::new(),
            count: ids.len(),
            limit,
            ids,
            results,
        })
    })
    .await
}

#[derive(Serialize)]
pub(super) struct AttributeResponse {
    gts_id: String,
    path: String,
    resolved: bool,
    value: Option<Box<RawValue>>,
    error: Option<String>,
}

pub(super) async fn attribute(
    State(api): State<Api>,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<AttributeResponse>, ApiError> {
    let selector = parameters.require(&["gts_with_path"])?;
    run_blocking(move || {
        let (id, path) = selector.split_once('@').unwrap_or((&selector, ""));
        let outcome = match path {
            "" => Err("a selector is an id, `@` and the path of an attribute".to_owned()),
            _ => Stored::find(&caller, &api.registry.current(), id)?
                .and_then(|stored| select(&stored, path)),
        };
        let (resolved, error) = (outcome.is_ok(), outcome.as_ref().err().cloned());
        Ok(Json(AttributeResponse {
            gts_id: id.to_owned(),
            path: path.to_owned(),
            resolved,
            value: outcome.ok(),
            error,
        }))
    })
    .await?
}

fn select(stored: &Stored, text: &str) -> Result<Box<RawValue>, String> {
    let path = AttrPath::parse(text).map_err(|error| format!("Invalid path: {error}"))?;
    let content = stored.content();
    let scan = scan(content.get().as_bytes()).map_err(|error| error.to_string())?;
    let node = scan
        .root()
        .at(&path)
        .ok_or_else(|| format!("`{}` has no attribute `{text}`", stored.id()))?;
    RawValue::from_string(node.raw().to_owned()).map_err(|error| error.to_string())
}
