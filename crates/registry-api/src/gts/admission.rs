//! Registering on a caller's behalf, for both APIs.

use gts_gateway_id::{Id, IdBuf};
use gts_gateway_registry::{OnFault, RegistryState, Transaction};
use gts_gateway_schema::Definition;
use serde_json::Value;

use super::{Disclosure, Refusal};
use crate::Caller;

/// A registration that passed, in words for its caller.
#[derive(Debug, Default)]
pub(crate) struct Admitted {
    pub(super) created: Vec<IdBuf>,
    pub(crate) warnings: Vec<String>,
}

fn validation_key(id: Id) -> String {
    format!("gts/validated/{}", id.family())
}

/// Whether the minors of `id` are refused for their faults even under `admission: deferred`.
pub(crate) fn is_validated(view: &RegistryState, id: Id) -> bool {
    view.record(&validation_key(id)).is_some()
}

/// Makes [`is_validated`] hold for a family, unless one of its `members` is faulty already.
pub(crate) fn demand_validation(
    tx: &mut Transaction,
    disclosure: &Disclosure,
    members: &[&Definition],
) -> Result<(), Refusal> {
    for member in members {
        let faults = tx.current().faults(member.id.as_id());
        let errors = disclosure.word_all(faults.iter().filter(|fault| fault.is_error()));
        if !errors.is_empty() {
            return Err(Refusal::invalid(errors.join("; ")));
        }
        tx.put(validation_key(member.id.as_id()), Value::Bool(true));
    }
    Ok(())
}

/// Registers all of `definitions` or none. The caller must have been authorized for each.
pub(crate) fn admit(
    tx: &mut Transaction,
    caller: &Caller,
    definitions: Vec<Definition>,
    is_forced: bool,
) -> Result<Admitted, Refusal> {
    if definitions.is_empty() {
        return Ok(Admitted::default());
    }
    let disclosure = Disclosure::new(caller, tx.current(), &definitions);
    let is_forced = is_forced
        || definitions
            .iter()
            .any(|definition| is_validated(tx.current(), definition.id.as_id()));
    let admit = if is_forced {
        OnFault::Refuse
    } else {
        OnFault::AsConfigured
    };
    let registered = tx
        .register(definitions, admit)
        .map_err(|error| disclosure.refusal(error))?;
    Ok(Admitted {
        warnings: disclosure.word_all(&registered.warnings),
        created: registered.created,
    })
}
