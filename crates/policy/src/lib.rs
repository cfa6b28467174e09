//! Authorization. [`Policies`] is a compiled set of principals and rules, and a [`Decision`] names
//! the rule that made it.

#![cfg_attr(not(test), deny(clippy::disallowed_methods, clippy::disallowed_types))]

mod condition;
mod diff;
mod explain;
mod file;
mod grants;
mod lint;
mod load;
mod mask;
mod names;
mod predicate;
mod principal;
mod rate;
mod rule;
mod set;
#[cfg(test)]
mod tests;

pub use diff::{Access, Change, CredentialChange, RuleChange};
pub use explain::{Explanation, RuleTrace};
pub use file::{Expectation, PolicyFile, With};
pub use grants::{Decision, Grants};
pub use lint::{Finding, Registered};
pub use mask::{MaskRule, header_filter};
pub use names::NamePattern;
pub use principal::Principal;
pub use rate::{BatchCharge, RateExceeded, Rates};
pub use rule::{Action, Combine, Effect, Mode, Rule};
pub use set::Policies;
