//! Whether a registered entity is sound: `/validate-instance`, `-type-schema` and `-entity`.
//!
//! What admission only warns of, such as an unresolved trait, is a failure here.

use axum::Json;
use axum::extract::State;
use gts_gateway_registry::RegistryState;
use serde_json::{Value, json};

use super::entities::Stored;
use super::input::Parameters;
use super::{Disclosure, Refusal, off_thread};
use crate::{Api, Caller};

pub(super) async fn instance(
    State(api): State<Api>,
    caller: Caller,
    parameters: Parameters,
) -> Result<Json<Value>, Refusal> {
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
) -> Result<Json<Value>, Refusal> {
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
) -> Result<Json<Value>, Refusal> {
    validate(
        api,
        caller,
        parameters.require(&["entity_id", "gts_id"])?,
        None,
    )
    .await
}

/// `wants_type` is whether the entity has to be a type, or an instance.
async fn validate(
    api: Api,
    caller: Caller,
    id: String,
    wants_type: Option<bool>,
) -> Result<Json<Value>, Refusal> {
    off_thread(move || {
        let view = api.registry.current();
        let errors = match Stored::find(&caller, &view, &id)? {
            Ok(stored) if wants_type == Some(!stored.is_type()) => {
                vec![format!("`{id}` must be {}", if stored.is_type() { "an instance, not a type" } else { "a type, not an instance" })]
            }
            Ok(stored) => faults(&caller, &view, &stored),
            Err(absence) => vec![absence],
        };
        let kind = if id.ends_with('~') { "schema" } else { "instance" };
        Ok(Json(json!({"id": id, "ok": errors.is_empty(), "entity_type": kind, "error": errors.join("; ")})))
    })
    .await?
}

fn faults(caller: &Caller, view: &RegistryState, stored: &Stored) -> Vec<String> {
    match stored {
        Stored::Named(definition) => Disclosure::new(caller, view, [&**definition])
            .word_all(view.faults(definition.id.as_id())),
        Stored::Anonymous(instance) => {
            let fault = instance.verify(view.catalog()).err();
            fault
                .iter()
                .map(|fault| Disclosure::new(caller, view, []).word(fault))
                .collect()
        }
    }
}
