//! The third stage: does the body fit its type? An event that may go on is [`Cleared`].

use std::sync::Arc;

use super::{Reason, Rejection, authorization::Permit, body::Data, case::Case, stop::Stop};
use crate::{
    policy::{Mode, Rule},
    schema::Violation,
};

/// Proof that an event is authorized and valid, or is let through by shadow mode.
pub(super) struct Cleared {
    pub(super) rule: Option<Arc<Rule>>,
    pub(super) shadow: Option<Reason>,
}

impl Case<'_> {
    #[inline]
    pub(super) fn validate(&self, Permit { rule, shadow, mode }: Permit) -> Result<Cleared, Stop> {
        let checked = match (&self.plan.course.schema, &self.body.data) {
            (None, _) | (_, Data::Unknown(..)) => Err((Reason::UnknownType, Vec::new())),
            (Some(schema), Data::Json(root)) => schema
                .validate(*root)
                .map_err(|errors| (Reason::SchemaViolation, errors)),
            (_, Data::Bytes(_, errors)) if !errors.is_empty() => {
                Err((Reason::SchemaViolation, errors.clone()))
            }
            (Some(schema), Data::Tombstone) if schema.is_abstract() || schema.is_faulty() => {
                let message = "the type is abstract or faulty, so it has no events".to_owned();
                Err((
                    Reason::SchemaViolation,
                    vec![Violation {
                        path: String::new(),
                        message,
                    }],
                ))
            }
            _ => Ok(()),
        };
        match checked {
            Ok(()) => Ok(Cleared { rule, shadow }),
            Err((reason, _)) if mode == Mode::Shadow => Ok(Cleared {
                rule,
                shadow: shadow.or(Some(reason)),
            }),
            Err((reason, errors)) => {
                let detail = match errors.as_slice() {
                    [] => format!("the type `{}` is not registered", self.plan.course.type_id),
                    [first, rest @ ..] => summary(first, rest.len()),
                };
                Err(Rejection {
                    errors,
                    ..self.rejection(reason, detail, rule.as_ref())
                }
                .into())
            }
        }
    }
}

fn summary(Violation { path, message }: &Violation, more: usize) -> String {
    let at = if path.is_empty() { "" } else { ": " };
    match more {
        0 => [path, at, message].concat(),
        more => format!("{path}{at}{message} (and {more} more)"),
    }
}
