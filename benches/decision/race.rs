//! Times contenders in turns, and prints a row for each comparison.

use std::time::{Duration, Instant};

const ROUNDS: usize = 31;
const BATCH: Duration = Duration::from_millis(20);

pub(crate) fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// Each contender's median time for one call, in nanoseconds.
pub(crate) fn race<const N: usize>(mut contenders: [&mut dyn FnMut(); N]) -> [f64; N] {
    let time = |run: &mut dyn FnMut(), calls: u32| {
        let start = Instant::now();
        (0..calls).for_each(|_| run());
        start.elapsed()
    };
    let calls = contenders.each_mut().map(|run| {
        (0..)
            .map(|power| 1 << power)
            .find(|calls| time(*run, *calls) >= BATCH)
            .unwrap()
    });
    let mut samples = [const { Vec::new() }; N];
    for _ in 0..ROUNDS {
        for ((run, calls), samples) in contenders.iter_mut().zip(calls).zip(&mut samples) {
            samples.push(time(*run, calls).as_nanos() as f64 / f64::from(calls));
        }
    }
    samples.map(median)
}

/// What a ratio should be.
pub(crate) enum Goal {
    /// Our time over theirs.
    AtMost(f64),
    /// Their time over ours.
    Faster(f64),
}

pub(crate) fn shown(nanoseconds: f64) -> String {
    match nanoseconds {
        ..1e3 => format!("{nanoseconds:.0} ns"),
        ..1e5 => format!("{:.2} µs", nanoseconds / 1e3),
        _ => format!("{:.0} µs", nanoseconds / 1e3),
    }
}

pub(crate) fn report(what: &str, ours: f64, beside: &str, theirs: f64, goal: Goal) {
    let (ratio, target, is_met) = match goal {
        Goal::AtMost(most) => (
            format!("{:.2} × the time", ours / theirs),
            format!("at most {most}"),
            ours / theirs <= most,
        ),
        Goal::Faster(least) => (
            format!("{:.2} × as fast", theirs / ours),
            format!("at least {least}"),
            theirs / ours >= least,
        ),
    };
    println!(
        "| {what} | {} | {beside} | {} | {ratio} | {target} | {} |",
        shown(ours),
        shown(theirs),
        if is_met { "met" } else { "MISSED" }
    );
}
