//! Stores the dead letters of one event. The main type is [`Letters`].

use std::collections::VecDeque;
use std::sync::Arc;

use tokio::time::Instant;

use super::outlet::{DeadLetters, Outlet, Setback};
use super::stage::Stage;
use crate::transport::dead_letter::DeadLetter;
use crate::transport::{Outgoing, Receipt, SendError, Sending};

/// Dead letters that are not yet safe. They go one message at a time, and are never given up.
pub(super) struct Letters {
    waiting: VecDeque<DeadLetter>,
    /// How many parts the first letter is cut into, and those that remain.
    count: usize,
    parts: VecDeque<Outgoing>,
    sending: Option<Sending>,
}

impl Letters {
    pub(super) fn new(letters: Vec<DeadLetter>) -> Self {
        Self {
            waiting: letters.into(),
            count: 1,
            parts: VecDeque::new(),
            sending: None,
        }
    }

    /// Starts sending the next message. It gives whether the sink keeps its order.
    pub(super) fn launch(&mut self, stage: &Stage) -> bool {
        let Some((outlet, topic)) = target(stage) else {
            return true;
        };
        if self.parts.is_empty() {
            let parts = self
                .waiting
                .front()
                .and_then(|letter| letter.parts(topic, self.count));
            self.parts.extend(parts.into_iter().flatten());
        }
        self.sending = self.parts.front().map(|part| outlet.send(part));
        outlet.keeps_order()
    }

    /// Goes on until all are stored, and gives the last receipt.
    pub(super) async fn land<'a>(
        &mut self,
        stage: &'a Stage,
    ) -> Result<Option<Receipt>, Setback<'a>> {
        let Some((outlet, topic)) = target(stage) else {
            return match stage.outlets.dead_letters {
                DeadLetters::Keep { .. } => Err(Setback {
                    outlet: None,
                    retry_after: None,
                    give_up_at: None,
                }),
                _ => Ok(self.waiting.drain(..).map(Receipt::discarded).next_back()),
            };
        };
        let mut receipt = None;
        loop {
            if self.sending.is_none() {
                self.launch(stage);
            }
            let Some(sending) = self.sending.take() else {
                return Ok(receipt);
            };
            let tried = Instant::now();
            match sending.await {
                Ok(confirmed) => {
                    outlet.answered();
                    receipt = Some(confirmed);
                    self.parts.pop_front();
                    if self.parts.is_empty() {
                        self.waiting.pop_front();
                        self.count = 1;
                        stage.metrics.dead_lettered();
                    }
                }
                Err(SendError::TooLarge(_)) if self.cut_smaller(topic) => {}
                Err(error) => {
                    let retry_after = match error {
                        SendError::Unavailable { retry_after, .. } => retry_after,
                        SendError::Refused(_) | SendError::TooLarge(_) => None,
                    };
                    outlet.failed(
                        &format!("it does not take dead letters: {error}"),
                        tried,
                        retry_after,
                    );
                    return Err(Setback {
                        outlet: Some(outlet),
                        retry_after,
                        give_up_at: None,
                    });
                }
            }
        }
    }

    /// Starts the first letter again in twice as many parts, if that can help.
    fn cut_smaller(&mut self, topic: &Arc<str>) -> bool {
        let Some(parts) = self
            .waiting
            .front()
            .and_then(|letter| letter.parts(topic, self.count * 2))
        else {
            return false;
        };
        self.count *= 2;
        self.parts = parts.into();
        true
    }
}

fn target(stage: &Stage) -> Option<(&Outlet, &Arc<str>)> {
    match &stage.outlets.dead_letters {
        DeadLetters::Keep { sink, topic } => Some((stage.outlets.get(sink)?, topic)),
        DeadLetters::Unset | DeadLetters::Discard => None,
    }
}
