//! The commands. Each has a module with its `Args` and a `run` that gives an [`Answer`].

mod check;
mod dead_letters;
mod demo;
mod editor;
pub(crate) mod example;
mod failure;
mod global;
mod id;
mod init;
pub(crate) mod input;
mod output;
mod policy;
mod process;
mod query;
mod run;
mod schema;
mod sign;
mod starter;
mod tap;
mod transfer;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use gts_gateway_telemetry::{drop_logs_when_blocked, flush_logs, init_logs};

pub(crate) use failure::{Answer, Failure};
pub(crate) use global::Global;
pub(crate) use output::{print, print_json};
pub(crate) use run::{block_on, termination};

const EXAMPLES: &str = "\
Examples:
  gts-gateway demo                  see it work, with sample traffic
  gts-gateway init && gts-gateway check
  gts-gateway process --as abc-app config/events/abc-app.jsonl
  gts-gateway run

Exit status: 0 for success, 1 for a negative answer, 2 for a usage error or a configuration that does not load.";

/// Identifies, authorizes, validates, casts and routes GTS events between event buses.
#[derive(Parser)]
#[command(name = "gts-gateway", version, after_help = EXAMPLES)]
struct Cli {
    #[command(flatten)]
    global: Global,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Demo(demo::Args),
    Init(init::Args),
    Check(check::Args),
    Process(process::Args),
    Id(id::Args),
    Query(query::QueryArgs),
    Attr(query::AttrArgs),
    Schema(schema::Args),
    Policy(policy::Args),
    DeadLetters(dead_letters::Args),
    Tap(tap::Args),
    Sign(sign::Args),
    Completions(editor::CompletionsArgs),
    EditorSchema(editor::SchemaArgs),
}

/// Runs the command that the process was called with.
pub fn main() -> ExitCode {
    let code = match run_command(Cli::parse()) {
        Ok(Answer::Yes) => ExitCode::SUCCESS,
        Ok(Answer::No) => ExitCode::from(1),
        Err(failure) => {
            output::print_error(&failure);
            ExitCode::from(2)
        }
    };
    flush_logs();
    code
}

fn run_command(Cli { global, command }: Cli) -> Result<Answer, Failure> {
    // These commands run until a signal, so a blocked log must not hold them up.
    if matches!(
        command,
        Command::Run(_) | Command::Demo(_) | Command::Tap(_)
    ) {
        drop_logs_when_blocked()?;
    }
    init_logs(if matches!(command, Command::Run(_)) {
        "info"
    } else {
        "warn"
    });
    // This fails only where a provider is installed already.
    (*gts_gateway_net::pem::provider())
        .clone()
        .install_default()
        .ok();
    match command {
        Command::Run(args) => run::run(args, &global),
        Command::Demo(args) => demo::run(args, &global),
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args, &global),
        Command::Process(args) => process::run(args, &global),
        Command::Id(args) => id::run(args),
        Command::Query(args) => query::run_query(args, &global),
        Command::Attr(args) => query::run_attr(args, &global),
        Command::Schema(args) => schema::run(args, &global),
        Command::Policy(args) => policy::run(args, &global),
        Command::DeadLetters(args) => dead_letters::run(args, &global),
        Command::Tap(args) => tap::run(args, &global),
        Command::Sign(args) => sign::run(args, &global),
        Command::Completions(args) => Ok(editor::completions(args, Cli::command())),
        Command::EditorSchema(args) => Ok(editor::schema(args)),
    }
}
