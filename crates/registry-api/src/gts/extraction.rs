//! Extracts a document's identifier and type identifier. The main type is [`Extracted`].
//!
//! The fields and their priority follow the later GTS draft, which its clients rely on.

use axum::Json;
use axum::extract::Request;
use gts_gateway_id::{Id, IdBuf};
use gts_gateway_registry::limits;
use serde::Serialize;
use serde_json::Value;

use crate::Caller;
use crate::blocking::run_blocking;
use crate::body::{as_text, read_request};
use crate::error::ApiError;

const ID_FIELDS: &[&str] = &[
    "$id", "gtsId", "gtsIid", "gtsOid", "gtsI", "gts_id", "gts_oid", "gts_iid", "id",
];
const TYPE_FIELDS: &[&str] = &[
    "gtsTid", "gtsType", "gtsT", "gts_t", "gts_tid", "gts_type", "type", "schema",
];

#[derive(Debug, Serialize)]
pub(super) struct Extracted {
    /// Any text for an anonymous instance, and empty if there is none.
    pub(super) id: String,
    /// An instance's type, or a type's base.
    pub(super) type_id: Option<IdBuf>,
    selected_entity_field: Option<&'static str>,
    selected_type_id_field: Option<&'static str>,
    pub(super) is_type: bool,
}

impl Extracted {
    pub(super) fn from(document: &Value) -> Self {
        let present = |fields: &'static [&'static str]| {
            fields.iter().filter_map(|field| {
                let text = document
                    .get(field)?
                    .as_str()
                    .filter(|text| !text.is_empty())?;
                Some((*field, text.strip_prefix("gts://").unwrap_or(text)))
            })
        };
        let is_type = document.get("$schema").is_some();
        let own = present(ID_FIELDS)
            .find(|(_, text)| Id::parse(text).is_ok())
            .or_else(|| present(ID_FIELDS).next());
        let in_chain = own.and_then(|(field, text)| Some((field, Id::parse(text).ok()?.parent()?)));
        let named = || {
            let ids = present(TYPE_FIELDS)
                .filter_map(|(field, text)| Some((field, Id::parse(text).ok()?)));
            ids.filter(|_| !is_type).find(|(_, id)| id.is_type())
        };
        let parent = in_chain.or_else(named);
        Self {
            id: own.map(|(_, text)| text.to_owned()).unwrap_or_default(),
            type_id: parent.map(|(_, id)| id.to_buf()),
            selected_entity_field: own.map(|(field, _)| field),
            selected_type_id_field: parent.map(|(field, _)| field),
            is_type,
        }
    }
}

pub(super) fn parse_object(text: &str) -> Result<Value, ApiError> {
    let document = limits::parse(text.as_bytes())?;
    if document.is_object() {
        Ok(document)
    } else {
        Err(ApiError::invalid("an entity must be a JSON object"))
    }
}

pub(super) async fn extract(_: Caller, request: Request) -> Result<Json<Extracted>, ApiError> {
    let body = read_request(request, limits::MAX_DOCUMENT_BYTES).await?;
    run_blocking(move || Ok(Json(Extracted::from(&parse_object(as_text(&body)?)?)))).await?
}
