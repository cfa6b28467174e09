//! The `dead-letters redrive` command: sends dead letters again, in batches. Main type: [`Args`].

use std::collections::{HashSet, VecDeque};
use std::pin::pin;

use futures_util::FutureExt;
use indicatif::{ProgressBar, ProgressStyle};

use super::report::Report;
use super::selection::Selection;
use super::warn;
use crate::cli::{Answer, Failure, termination};
use crate::config::{Config, SinkKind};
use crate::redrive::{DeadLetters, Filter, Redrive, Scan, StoredLetter};
use crate::runtime::online_state;

/// The limits of one batch. A crash can send at most one batch twice.
const BATCH_LETTERS: usize = 256;
const BATCH_BYTES: usize = 4 << 20;

/// Sends dead letters through again
///
/// Each is decided by the current policies, schemas and routes, as the principal who sent it. A
/// delivered letter is marked as redriven, and is never sent again. A letter that is rejected again
/// stays unchanged, and makes the exit status 1. An `unauthenticated` letter is always skipped.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway dead-letters redrive --reason unknown_type --dry-run
  gts-gateway dead-letters redrive --reason unknown_type
  gts-gateway dead-letters redrive --principal abc-app --since 2025-06-01 --until 2025-06-02")]
pub(super) struct Args {
    /// Show the verdicts, but send and mark nothing
    #[arg(long)]
    dry_run: bool,
    /// Print a line of JSON for each
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    selection: Selection,
}

pub(super) async fn run(
    Args {
        dry_run,
        json,
        selection,
    }: Args,
    config: &Config,
) -> Result<Answer, Failure> {
    let (limit, filter) = (selection.limit, selection.into());
    let letters = DeadLetters::open(config).await?;
    let state = online_state(config).await?;
    let (chosen, earlier) = choose(&letters, &filter, limit).await?;

    let progress = bar(
        "{bar:30} {pos}/{len} dead letters, {eta} to go",
        chosen.len(),
    );
    let mut report = Report::new(json, dry_run, earlier, progress);
    if chosen.is_empty() {
        return report.close();
    }
    let mut redrive = if dry_run {
        Redrive::dry_run(state)
    } else {
        Redrive::start(config, state, &letters).await?
    };
    // A webhook keeps events in order only if it gets one at a time.
    let has_webhook = config
        .sinks
        .values()
        .any(|sink| matches!(sink.kind, SinkKind::Http(_)));
    let batch_size = if has_webhook { 1 } else { BATCH_LETTERS };
    // Scan again: the first pass kept only ids, and another redrive may have finished since.
    let mut backlog = Backlog {
        scan: letters.scan(&filter).await?,
        chosen,
        batch_size,
        queue: VecDeque::new(),
    };
    let sent = send(&mut backlog, &mut redrive, &mut report).await;
    redrive.finish().await;
    let answer = report.close();
    sent.and(answer)
}

/// The ids of the letters to redrive, and how many more were redriven earlier.
async fn choose(
    letters: &DeadLetters,
    filter: &Filter,
    limit: usize,
) -> Result<(HashSet<String>, usize), String> {
    let progress = bar("{spinner} {pos} dead letters found", 0);
    let mut scan = letters.scan(filter).await?;
    let (mut chosen, mut earlier) = (HashSet::new(), 0);
    while chosen.len() < limit {
        match scan.next().await? {
            Some(found) if found.is_redriven => earlier += 1,
            Some(found) => drop(chosen.insert(found.id)),
            None => {
                progress.suspend(|| warn(&scan.warnings()));
                break;
            }
        }
        progress.inc(1);
    }
    Ok((chosen, earlier))
}

/// Sends the batches. An interrupt stops it between two batches, when every sent letter is marked.
async fn send(
    backlog: &mut Backlog<'_>,
    redrive: &mut Redrive,
    report: &mut Report,
) -> Result<(), Failure> {
    let mut interrupt = pin!(termination()?);
    while backlog.refill().await? && !report.has_outage() {
        if interrupt.as_mut().now_or_never().is_some() {
            return Err("interrupted; the same command goes on from here".into());
        }
        for (found, outcome) in redrive.advance(&mut backlog.queue).await? {
            report.add(&found, &outcome);
        }
    }
    Ok(())
}

/// The chosen letters, a batch at a time.
struct Backlog<'f> {
    scan: Scan<'f>,
    chosen: HashSet<String>,
    batch_size: usize,
    queue: VecDeque<StoredLetter>,
}

impl Backlog<'_> {
    /// Fills the next batch. Returns false when no letter is left.
    async fn refill(&mut self) -> Result<bool, String> {
        let mut bytes: usize = self
            .queue
            .iter()
            .map(|found| found.letter.event.size())
            .sum();
        while !self.chosen.is_empty() && self.queue.len() < self.batch_size && bytes < BATCH_BYTES {
            match self.scan.next().await? {
                Some(found) if self.chosen.remove(&found.id) && !found.is_redriven => {
                    bytes += found.letter.event.size();
                    self.queue.push_back(found);
                }
                Some(_) => {}
                None => self.chosen.clear(),
            }
        }
        Ok(!self.queue.is_empty())
    }
}

/// A progress bar on standard error. It is hidden unless that is a terminal.
fn bar(template: &str, length: usize) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length as u64).with_style(style)
}
