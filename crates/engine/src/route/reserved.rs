//! [`Reserved`]: the topics of a sink that no route may write to.

use regex::Regex;

/// The topics that one of the gateway's sources reads, and the dead-letter topic.
#[derive(Debug, Clone, Default)]
pub struct Reserved {
    /// Each source's name, with the topics that it reads.
    pub source_topics: Vec<(String, Regex)>,
    /// The dead-letter topic, if it is on this sink.
    pub dead_letter: Option<String>,
}

impl Reserved {
    /// The source that reads `topic`.
    pub fn source_reading(&self, topic: &str) -> Option<&str> {
        self.source_topics
            .iter()
            .find(|(_, topics)| topics.is_match(topic))
            .map(|(source, _)| source.as_str())
    }

    /// Why a route may not write to `topic`.
    pub(crate) fn conflict(&self, topic: &str) -> Option<&'static str> {
        if self.dead_letter.as_deref() == Some(topic) {
            return Some("is the dead-letter topic");
        }
        self.source_reading(topic)
            .map(|_| "feeds one of the gateway's own sources")
    }
}
