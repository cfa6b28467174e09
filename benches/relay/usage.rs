//! What a process has used, and the spread of a figure over rounds. The proxy's benchmark shares it.

use std::time::Duration;

use crate::harness::Process;

/// The processor time that a process has used.
pub(crate) fn cpu_time(process: &Process) -> Duration {
    let stat = std::fs::read_to_string(format!("/proc/{}/stat", process.id())).unwrap();
    let user_and_system = stat
        .rsplit_once(") ")
        .unwrap()
        .1
        .split(' ')
        .skip(11)
        .take(2);
    // Linux counts these in hundredths of a second.
    Duration::from_millis(
        user_and_system
            .map(|ticks| ticks.parse::<u64>().unwrap() * 10)
            .sum(),
    )
}

/// Its resident memory in MiB.
pub(crate) fn resident(process: &Process) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap();
    let kibibytes = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))
        .unwrap();
    kibibytes
        .trim_end_matches("kB")
        .trim()
        .parse::<f64>()
        .unwrap()
        / 1024.0
}

/// The least, the median and the most of one figure.
pub(crate) fn spread<const N: usize>(rounds: &[[f64; N]], figure: usize) -> [f64; 3] {
    let mut values: Vec<_> = rounds.iter().map(|round| round[figure]).collect();
    values.sort_by(f64::total_cmp);
    [
        values[0],
        values[values.len() / 2],
        values[values.len() - 1],
    ]
}
