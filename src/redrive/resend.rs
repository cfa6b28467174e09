//! Decides dead letters again, delivers those that now pass, and marks them as redriven.
//! Main type: [`Redrive`].

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, SystemTime};

use futures_util::future::{Either, join_all, ready};
use gts_gateway_document::{Fault, Faults};
use gts_gateway_engine::{Reason, Rejection, Routed, Verdict};
use gts_gateway_policy::Principal;
use gts_gateway_relay::dead_letter::DeadLetter;
use gts_gateway_relay::{Pipeline, RequestPipeline};
use gts_gateway_state::{DecideOptions, GatewayState, Sender};
use tokio::task::coop::unconstrained;

use super::store::MarkerWriter;
use super::{DeadLetters, StoredLetter};
use crate::config::Config;
use crate::runtime::open_sinks;

/// The longest wait for a rate limit, so that an interrupt is noticed soon.
const MAX_PAUSE: Duration = Duration::from_millis(250);

/// The result for one letter. In a dry run it is what would happen.
pub(crate) enum RedriveOutcome {
    /// It was delivered. Each route in `undelivered` has a new dead letter of its own.
    Redriven(Routed),
    /// It was rejected again, and stays as it is.
    Rejected(Rejection),
    /// It has no principal, so it is skipped and stays as it is.
    Unauthenticated,
    /// An outage stopped it, and it stays as it is. Some of its routes may have delivered it
    /// already.
    Unsent(String),
}

/// How long a letter must wait for its rule's rate.
struct RateLimited(Duration);

pub(crate) struct Redrive {
    state: Arc<GatewayState>,
    /// `None` in a dry run.
    output: Option<Output>,
}

struct Output {
    pipeline: Pipeline,
    sources: HashMap<String, RequestPipeline>,
    markers: Box<dyn MarkerWriter>,
}

impl Redrive {
    /// A redrive that only decides. It sends and writes nothing.
    pub(crate) fn dry_run(state: Arc<GatewayState>) -> Self {
        Self {
            state,
            output: None,
        }
    }

    /// Opens the sinks, and the marker writer of `letters`.
    pub(crate) async fn start(
        config: &Config,
        state: Arc<GatewayState>,
        letters: &DeadLetters,
    ) -> Result<Self, Faults> {
        let markers = letters.store.markers().await.map_err(Fault::error)?;
        let pipeline = open_sinks(config, Arc::clone(&state)).await?;
        Ok(Self {
            state,
            output: Some(Output {
                pipeline,
                sources: HashMap::new(),
                markers,
            }),
        })
    }

    /// Sends the letters at the front of `queue` that their rate limits allow now, which may be
    /// none. It marks the delivered ones before it returns the outcomes.
    pub(crate) async fn advance(
        &mut self,
        queue: &mut VecDeque<StoredLetter>,
    ) -> Result<Vec<(StoredLetter, RedriveOutcome)>, String> {
        if let Some(Output {
            pipeline, sources, ..
        }) = &mut self.output
        {
            for StoredLetter { letter, .. } in &*queue {
                sources
                    .entry(letter.source.clone())
                    .or_insert_with(|| pipeline.requests(&letter.source));
            }
        }
        let results = self.try_in_order(queue).await;
        let (mut finished, mut again, mut pause) = (Vec::new(), VecDeque::new(), None);
        for (found, result) in queue.drain(..results.len()).zip(results) {
            match result {
                Ok(outcome) => finished.push((found, outcome)),
                Err(RateLimited(wait)) => {
                    pause = Some(wait.min(MAX_PAUSE));
                    again.push_back(found);
                }
            }
        }
        again.append(queue);
        *queue = again;

        self.mark(&finished).await?;
        if let Some(pause) = pause {
            tokio::time::sleep(pause).await;
        }
        Ok(finished)
    }

    /// Closes the sinks.
    pub(crate) async fn finish(self) {
        if let Some(output) = self.output {
            output.pipeline.drain().await;
        }
    }

    /// Starts the letters in order, up to the first that cannot be sent, and then awaits them
    /// together.
    async fn try_in_order(
        &self,
        queue: &VecDeque<StoredLetter>,
    ) -> Vec<Result<RedriveOutcome, RateLimited>> {
        let mut started = Vec::new();
        for found in queue {
            let mut attempt = Box::pin(self.try_once(found));
            match futures_util::poll!(&mut attempt) {
                Poll::Pending => started.push(Either::Left(attempt)),
                Poll::Ready(result) => {
                    let is_stuck = matches!(result, Err(_) | Ok(RedriveOutcome::Unsent(_)));
                    started.push(Either::Right(ready(result)));
                    if is_stuck {
                        break;
                    }
                }
            }
        }
        join_all(started).await
    }

    async fn try_once(
        &self,
        StoredLetter { id, letter, .. }: &StoredLetter,
    ) -> Result<RedriveOutcome, RateLimited> {
        let Some(principal) = self.principal_of(letter) else {
            return Ok(RedriveOutcome::Unauthenticated);
        };
        // An empty body can be a valid Protobuf event, so it must not stand in for the real one.
        let is_empty = letter
            .event
            .body
            .as_ref()
            .is_none_or(|body| body.is_empty());
        if is_empty && letter.reason == Reason::TooLarge.as_str() {
            let detail = "the dead letter does not hold the event, which was too large to copy";
            return Ok(RedriveOutcome::Rejected(Rejection::new(
                Reason::TooLarge,
                detail,
            )));
        }
        let (sender, route) = (Sender::Known(&principal), letter.route.as_deref());
        let verdict = match self
            .output
            .as_ref()
            .and_then(|output| output.sources.get(&letter.source))
        {
            Some(source) => {
                let submitted = source.request(sender).redrive(
                    letter.event.clone(),
                    id,
                    route,
                    letter.topic.as_deref(),
                );
                // Tokio's cooperative budget would delay the later letters of a batch and reorder
                // them.
                unconstrained(submitted)
                    .await
                    .map_err(|outage| outage.detail)
            }
            None => self.decide_only(&sender, letter).await,
        };
        Ok(match verdict {
            Ok(Verdict::Routed(routed)) => RedriveOutcome::Redriven(routed),
            Ok(Verdict::Rejected(Rejection {
                reason: Reason::RateLimited,
                retry_after,
                ..
            })) => {
                return Err(RateLimited(retry_after.unwrap_or(MAX_PAUSE)));
            }
            Ok(Verdict::Rejected(rejection)) => RedriveOutcome::Rejected(rejection),
            Ok(Verdict::Pending(id)) => {
                RedriveOutcome::Unsent(format!("the schema of {id} is not available"))
            }
            Ok(_) => RedriveOutcome::Unsent("the event has no final verdict".to_owned()),
            Err(outage) => RedriveOutcome::Unsent(outage),
        })
    }

    /// The event's sender, with its current roles and the claims that its token had at the time.
    fn principal_of(&self, letter: &DeadLetter) -> Option<Principal> {
        let name = letter
            .principal
            .as_deref()
            .filter(|_| letter.reason != Reason::Unauthenticated.as_str())?;
        let snapshot = self.state.snapshot();
        Some(match &letter.claims {
            Some(claims) => snapshot.policies().with_claims(name, claims),
            None => snapshot.policies().principal(name),
        })
    }

    async fn decide_only(
        &self,
        sender: &Sender<'_>,
        letter: &DeadLetter,
    ) -> Result<Verdict, String> {
        let options = DecideOptions {
            topic: letter.topic.as_deref(),
            only_route: letter.route.as_deref(),
            redrive: true,
            dry_run: true,
            ..DecideOptions::default()
        };
        let decider = self.state.decider(&letter.source);
        decider
            .decide_fetching(sender, &letter.event, options)
            .await
    }

    async fn mark(&mut self, finished: &[(StoredLetter, RedriveOutcome)]) -> Result<(), String> {
        let delivered = finished
            .iter()
            .filter(|(_, outcome)| matches!(outcome, RedriveOutcome::Redriven(_)));
        let ids: Vec<_> = delivered.map(|(found, _)| found.id.clone()).collect();
        let Some(output) = self.output.as_mut().filter(|_| !ids.is_empty()) else {
            return Ok(());
        };
        let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        let marked = output.markers.mark(&ids, &now).await;
        marked.map_err(|cause| {
            format!(
                "{} letters were delivered but not noted, and may be sent again: {cause}",
                ids.len()
            )
        })
    }
}
