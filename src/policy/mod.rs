//! Who may do what. [`Policies`] is a compiled set of principals and rules; a [`Decision`] knows its rule.

mod condition;
mod diff;
mod explain;
mod file;
mod grants;
mod lint;
mod load;
mod predicate;
mod principal;
mod rate;
mod rule;
mod set;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use diff::{Change, Reach, RuleChange};
pub(crate) use explain::{Account, Explanation};
pub(crate) use file::{Expectation, PolicyFile};
pub(crate) use grants::{Decision, Grants};
pub(crate) use lint::{Finding, Registered};
pub(crate) use principal::Principal;
pub(crate) use rate::Rates;
pub(crate) use rule::{Action, Combine, Effect, Mode, Rule};
pub(crate) use set::Policies;
