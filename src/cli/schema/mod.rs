//! `schema`: the registry from a shell. Each subcommand has a file; [`Args`] chooses among them.

mod cast;
mod compat;
mod graph;
mod import;
mod list;
mod lookup;
mod show;

pub(super) use lookup::open as open_registry;

use super::transfer::{lifecycle, pull, push};
use super::{Answer, Failure, Global};

/// Compare, cast, list and copy schemas
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway schema list 'gts.x.core.*'
  gts-gateway schema compat old.schema.json new.schema.json
  gts-gateway schema cast event.json --to v1.0
  gts-gateway schema graph --format mermaid")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    Compat(compat::Args),
    Cast(cast::Args),
    List(list::Args),
    Show(show::Args),
    Graph(graph::Args),
    Import(import::Args),
    Push(push::Args),
    Pull(pull::Args),
    Withdraw(lifecycle::Withdraw),
    Deprecate(lifecycle::Deprecate),
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    match args.command {
        Command::Compat(args) => compat::run(args, global),
        Command::Cast(args) => cast::run(args, global),
        Command::List(args) => list::run(args, global),
        Command::Show(args) => show::run(args, global),
        Command::Graph(args) => graph::run(args, global),
        Command::Import(args) => import::run(args, global),
        Command::Push(args) => push::run(args, global),
        Command::Pull(args) => pull::run(args, global),
        Command::Withdraw(args) => lifecycle::withdraw(args, global),
        Command::Deprecate(args) => lifecycle::deprecate(args, global),
    }
}
