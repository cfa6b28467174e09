//! Answers the session's questions about a client. The main type is [`Rights`].

use gts_gateway_kafka_protocol::{self as protocol, Need};
use gts_gateway_proxy::{Access, Client};
use gts_gateway_telemetry::Cause;

/// These hold every group's offsets and every transaction.
const INTERNAL_TOPICS: [&str; 4] = [
    "__consumer_offsets",
    "__transaction_state",
    "__share_group_state",
    "__cluster_metadata",
];

#[derive(Clone, Copy)]
pub(super) struct Rights<'a>(pub(super) &'a Client);

impl Rights<'_> {
    /// How the client may write or read a topic.
    pub(super) fn access(self, topic: &str) -> Access {
        if INTERNAL_TOPICS.contains(&topic) && !self.0.may_administer(topic) {
            return Access::Denied;
        }
        self.0.access(topic)
    }
}

fn name_of(need: Need<'_>) -> Option<(Cause, &str)> {
    match need {
        Need::Group(name) => Some((Cause::Group, name)),
        Need::TransactionalId(name) => Some((Cause::TransactionalId, name)),
        Need::Topic(name) => Some((Cause::Topic, name)),
        Need::Admin => None,
    }
}

impl protocol::Client for Rights<'_> {
    fn is_logged_in(&self) -> bool {
        self.0.is_logged_in()
    }

    fn has(&self, need: Need<'_>) -> bool {
        self.0.has(name_of(need).map(|(_, name)| name))
    }

    fn may(&self, need: Need<'_>, request: &'static str) -> bool {
        match name_of(need) {
            Some((kind, name)) => self.0.may_use(kind, name, request),
            None => self.0.may_administer(request),
        }
    }

    fn is_governed(&self, topic: &str) -> bool {
        self.0.is_governed(topic)
    }

    fn member_tag(&self) -> Option<u128> {
        self.0.member_tag()
    }

    fn may_join(&self, group: &str, member: u128) -> bool {
        self.0.may_join(group, member)
    }

    fn generation(&self) -> u64 {
        self.0.generation()
    }
}
