//! A TCP load balancer that looks for the brokers' host in replies. The main type is [`Balancer`].

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use crate::kafka::cluster::HOST;

/// The hosts of the replicas, which all listen on the same ports.
pub(super) const REPLICAS: [&str; 2] = ["127.0.0.2", "127.0.0.3"];

/// Listens on 127.0.0.1 until the tests end, and gives connections to the replicas in turn.
#[derive(Default)]
pub(super) struct Balancer {
    turn: AtomicUsize,
    /// The bytes of each replica's replies.
    pub(super) replied: [AtomicUsize; 2],
    /// How often the brokers' host was in a reply.
    pub(super) leaks: AtomicUsize,
}

impl Balancer {
    pub(super) fn start(ports: &[u16]) -> Arc<Self> {
        let balancer = Arc::new(Self::default());
        for &port in ports {
            let (listener, balancer) = (
                TcpListener::bind(("127.0.0.1", port)).unwrap(),
                Arc::clone(&balancer),
            );
            thread::spawn(move || {
                for client in listener.incoming().flatten() {
                    let balancer = Arc::clone(&balancer);
                    thread::spawn(move || balancer.forward(&client, port));
                }
            });
        }
        balancer
    }

    fn forward(&self, client: &TcpStream, port: u16) {
        let turn = self.turn.fetch_add(1, Relaxed);
        let connect =
            |replica: usize| Some((replica, TcpStream::connect((REPLICAS[replica], port)).ok()?));
        let Some((replica, gateway)) = connect(turn % 2).or_else(|| connect((turn + 1) % 2)) else {
            return;
        };
        thread::scope(|scope| {
            scope.spawn(|| copy(client, &gateway, |_| ()));
            // The host may be split between two reads.
            let mut recent = Vec::new();
            copy(&gateway, client, |bytes| {
                self.replied[replica].fetch_add(bytes.len(), Relaxed);
                recent.extend_from_slice(bytes);
                self.leaks
                    .fetch_add(memchr::memmem::find_iter(&recent, HOST).count(), Relaxed);
                recent.drain(..recent.len().saturating_sub(HOST.len() - 1));
            });
        });
    }
}

/// Copies until either side closes, and then closes the other.
fn copy(mut from: &TcpStream, mut to: &TcpStream, mut inspect: impl FnMut(&[u8])) {
    to.set_nodelay(true).ok();
    let mut buffer = vec![0; 64 * 1024];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        inspect(&buffer[..length]);
        if to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    to.shutdown(Shutdown::Both).ok();
}
