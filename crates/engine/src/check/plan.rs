//! [`CheckPlan`]: one check as it applies to one type.

use std::sync::Arc;

use gts_gateway_cel::{Problem, Program};
use gts_gateway_event::Attributes;
use gts_gateway_schema::Type;

use super::Check;

pub(crate) struct CheckPlan {
    pub(crate) check: Arc<Check>,
    /// Or why the type's events cannot be read.
    program: Result<Program, String>,
}

impl CheckPlan {
    pub(crate) fn new(check: &Arc<Check>, schema: &Type) -> Self {
        Self {
            check: check.clone(),
            program: schema.declared().map(|types| check.expression.bind(types)),
        }
    }

    /// What is wrong with the check for this type.
    pub(super) fn problems(&self) -> Vec<Problem> {
        match &self.program {
            Ok(program) => program.problems_as_condition(),
            Err(cause) => vec![Problem::Other(cause.clone())],
        }
    }

    /// Why an event does not pass, if it does not. The text holds nothing from the event.
    #[inline]
    pub(crate) fn failure(&self, attributes: Attributes<'_>) -> Option<String> {
        let cause = match (&self.program, attributes) {
            (Ok(program), Attributes::Of(event)) => match program.test(event) {
                Ok(true) => return None,
                Ok(false) => None,
                Err(error) => Some(error.to_string()),
            },
            (Ok(_), _) => Some("the event has too many fields to be read".to_owned()),
            (Err(cause), _) => Some(format!("it does not apply to this type: {cause}")),
        };
        Some(self.detail(cause))
    }

    #[cold]
    fn detail(&self, cause: Option<String>) -> String {
        let id = &self.check.id;
        match (cause, &self.check.message) {
            (None, None) => format!("the check `{id}` failed"),
            (None, Some(message)) => format!("the check `{id}` failed: {message}"),
            (Some(cause), _) => format!("the check `{id}` cannot be evaluated: {cause}"),
        }
    }
}
