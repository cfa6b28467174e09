//! Other people's Kafka clients, unchanged, through the proxy to Apache Kafka.
//!
//! A client logs in to the proxy, and the broker's listener takes no login. So a client that learnt
//! the broker's own address would fail.

mod balancer;
mod init;
mod kcat;
mod library;
mod platform;
mod scenarios;
mod serializers;
mod soak;
mod streams;
mod tools;

/// Makes a test of each scenario for each library.
macro_rules! run_scenarios {
    ($($module:ident: $library:ident),*) => {$(
        mod $module {
            run_scenarios!(@each $library:
                a_refused_record_fails_its_callback_and_stays_out_of_the_log,
                every_codec_and_every_kind_of_ack_works,
                each_reader_gets_its_view_at_the_brokers_offsets,
                a_transaction_with_a_refused_record_leaves_nothing
            );
        }
    )*};
    (@each $library:ident: $($scenario:ident),*) => {$(
        #[test]
        fn $scenario() {
            if let Some(client) = super::library::Library::$library.install()
                && let Some(proxy) = super::platform::Proxy::start()
            {
                super::scenarios::$scenario(&client, &proxy);
            }
        }
    )*};
}

run_scenarios!(
    java_4: Java4,
    java_3: Java3,
    confluent_kafka: ConfluentKafka,
    kafka_python: KafkaPython,
    franz_go: FranzGo
);
