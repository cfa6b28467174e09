//! Prints a redrive's result for each letter, and the totals. Main type: [`Report`].

use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::{sanitize, short_id};
use crate::cli::output::print_error;
use crate::cli::{Answer, Failure, print, print_json};
use crate::redrive::{RedriveOutcome, StoredLetter};

/// How often progress is written where no bar can be drawn, as in a job's log.
const PROGRESS_EVERY: Duration = Duration::from_secs(5);

const SKIP_REASON: &str = "an unauthenticated event is never redriven";

pub(super) struct Report {
    is_json: bool,
    is_dry_run: bool,
    progress: ProgressBar,
    last_progress: Instant,
    counts: Counts,
    outage: Option<String>,
}

#[derive(Default)]
struct Counts {
    redriven: usize,
    /// The redriven letters that left a route undelivered.
    partial: usize,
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
            last_progress: Instant::now(),
            counts,
            outage: None,
        }
    }

    pub(super) fn add(&mut self, found: &StoredLetter, outcome: &RedriveOutcome) {
        match outcome {
            RedriveOutcome::Redriven(routed) => {
                self.counts.redriven += 1;
                self.counts.partial += usize::from(!routed.undelivered.is_empty());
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
            for line in detail_lines(outcome) {
                self.progress.suspend(|| {
                    print(format_args!("{}  {}", short_id(&found.id), sanitize(&line)))
                });
            }
        }
        self.progress.inc(1);
        if self.progress.is_hidden() && self.last_progress.elapsed() >= PROGRESS_EVERY {
            self.last_progress = Instant::now();
            print_error(format_args!(
                "{} of {} dead letters tried",
                self.progress.position(),
                self.progress.length().unwrap_or(0)
            ));
        }
    }

    /// Whether the redrive must stop. Going on would only duplicate events on the routes whose
    /// sinks are up.
    pub(super) fn has_outage(&self) -> bool {
        self.outage.is_some()
    }

    /// Prints the totals. With `--json` they go to standard error.
    pub(super) fn close(self) -> Result<Answer, Failure> {
        self.progress.finish_and_clear();
        let Counts {
            redriven,
            partial,
            rejected,
            skipped,
            unsent,
            earlier,
        } = self.counts;
        let mut summary = format!(
            "{redriven} {}",
            if self.is_dry_run {
                "would be redriven"
            } else {
                "redriven"
            }
        );
        let others = [
            (partial, "of them not to every route"),
            (rejected, "rejected again"),
            (skipped, "skipped"),
            (unsent, "unsent"),
            (earlier, "redriven earlier"),
        ];
        summary.extend(
            others
                .iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, what)| format!(", {count} {what}")),
        );
        if self.is_json {
            print_error(summary)
        } else {
            print(summary)
        }
        match self.outage {
            Some(cause) => {
                Err(format!("stopped, since {cause}; the same command goes on from here").into())
            }
            None => Ok((rejected + partial == 0).into()),
        }
    }
}

/// The lines to print for one letter. There are none if it was fully delivered.
fn detail_lines(outcome: &RedriveOutcome) -> Vec<String> {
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
        RedriveOutcome::Unauthenticated => vec![format!("skipped: {SKIP_REASON}")],
        RedriveOutcome::Unsent(_) => Vec::new(),
    }
}

fn as_json(StoredLetter { id, .. }: &StoredLetter, outcome: &RedriveOutcome) -> Value {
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
            json!({ "id": id, "outcome": "skipped", "detail": SKIP_REASON })
        }
        RedriveOutcome::Unsent(cause) => json!({ "id": id, "outcome": "unsent", "detail": cause }),
    }
}
