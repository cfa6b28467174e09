//! One direction of a connection, and its share of the proxy's memory. The main type is [`Flow`].

use std::time::Instant;

use futures_util::FutureExt;
use gts_gateway_proxy::{Client, Direction, Hold};

/// Fewer bytes than this never wait for memory.
const UNCOUNTED: usize = 64 << 10;

/// One direction: from the client to the server, or back.
pub(super) struct Flow {
    pub(super) direction: Direction,
    /// Whether its next frame is whole, and waits.
    pub(super) waits: bool,
    /// When to try that frame again, if it waits for a rate or for the registry.
    pub(super) retry_at: Option<Instant>,
    /// Its bytes in the proxy's memory, while they are many.
    hold: Option<(Hold, usize)>,
    pub(super) in_the_way_since: Option<Instant>,
}

impl Flow {
    pub(super) fn new(direction: Direction) -> Self {
        Self {
            direction,
            waits: false,
            retry_at: None,
            hold: None,
            in_the_way_since: None,
        }
    }

    /// Accounts for the bytes that it holds, and says whether they may grow.
    pub(super) fn has_room(&mut self, bytes: usize, client: &Client) -> bool {
        if bytes < UNCOUNTED {
            (self.hold, self.in_the_way_since) = (None, None);
            return true;
        }
        let (hold, held) = self
            .hold
            .get_or_insert_with(|| (client.hold(self.direction), 0));
        hold.add(bytes.saturating_sub(*held));
        hold.release(held.saturating_sub(bytes));
        *held = bytes;
        let has_room = hold.room().now_or_never().is_some();
        let since = || self.in_the_way_since.unwrap_or_else(Instant::now);
        self.in_the_way_since = (has_room && hold.is_in_the_way()).then(since);
        has_room
    }
}
