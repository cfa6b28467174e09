//! The `run` command, and the async runtime and signal handling that commands share.

use std::io;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};

use super::{Answer, Failure, Global};
use crate::gateway::Gateway;

/// Serves until SIGTERM, then drains
///
/// Policies, routes, schemas and certificates reload on SIGHUP and when their files change.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway run
  GTS_LOG=debug GTS_LOG_FORMAT=text gts-gateway run -c /etc/gts-gateway/gateway.yaml")]
pub(super) struct Args {}

pub(super) fn run(Args {}: Args, global: &Global) -> Result<Answer, Failure> {
    let path = global.path()?;
    block_on(async {
        let mut stop = std::pin::pin!(termination()?);
        tokio::select! {
            () = &mut stop => {}
            gateway = Gateway::start(&path) => gateway?.serve_until(stop).await?,
        }
        Ok(Answer::Yes)
    })
}

/// Resolves on SIGTERM or SIGINT. Both are caught from this call on.
pub(crate) fn termination() -> io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Runs a command's async part. Tasks that are still running afterwards are abandoned.
pub(crate) fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(work);
    runtime.shutdown_timeout(Duration::from_millis(200));
    result
}
