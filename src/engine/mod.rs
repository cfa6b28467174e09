//! The decision on one event: [`decide`] takes a [`Snapshot`], a principal and an event, and gives a [`Verdict`].

mod delivery;
mod reason;
mod verdict;

pub use delivery::Delivery;
pub use reason::Reason;
pub use verdict::{Rejection, Routed, Undelivered, Verdict};
