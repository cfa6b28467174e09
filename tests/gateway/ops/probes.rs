//! `/livez` and `/readyz`.

use super::platform::{FILES, platform};
use crate::harness::{Nats, wait_until};

#[test]
fn readiness_follows_the_broker_and_liveness_does_not() {
    let mut nats = Nats::start();
    let project = platform("");
    let sinks = format!(
        "sinks: {{ out: {{ type: nats, url: '{}' }} }}\n",
        nats.url()
    );
    project.write(
        "gateway.yaml",
        format!("{FILES}{sinks}routes: [{{ name: all, match: 'gts.*', sink: out, topic: out }}]"),
    );
    nats.add_stream("OUT", &["out"]);
    nats.stop();
    let gateway = project.spawn();
    let gauges = || {
        let metrics = gateway.metrics();
        [
            metrics.sum("ready", &[]),
            metrics.sum("transport_up", &[("kind", "sink"), ("name", "out")]),
        ]
    };

    gateway.get("/livez").expect_status(200);
    wait_until("the sink to be listed", || {
        let unready = gateway.get("/readyz").expect_status(503);
        unready.json()["sinks"][0]["name"] == "out"
    });
    assert_eq!(gauges(), [0.0, 0.0]);

    nats.restart();
    gateway.wait_until_ready();
    assert_eq!(gauges(), [1.0, 1.0]);

    nats.kill();
    wait_until("readiness to fail", || gateway.get("/readyz").status == 503);
    gateway.get("/livez").expect_status(200);
}
