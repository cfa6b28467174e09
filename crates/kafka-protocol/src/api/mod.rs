//! The requests that the proxy offers, with their layouts and what each needs. The main type is
//! [`Api`].
//!
//! A layout ends in `REST` where the proxy needs no more of a message. A field has the same name in
//! a request and its response, because a refusal is built by copying one into the other.
//!
//! These are left out on purpose:
//!
//! - Share groups, where a withheld record is lost to every member.
//! - Streams groups, whose heartbeat creates topics.
//! - Delegation tokens, which would give a client the proxy's own login.
//! - Requests between brokers and controllers, and client telemetry.

mod admin;
mod cluster;
mod groups;
mod records;
mod transactions;
mod users;

use std::ops::RangeInclusive;

pub(crate) use self::admin::DESCRIBE_CONFIGS;
pub(crate) use self::cluster::{
    API_VERSIONS, DESCRIBE_CLUSTER, FIND_COORDINATOR, METADATA, SASL_AUTHENTICATE, SASL_HANDSHAKE,
};
pub(crate) use self::groups::{
    CONSUMER_GROUP_DESCRIBE, CONSUMER_GROUP_HEARTBEAT, DESCRIBE_GROUPS, HEARTBEAT, JOIN_GROUP,
    LIST_GROUPS, SYNC_GROUP,
};
pub(crate) use self::records::{FETCH, NODE_ENDPOINTS, PRODUCE};
pub(crate) use self::transactions::LIST_TRANSACTIONS;
use crate::message::layout::Layout;

/// One kind of request.
#[derive(Debug)]
pub(crate) struct Api {
    pub(crate) key: i16,
    pub(crate) name: &'static str,
    pub(crate) versions: RangeInclusive<i16>,
    pub(crate) flexible_since: i16,
    pub(crate) guard: Guard,
    pub(crate) request: Layout,
    pub(crate) response: Layout,
}

/// What a client needs for a request, where all clients share the proxy's login.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Guard {
    Open,
    Admin,
    /// It must own the request's `group_id` and `transactional_id`, whichever it has.
    Names,
    /// It must own the name of each item of this array, and the others are refused one by one.
    /// A version without the array is guarded as by [`Guard::Names`].
    Each(&'static str, Named),
}

/// What the items of a request name.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Named {
    Group,
    TransactionalId,
    /// A group or a transactional id, by the request's `key_type`.
    CoordinatorKey,
    NewTopic,
    /// A topic whose records are to be deleted.
    PurgedTopic,
}

impl PartialEq for Api {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

/// Every request that is offered.
pub(crate) fn all() -> impl Iterator<Item = &'static Api> {
    let areas = [
        records::ALL,
        cluster::ALL,
        groups::ALL,
        transactions::ALL,
        admin::ALL,
        users::ALL,
    ];
    areas.into_iter().flatten()
}

pub(crate) fn find(key: i16) -> Option<&'static Api> {
    all().find(|api| api.key == key)
}
