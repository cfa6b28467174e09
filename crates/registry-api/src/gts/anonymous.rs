//! Instances whose id, such as a UUID, is no GTS identifier. The main type is [`Anonymous`].

use gts_gateway_event::json::scan;
use gts_gateway_id::IdBuf;
use gts_gateway_registry::{RegistryState, Transaction, limits};
use gts_gateway_schema::Catalog;
use serde::{Deserialize, Serialize};

use crate::error::ApiError;

const KEY_PREFIX: &str = "gts/anonymous/";
const MAX_ID_BYTES: usize = 256;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Anonymous {
    pub(super) id: String,
    pub(super) type_id: Option<IdBuf>,
    pub(super) text: String,
}

impl Anonymous {
    pub(super) fn new(id: String, type_id: Option<IdBuf>, text: &str) -> Result<Self, ApiError> {
        if id.len() > MAX_ID_BYTES || id.contains(char::is_control) {
            return Err(ApiError::invalid(format!(
                "an instance's id has at most {MAX_ID_BYTES} bytes, and no control characters"
            )));
        }
        Ok(Self {
            id,
            type_id,
            text: text.to_owned(),
        })
    }

    pub(super) fn find(state: &RegistryState, id: &str) -> Option<Self> {
        Self::deserialize(&**state.record(&format!("{KEY_PREFIX}{id}"))?).ok()
    }

    /// The id and the type of every anonymous instance, ordered by id.
    pub(super) fn all(state: &RegistryState) -> impl Iterator<Item = (&str, Option<&str>)> {
        state.records(KEY_PREFIX).filter_map(|(key, stored)| {
            Some((
                key.strip_prefix(KEY_PREFIX)?,
                stored.get("type_id")?.as_str(),
            ))
        })
    }

    /// Validates the instance against its type.
    pub(super) fn validate(&self, catalog: &Catalog) -> Result<(), String> {
        let id = &self.id;
        let type_id = self
            .type_id
            .as_ref()
            .ok_or_else(|| format!("`{id}` names no GTS type"))?;
        let found = catalog
            .resolve(type_id.as_id())
            .ok_or_else(|| format!("the type of `{id}`, `{type_id}`, is not registered"))?;
        let scan = scan(self.text.as_bytes()).map_err(|error| error.to_string())?;
        found.validate(scan.root()).map_err(|violations| {
            let causes: Vec<String> = violations.iter().map(ToString::to_string).collect();
            format!(
                "`{id}` does not fit `{}`: {}",
                found.id(),
                causes.join("; ")
            )
        })
    }

    /// Stores the instance and returns whether it is new. Like any published entity, it never
    /// changes.
    pub(super) fn store(&self, tx: &mut Transaction) -> Result<bool, ApiError> {
        match Self::find(tx.current(), &self.id) {
            Some(known)
                if limits::parse(known.text.as_bytes())?
                    == limits::parse(self.text.as_bytes())? =>
            {
                Ok(false)
            }
            Some(_) => Err(ApiError::new(
                http::StatusCode::CONFLICT,
                format!("`{}` is already published with other content", self.id),
            )),
            None => {
                tx.put(format!("{KEY_PREFIX}{}", self.id), serde_json::json!(self));
                Ok(true)
            }
        }
    }
}
