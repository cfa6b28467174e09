//! What a redrive tells, letter by letter and in sum: [`Report`].

use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::{plain, short};
use crate::cli::output::complain;
use crate::cli::{Answer, Failure, print, print_json};
use crate::redrive::{Found, RedriveOutcome};

/// How often progress is written where no bar can be drawn, as in a job's log.
const PROGRESS_EVERY: Duration = Duration::from_secs(5);

const NEVER: &str = "an unauthenticated event is never redriven";

pub(super) struct Report {
    is_json: bool,
    is_dry_run: bool,
    progress: ProgressBar,
    told_at: Instant,
    counts: Counts,
    outage: Option<String>,
}

#[derive(Default)]
struct Counts {
    redriven: usize,
    /// Of the redriven, those that left a route undelivered.
    in_part: usize,
    rejected: usize,
    skipped: usize,
    unsent: usize,
    earlier: usize,
}

impl Report {
    pub(super) fn new(
        is_json: bool,
        is_dry_run: bool,
        earlier: usize,
        progress: ProgressBar,
    ) -> Self {
        let counts = Counts {
            earlier,
            ..Counts::default()
        };
        Self {
            is_json,
            is_dry_run,
            progress,
            told_at: Instant::now(),
            counts,
            outage: None,
        }
    }

    pub(super) fn add(&mut self, found: &Found, outcome: &RedriveOutcome) {
        match outcome {
            RedriveOutcome::Redriven(routed) => {
                self.counts.redriven += 1;
                self.counts.in_part += usize::from(!routed.undelivered.is_empty());
            }
            RedriveOutcome::Rejected(_) => self.counts.rejected += 1,
            RedriveOutcome::Unauthenticated => self.counts.skipped += 1,
            RedriveOutcome::Unsent(cause) => {
                self.counts.unsent += 1;
                self.outage = Some(cause.clone());
            }
        }
        if self.is_json {
            self.progress
                .suspend(|| print_json(&as_json(found, outcome)));
        } else {
            for remark in remarks(outcome) {
                self.progress
                    .suspend(|| print(format_args!("{}  {}", short(&found.id), plain(&remark))));
            }
        }
        self.progress.inc(1);
        if self.progress.is_hidden() && self.told_at.elapsed() >= PROGRESS_EVERY {
            self.told_at = Instant::now();
            complain(format_args!(
                "{} of {} dead letters tried",
                self.progress.position(),
                self.progress.length().unwrap_or(0)
            ));
        }
    }

    /// Trying on would only repeat events on the routes whose sinks are up.
    pub(super) fn met_an_outage(&self) -> bool {
        self.outage.is_some()
    }

    /// Prints the sum, which beside JSON goes to standard error.
    pub(super) fn close(self) -> Result<Answer, Failure> {
        self.progress.finish_and_clear();
        let Counts {
            redriven,
            in_part,
            rejected,
            skipped,
            unsent,
            earlier,
        } = self.counts;
        let mut sum = format!(
            "{redriven} {}",
            if self.is_dry_run {
                "would be redriven"
            } else {
                "redriven"
            }
        );
        let others = [
            (in_part, "of them not to every route"),
            (rejected, "rejected again"),
            (skipped, "skipped"),
            (unsent, "unsent"),
            (earlier, "redriven earlier"),
        ];
        sum.extend(
            others
                .iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, what)| format!(", {count} {what}")),
        );
        if self.is_json {
            complain(sum)
        } else {
            print(sum)
        }
        match self.outage {
            Some(cause) => {
                Err(format!("stopped, since {cause}; the same command goes on from here").into())
            }
            None => Ok((rejected + in_part == 0).into()),
        }
    }
}

/// What a person must know of one letter: nothing, if all went well.
fn remarks(outcome: &RedriveOutcome) -> Vec<String> {
    match outcome {
        RedriveOutcome::Redriven(routed) => {
            let missed = routed.undelivered.iter();
            missed
                .map(|missed| {
                    format!(
                        "{} on the route {}: {}",
                        missed.reason.as_str(),
                        missed.route,
                        missed.detail
                    )
                })
                .collect()
        }
        RedriveOutcome::Rejected(rejection) => vec![format!(
            "{}: {}",
            rejection.reason.as_str(),
            rejection.detail
        )],
        RedriveOutcome::Unauthenticated => vec![format!("skipped: {NEVER}")],
        RedriveOutcome::Unsent(_) => Vec::new(),
    }
}

fn as_json(Found { id, .. }: &Found, outcome: &RedriveOutcome) -> Value {
    match outcome {
        RedriveOutcome::Redriven(routed) => {
            let routes: Vec<_> = routed
                .deliveries
                .iter()
                .map(|delivery| delivery.route())
                .collect();
            json!({ "id": id, "outcome": "routed", "routes": routes, "undelivered": routed.undelivered })
        }
        RedriveOutcome::Rejected(rejection) => {
            json!({ "id": id, "outcome": "rejected", "reason": rejection.reason, "detail": rejection.detail, "errors": rejection.errors })
        }
        RedriveOutcome::Unauthenticated => {
            json!({ "id": id, "outcome": "skipped", "detail": NEVER })
        }
        RedriveOutcome::Unsent(cause) => json!({ "id": id, "outcome": "unsent", "detail": cause }),
    }
}
