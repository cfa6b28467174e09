//! Knows how many partitions each topic has. The main type is [`PartitionCounts`].
//!
//! A message that asks for a partition needs that, and librdkafka tells it only through a blocking
//! call. So a thread asks for it, and a topic's first messages wait for the answer.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use gts_gateway_relay::Message;

/// How long a count is used before it is asked for again.
const TTL: Duration = Duration::from_secs(30);
/// A route can make a topic's name from an event.
const MAX_TOPICS: usize = 10_000;

/// The topics whose partitions were counted, or are being counted.
#[derive(Default)]
pub(super) struct PartitionCounts {
    topics: HashMap<String, Topic, foldhash::fast::RandomState>,
}

enum Topic {
    /// Its messages, in order.
    Counting(Vec<Message>),
    /// The count, and when it was last asked for.
    Counted(NonZeroU32, Instant),
}

impl PartitionCounts {
    /// Returns the message with its topic's count, or keeps it until [`Self::answer`]. `ask` gets
    /// the topic if it must be counted.
    #[inline]
    pub(super) fn look_up(
        &mut self,
        message: Message,
        now: Instant,
        ask: impl FnOnce(&str),
    ) -> Option<(Message, NonZeroU32)> {
        match self.topics.get_mut(message.topic()) {
            Some(Topic::Counted(count, asked)) => {
                if now.saturating_duration_since(*asked) > TTL {
                    *asked = now;
                    ask(message.topic());
                }
                return Some((message, *count));
            }
            Some(Topic::Counting(waiting)) => waiting.push(message),
            None => {
                if self.topics.len() >= MAX_TOPICS {
                    self.topics.retain(|_, it| matches!(it, Topic::Counting(_)));
                }
                ask(message.topic());
                let name = message.topic().to_owned();
                self.topics.insert(name, Topic::Counting(vec![message]));
            }
        }
        None
    }

    /// Returns a message that needs no count, unless it must wait behind others of its topic.
    pub(super) fn pass(&mut self, message: Message) -> Option<Message> {
        let Some(Topic::Counting(waiting)) = self.topics.get_mut(message.topic()) else {
            return Some(message);
        };
        waiting.push(message);
        None
    }

    /// Records a topic's count, and returns the messages that waited for it. Without a count, an
    /// earlier one stays.
    pub(super) fn answer(&mut self, name: &str, count: Option<NonZeroU32>) -> Vec<Message> {
        let before = match (count, self.topics.get(name)) {
            (Some(count), _) => {
                (self.topics).insert(name.into(), Topic::Counted(count, Instant::now()))
            }
            (None, Some(Topic::Counting(_))) => self.topics.remove(name),
            (None, _) => None,
        };
        match before {
            Some(Topic::Counting(waiting)) => waiting,
            _ => Vec::new(),
        }
    }

    /// Whether no message waits.
    pub(super) fn is_idle(&self) -> bool {
        self.topics
            .values()
            .all(|it| matches!(it, Topic::Counted(..)))
    }
}
