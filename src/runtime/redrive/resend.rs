//! Judges dead letters afresh, delivers those that now pass, and notes that it did: [`Redrive`].

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, SystemTime};

use futures_util::future::{Either, join_all, ready};
use tokio::task::coop::unconstrained;

use super::store::Ledger;
use super::{DeadLetters, Found};
use crate::config::Config;
use crate::engine::{Reason, Rejection, Routed, Verdict};
use crate::fault::{Fault, Faults};
use crate::policy::Principal;
use crate::runtime::pipeline::{Inlet, Origin, Pipeline};
use crate::runtime::{Attempt, Live, Sender};
use crate::transport::dead_letter::DeadLetter;

/// The longest pause for a rate, so that an interrupt is soon seen.
const PAUSE: Duration = Duration::from_millis(250);

/// What became of a letter, or in a rehearsal what would.
pub(crate) enum Fate {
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
    live: Arc<Live>,
    /// None in a rehearsal.
    outlet: Option<Outlet>,
}

struct Outlet {
    pipeline: Arc<Pipeline>,
    inlets: HashMap<String, Inlet>,
    ledger: Box<dyn Ledger>,
}

impl Redrive {
    /// One that only judges: it sends and writes nothing.
    pub(crate) fn rehearsal(live: Arc<Live>) -> Self {
        Self { live, outlet: None }
    }

    /// Opens the sinks, and the ledger of `letters`.
    pub(crate) async fn start(
        config: &Config,
        live: Arc<Live>,
        letters: &DeadLetters,
    ) -> Result<Self, Faults> {
        let ledger = letters.store.ledger().await.map_err(Fault::error)?;
        let pipeline = Pipeline::without_sources(config, Arc::clone(&live)).await?;
        Ok(Self {
            live,
            outlet: Some(Outlet {
                pipeline,
                inlets: HashMap::new(),
                ledger,
            }),
        })
    }

    /// Takes from the front of `queue` the letters that their rates let go now, which may be none,
    /// and gives their fates. Those that were delivered are noted by then.
    pub(crate) async fn advance(
        &mut self,
        queue: &mut VecDeque<Found>,
    ) -> Result<Vec<(Found, Fate)>, String> {
        if let Some(Outlet {
            pipeline, inlets, ..
        }) = &mut self.outlet
        {
            for Found { letter, .. } in &*queue {
                inlets
                    .entry(letter.source.clone())
                    .or_insert_with(|| pipeline.inlet(&letter.source));
            }
        }
        let results = self.try_in_order(queue).await;
        let (mut finished, mut again, mut pause) = (Vec::new(), VecDeque::new(), None);
        for (found, result) in queue.drain(..results.len()).zip(results) {
            match result {
                Ok(fate) => finished.push((found, fate)),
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
        if let Some(outlet) = self.outlet {
            outlet.pipeline.drain().await;
        }
    }

    /// Starts letter after letter, up to the first that cannot go, and then awaits them together.
    async fn try_in_order(&self, queue: &VecDeque<Found>) -> Vec<Result<Fate, TooSoon>> {
        let mut started = Vec::new();
        for found in queue {
            let mut attempt = Box::pin(self.try_once(found));
            match futures_util::poll!(&mut attempt) {
                Poll::Pending => started.push(Either::Left(attempt)),
                Poll::Ready(result) => {
                    let is_stuck = matches!(result, Err(_) | Ok(Fate::Unsent(_)));
                    started.push(Either::Right(ready(result)));
                    if is_stuck {
                        break;
                    }
                }
            }
        }
        join_all(started).await
    }

    async fn try_once(&self, Found { id, letter, .. }: &Found) -> Result<Fate, TooSoon> {
        let Some(principal) = self.principal_of(letter) else {
            return Ok(Fate::Unauthenticated);
        };
        let (sender, route) = (Sender::Known(&principal), letter.route.as_deref());
        let judged = match self
            .outlet
            .as_ref()
            .and_then(|outlet| outlet.inlets.get(&letter.source))
        {
            Some(inlet) => {
                let submitted = inlet.submit_one(
                    &sender,
                    letter.event.clone(),
                    Origin::Redrive { letter: id, route },
                );
                // The runtime's budget would put off the later letters of a batch, out of turn.
                unconstrained(submitted)
                    .await
                    .map_err(|outage| outage.detail)
            }
            None => self.rehearse(&sender, letter).await,
        };
        Ok(match judged {
            Ok(Verdict::Routed(routed)) => Fate::Redriven(routed),
            Ok(Verdict::Rejected(Rejection {
                reason: Reason::RateLimited,
                retry_after,
                ..
            })) => {
                return Err(TooSoon(retry_after.unwrap_or(PAUSE)));
            }
            Ok(Verdict::Rejected(rejection)) => Fate::Rejected(rejection),
            Ok(Verdict::Pending(id)) => Fate::Unsent(format!("the schema of {id} is not at hand")),
            Err(outage) => Fate::Unsent(outage),
        })
    }

    /// Who sent the event, with the roles that the policies give today and the claims of back then.
    fn principal_of(&self, letter: &DeadLetter) -> Option<Principal> {
        let name = letter
            .principal
            .as_deref()
            .filter(|_| letter.reason != Reason::Unauthenticated.as_str())?;
        let snapshot = self.live.snapshot();
        Some(match &letter.claims {
            Some(claims) => snapshot.policies().with_claims(name, claims),
            None => snapshot.policies().principal(name),
        })
    }

    async fn rehearse(&self, sender: &Sender<'_>, letter: &DeadLetter) -> Result<Verdict, String> {
        let attempt = Attempt {
            only_route: letter.route.as_deref(),
            redrive: true,
            rehearsal: true,
            ..Attempt::default()
        };
        let judge = self.live.source(&letter.source);
        judge.settle(sender, &letter.event, attempt).await
    }

    async fn note(&mut self, finished: &[(Found, Fate)]) -> Result<(), String> {
        let delivered = finished
            .iter()
            .filter(|(_, fate)| matches!(fate, Fate::Redriven(_)));
        let ids: Vec<_> = delivered.map(|(found, _)| found.id.clone()).collect();
        let Some(outlet) = self.outlet.as_mut().filter(|_| !ids.is_empty()) else {
            return Ok(());
        };
        let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        let noted = outlet.ledger.note(&ids, &now).await;
        noted.map_err(|cause| {
            format!(
                "{} letters were delivered but not noted, and may be sent again: {cause}",
                ids.len()
            )
        })
    }
}
