//! Admin.

pub(crate) mod console;
pub(crate) mod gts;
pub(crate) mod probes;
pub(crate) mod tap;
pub(crate) mod xregistry;
