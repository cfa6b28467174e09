//! The gateway's memory with a thousand idle connections.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use crate::setup::{Setup, gateway};
use crate::usage::resident;
use crate::workload::Workload;

const CONNECTIONS: usize = 1000;
/// Metadata v1 for no topic, with correlation id 1 and no client id. The broker answers it, so the
/// gateway holds both ends.
const REQUEST: [u8; 18] = [0, 0, 0, 14, 0, 3, 0, 1, 0, 0, 0, 1, 0xff, 0xff, 0, 0, 0, 0];

pub(crate) fn measure(setup: &Setup) {
    rlimit::increase_nofile_limit(u64::MAX).unwrap();
    let gateway = gateway(Workload { types: 100 }, &setup.cluster);
    let (address, before) = (gateway.address("log"), resident(&gateway));
    let connections: Vec<_> = (0..CONNECTIONS).map(|_| connect(address)).collect();
    let after = resident(&gateway);
    assert_eq!(
        gateway.metrics().sum("proxy_connections", &[]),
        connections.len() as f64
    );
    println!(
        "\nKafka proxy with 100 types, resident MiB: {before:.1} alone, {after:.1} with {CONNECTIONS} idle connections"
    );
}

fn connect(address: SocketAddr) -> TcpStream {
    let mut connection = TcpStream::connect(address).unwrap();
    connection.write_all(&REQUEST).unwrap();
    let mut length = [0; 4];
    connection.read_exact(&mut length).unwrap();
    connection
        .read_exact(&mut vec![0; u32::from_be_bytes(length) as usize])
        .unwrap();
    connection
}
