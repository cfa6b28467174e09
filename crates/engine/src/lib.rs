//! Decides what happens to one event. It is synchronous and does no I/O.
//!
//! | function | steps | gives |
//! |---|---|---|
//! | [`admit()`] | identify, authorize, validate, check | [`Admitted`], which routing requires |
//! | [`present()`] | identify, authorize, cast, mask | [`View`] |
//! | [`decide()`] | `admit`, then `present` for each matching route | [`Verdict`] |
//!
//! Each takes a [`Snapshot`] of the policies, routes and schemas.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod admit;
mod check;
mod conceal;
mod context;
mod decide;
mod delivery;
mod identify;
mod inspection;
mod masking;
mod migration;
mod plan;
mod present;
mod reason;
mod review;
pub mod route;
mod schema_request;
mod snapshot;
#[cfg(test)]
mod tests;
mod verdict;
mod view_plan;

pub use admit::{Admitted, admit};
pub use check::{Check, CheckEntry, Checks};
pub use context::Context;
pub use decide::decide;
pub use delivery::Delivery;
pub use gts_gateway_schema::Deprecation;
pub use identify::{NameMapping, UNKNOWN_TYPE};
pub use inspection::{ExplainInput, RouteNeed, explain};
pub use masking::{Masking, unmatched_masks};
pub use migration::{Migration, MigrationEntry, Migrations};
pub use present::{Reader, Rewritten, View, Withheld, present};
pub use reason::Reason;
pub use review::{cast_faults, review};
pub use schema_request::SchemaRequest;
pub use snapshot::{EventLimits, Snapshot};
pub use verdict::{NotAdmitted, ProducerAnswer, Rejection, Routed, Undelivered, Verdict};
pub use view_plan::ViewPlan;
