//! Takes turns between the contenders, and prints the result. The main type is [`Rounds`].

use std::time::{Duration, Instant};

use crate::contender::{Contender, Running};
use crate::harness::project::BINARY;
use crate::usage::{cpu_time, spread};

fn rounds() -> usize {
    std::env::var("GTS_BENCH_ROUNDS").map_or(5, |rounds| rounds.parse().unwrap())
}

/// The `N` figures of each round, for each contender.
pub(crate) struct Rounds<const N: usize> {
    bare: Vec<[f64; N]>,
    gateway: Vec<[f64; N]>,
    /// Empty unless `GTS_BENCH_BASELINE` names another build.
    baseline: Vec<[f64; N]>,
}

impl<const N: usize> Rounds<N> {
    /// Measures the contenders in turns, so that a change in the machine's speed hits all.
    pub(crate) fn of(mut measure: impl FnMut(Contender) -> [f64; N]) -> Self {
        let mut all = Self {
            bare: Vec::new(),
            gateway: Vec::new(),
            baseline: Vec::new(),
        };
        for _ in 0..rounds() {
            all.bare.push(measure(Contender::Bare));
            all.gateway.push(measure(Contender::Gateway));
            if let Some(baseline) = std::env::var_os("GTS_BENCH_BASELINE") {
                let own = std::mem::replace(&mut *BINARY.lock(), baseline);
                all.baseline.push(measure(Contender::Gateway));
                *BINARY.lock() = own;
            }
        }
        all
    }

    /// The bare relay's median of one figure.
    pub(crate) fn bare(&self, figure: usize) -> f64 {
        spread(&self.bare, figure)[1]
    }

    /// Prints each figure's medians, their ranges and their ratio.
    pub(crate) fn print(&self, title: &str, figures: [&str; N]) {
        println!(
            "\n{title}: median (least to most) of {} rounds",
            self.bare.len()
        );
        for (figure, name) in figures.into_iter().enumerate() {
            let (bare, gateway) = (spread(&self.bare, figure), spread(&self.gateway, figure));
            let show =
                |[least, median, most]: [f64; 3]| format!("{median:.1} ({least:.1} to {most:.1})");
            println!(
                "  {name:<18} bare {:<34} gateway {:<34} ratio {:.2}",
                show(bare),
                show(gateway),
                gateway[1] / bare[1]
            );
            if !self.baseline.is_empty() {
                let baseline = spread(&self.baseline, figure);
                println!(
                    "  {:<57} baseline {:<34} ratio {:.2}",
                    "",
                    show(baseline),
                    baseline[1] / bare[1]
                );
            }
        }
    }
}

/// The names of what [`Mark::since`] gives.
pub(crate) const THROUGHPUT: [&str; 2] = ["events/s", "CPU µs an event"];

/// How far a contender had come at one moment.
pub(crate) struct Mark {
    events: usize,
    time: Instant,
    cpu_time: Duration,
}

impl Mark {
    pub(crate) fn now(running: &Running, events: usize) -> Self {
        Self {
            events,
            time: Instant::now(),
            cpu_time: cpu_time(running.process()),
        }
    }

    /// The rate, and the processor time for each event.
    pub(crate) fn since(&self, start: &Self) -> [f64; 2] {
        let events = (self.events - start.events) as f64;
        [
            events / (self.time - start.time).as_secs_f64(),
            (self.cpu_time - start.cpu_time).as_secs_f64() * 1e6 / events,
        ]
    }
}
