//! A client's subscriptions, from their start to their last message. Main type: [`Subscriptions`].

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::Session;
use super::inboxes::Joined;
use crate::frame::{self, Message};
use crate::subject;

/// The most bytes in the subjects, queue groups and ids of one connection's subscriptions.
const MAX_BYTES: usize = 2 << 20;

/// Which deliveries of consumers a subscription may get.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Reach {
    /// An inbox of the principal. Whatever comes there was sent for it.
    Inbox,
    /// One subject, which a push consumer may deliver to.
    Literal,
    /// It has wildcards, so any delivery that it gets was meant for another.
    Wide,
}

pub(super) struct Subscription {
    pub(super) sid: Box<[u8]>,
    /// The subject as the client knows it, and as the server does.
    pub(super) subject: Box<str>,
    pub(super) upstream: Joined,
    pub(super) queue: Box<str>,
    pub(super) reach: Reach,
    /// Whether its queue group has to be the principal's own.
    pub(super) is_grouped: bool,
    pub(super) membership: Option<u64>,
    /// The push consumer that last delivered to it.
    pub(super) consumer: Option<Arc<str>>,
    pub(super) counts: Counts,
}

#[derive(Default)]
pub(super) struct Counts {
    /// The messages that the server has sent, and those that the client has got.
    received: u64,
    delivered: u64,
    /// The number of each at which it ends, or 0.
    max_received: u64,
    max_delivered: u64,
    is_closing: bool,
}

impl Subscription {
    pub(super) fn bytes(&self) -> usize {
        self.sid.len() + self.subject.len() + self.upstream.len() + self.queue.len()
    }

    fn write(&self, id: u64, out: &mut Vec<u8>) {
        out.extend_from_slice(b"SUB ");
        out.extend_from_slice(&self.upstream);
        let gap = if self.queue.is_empty() { "" } else { " " };
        out.extend_from_slice(format!("{gap}{} {id}\r\n", self.queue).as_bytes());
    }
}

/// The server knows each subscription by a number of the proxy's, which is never used twice.
#[derive(Default)]
pub(super) struct Subscriptions {
    by_id: BTreeMap<u64, Subscription>,
    by_sid: foldhash::HashMap<Box<[u8]>, u64>,
    last_id: u64,
    bytes: usize,
    /// Subscriptions and pulls that have ended, each with the ping whose pong follows its last message.
    closing: VecDeque<(u64, u64)>,
    pings: u64,
    pongs: u64,
    /// The ping that the proxy sent for itself.
    own_ping: Option<u64>,
}

impl Subscriptions {
    pub(super) fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    #[inline]
    pub(super) fn get_mut(&mut self, id: u64) -> Option<&mut Subscription> {
        self.by_id.get_mut(&id)
    }

    pub(super) fn has_sid(&self, sid: &[u8]) -> bool {
        self.by_sid.contains_key(sid)
    }

    pub(super) fn has_room(&self, bytes: usize, max: usize) -> bool {
        self.by_id.len() < max && self.bytes + bytes <= MAX_BYTES
    }

    pub(super) fn has_closing(&self) -> bool {
        !self.closing.is_empty()
    }

    /// Keeps an id known until the server can have nothing more for it.
    pub(super) fn close_later(&mut self, id: u64) {
        self.closing.push_back((self.pings + 1, id));
    }

    fn open(&self) -> impl Iterator<Item = (&u64, &Subscription)> {
        self.by_id.iter().filter(|(_, it)| !it.counts.is_closing)
    }

    /// The inbox subscriptions that get this subject.
    pub(super) fn listening(&self, inbox: &str) -> impl Iterator<Item = u64> {
        let fits = move |it: &Subscription| {
            it.reach == Reach::Inbox && subject::matches(&it.subject, inbox)
        };
        self.open()
            .filter(move |(_, it)| fits(it))
            .map(|(id, _)| *id)
    }

    pub(super) fn groups(&self) -> impl Iterator<Item = &str> {
        self.open()
            .filter(|(_, it)| it.is_grouped)
            .map(|(_, it)| &*it.queue)
    }

    /// The subjects of the queue groups whose members were not compared.
    pub(super) fn unjoined_queues(&self) -> impl Iterator<Item = &str> {
        let unjoined = self
            .open()
            .filter(|(_, it)| it.is_grouped && it.membership.is_none());
        unjoined.map(|(_, it)| &*it.subject)
    }
}

impl Session {
    pub(super) fn add_subscription(&mut self, subscription: Subscription) {
        let all = &mut self.subscriptions;
        let id = all.new_id();
        subscription.write(id, &mut self.output.to_server);
        all.bytes += subscription.bytes();
        all.by_sid.insert(subscription.sid.clone(), id);
        all.by_id.insert(id, subscription);
    }

    /// Withheld messages do not count towards `after`, so the proxy counts. In a queue group the
    /// server counts too, as a message too many would be lost to the other members.
    pub(super) fn unsubscribe(&mut self, sid: &[u8], after: u64) {
        let Some(&id) = self.subscriptions.by_sid.get(sid) else {
            return;
        };
        let Some(Subscription { counts, queue, .. }) = self.subscriptions.get_mut(id) else {
            return;
        };
        counts.max_delivered = after;
        if after <= counts.delivered {
            self.end_subscription(id);
        } else if !queue.is_empty() {
            counts.max_received = counts.received.saturating_add(after - counts.delivered);
            let line = format!("UNSUB {id} {}\r\n", counts.max_received);
            self.output.to_server.extend_from_slice(line.as_bytes());
        }
    }

    /// Messages that are on their way still arrive, as a client that drains expects.
    pub(super) fn end_subscription(&mut self, id: u64) {
        let all = &mut self.subscriptions;
        let Some(subscription) = all.by_id.get_mut(&id).filter(|it| !it.counts.is_closing) else {
            return;
        };
        subscription.counts.is_closing = true;
        all.by_sid.remove(&subscription.sid);
        let membership = subscription.membership.take();
        self.write_unsubscribe(id);
        self.subscriptions.close_later(id);
        self.end_pulls_of(id);
        membership.into_iter().for_each(|id| self.leave(id));
    }

    pub(super) fn write_unsubscribe(&mut self, id: u64) {
        self.output
            .to_server
            .extend_from_slice(format!("UNSUB {id}\r\n").as_bytes());
    }

    /// Counts a message from the server, after it was delivered or withheld.
    #[inline]
    pub(super) fn count_received(&mut self, id: u64) {
        let Some(subscription) = self.subscriptions.get_mut(id) else {
            return;
        };
        let counts = &mut subscription.counts;
        counts.received += 1;
        if counts.received == counts.max_received && !counts.is_closing {
            // The server has ended it, and the client still expects messages.
            let (sid, after) = (subscription.sid.clone(), counts.max_delivered);
            counts.received = 0;
            subscription.write(id, &mut self.output.to_server);
            self.unsubscribe(&sid, after);
        }
    }

    /// Sends a message to the client.
    #[inline]
    pub(super) fn deliver(&mut self, id: u64, message: &Message<'_>) {
        let Some(Subscription { sid, counts, .. }) = self.subscriptions.get_mut(id) else {
            return;
        };
        let connect = &self.options.connect;
        let is_unwanted = !connect.no_responders && message.head.starts_with(b"NATS/1.0 503");
        if is_unwanted || (1..=counts.delivered).contains(&counts.max_delivered) {
            return;
        }
        let head = if connect.headers { message.head } else { b"" };
        frame::write_delivery(
            &mut self.output.to_client,
            sid,
            &Message { head, ..*message },
        );
        counts.delivered += 1;
        if counts.delivered == counts.max_delivered {
            self.end_subscription(id);
        }
    }

    /// Answers a request of the client. It says whether the client listens on that inbox.
    pub(super) fn answer(&mut self, inbox: &str, head: &[u8], body: &[u8]) -> bool {
        let ids: Vec<u64> = self.subscriptions.listening(inbox).collect();
        for id in &ids {
            self.deliver(
                *id,
                &Message {
                    subject: inbox.as_bytes(),
                    head,
                    body,
                    ..Message::default()
                },
            );
        }
        !ids.is_empty()
    }

    pub(super) fn ping(&mut self, is_own: bool) {
        self.output.to_server.extend_from_slice(b"PING\r\n");
        self.subscriptions.pings += 1;
        if is_own {
            self.subscriptions.own_ping = Some(self.subscriptions.pings);
        }
    }

    /// Asks for the pong after which ended subscriptions can be forgotten.
    pub(super) fn confirm_closing(&mut self) {
        if self.subscriptions.has_closing() && self.subscriptions.own_ping.is_none() {
            self.ping(true);
        }
    }

    /// Takes the server's pong, and says whether it answers a ping of the proxy's.
    pub(super) fn pong(&mut self) -> bool {
        let all = &mut self.subscriptions;
        all.pongs += 1;
        while let Some((_, id)) = all.closing.pop_front_if(|(ping, _)| *ping <= all.pongs) {
            all.bytes -= all.by_id.remove(&id).map_or(0, |it| it.bytes());
            self.pulls.forget(id);
        }
        all.own_ping.take_if(|ping| *ping == all.pongs).is_some()
    }
}
