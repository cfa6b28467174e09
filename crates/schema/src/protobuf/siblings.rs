//! The place of a message in its file, and the other messages there.

use gts_gateway_event::frame::Indexes;
use prost_reflect::MessageDescriptor;

use super::Protobuf;

impl Protobuf {
    pub(crate) fn full_name(&self) -> &str {
        self.message.full_name()
    }

    /// Its name without the package.
    pub(crate) fn local_name(&self) -> String {
        let (name, package) = (self.message.full_name(), self.message.package_name());
        let local = name.strip_prefix(package).unwrap_or(name);
        local.trim_start_matches('.').to_owned()
    }

    /// Its position at each level of nesting. A descriptor's path has a field number before each.
    pub(crate) fn indexes(&self) -> Indexes {
        let positions = self.message.path().iter().skip(1).step_by(2);
        positions.map(|at| at.cast_unsigned()).collect()
    }

    /// The other messages of its file, unless `gts-message` says that events hold only this one.
    ///
    /// They are closed. Otherwise a whole message of one kind could pass as the unknown fields of
    /// another, unseen by any policy.
    pub(crate) fn siblings(&self) -> Vec<Self> {
        let (file, pool) = (self.message.parent_file(), self.message.parent_pool());
        let is_sibling = |other: &MessageDescriptor| {
            other.parent_file() == file && *other != self.message && !other.is_map_entry()
        };
        let all = pool.all_messages().enumerate();
        all.filter(|(_, message)| !self.is_named && is_sibling(message))
            .map(|(position, message)| Self {
                message,
                position,
                is_closed: true,
                ..self.clone()
            })
            .collect()
    }
}
