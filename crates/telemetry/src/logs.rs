//! Sets up the process's log, on standard error. Main function: [`init_logs`].

use std::io::{self, IsTerminal, Write};

use gts_gateway_document::{Fault, Faults, Severity};
use tracing_subscriber::EnvFilter;

use crate::write_stderr;

/// Receives each log line from the formatter, in one write.
struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        write_stderr(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Starts logging what `GTS_LOG` selects, or else `default_filter`, such as `info`.
///
/// `GTS_LOG_FORMAT` is `json` or `text`; unset, a terminal gets text and anything else JSON Lines.
/// Only the first call in a process has an effect.
pub fn init_logs(default_filter: &str) {
    let setting = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let chosen = setting("GTS_LOG").map(EnvFilter::try_new).transpose();
    let (filter, filter_error) = match chosen {
        Ok(filter) => (filter, None),
        Err(error) => (None, Some(error)),
    };
    let terminal = io::stderr().is_terminal();
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter.unwrap_or_else(|| EnvFilter::new(default_filter)))
        .with_writer(|| LogWriter)
        // The formatter would print its own errors straight to standard error, which can block.
        .log_internal_errors(false);
    let format = setting("GTS_LOG_FORMAT").map(|format| format.to_ascii_lowercase());
    let (json, unknown_format) = match format.as_deref() {
        Some("json") => (true, None),
        Some("text") => (false, None),
        other => (!terminal, other),
    };
    let started = if json {
        logs.json()
            .flatten_event(true)
            .with_span_list(false)
            .try_init()
    } else {
        logs.with_target(false)
            .with_ansi(console::colors_enabled_stderr())
            .try_init()
    };
    if started.is_err() {
        return;
    }
    if let Some(error) = filter_error {
        tracing::warn!(%error, "GTS_LOG is ignored: expected a filter such as `info` or `warn,gts_gateway=debug`");
    }
    if let Some(format) = unknown_format {
        tracing::warn!(
            format,
            "GTS_LOG_FORMAT is ignored: expected `json` or `text`"
        );
    }
}

/// Writes the first hundred faults to the log.
pub fn log_faults(faults: &Faults) {
    const LOGGED: usize = 100;
    let (errors, warnings): (Vec<&Fault>, Vec<&Fault>) =
        faults.iter().partition(|fault| fault.is_error());
    for fault in errors.into_iter().chain(warnings).take(LOGGED) {
        let (place, help) = (
            fault.span.as_ref().map(tracing::field::display),
            fault.help.as_deref(),
        );
        match fault.severity {
            Severity::Error => tracing::error!(place, help, "{}", fault.message),
            Severity::Warning => tracing::warn!(place, help, "{}", fault.message),
        }
    }
    if faults.iter().len() > LOGGED {
        tracing::warn!(
            more = faults.iter().len() - LOGGED,
            "`gts-gateway check` lists the rest"
        );
    }
}
