//! Turns a denied action into a 403: [`authorize`] and [`require_read`].

use gts_gateway_id::Id;
use gts_gateway_policy::Action;
use http::StatusCode;

use crate::Caller;
use crate::error::ApiError;

/// Authorizes and audits an action on `id`. `None` means an entity without a GTS id.
pub(crate) fn authorize(caller: &Caller, action: Action, id: Option<Id>) -> Result<(), ApiError> {
    if caller.authorize(action, id) {
        return Ok(());
    }
    let name = caller.principal.name();
    let message = match id {
        Some(id) => format!("`{name}` may not {action} `{id}`"),
        None => {
            format!("`{name}` may not {action} what has no GTS id; that takes a rule for `gts.*`")
        }
    };
    Err(ApiError::new(StatusCode::FORBIDDEN, message))
}

/// Requires `read` on `id`. Only a denied read is audited, because sidecars read constantly.
pub(crate) fn require_read(caller: &Caller, id: Option<Id>) -> Result<(), ApiError> {
    let may = id.map_or_else(
        || caller.may_all(Action::Read),
        |id| caller.may(Action::Read, id),
    );
    if may {
        Ok(())
    } else {
        authorize(caller, Action::Read, id)
    }
}
