//! `tap`: prints the live verdicts of a running gateway, which [`Feed`] reads.

mod feed;
mod line;

use std::io::ErrorKind;
use std::num::NonZeroU64;

use super::output::{print_async, print_error};
use super::transfer::Connection;
use super::{Answer, Failure, Global, block_on, termination};
use crate::admin::tap::Filter;

pub(super) use self::feed::Feed;
pub(super) use self::line::Line;

/// Shows the live verdicts of a running gateway
///
/// It shows the events of types that the caller may read, without their bodies. A tap that falls
/// behind misses verdicts and says how many; it never slows the gateway.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway tap
  gts-gateway tap 'gts.x.core.events.type.v1~x.core.audit.event.v1~abc.*' --outcome rejected
  gts-gateway tap --principal abc-app --reason denied --count 1 --json
  GTS_TOKEN=... gts-gateway tap --url https://gateway.example.com:9464")]
pub(crate) struct Args {
    #[command(flatten)]
    filter: Filter,
    /// Ends after this many verdicts
    #[arg(long, short = 'n', value_name = "N")]
    count: Option<NonZeroU64>,
    /// Prints each verdict as a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

pub(crate) fn run(args: Args, global: &Global) -> Result<Answer, Failure> {
    let target = args.connection.resolve(global)?;
    block_on(async {
        let watch = async {
            let origin = target.url.origin().ascii_serialization();
            let mut feed = Feed::open(target, &args.filter).await?;
            print_error(format_args!("Watching {origin}; Ctrl-C ends it."));
            let mut left = args.count.map_or(u64::MAX, NonZeroU64::get);
            while left > 0 {
                let (text, line) = feed.next().await?;
                left -= u64::from(matches!(line, Line::Verdict(_)));
                let written = match line {
                    Line::Missed { missed } => {
                        print_error(format_args!(
                            "Missed {missed} verdicts: they came faster than they were read."
                        ));
                        continue;
                    }
                    Line::Verdict(_) if args.json => print_async(text).await,
                    Line::Verdict(verdict) => {
                        print_async(format!("{} {verdict}", verdict.time_of_day())).await
                    }
                };
                match written {
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
                    other => other?,
                }
            }
            Ok(Answer::Yes)
        };
        tokio::select! {
            () = termination()? => Ok(Answer::Yes),
            answer = watch => answer,
        }
    })
}
