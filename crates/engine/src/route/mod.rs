//! Where events go. [`Routes`] finds each [`Route`] that matches a type; a [`Template`] makes its topic and key.

mod entry;
mod reserved;
mod table;
mod template;

pub use entry::{CastTo, Partition, RouteEntry};
pub use reserved::Reserved;
pub use table::{Destination, Route, Routes};
pub use template::{BoundTemplate, Template};
