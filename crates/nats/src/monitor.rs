//! Keeps the stream and consumer of a source or sink set up, and updates its status.
//! The main function is [`start`].

use std::time::Duration;

use gts_gateway_relay::{Status, supervise};
use tokio::sync::oneshot;
use tokio_util::task::AbortOnDropHandle;

use crate::api::SetupError;
use crate::client::{Client, ConnectionState};

const INTERVAL: Duration = Duration::from_secs(1);
/// How long start-up waits for the first result.
const STARTUP_TIMEOUT: Duration = Duration::from_secs(3);

/// Calls `ensure` every second while `client` is connected, and shows the result in `status`. Its
/// argument is true until it has succeeded on the current connection.
///
/// It fails if the server is reachable at start-up and misconfigured. It keeps retrying a server
/// that is unreachable.
pub(super) async fn start<F>(
    client: &Client,
    status: Status,
    ensure: impl Fn(bool) -> F + Send + 'static,
) -> Result<AbortOnDropHandle<()>, String>
where
    F: Future<Output = Result<(), SetupError>> + Send,
{
    let (client, mut state) = (client.clone(), client.state());
    let (startup, startup_error) = oneshot::channel();
    let task = AbortOnDropHandle::new(tokio::spawn(supervise::task(async move {
        let mut startup = Some(startup);
        let mut is_new_connection = true;
        loop {
            let current = *state.borrow_and_update();
            if current == ConnectionState::Up {
                // The answer to a flush shows that the server has accepted the subscriptions.
                let ensured = match client.flush().await {
                    Ok(_) => ensure(is_new_connection).await,
                    Err(error) => Err(SetupError::Outage(error.to_string())),
                };
                match (ensured, startup.take()) {
                    // The client has already reported why it went down.
                    _ if state.has_changed().unwrap_or(true) => {}
                    (Ok(()), _) => {
                        is_new_connection = false;
                        status.up();
                    }
                    (Err(SetupError::Misconfigured(cause)), Some(startup)) => {
                        drop(startup.send(cause))
                    }
                    (Err(SetupError::Misconfigured(cause)), None) => {
                        // A status that is down logs no new cause, but this one needs an operator.
                        if status.down_cause().is_some_and(|shown| shown != cause) {
                            tracing::error!(name = status.name(), "{cause}");
                        }
                        status.down(cause);
                    }
                    (Err(SetupError::Outage(cause)), _) => status.down(cause),
                }
            } else if current == ConnectionState::Down {
                startup = None;
            }
            match tokio::time::timeout(INTERVAL, state.changed()).await {
                Ok(Ok(())) => is_new_connection = true,
                Ok(Err(_)) => return,
                Err(_) => {}
            }
        }
    })));
    match tokio::time::timeout(STARTUP_TIMEOUT, startup_error).await {
        Ok(Ok(cause)) => Err(cause),
        _ => Ok(task),
    }
}
