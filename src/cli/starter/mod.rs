//! The files that `init --proxy` writes, built into the binary. Main type: [`Proxy`].

/// A broker's protocol that the gateway can stand in for.
#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(super) enum Proxy {
    Kafka,
    Nats,
}

macro_rules! files {
    ($($path:literal),* $(,)?) => {
        [$(($path, include_str!($path))),*]
    };
}

/// The files that every proxy's start has.
const PLATFORM: [(&str, &str); 5] = files![
    "config/schemas/order-placed.v1.0.json",
    "config/schemas/order-placed.v1.1.json",
    "config/events/orders.jsonl",
    "policies/principals.yaml",
    "policies/roles.yaml",
];

impl Proxy {
    /// Each file's path and text.
    pub(super) fn files(self) -> Vec<(&'static str, &'static str)> {
        let config = match self {
            Self::Kafka => include_str!("config/kafka.yaml"),
            Self::Nats => include_str!("config/nats.yaml"),
        };
        [&[("config/gateway.yaml", config)][..], &PLATFORM].concat()
    }

    /// The commands to try first.
    pub(super) fn next_steps(self) -> &'static str {
        match self {
            Self::Kafka => {
                "  gts-gateway check
  GTS_BROKERS=127.0.0.1:9092 gts-gateway run
  kcat -P -b 127.0.0.1:19092 -t orders -l config/events/orders.jsonl

It starts in shadow mode: all passes, and http://127.0.0.1:9464 shows what would be refused."
            }
            Self::Nats => {
                "  gts-gateway check
  GTS_NATS=nats://127.0.0.1:4222 gts-gateway run
  nats -s 127.0.0.1:14222 pub orders.eu \"$(head -1 config/events/orders.jsonl)\"

It starts in shadow mode: all passes, and http://127.0.0.1:9464 shows what would be refused."
            }
        }
    }
}
