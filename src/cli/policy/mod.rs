//! The `policy` commands, a file each.

mod diff;
mod explain;
mod exposure;
mod lint;
mod suggest;
mod test;
mod views;

use gts_gateway_document::Fault;

use super::{Answer, Failure, Global};
use crate::config::Config;

/// Explains, tests, lints, compares and suggests policies
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway policy explain --as abc-app --event config/events/abc-app-rejected.jsonl
  gts-gateway policy test
  gts-gateway policy lint
  gts-gateway policy diff old-policies policies")]
pub(super) struct Args {
    #[command(subcommand)]
    tool: Tool,
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Tool {
    Explain(explain::Args),
    Test(test::Args),
    Lint(lint::Args),
    Diff(diff::Args),
    Exposure(exposure::Args),
    Suggest(suggest::Args),
}

pub(super) fn run(Args { tool, json }: Args, global: &Global) -> Result<Answer, Failure> {
    match tool {
        Tool::Explain(args) => explain::run(&args, json, global),
        Tool::Test(args) => test::run(&args, json, global),
        Tool::Lint(lint::Args {}) => lint::run(json, global),
        Tool::Diff(args) => diff::run(&args, json, global),
        Tool::Exposure(args) => exposure::run(&args, json, global),
        Tool::Suggest(args) => suggest::run(&args, json, global),
    }
}

/// Refuses a configuration with a remote registry, for a command that must list every type.
fn require_local_types(config: &Config, command: &str) -> Result<(), Fault> {
    if !config.registry.has_remote() {
        return Ok(());
    }
    let message = format!(
        "`policy {command}` cannot list the types of a remote registry, and would miss their grants"
    );
    let help =
        "copy them with `schema pull` or `schema import`, and run this without the remote registry";
    Err(Fault::error(message)
        .at(&config.span("/registry/remote"))
        .help(help))
}
