//! Moves the bytes of one client and its server through their session. Main type: [`Connection`].
//!
//! A side is read only while the other keeps up, so a slow reader slows its own sender.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use gts_gateway_nats_protocol::{Fatal, Session, frame};
use gts_gateway_policy::Mode;
use gts_gateway_proxy::{Client, Direction};
use gts_gateway_telemetry::Cause;
use serde_json::{Map, Value};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep};

use super::Shared;
use super::flow::Flow;
use super::handshake::{self, Opened, Transport};
use super::judge::Judge;
use super::link::Link;

/// A side is not read while this much waits to be written to the other, or to be handled.
const HIGH_WATER: usize = 256 << 10;
/// The most that is read past a waiting delivery, in search of the answer that it waits for. The
/// server's own `max_pending` is the same.
const MAX_HELD: usize = 64 << 20;
/// A peer that takes nothing for this long is a slow consumer, as it is for the server.
const WRITE_DEADLINE: Duration = Duration::from_secs(10);
/// How long a connection may hold memory that others wait for.
const MEMORY_GRACE: Duration = Duration::from_secs(5);
const TICK: Duration = Duration::from_millis(50);
const IDLE_TICK: Duration = Duration::from_secs(2);
/// In a drain, clients have this long after the notice to leave by themselves, and then as long
/// again to send what they have.
const LAME_DUCK: Duration = Duration::from_secs(1);

pub(super) async fn serve(
    shared: Arc<Shared>,
    client: Client,
    tcp: TcpStream,
    transport: Transport,
) {
    let stop = shared.proxy.stop();
    let serve = async {
        // Boxed, because a handshake's future is large and a connection's is long-lived.
        let opening = Box::pin(handshake::open(&shared, &client, tcp, transport));
        if let Some(opened) = stop.run_until_cancelled(opening).await.flatten() {
            client.note_request();
            Connection::new(&shared, &client, opened).run().await;
        }
    };
    tokio::select! {
        biased;
        () = serve => {}
        () = client.ended() => {}
    }
}

struct Connection<'a> {
    shared: &'a Shared,
    client: &'a Client,
    session: Session,
    to_client: Link,
    to_server: Link,
    requests: Flow,
    deliveries: Flow,
    info: Map<String, Value>,
    mode: Mode,
    /// The policies under which its groups were judged.
    generation: u64,
    opened: Instant,
    /// Whether anything was read since the last idle tick.
    is_busy: bool,
    draining_since: Option<Instant>,
}

impl<'a> Connection<'a> {
    fn new(shared: &'a Shared, client: &'a Client, opened: Opened) -> Self {
        let Opened {
            session,
            to_client,
            to_server,
            info,
            mode,
        } = opened;
        Self {
            shared,
            client,
            session,
            to_client,
            to_server,
            requests: Flow::new(Direction::Request),
            deliveries: Flow::new(Direction::Response),
            info,
            mode,
            generation: client.generation(),
            opened: Instant::now(),
            is_busy: false,
            draining_since: None,
        }
    }

    async fn run(mut self) {
        if let Err(fatal) = self.relay().await {
            if let Some(wording) = fatal.wording() {
                self.client.report(Cause::BadRequest, &fatal.to_string());
                frame::write_error(&mut self.session.output.to_client, wording);
            } else {
                let (name, cause) = (self.shared.proxy.name(), fatal.to_string());
                if self.shared.proxy.is_news(&cause) {
                    tracing::info!(name, cause, "closing a client's connection");
                }
            }
        }
        let output = &mut self.session.output;
        let client = self.to_client.close(&mut output.to_client);
        Box::pin(async { tokio::join!(client, self.to_server.close(&mut output.to_server)) }).await;
    }

    async fn relay(&mut self) -> Result<(), Fatal> {
        let mut timer = pin!(sleep(IDLE_TICK));
        let mut stop = pin!(self.shared.proxy.stop().cancelled());
        let mut is_due = false;
        loop {
            self.handle(is_due).await?;
            if self.is_over() || (is_due && !self.tick().await) {
                return Ok(());
            }
            let reads = self.wanted_reads();
            self.set_timer(timer.as_mut(), is_due, reads);
            is_due = poll_fn(|context| {
                if timer.as_mut().poll(context).is_ready() {
                    return Poll::Ready(true);
                } else if self.poll_sockets(context, reads) {
                    return Poll::Ready(false);
                } else if self.draining_since.is_none() && stop.as_mut().poll(context).is_ready() {
                    self.draining_since = Some(Instant::now());
                    self.session.lame_duck(&self.info);
                    return Poll::Ready(true);
                }
                Poll::Pending
            })
            .await;
        }
    }

    /// Gives the session what has been read, on one snapshot of the policies.
    async fn handle(&mut self, is_due: bool) -> Result<(), Fatal> {
        let (active, now) = (self.shared.proxy.active(), Instant::now());
        let generation = active.snapshot().policies().generation();
        let is_reloaded = std::mem::replace(&mut self.generation, generation) != generation;
        let settings = active.settings(self.shared.proxy.name());
        if settings.mode != self.mode {
            return Err(Fatal::Reconnect("the proxy's mode has changed"));
        } else if is_reloaded && !self.client.is_still_valid().await {
            return Err(Fatal::Reconnect("the client's credential no longer holds"));
        }
        let mut judge = Judge::new(self.client, &active, settings, now - self.opened);
        if is_reloaded {
            self.session.reloaded(&mut judge)?;
        }
        if is_due {
            self.session.tick(&mut judge);
        }
        let result = self.handle_input(&mut judge, now).await;
        judge.finish().await;
        result
    }

    /// The server's side goes first, as it has the answers that a client's command waits for.
    async fn handle_input(&mut self, judge: &mut Judge<'_>, now: Instant) -> Result<(), Fatal> {
        let sides = [
            (&mut self.to_server, &mut self.deliveries),
            (&mut self.to_client, &mut self.requests),
        ];
        for (link, flow) in sides {
            flow.retry_at.take_if(|at| *at <= now);
            while flow.retry_at.is_none() && !link.unhandled().is_empty() {
                let bytes;
                (bytes, flow.waits) = match flow.direction {
                    Direction::Request => self.session.from_client(link.unhandled(), judge)?,
                    Direction::Response => self.session.from_server(link.unhandled(), judge)?,
                };
                link.advance(bytes);
                flow.retry_at = judge.take_delay().map(|delay| now + delay);
                if !judge.fetch_pending().await {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Whether a side has ended, and all that it sent is passed on.
    fn is_over(&self) -> bool {
        let output = &self.session.output;
        let is_client_done =
            self.to_client.has_ended && !self.requests.waits && output.to_server.is_empty();
        let can_go_on = self.deliveries.waits && !self.session.awaits_answer();
        is_client_done || (self.to_server.has_ended && !can_go_on && output.to_client.is_empty())
    }

    /// Whether to read the client, and the server.
    fn wanted_reads(&mut self) -> [bool; 2] {
        let output = &self.session.output;
        let (requests, deliveries) = (
            self.to_client.unhandled().len(),
            self.to_server.unhandled().len(),
        );
        let most = if self.session.awaits_answer() {
            MAX_HELD
        } else {
            HIGH_WATER
        };
        let reads_client = self
            .requests
            .has_room(requests + output.to_server.len(), self.client)
            && output.to_server.len() < HIGH_WATER
            && !(self.requests.waits && requests >= HIGH_WATER);
        let reads_server = self.deliveries.has_room(deliveries + output.to_client.len(), self.client)
            && output.to_client.len() < HIGH_WATER
            // The proxy's own acks and pulls must not pile up either.
            && output.to_server.len() < MAX_HELD / 4
            && !(self.deliveries.waits && deliveries >= most);
        [
            reads_client && !self.to_client.has_ended,
            reads_server && !self.to_server.has_ended,
        ]
    }

    /// Writes and reads once, and says whether there is anything new to handle.
    fn poll_sockets(
        &mut self,
        context: &mut Context<'_>,
        [reads_client, reads_server]: [bool; 2],
    ) -> bool {
        let (output, metrics) = (&mut self.session.output, self.client.metrics());
        let before = output.to_server.len() + output.to_client.len();
        self.to_server.poll_write(context, &mut output.to_server);
        let sent = self.to_client.poll_write(context, &mut output.to_client);
        if sent > 0 {
            metrics.bytes_out.inc_by(sent as u64);
        }
        let is_held_up =
            !(reads_client && reads_server) || self.requests.waits || self.deliveries.waits;
        let mut is_new = is_held_up && output.to_server.len() + output.to_client.len() < before;
        if reads_client && let Poll::Ready(bytes) = self.to_client.poll_read(context) {
            metrics.bytes_in.inc_by(bytes as u64);
            is_new = true;
            if !std::mem::replace(&mut self.is_busy, true) {
                self.client.note_request();
            }
        }
        is_new | (reads_server && self.to_server.poll_read(context).is_ready())
    }

    fn set_timer(&self, timer: Pin<&mut Sleep>, has_fired: bool, reads: [bool; 2]) {
        let is_watched =
            self.session.needs_tick() || reads != [true; 2] || self.draining_since.is_some();
        let retry_at = self
            .requests
            .retry_at
            .into_iter()
            .chain(self.deliveries.retry_at)
            .min();
        if has_fired || is_watched || retry_at.is_some() {
            let next = Instant::now() + if is_watched { TICK } else { IDLE_TICK };
            let next = retry_at.map_or(next, |at| at.min(next)).into();
            if has_fired || next < timer.deadline() {
                timer.reset(next);
            }
        }
    }

    /// Does what depends on time, and says whether the connection goes on.
    async fn tick(&mut self) -> bool {
        let output = &mut self.session.output;
        let is_older = |since: Option<Instant>, limit| since.is_some_and(|it| it.elapsed() > limit);
        if is_older(self.to_client.stalled_since, WRITE_DEADLINE) {
            self.client
                .report(Cause::SlowClient, "it has stopped reading");
            return false;
        } else if [&self.requests, &self.deliveries]
            .iter()
            .any(|it| is_older(it.in_the_way_since, MEMORY_GRACE))
        {
            self.client.report(
                Cause::SlowClient,
                "it holds memory that other connections wait for",
            );
            return false;
        } else if is_older(self.to_server.stalled_since, WRITE_DEADLINE * 6)
            || is_older(self.draining_since, LAME_DUCK * 2)
        {
            return false;
        } else if is_older(self.draining_since, LAME_DUCK) {
            Box::pin(self.to_client.finish(&mut output.to_client)).await;
        }
        let is_empty = self.to_server.unhandled().is_empty() && output.to_client.is_empty();
        if !std::mem::take(&mut self.is_busy) && is_empty && self.to_client.unhandled().is_empty() {
            self.to_client.shrink(&mut output.to_client);
            self.to_server.shrink(&mut output.to_server);
        }
        true
    }
}
