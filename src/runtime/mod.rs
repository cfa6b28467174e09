//! Moves events from sources through the engine to sinks. [`Live`] holds the snapshot that is in force.

mod fingerprint;
pub(crate) mod health;
pub(crate) mod ingress;
mod judge;
mod live;
mod load;
pub(crate) mod pipeline;
mod policies;
pub(crate) mod redrive;
mod reload;

pub(crate) use judge::{Attempt, Judge, Sender};
pub(crate) use live::Live;
pub(crate) use load::{Rulebook, admin_endpoint, check, load_offline};
pub(crate) use policies::{policy_documents, read_policies};
pub(crate) use reload::{Files, Reloader};
