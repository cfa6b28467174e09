//! A Kafka Streams application with `exactly_once_v2`, a repartition topic and a changelog.

use std::collections::BTreeMap;

use super::library::java_4;
use super::platform::{Proxy, TOTAL, mixed, parse};
use crate::harness::{Process, wait_until};
use crate::kafka::broker::Record;

#[test]
fn each_order_that_it_may_see_counts_once_across_a_crash() {
    let (Some(java), Some(proxy)) = (java_4(), Proxy::start()) else {
        return;
    };
    let [orders, totals] = ["orders", "totals"].map(|name| proxy.add_topic(name));
    let start = |state: &str| {
        let settings = proxy
            .login("totals")
            .with("application.id", proxy.own("totals", "app"))
            .with("processing.guarantee", "exactly_once_v2")
            .with("state.dir", proxy.project.path(state).display())
            .with("repartition.purge.interval.ms", 100)
            // A static member takes the place of the one that crashed, with no wait for its session.
            .with("group.instance.id", "only")
            .with("transaction.timeout.ms", 20_000);
        proxy
            .project
            .write("totals.properties", settings.java_properties());
        let mut command = java.command("Totals", &proxy.project.path(""));
        command.arg(proxy.project.path("totals.properties"));
        Process::spawn(command.args([&orders, &totals, TOTAL]))
    };

    // The broker's own view, of committed records only.
    let mut reader = proxy.kafka.reader("totals");
    let (mut expected, mut latest) = (BTreeMap::new(), BTreeMap::new());
    // The second run has no local state, so it restores the totals from the changelog.
    for (state, events) in [("first", mixed(0..300)), ("second", mixed(300..600))] {
        for event in events.iter().map(|text| parse(text)) {
            if let Some(customer) = event["customer"].as_str() {
                *expected.entry(customer.to_owned()).or_default() +=
                    event["cents"].as_u64().unwrap();
            }
        }
        proxy
            .kafka
            .produce("orders", events.into_iter().map(Record::new));
        let mut application = start(state);
        wait_until("the totals", || {
            assert_eq!(application.exited(), None);
            for total in reader.read().iter().map(Record::json) {
                let (customer, cents) = (
                    total["customer"].as_str().unwrap(),
                    total["cents"].as_u64().unwrap(),
                );
                assert!(
                    cents <= expected[customer],
                    "an order counted twice: {total}"
                );
                latest.insert(customer.to_owned(), cents);
            }
            latest == expected
        });
        assert!(
            !application.log().contains("Authorization"),
            "{}",
            application.log()
        );
    }
}
