//! The replies that a client is owed, in the order of its requests. The main type is [`Replies`].

use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::Poll;

use bytes::Bytes;
use gts_gateway_kafka_protocol::{Expected, Frame};
use gts_gateway_proxy::Client;
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

/// What the responses' half does next.
pub(super) enum Reply {
    /// Send this answer of the proxy's own.
    Own(Frame),
    /// Read the broker's response, and pass it on.
    Forwarded(Expected),
    /// Read the broker's response to a request of the proxy's own.
    Asked(oneshot::Sender<Bytes>),
    /// Close the connection for writing.
    Close,
}

/// A queue between the two halves of one task.
pub(super) struct Replies<'a> {
    client: &'a Client,
    /// The replies that wait, and how many are not finished, with the one that is being sent.
    queue: Mutex<(VecDeque<Reply>, usize)>,
    finished: Notify,
}

impl<'a> Replies<'a> {
    pub(super) fn new(client: &'a Client) -> Self {
        Self {
            client,
            queue: Mutex::default(),
            finished: Notify::new(),
        }
    }

    pub(super) fn push(&self, reply: Reply) {
        let (waiting, unfinished) = &mut *self.queue.lock();
        waiting.push_back(reply);
        *unfinished += 1;
        self.client.set_waiting(*unfinished);
    }

    /// The next reply. It sets no waker, because the task polls it after every [`Replies::push`],
    /// and a task that wakes itself wakes a second thread.
    pub(super) async fn next(&self) -> Reply {
        poll_fn(|_| {
            self.queue
                .lock()
                .0
                .pop_front()
                .map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// Notes that the last reply from [`Replies::next`] is done.
    pub(super) fn finish(&self) {
        let unfinished = {
            let (_, unfinished) = &mut *self.queue.lock();
            *unfinished -= 1;
            *unfinished
        };
        self.client.set_waiting(unfinished);
        self.finished.notify_waiters();
    }

    /// Waits until at most `count` replies are unfinished.
    pub(super) async fn at_most(&self, count: usize) {
        while self.queue.lock().1 > count {
            self.finished.notified().await;
        }
    }
}
