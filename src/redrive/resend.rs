//! Judges dead letters afresh, delivers those that now pass, and notes that it did: [`Redrive`].

use crate::runtime::open_sinks;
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

use super::store::Ledger;
use super::{DeadLetters, Found};
use crate::config::Config;

/// The longest pause for a rate, so that an interrupt is soon seen.
const PAUSE: Duration = Duration::from_millis(250);

/// What became of a letter, or in a dry_run what would.
pub(crate) enum RedriveOutcome {
    /// It was delivered. Each route in `undelivered` has a new dead letter of its own.
    Redriven(Routed),
    /// It was rejected again, and stays as it is.
    Rejected(Rejection),
    /// It has no principal to be judged as, and stays as it is.
    Unauthenticated,
    /// It met an outage, and stays as it is. Some of its routes may have it already.
    Unsent(String),
}

/// How long a letter must wait for its rule's rate.
struct TooSoon(Duration);

pub(crate) struct Redrive {
    state: Arc<GatewayState>,
    /// None in a dry_run.
    output: Option<Output>,
}

struct Output {
    pipeline: Pipeline,
    sources: HashMap<String, RequestPipeline>,
    ledger: Box<dyn Ledger>,
}

impl Redrive {
    /// One that only judges: it sends and writes nothing.
    pub(crate) fn dry_run(state: Arc<GatewayState>) -> Self {
        Self {
            state,
            output: None,
        }
    }

    /// Opens the sinks, and the ledger of `letters`.
    pub(crate) async fn start(
        config: &Config,
        state: Arc<GatewayState>,
        letters: &DeadLetters,
    ) -> Result<Self, Faults> {
        let ledger = letters.store.ledger().await.map_err(Fault::error)?;
        let pipeline = open_sinks(config, Arc::clone(&state)).await?;
        Ok(Self {
            state,
            output: Some(Output {
                pipeline,
                sources: HashMap::new(),
                ledger,
            }),
        })
    }

    /// Takes from the front of `queue` the letters that their rates let go now, which may be none,
    /// and gives their outcomes. Those that were delivered are noted by then.
    pub(crate) async fn advance(
        &mut self,
        queue: &mut VecDeque<Found>,
    ) -> Result<Vec<(Found, RedriveOutcome)>, String> {
        if let Some(Output {
            pipeline, sources, ..
        }) = &mut self.output
        {
            for Found { letter, .. } in &*queue {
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
                Err(TooSoon(wait)) => {
                    pause = Some(wait.min(PAUSE));
                    again.push_back(found);
                }
            }
        }
        again.append(queue);
        *queue = again;

        self.note(&finished).await?;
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

    /// Starts letter after letter, up to the first that cannot go, and then awaits them together.
    async fn try_in_order(&self, queue: &VecDeque<Found>) -> Vec<Result<RedriveOutcome, TooSoon>> {
        let mut started = Vec::new();
        for found in queue {
            let mut options = Box::pin(self.try_once(found));
            match futures_util::poll!(&mut options) {
                Poll::Pending => started.push(Either::Left(options)),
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

    async fn try_once(&self, Found { id, letter, .. }: &Found) -> Result<RedriveOutcome, TooSoon> {
        let Some(principal) = self.principal_of(letter) else {
            return Ok(RedriveOutcome::Unauthenticated);
        };
        let (sender, route) = (Sender::Known(&principal), letter.route.as_deref());
        let judged = match self
            .output
            .as_ref()
            .and_then(|output| output.sources.get(&letter.source))
        {
            Some(source) => {
                let submitted = source
                    .request(sender)
                    .redrive(letter.event.clone(), id, route);
                // The runtime's budget would put off the later letters of a batch, out of turn.
                unconstrained(submitted)
                    .await
                    .map_err(|outage| outage.detail)
            }
            None => self.decide_only(&sender, letter).await,
        };
        Ok(match judged {
            Ok(Verdict::Routed(routed)) => RedriveOutcome::Redriven(routed),
            Ok(Verdict::Rejected(Rejection {
                reason: Reason::RateLimited,
                retry_after,
                ..
            })) => {
                return Err(TooSoon(retry_after.unwrap_or(PAUSE)));
            }
            Ok(Verdict::Rejected(rejection)) => RedriveOutcome::Rejected(rejection),
            Ok(Verdict::Pending(id)) => {
                RedriveOutcome::Unsent(format!("the schema of {id} is not at hand"))
            }
            Ok(_) => RedriveOutcome::Unsent("the event has no final verdict".to_owned()),
            Err(outage) => RedriveOutcome::Unsent(outage),
        })
    }

    /// Who sent the event, with the roles that the policies give today and the claims of back then.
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

    async fn note(&mut self, finished: &[(Found, RedriveOutcome)]) -> Result<(), String> {
        let delivered = finished
            .iter()
            .filter(|(_, outcome)| matches!(outcome, RedriveOutcome::Redriven(_)));
        let ids: Vec<_> = delivered.map(|(found, _)| found.id.clone()).collect();
        let Some(output) = self.output.as_mut().filter(|_| !ids.is_empty()) else {
            return Ok(());
        };
        let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        let noted = output.ledger.note(&ids, &now).await;
        noted.map_err(|cause| {
            format!(
                "{} letters were delivered but not noted, and may be sent again: {cause}",
                ids.len()
            )
        })
    }
}
