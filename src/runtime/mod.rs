//! Moves events from sources through the engine to sinks. [`Gateway`] starts and stops it all;
//! [`Live`] holds the snapshot that is in force.

mod fingerprint;
pub(crate) mod health;
pub(crate) mod ingress;
mod judge;
mod live;
mod load;
pub(crate) mod pipeline;
pub(crate) mod redrive;
mod reload;
mod serve;

pub(crate) use judge::{Attempt, Judge, Sender};
pub(crate) use live::Live;
pub(crate) use load::{check, load_offline};
pub(crate) use serve::Gateway;
