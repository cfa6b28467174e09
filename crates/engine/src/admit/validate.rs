//! Validates the body against the schema of its type.

use std::sync::Arc;

use gts_gateway_event::Violation;
use gts_gateway_policy::Mode;
use gts_gateway_schema::Type;

use super::authorize::Permit;
use super::{Admitted, Validity};
use crate::identify::{Data, Identified};
use crate::plan::{ProducerPlan, TypePlan};
use crate::{Reason, Rejection, Snapshot};

#[inline]
pub(super) fn validate<'a>(
    snapshot: &Snapshot,
    event: Identified<'a>,
    plan: Arc<ProducerPlan>,
    Permit {
        rule,
        mut shadow,
        mode,
    }: Permit,
) -> Result<Admitted<'a>, Box<Rejection>> {
    let failure = match &plan.type_plan.schema {
        None => Some((Reason::UnknownType, Vec::new())),
        Some(schema) if schema.lifecycle().is_removed => Some((Reason::UnknownType, Vec::new())),
        Some(schema) => {
            violations(schema, event.body.data()).map(|errors| (Reason::SchemaViolation, errors))
        }
    };
    let validity = match failure {
        None => Validity::Valid,
        Some((reason, mut errors)) => {
            for error in &mut errors {
                plan.type_plan.tagged(snapshot).conceal(error);
            }
            let detail = match errors.as_slice() {
                [] => unknown(&plan.type_plan),
                [only] => only.to_string(),
                [first, rest @ ..] => format!("{first} (and {} more)", rest.len()),
            };
            let mut rejection = event.rejection(&plan.type_plan, reason, detail, rule.as_ref());
            rejection.errors = errors;
            if mode == Mode::Enforce {
                return Err(rejection);
            }
            shadow.get_or_insert(rejection);
            Validity::Invalid
        }
    };
    let mut admitted = Admitted {
        event,
        plan,
        rule,
        shadow,
        validity,
    };
    if !admitted.plan.type_plan.checks.is_empty() {
        admitted.check(mode)?;
    }
    Ok(admitted)
}

#[cold]
fn unknown(
    TypePlan {
        type_id, schema, ..
    }: &TypePlan,
) -> String {
    match (schema.as_ref()).and_then(|it| it.lifecycle().deprecation.as_ref()) {
        Some(deprecation) => format!("the type `{type_id}` was removed: it is {deprecation}"),
        None => format!("the type `{type_id}` is not registered"),
    }
}

/// How `data` breaks `schema`, if it does.
#[inline]
pub(crate) fn violations(schema: &Type, data: Data<'_>) -> Option<Vec<Violation>> {
    match data {
        Data::Json(root) => schema.validate(root).err(),
        Data::Bytes(_, errors) => (!errors.is_empty()).then(|| errors.to_vec()),
        Data::Unknown(_, error) => Some(vec![Violation::whole(error.to_string())]),
        Data::Tombstone => (schema.is_abstract() || schema.is_faulty()).then(|| {
            vec![Violation::whole(
                "the type is abstract or faulty, so it has no events",
            )]
        }),
    }
}
