//! The decision and the commands around it: ids, policies, routes, `check`, `process`, reload and the docs.

mod check;
mod cloudevents;
mod commands;
mod crates;
pub(crate) mod docs;
mod platform;
mod policy_tools;
mod public_data;
mod redrive;
mod reload;
mod routes;
mod shadow;
mod silent;
mod suggest;
mod verdicts;
mod view_tools;
