//! Where events go. [`Routes`] finds each [`Route`] that matches a type; a [`Template`] makes its topic and key.

mod entry;
mod reserved;
mod table;
mod template;

pub(crate) use entry::{CastTo, RouteEntry};
pub(crate) use reserved::Reserved;
pub(crate) use table::{Destination, Route, Routes};
pub(crate) use template::{Bound, Template};
