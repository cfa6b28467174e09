//! The decision on one event: [`decide`] takes a [`Snapshot`], a principal and an event, and gives a [`Verdict`].
//!
//! Each stage takes what the one before it made: `reading` a `Body`, `authorization` a `Permit`,
//! `validation` a `Cleared`, and only `dispatch` makes a [`Delivery`].

mod authorization;
mod decision;
mod delivery;
mod dispatch;
mod inspection;
mod leg;
mod plan;
mod reading;
mod reason;
mod snapshot;
#[cfg(test)]
mod tests;
mod validation;
mod verdict;

pub(crate) use decision::{Context, decide};
pub use delivery::Delivery;
pub(crate) use inspection::{Subject, cast_warnings, explain, warnings};
#[cfg(feature = "internals")]
pub(crate) use plan::authorizes;
pub use reason::Reason;
pub(crate) use snapshot::{EventLimits, Snapshot};
pub use verdict::{Rejection, Routed, Undelivered, Verdict};
