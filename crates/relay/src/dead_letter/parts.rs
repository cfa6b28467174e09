//! Tracks a dead letter through its parts. The main type is [`LetterParts`].

use std::collections::VecDeque;
use std::sync::Arc;

use super::DeadLetter;
use crate::Outgoing;

/// A dead letter that is being stored, one part at a time.
#[derive(Clone)]
pub(crate) struct LetterParts {
    letter: DeadLetter,
    topic: Arc<str>,
    /// How many parts the letter is cut into.
    count: usize,
    /// The parts after the one that is being sent.
    remaining: VecDeque<Outgoing>,
}

impl LetterParts {
    /// Starts with the whole letter as one message, and returns that message.
    pub(crate) fn start(letter: DeadLetter, topic: &Arc<str>) -> Option<(Box<Self>, Outgoing)> {
        let whole = letter.parts(topic, 1)?.pop()?;
        Some((
            Box::new(Self {
                letter,
                topic: Arc::clone(topic),
                count: 1,
                remaining: VecDeque::new(),
            }),
            whole,
        ))
    }

    /// The part to send after a confirmation. `None` means that the letter is stored.
    pub(crate) fn next_part(&mut self) -> Option<Outgoing> {
        self.remaining.pop_front()
    }

    /// Starts again with twice as many parts, and returns the first. `None` if that cannot help.
    pub(crate) fn split(&mut self) -> Option<Outgoing> {
        self.remaining = self.letter.parts(&self.topic, self.count * 2)?.into();
        self.count *= 2;
        self.next_part()
    }
}
