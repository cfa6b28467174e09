//! Validates a registered entity: `/validate-instance`, `-type-schema` and `-entity`.
//!
//! A warning from admission, such as an unresolved trait, is a failure here.

use axum::Json;
use axum::extract::State;
use gts_gateway_registry::RegistryState;
use serde_json::{Value, json};

use super::entities::Stored;
use super::parameters::Parameters;
use crate::blocking::run_blocking;
use crate::error::ApiError;
use crate::redaction::Redactor;
use crate::{Api, Caller};

pub(super) async fn instance(
    State(api): State<Api>,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<Value>, ApiError> {
    validate(
        api,
        caller,
        parameters.require(&["instance_id"])?,
        Some(false),
    )
    .await
}

pub(super) async fn type_schema(
    State(api): State<Api>,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<Value>, ApiError> {
    validate(
        api,
        caller,
        parameters.require(&["type_id", "schema_id"])?,
        Some(true),
    )
    .await
}

pub(super) async fn entity(
    State(api): State<Api>,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<Value>, ApiError> {
    validate(
        api,
        caller,
        parameters.require(&["entity_id", "gts_id"])?,
        None,
    )
    .await
}

/// `wants_type` requires a type if true, an instance if false, and either if `None`.
async fn validate(
    api: Api,
    caller: Caller,
    id: String,
    wants_type: Option<bool>,
) -> Result<Json<Value>, ApiError> {
    run_blocking(move || {
        let state = api.registry.current();
        let errors = match Stored::find(&caller, &state, &id)? {
            Ok(stored) if wants_type == Some(!stored.is_type()) => {
                vec![format!("`{id}` must be {}", if stored.is_type() { "an instance, not a type" } else { "a type, not an instance" })]
            }
            Ok(stored) => faults(&caller, &state, &stored),
            Err(message) => vec![message],
        };
        let kind = if id.ends_with('~') { "schema" } else { "instance" };
        Ok(Json(json!({"id": id, "ok": errors.is_empty(), "entity_type": kind, "error": errors.join("; ")})))
    })
    .await?
}

fn faults(caller: &Caller, state: &RegistryState, stored: &Stored) -> Vec<String> {
    match stored {
        Stored::Named(definition) => Redactor::new(caller, state, [&**definition])
            .redact_all(state.faults(definition.id.as_id())),
        Stored::Anonymous(instance) => {
            let fault = instance.validate(state.catalog()).err();
            fault
                .iter()
                .map(|fault| Redactor::new(caller, state, []).redact(fault))
                .collect()
        }
    }
}
