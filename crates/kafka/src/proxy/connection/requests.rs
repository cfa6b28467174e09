//! Takes a client's requests, and sends the broker what may pass. The main type is [`Requests`].

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use gts_gateway_kafka_protocol::{
    Address, Credential, Exchange, Frame, Logins, Session, Step, broker,
};
use gts_gateway_proxy::{Client, Direction, Hold, Stream, transfer};
use tokio::io::{AsyncWriteExt, WriteHalf};
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::replies::{Replies, Reply};
use super::rights::Rights;
use super::{BROKER, End, Frames, produce, read_request};
use crate::proxy::Shared;
use crate::proxy::upstream::Ask;

/// The most requests of one connection that wait for the broker.
const MAX_IN_FLIGHT: usize = 256;
/// Slows down the guessing of passwords, as a broker does.
const FAILED_LOGIN_DELAY: Duration = Duration::from_millis(100);
/// How long a closing connection waits for its last replies.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long it then waits for the client to close its side.
const LINGER_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Requests<'a> {
    shared: &'a Arc<Shared>,
    client: &'a Client,
    replies: &'a Replies<'a>,
    session: Session,
    to_broker: WriteHalf<Stream>,
    /// When the proxy must next log in on this connection.
    login_due: Option<Instant>,
    /// The broker that the client wants, if its address was not known, and where it got instead.
    unsure: Option<(i32, Address)>,
}

/// What follows a request.
#[derive(PartialEq)]
enum Next {
    Request,
    /// The client is told to go. What it has sent with `acks=0` is still written.
    Close,
    /// The same, and nothing more is taken from it.
    Reject,
}

impl<'a> Requests<'a> {
    pub(super) fn new(
        shared: &'a Arc<Shared>,
        client: &'a Client,
        replies: &'a Replies<'a>,
        to_broker: WriteHalf<Stream>,
        unsure: Option<(i32, Address)>,
    ) -> Self {
        let logs_in = shared.logins != Logins::Broker && shared.upstream.has_login();
        Self {
            shared,
            client,
            replies,
            session: Session::new(shared.logins, shared.settings.max_request_bytes),
            to_broker,
            login_due: logs_in.then(Instant::now),
            unsure,
        }
    }

    pub(super) async fn run(
        mut self,
        mut from_client: Frames,
        first: (Bytes, Hold),
        stop: CancellationToken,
    ) -> Result<(), End> {
        let (mut request, mut stopped) = (first, std::pin::pin!(stop.cancelled()));
        let last = loop {
            let next = self.handle(request).await?;
            if next != Next::Request {
                break next;
            }
            self.replies.at_most(MAX_IN_FLIGHT).await;
            let size = tokio::select! {
                biased;
                () = &mut stopped => None,
                size = from_client.next_size() => size.map_err(End::Client)?,
            };
            let Some(size) = size else { break Next::Close };
            request = read_request(self.shared, self.client, &mut from_client, size).await?;
        };
        // Boxed, as are the other rare paths, so that an idle connection's future is small.
        let closed = timeout(CLOSE_TIMEOUT, Box::pin(self.close(from_client, last))).await;
        Err(closed.ok().and_then(Result::err).unwrap_or(End::Quietly))
    }

    /// Sends the last replies, and reads until the client closes too. A socket that is closed with
    /// unread bytes is reset, and the client may lose those replies.
    async fn close(&mut self, mut from_client: Frames, last: Next) -> Result<(), End> {
        self.replies.push(Reply::Close);
        self.replies.at_most(0).await;
        if last == Next::Reject {
            timeout(LINGER_TIMEOUT, from_client.discard()).await.ok();
            return Ok(());
        }
        while let Ok(Ok(Some(size))) = timeout(LINGER_TIMEOUT, from_client.next_size()).await {
            let (frame, mut hold) =
                read_request(self.shared, self.client, &mut from_client, size).await?;
            // The client sends any other request again, as it gets no response.
            if let Step::Produce(produce) = self.session.request(frame, &Rights(self.client))?
                && produce.timeout().is_none()
                && self.client.is_still_valid().await
                && let Exchange::Unacknowledged {
                    frame: Some(frame), ..
                } = produce::judge(self.shared, self.client, produce, &mut hold).await?
            {
                self.send(&frame, &hold).await?;
            }
        }
        self.to_broker.shutdown().await.map_err(End::broker)
    }

    async fn handle(&mut self, (frame, mut hold): (Bytes, Hold)) -> Result<Next, End> {
        let (client, rights) = (self.client, Rights(self.client));
        if !client.is_still_valid().await {
            return Err(End::Quietly);
        }
        if client.is_logged_in() {
            client.note_request();
        }
        let mut step = self.session.request(frame, &rights)?;
        loop {
            step = match step {
                Step::Exchange(exchange) => return self.exchange(exchange, &hold).await,
                Step::Produce(produce) => {
                    let judged = Box::pin(produce::judge(self.shared, client, produce, &mut hold));
                    judged.await?.into()
                }
                Step::Ask(request) => {
                    self.log_in_if_due().await?;
                    let response = Box::pin(self.ask(request)).await.map_err(End::Broker)?;
                    (self.session.answered(&response, &rights)).map_err(End::broker)?
                }
                Step::Verify(credential) => {
                    let result = Box::pin(verify(client, credential)).await;
                    if result.is_err() {
                        sleep(FAILED_LOGIN_DELAY).await;
                    }
                    self.session.verified(result)
                }
                Step::Accepted(name, reply) => {
                    client.accept_name(&name);
                    Exchange::Reply(reply).into()
                }
                Step::LoginFailed(cause, reply) => {
                    client.login_failed(&cause);
                    reply
                        .into_iter()
                        .for_each(|it| self.replies.push(Reply::Own(it)));
                    return Ok(Next::Reject);
                }
            };
        }
    }

    async fn exchange(&mut self, exchange: Exchange, hold: &Hold) -> Result<Next, End> {
        match exchange {
            // An answer of the proxy's own takes memory, so the next request waits until it is sent.
            Exchange::Reply(frame) => {
                self.replies.push(Reply::Own(frame));
                self.replies.at_most(0).await;
            }
            Exchange::Forward(frame, expected) => {
                // A client that has not logged in makes the proxy do no work for a login of its own.
                if !expected.precedes_login() || self.client.is_logged_in() {
                    self.log_in_if_due().await?;
                }
                if !expected.precedes_login() {
                    self.verify_broker().await?;
                }
                let holds_refusals = expected.holds_refusals();
                self.replies.push(Reply::Forwarded(expected));
                self.write(&frame, hold).await?;
                if holds_refusals {
                    self.replies.at_most(0).await;
                }
            }
            Exchange::Unacknowledged { frame, has_failed } => {
                if let Some(frame) = frame {
                    self.send(&frame, hold).await?;
                }
                if has_failed {
                    return Ok(Next::Close);
                }
            }
        }
        Ok(Next::Request)
    }

    /// Sends a request that has no response.
    async fn send(&mut self, frame: &Frame, hold: &Hold) -> Result<(), End> {
        self.log_in_if_due().await?;
        self.verify_broker().await?;
        self.write(frame, hold).await
    }

    async fn write(&mut self, frame: &Frame, hold: &Hold) -> Result<(), End> {
        let written = transfer::write(&mut self.to_broker, frame.pieces(), hold, BROKER).await;
        written.map_err(End::broker)
    }

    /// A broker ends an expired session only at its next request, so an idle one needs no renewal.
    async fn log_in_if_due(&mut self) -> Result<(), End> {
        if self.login_due.is_some_and(|due| Instant::now() >= due) {
            // The time limit of a login must not include a long poll before it.
            self.replies.at_most(0).await;
            let shared = self.shared;
            self.login_due = Box::pin(shared.upstream.log_in(self))
                .await
                .map_err(End::Broker)?;
        }
        Ok(())
    }

    /// Asks where the broker is that the client wants. If it is elsewhere, the client connects
    /// again, and then gets there.
    async fn verify_broker(&mut self) -> Result<(), End> {
        let Some((wanted, reached)) = self.unsure.take() else {
            return Ok(());
        };
        let response = Box::pin(self.ask(broker::brokers_request()))
            .await
            .map_err(End::Broker)?;
        for (node_id, own) in broker::brokers(&response).map_err(End::broker)? {
            self.shared.learn(node_id, own);
        }
        let is_reached = self.shared.address_of(wanted) == Some(reached);
        is_reached.then_some(()).ok_or(End::Quietly)
    }
}

impl Ask for Requests<'_> {
    async fn ask(&mut self, request: Frame) -> Result<Bytes, String> {
        let (answer, answered) = oneshot::channel();
        self.replies.push(Reply::Asked(answer));
        let hold = self.client.hold(Direction::Request);
        let written = transfer::write(&mut self.to_broker, request.pieces(), &hold, BROKER).await;
        written.map_err(|error| error.to_string())?;
        answered
            .await
            .map_err(|_| "the connection is closing".to_owned())
    }
}

async fn verify(client: &Client, credential: Credential) -> Result<Option<Duration>, String> {
    let (user, secret) = (credential.user.as_deref(), &credential.secret);
    if credential.is_bearer {
        return client.log_in_with_token(user, secret).await;
    }
    (client.log_in_with_password(user.unwrap_or_default(), secret)).map(|()| None)
}
