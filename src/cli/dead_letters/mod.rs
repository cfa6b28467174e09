//! `dead-letters`: looks at rejected events, and sends them through again. The main type is [`Args`].

mod list;
mod masks;
mod redrive;
mod report;
mod selection;

use super::output::print_error;
use super::{Answer, Failure, Global};

/// Looks at rejected events, or sends them through again
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway dead-letters list --reason schema_violation
  gts-gateway dead-letters redrive --principal abc-app --dry-run")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    List(list::Args),
    Redrive(redrive::Args),
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let config = global.config()?;
    match args.command {
        Command::List(args) => super::block_on(list::run(args, &config)),
        Command::Redrive(args) => super::block_on(redrive::run(args, &config)),
    }
}

/// The prefix of a dead letter's id that is printed. `--id` accepts it.
fn short_id(id: &str) -> &str {
    id.get(..12).unwrap_or(id)
}

/// Makes a producer's text safe to print on one line of a terminal.
fn sanitize(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn warn(warnings: &[String]) {
    for warning in warnings {
        print_error(format_args!("warning: {}", sanitize(warning)));
    }
}
