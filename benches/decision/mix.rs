//! The decision on a mix of 1,000 types from 100 principals, on one thread and on two.

use gts_gateway::Event;
use serde_json::json;

use crate::metered::Metered;
use crate::{
    harness::Project,
    orders::{Orders, route},
    peers::scan,
    race::{Goal, race, report},
    workload::{PRINCIPALS, Workload, principal},
};

pub(crate) const MIX: Workload = Workload { types: 1000 };

/// An event, with its principal and its text.
type Mixed = (String, Event, String);

/// One event of each type.
pub(crate) fn mixed_events() -> Vec<Mixed> {
    (0..MIX.types)
        .map(|n| (principal(n), Event::new(MIX.event(n)), MIX.event(n)))
        .collect()
}

pub(crate) fn mixed_project() -> Project {
    MIX.project(
        json!({ "type": "http", "listen": "127.0.0.1:0" }),
        json!({ "type": "stdout" }),
    )
}

pub(crate) fn route_all(gateway: &Metered, events: &[Mixed]) {
    events
        .iter()
        .for_each(|(principal, event, _)| route(gateway, principal, event));
}

fn scan_all(events: &[Mixed]) {
    events.iter().for_each(|(.., text)| scan(text));
}

pub(crate) fn one_thread(_: &Orders) {
    let (gateway, events) = (mixed_project().load(), mixed_events());
    let (mut decide, mut only_scan) = (|| route_all(&gateway, &events), || scan_all(&events));
    let [ours, scanned] =
        race([&mut decide, &mut only_scan]).map(|time| time / events.len() as f64);
    report(
        "the decision, 1,000 types from 100 principals",
        ours,
        "`serde_json` only scanning",
        scanned,
        Goal::AtMost(3.0),
    );
}

/// Reports how much faster the two halves of `work` go side by side than in turn on one thread.
fn on_two_threads(what: &str, events_each: usize, work: impl Fn(usize) + Sync) {
    // Enough that starting a thread counts for nothing.
    const PASSES: usize = 40;
    let [alone, together] = race([
        &mut || (0..PASSES * 2).for_each(|pass| work(pass % 2)),
        &mut || {
            std::thread::scope(|scope| {
                scope.spawn(|| (0..PASSES).for_each(|_| work(0)));
                (0..PASSES).for_each(|_| work(1));
            });
        },
    ])
    .map(|time| time / (PASSES * 2 * events_each) as f64);
    report(what, together, "one thread", alone, Goal::Faster(1.7));
}

pub(crate) fn two_threads(_: &Orders) {
    let gateway = mixed_project().load();
    let sources = [gateway.source("one"), gateway.source("other")];
    let mut copies = [mixed_events(), mixed_events()];
    copies[1].reverse();
    let mut halves = [Vec::new(), Vec::new()];
    for (n, event) in mixed_events().into_iter().enumerate() {
        halves[n % PRINCIPALS * 2 / PRINCIPALS].push(event);
    }
    on_two_threads(
        "two threads: two sources, each with its own vendors",
        MIX.types / 2,
        |half| route_all(&sources[half], &halves[half]),
    );
    on_two_threads(
        "two threads: one source, the same types",
        MIX.types,
        |half| route_all(&gateway, &copies[half]),
    );
    on_two_threads(
        "two threads: `serde_json` only scanning",
        MIX.types,
        |half| scan_all(&copies[half]),
    );
}
