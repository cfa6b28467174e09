//! Registers definitions for a caller of any API: [`register_all`].

use gts_gateway_id::{Id, IdBuf};
use gts_gateway_policy::Action;
use gts_gateway_registry::{OnFault, RegistryState, Transaction};
use gts_gateway_schema::Definition;
use serde_json::Value;

use crate::Caller;
use crate::error::ApiError;
use crate::redaction::Redactor;

/// A successful registration, with its warnings redacted for the caller.
#[derive(Debug, Default)]
pub(crate) struct Registration {
    pub(crate) created: Vec<IdBuf>,
    pub(crate) warnings: Vec<String>,
}

fn validation_key(id: Id) -> String {
    format!("gts/validated/{}", id.family())
}

/// Whether faulty minors of `id` are refused even under `admission: deferred`.
pub(crate) fn is_validated(state: &RegistryState, id: Id) -> bool {
    state.record(&validation_key(id)).is_some()
}

/// Turns on [`is_validated`] for a family. Fails if one of its `members` is already faulty.
pub(crate) fn require_validation(
    tx: &mut Transaction,
    redactor: &Redactor,
    members: &[&Definition],
) -> Result<(), ApiError> {
    for member in members {
        let faults = tx.current().faults(member.id.as_id());
        let errors = redactor.redact_all(faults.iter().filter(|fault| fault.is_error()));
        if !errors.is_empty() {
            return Err(ApiError::invalid(errors.join("; ")));
        }
        tx.put(validation_key(member.id.as_id()), Value::Bool(true));
    }
    Ok(())
}

/// Registers all of `definitions` or none. The caller must have been authorized for each.
pub(crate) fn register_all(
    tx: &mut Transaction,
    caller: &Caller,
    definitions: Vec<Definition>,
    must_be_valid: bool,
) -> Result<Registration, ApiError> {
    if definitions.is_empty() {
        return Ok(Registration::default());
    }
    let definitions = tx
        .current()
        .bind(definitions, |id| caller.may(Action::Read, id))
        .map_err(|fault| ApiError::invalid(fault.message))?;
    let redactor = Redactor::new(caller, tx.current(), &definitions);
    let must_be_valid = must_be_valid
        || definitions
            .iter()
            .any(|definition| is_validated(tx.current(), definition.id.as_id()));
    let on_fault = if must_be_valid {
        OnFault::Refuse
    } else {
        OnFault::AsConfigured
    };
    let registered = tx
        .register(definitions, on_fault)
        .map_err(|error| redactor.redact_error(error))?;
    Ok(Registration {
        warnings: redactor.redact_all(&registered.warnings),
        created: registered.created,
    })
}
