//! The Kafka proxy, in front of the shared Apache Kafka, with librdkafka and bare sockets as clients.

mod addresses;
mod bad_input;
mod guards;
mod logins;
mod operation;
mod platform;
mod reads;
mod settings;
mod upstream;
mod wire;
mod writes;
