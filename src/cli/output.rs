//! Prints results to standard output and errors to standard error.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use gts_gateway_document::printable;
use gts_gateway_telemetry::{flush_logs, write_stderr};
use serde::Serialize;

/// Prints a line. A closed pipe, as after `head`, is ignored. Any other failure ends the process.
/// No control character but a line feed or a tab is printed as it is.
pub(crate) fn print(text: impl Display) {
    let text = text.to_string();
    let lines = text.split('\n').map(|line| {
        line.split('\t')
            .map(printable)
            .collect::<Vec<_>>()
            .join("\t")
    });
    write_line(&lines.collect::<Vec<_>>().join("\n"));
}

fn write_line(text: &str) {
    if let Err(error) = writeln!(io::stdout().lock(), "{text}")
        && error.kind() != ErrorKind::BrokenPipe
    {
        print_error(format_args!("error: cannot write the result: {error}"));
        flush_logs();
        std::process::exit(2);
    }
}

/// Prints a value as one line of JSON.
pub(crate) fn print_json(value: &impl Serialize) {
    match serde_json::to_string(value) {
        Ok(line) => write_line(&line),
        Err(error) => print_error(format_args!(
            "error: cannot write the result as JSON: {error}"
        )),
    }
}

/// Prints a line from another thread, so that the caller still sees signals while standard output
/// is blocked.
pub(crate) async fn print_async(text: String) -> io::Result<()> {
    tokio::task::spawn_blocking(move || writeln!(io::stdout().lock(), "{text}")).await?
}

/// Prints a line to standard error, in order with the log.
pub(crate) fn print_error(text: impl Display) {
    write_stderr(format!("{text}\n").as_bytes());
}

/// `1 rule`, `2 rules`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
