//! Keeps what a source or a sink needs on the server in place. The main function is [`start`].

use std::time::Duration;

use gts_gateway_relay::{Status, supervise};
use tokio::sync::oneshot;
use tokio_util::task::AbortOnDropHandle;

use crate::api::Trouble;
use crate::link::{Link, Phase};

const EVERY: Duration = Duration::from_secs(1);
/// How long start-up waits to hear whether the server has what is needed.
const FIRST_WORD: Duration = Duration::from_secs(3);

/// Calls `ensure` every second while `link` is up, and shows the result in `status`. Its argument
/// is true until it has succeeded on the current connection.
///
/// A server that is there at the start, and is set up wrongly, is an error. One that is not there is
/// waited for.
pub(super) async fn start<F>(
    link: &Link,
    status: Status,
    ensure: impl Fn(bool) -> F + Send + 'static,
) -> Result<AbortOnDropHandle<()>, String>
where
    F: Future<Output = Result<(), Trouble>> + Send,
{
    let (link, mut phase) = (link.clone(), link.phase());
    let (first_word, heard) = oneshot::channel();
    let task = AbortOnDropHandle::new(tokio::spawn(supervise::task(async move {
        let mut first_word = Some(first_word);
        let mut fresh = true;
        loop {
            let now = *phase.borrow_and_update();
            if now == Phase::Up {
                // The answer to a flush shows that the server has accepted the subscriptions.
                let ensured = match link.flush().await {
                    Ok(_) => ensure(fresh).await,
                    Err(failure) => Err(Trouble::Outage(failure.to_string())),
                };
                match (ensured, first_word.take()) {
                    // The link has said why it went down.
                    _ if phase.has_changed().unwrap_or(true) => {}
                    (Ok(()), _) => {
                        fresh = false;
                        status.up();
                    }
                    (Err(Trouble::Misconfigured(cause)), Some(first_word)) => {
                        drop(first_word.send(cause))
                    }
                    (Err(Trouble::Misconfigured(cause)), None) => {
                        // What is already down logs nothing more, and this will not pass by itself.
                        if status.trouble().is_some_and(|shown| shown != cause) {
                            tracing::error!(name = status.name(), "{cause}");
                        }
                        status.down(cause);
                    }
                    (Err(Trouble::Outage(cause)), _) => status.down(cause),
                }
            } else if now == Phase::Down {
                first_word = None;
            }
            match tokio::time::timeout(EVERY, phase.changed()).await {
                Ok(Ok(())) => fresh = true,
                Ok(Err(_)) => return,
                Err(_) => {}
            }
        }
    })));
    match tokio::time::timeout(FIRST_WORD, heard).await {
        Ok(Ok(cause)) => Err(cause),
        _ => Ok(task),
    }
}
