//! The decision on one event: [`decide`] takes a [`Snapshot`], a principal and an event, and gives a [`Verdict`].
//!
//! Each stage takes what the one before it made: `reading` a `Body`, `authorization` a `Permit`,
//! `validation` a `Cleared`, and only `dispatch` makes a [`Delivery`].

mod authorization;
mod body;
mod case;
mod decision;
mod delivery;
mod dispatch;
mod inspection;
mod leg;
mod plan;
mod preamble;
mod reading;
mod reason;
mod review;
mod snapshot;
mod stop;
#[cfg(test)]
mod tests;
mod validation;
mod verdict;

pub(crate) use case::Context;
pub(crate) use decision::decide;
pub use delivery::Delivery;
pub(crate) use inspection::{Subject, explain};
#[cfg(feature = "internals")]
pub(crate) use plan::authorizes;
pub use reason::Reason;
pub(crate) use review::{cast_faults, review};
pub(crate) use snapshot::{EventLimits, Snapshot};
pub use verdict::{Rejection, Routed, Undelivered, Verdict};
