//! Who may do what. [`Policies`] is a compiled set of principals and rules; a [`Decision`] knows its rule.

mod condition;
mod explain;
mod file;
mod grants;
mod load;
mod predicate;
mod principal;
mod rate;
mod rule;
mod set;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use explain::Explanation;
pub(crate) use file::PolicyFile;
pub(crate) use grants::{Decision, Grants};
pub(crate) use principal::Principal;
pub(crate) use rate::Rates;
pub(crate) use rule::{Action, Combine, Effect, Mode, Rule};
pub(crate) use set::Policies;
