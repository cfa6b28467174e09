//! Reads and writes large frames under the limit on memory, and ends a peer that is too slow for it.

use std::io::{self, IoSlice};
use std::pin::pin;
use std::time::{Duration, Instant};

use bytes::{BufMut, Bytes};
use smallvec::SmallVec;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

use crate::Hold;
use crate::memory::SMALL_BYTES;

/// How often a waiting transfer looks at its progress.
const TICK: Duration = Duration::from_millis(500);
/// While memory is short, a client has this long for a frame, and a second more for each MiB.
const GRACE: Duration = Duration::from_secs(2);
const BYTES_PER_SECOND: f64 = (1 << 20) as f64;
/// A client's frame gets this much room before it has shown that it is larger.
const FIRST_ROOM: usize = 2 << 20;

/// The other side of a transfer.
#[derive(Debug, Clone, Copy)]
pub struct Peer {
    /// A transfer fails after this long without progress.
    pub patience: Duration,
    /// A broker is believed about a frame's size, and may be slow while memory is short.
    pub is_broker: bool,
}

/// The progress of one frame.
struct Progress {
    peer: Peer,
    moved: usize,
    waited: Duration,
}

impl Progress {
    fn new(peer: Peer) -> Self {
        Self {
            peer,
            moved: 0,
            waited: Duration::ZERO,
        }
    }

    /// Waits for one read or write. It fails with `TimedOut` if the peer is too slow.
    async fn step(
        &mut self,
        hold: &Hold,
        step: impl Future<Output = io::Result<usize>>,
    ) -> io::Result<usize> {
        let (mut step, started, before) = (pin!(step), Instant::now(), self.waited);
        loop {
            let allowed = GRACE + Duration::from_secs_f64(self.moved as f64 / BYTES_PER_SECOND);
            if self.waited - before >= self.peer.patience {
                return Err(too_slow("it has stopped in the middle of a frame"));
            } else if self.waited > allowed && !self.peer.is_broker && hold.is_in_the_way() {
                return Err(too_slow("it holds memory that other connections wait for"));
            }
            let result = timeout(TICK, &mut step).await;
            self.waited = before + started.elapsed();
            match result {
                Ok(Ok(0)) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(result) => return result.inspect(|bytes| self.moved += bytes),
                Err(_) => {}
            }
        }
    }
}

fn too_slow(cause: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, cause)
}

/// Reads the rest of a frame of `size` bytes, which begins with `start`.
pub async fn read(
    stream: &mut (impl AsyncRead + Unpin),
    start: &[u8],
    size: usize,
    hold: &mut Hold,
    peer: Peer,
) -> io::Result<Bytes> {
    let mut frame = Vec::new();
    if peer.is_broker {
        if size > SMALL_BYTES {
            hold.room().await;
        }
        hold.add(size);
        frame.reserve_exact(size);
    } else {
        hold.add(start.len());
        frame.reserve_exact(size.min(FIRST_ROOM));
    }
    frame.extend_from_slice(start);
    let mut progress = Progress::new(peer);
    while frame.len() < size {
        if !peer.is_broker && size > SMALL_BYTES {
            hold.room().await;
        }
        let left = size - frame.len();
        if frame.len() == frame.capacity() {
            frame.reserve_exact(left);
        }
        let mut room = (&mut frame).limit(left);
        let bytes = progress.step(hold, stream.read_buf(&mut room)).await?;
        if !peer.is_broker {
            hold.add(bytes);
        }
    }
    Ok(frame.into())
}

/// Writes the pieces of a frame, which `hold` covers.
pub async fn write(
    stream: &mut (impl AsyncWrite + Unpin),
    pieces: &[Bytes],
    hold: &Hold,
    peer: Peer,
) -> io::Result<()> {
    let mut slices: SmallVec<[IoSlice<'_>; 4]> = pieces.iter().map(|it| IoSlice::new(it)).collect();
    let (mut left, mut progress) = (slices.as_mut_slice(), Progress::new(peer));
    while !left.is_empty() {
        let bytes = progress.step(hold, stream.write_vectored(left)).await?;
        IoSlice::advance_slices(&mut left, bytes);
    }
    // TLS may still hold the last bytes.
    let flush = async { stream.flush().await.map(|()| 1) };
    progress.step(hold, flush).await.map(drop)
}
