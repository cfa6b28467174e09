//! JSON Schema. The documents of a type's chain, and those that they refer to, are linked into one
//! [`Graph`] that hides the differences between drafts. Validators, casts, narrowing and
//! compatibility all read that graph, through a [`EffectiveSchema`].

pub(super) mod budget;
mod custom;
mod dialect;
mod ecma;
mod effective;
mod emit;
mod expansion;
mod explain;
mod foreign;
mod full;
mod graph;
mod hostname;
mod inclusion;
mod kinds;
mod limit;
mod link;
mod names;
mod narrowing;
mod number;
mod outline;
mod pattern;
mod places;
mod reference;
mod shape;
mod traits;
mod unique;
mod uri;
mod validator;

pub(super) use effective::{Choice, EffectiveSchema};
pub use foreign::{iglu_key, in_gts_terms, older_draft, refs, written_id};
pub(super) use foreign::{mentions, own_uris};
pub(super) use graph::{Graph, Ix, Keyword, Members};
pub(super) use inclusion::Inclusion;
pub(super) use kinds::Kinds;
pub(super) use limit::{Limit, Measure};
pub(super) use link::{Linked, link};
pub(super) use names::Target;
pub(super) use narrowing::verify_narrowing;
pub(super) use number::Number;
pub(super) use outline::Outline;
pub(super) use pattern::Pattern;
pub(super) use places::Borrowed;
pub(super) use reference::Reference;
pub(super) use traits::resolve_traits;
pub(super) use uri::references;
pub(super) use validator::Validator;

/// The keywords that only a schema may hold, never an instance.
pub(super) const SCHEMA_ONLY_KEYWORDS: [&str; 4] = [
    "x-gts-abstract",
    "x-gts-final",
    "x-gts-traits",
    "x-gts-traits-schema",
];
