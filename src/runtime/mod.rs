//! Runtime.

pub(crate) mod health;
pub(crate) mod ingress;
pub(crate) mod pipeline;
pub(crate) mod redrive;
