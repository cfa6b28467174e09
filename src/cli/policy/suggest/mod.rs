//! The `policy suggest` command: writes the least policy that lets recorded traffic through.

mod draft;
mod names;
mod read;
mod traffic;

use std::path::PathBuf;

use self::read::TrafficReader;
use crate::cli::global::command_state;
use crate::cli::output::print_error;
use crate::cli::process::Headers;
use crate::cli::{Answer, Failure, Global, block_on, print, print_json};

/// Writes the least policy that lets recorded traffic through, with its tests
///
/// It reads events, the lines of a file sink, or an audit log. Each
/// principal gets exactly the types that it wrote or read. What it left out goes to standard error.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway policy suggest audit.jsonl > suggested.yaml
  gts-gateway policy suggest --as abc-app config/events/abc-app.jsonl --any-minor

Exits with 1 if the input shows nothing to allow.")]
pub(super) struct Args {
    /// Events or audit logs, or - for standard input
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The same as FILE
    #[arg(long = "events", alias = "audit", value_name = "FILE", hide = true)]
    more_files: Vec<PathBuf>,
    /// The sender of events that name none in `gts-principal`
    #[arg(long = "as", value_name = "PRINCIPAL")]
    principal: Option<String>,
    /// Read events as this source would: with its default type and fixed principal
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// Take each file as one event's bytes
    #[arg(long)]
    raw: bool,
    #[command(flatten)]
    headers: Headers,
    /// Allow every minor of a major that was seen, so that a new one needs no new rule
    #[arg(long)]
    any_minor: bool,
}

pub(super) fn run(args: &Args, as_json: bool, global: &Global) -> Result<Answer, Failure> {
    let config = global.config()?;
    let state = command_state(&config)?;
    let current = state.snapshot();
    let mut files: Vec<PathBuf> = args.files.iter().chain(&args.more_files).cloned().collect();
    if files.is_empty() {
        files.push("-".into());
    }
    let mut reader = TrafficReader::new(args, &config, &state)?;
    block_on(async {
        for file in &files {
            reader.read(file).await?;
        }
        Ok(())
    })?;
    let mut traffic = reader.finish();
    // Reading may have fetched types.
    let current = current.with_catalog(state.snapshot().catalog().clone());
    traffic.add_routes(&current);

    let is_empty = traffic.principals.is_empty();
    if !is_empty {
        let draft = draft::Draft::new(&traffic, &config, &current, args.any_minor);
        match as_json {
            true => print_json(&draft),
            false => print(draft.yaml()),
        }
    }
    for (cause, count) in &traffic.left_out {
        print_error(format_args!("left out {count}: {cause}"));
    }
    let has_allows = current.policies().rules().any(|rule| !rule.is_deny());
    if traffic.has_audit && has_allows && config.audit.is_none_or(|audit| audit.sample < 1.0) {
        print_error(
            "note: what today's rules allow is in an audit log only with `audit.sample: 1`",
        );
    }
    if is_empty {
        print_error("the input shows nothing to allow");
    }
    Ok((!is_empty).into())
}
