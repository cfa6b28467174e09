//! Watches the cluster on a connection of the proxy's own, for `/readyz` and for the list of servers.

use std::sync::Arc;
use std::time::Duration;

use gts_gateway_proxy::settings::Login;
use tokio::time::{sleep, timeout};

use super::Shared;

const POLL_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(500);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) async fn run(shared: Arc<Shared>) {
    // Without a login it can only see that a server greets it.
    let logs_in = shared.has_login || shared.common.login == Login::Gateway;
    let mut connector = shared.connector.lock().clone();
    loop {
        let mut connection = match connector.reach(logs_in).await {
            Ok(connection) => connection,
            Err(cause) => {
                shared.proxy.status().down(cause);
                sleep(RETRY_INTERVAL).await;
                continue;
            }
        };
        shared.proxy.status().up();
        loop {
            connector.record_members(&connection.info);
            shared.connector.lock().clone_from(&connector);
            if !logs_in {
                drop(connection);
                sleep(POLL_INTERVAL * 3).await;
                break;
            }
            sleep(POLL_INTERVAL).await;
            if !matches!(
                timeout(ANSWER_TIMEOUT, connection.ping_after(b"")).await,
                Ok(Ok(()))
            ) {
                break;
            }
        }
    }
}
