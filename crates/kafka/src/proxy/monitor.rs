//! Watches the cluster on a connection of the proxy's own, for `/readyz` and for the list of brokers.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use gts_gateway_kafka_protocol::{Frame, Logins, broker};
use gts_gateway_proxy::Stream;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use super::Shared;
use super::upstream::Ask;

const POLL_INTERVAL: Duration = Duration::from_secs(2);
const RETRY_INTERVAL: Duration = Duration::from_millis(500);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
/// A list of brokers is small. A larger size is another protocol's first bytes.
const MAX_RESPONSE_BYTES: u32 = 4 << 20;

impl Shared {
    /// With `login: broker` and no login of its own, the proxy learns of brokers only from clients.
    pub(super) fn can_list_brokers(&self) -> bool {
        self.logins != Logins::Broker || self.upstream.has_login()
    }
}

pub(super) async fn run(shared: Arc<Shared>) {
    let mut has_failed = false;
    loop {
        let mut has_worked = false;
        let Err(cause) = watch(&shared, &mut has_worked).await;
        shared.pass_over_bootstrap();
        // The end of one connection is no outage if the next one works.
        if has_failed || !has_worked {
            shared.proxy.status().down(cause);
            sleep(RETRY_INTERVAL).await;
        }
        has_failed = !has_worked;
    }
}

async fn watch(shared: &Arc<Shared>, has_worked: &mut bool) -> Result<Infallible, String> {
    let (stream, _) = shared.connect_to_any().await?;
    let mut link = Link(stream);
    let mut login_due = shared.upstream.log_in(&mut link).await?;
    loop {
        if !shared.can_list_brokers() {
            if *has_worked {
                link = Link(shared.connect_to_any().await?.0);
            }
        } else {
            if login_due.is_some_and(|due| Instant::now() >= due) {
                login_due = shared.upstream.log_in(&mut link).await?;
            }
            let response = link.ask(broker::brokers_request()).await?;
            for (node_id, own) in broker::brokers(&response).map_err(|it| it.to_string())? {
                shared.learn(node_id, own);
            }
            shared.forget_old_brokers();
        }
        *has_worked = true;
        shared.proxy.status().up();
        let now = Instant::now();
        shared.sequences.lock().retain(|_, it| it.forget_old(now));
        sleep(POLL_INTERVAL).await;
    }
}

struct Link(Stream);

impl Ask for Link {
    async fn ask(&mut self, request: Frame) -> Result<Bytes, String> {
        let exchange = async {
            self.0.write_all(&request.to_bytes()).await?;
            self.0.flush().await?;
            let size = self.0.read_u32().await?;
            if size > MAX_RESPONSE_BYTES {
                return Err(std::io::ErrorKind::InvalidData.into());
            }
            let mut frame = size.to_be_bytes().to_vec();
            frame.resize(4 + size as usize, 0);
            (self.0.read_exact(frame.get_mut(4..).unwrap_or_default())).await?;
            Ok::<_, std::io::Error>(frame.into())
        };
        let result = timeout(ANSWER_TIMEOUT, exchange).await;
        result.unwrap_or_else(|late| Err(late.into())).map_err(|error| {
            format!("the broker does not answer ({error}); if it is up, compare `upstream.tls` and `upstream.sasl` with its listener")
        })
    }
}
