//! Chooses the version that a reader gets, among those that it `accepts`.

use std::cmp::Reverse;

use gts_gateway_id::{Id, IdBuf, Segment};
use gts_gateway_policy::Principal;

use crate::Snapshot;

impl Snapshot {
    /// The versions of the type `sent` that `reader` accepts, best first. It is empty if the reader
    /// names no version of the type, or accepts `sent`.
    ///
    /// The same major comes first, and in it the nearest older minor, which needs no defaults. Then
    /// come the other majors, newest first.
    pub(super) fn accepted<'a>(&'a self, reader: &Principal, sent: Id<'_>) -> Vec<&'a IdBuf> {
        let accepts = self.policies().accepts(reader.name()).iter();
        let mut versions: Vec<&IdBuf> = (accepts.map(|id| &id.value))
            .filter(|id| is_same_type(id.as_id(), sent))
            .collect();
        if versions.iter().any(|id| covers(id.as_id(), sent)) {
            return Vec::new();
        }
        let Segment { major, minor, .. } = sent.last();
        versions.sort_by_key(|id| {
            let last = id.as_id().last();
            let newer = (last.major == major && last.minor > minor).then_some(last.minor);
            (
                last.major != major,
                newer,
                Reverse((last.major, last.minor)),
            )
        });
        versions
    }
}

/// Whether two identifiers differ only in versions.
fn is_same_type(one: Id<'_>, other: Id<'_>) -> bool {
    fn names(it: Segment<'_>) -> [&str; 4] {
        [it.vendor, it.package, it.namespace, it.name]
    }
    one.segments().map(names).eq(other.segments().map(names))
}

/// Whether `accepted` names the version `sent` of its type. No minor means any minor.
fn covers(accepted: Id<'_>, sent: Id<'_>) -> bool {
    accepted
        .segments()
        .zip(sent.segments())
        .all(|(accepted, sent)| {
            accepted.major == sent.major && accepted.minor.is_none_or(|it| Some(it) == sent.minor)
        })
}
