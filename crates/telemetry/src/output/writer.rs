//! The threads that write a [`LineQueue`] to its output. No other thread opens or writes an output,
//! because either can block for ever. Main type: [`Writer`].

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use super::queue::{Batch, LineQueue};

/// How long the start waits for the audit file. A FIFO does not open until it has a reader.
const OPEN_TIMEOUT: Duration = Duration::from_secs(2);
/// The pause before a write to a full non-blocking pipe is tried again.
const RETRY_DELAY: Duration = Duration::from_millis(5);

/// Starts the thread for standard error. It must not log, since it would wait for itself.
pub(super) fn spawn_for_stderr(queue: Arc<LineQueue>) -> io::Result<()> {
    let run = move || {
        let (mut writer, mut batch) = (Writer::new(io::stderr()), Batch::default());
        loop {
            queue.take(&mut batch);
            if writer.write(&batch.text).is_err() {
                count_dropped(&batch);
            }
            queue.finish(&mut batch);
        }
    };
    thread::Builder::new().name("log".into()).spawn(run)?;
    Ok(())
}

/// Starts the thread for an audit file. It fails if the file cannot be opened, but not if opening
/// it blocks.
pub(super) fn spawn_for_audit_file(queue: Arc<LineQueue>, path: &Path) -> io::Result<()> {
    let (report, opened) = mpsc::sync_channel(0);
    let path = path.to_owned();
    let run = move || {
        let folder = path.parent().map_or(Ok(()), std::fs::create_dir_all);
        let writer = match folder.and_then(|()| append_to(&path)) {
            Ok(file) => {
                report.send(Ok(())).ok();
                Some(Writer::new(file))
            }
            Err(error) => match report.send(Err(error)) {
                Ok(()) => return,
                // The gateway has started without the file. SIGHUP tries it again.
                Err(_) => None,
            },
        };
        write_audit_file(&queue, &path, writer);
    };
    thread::Builder::new().name("audit".into()).spawn(run)?;
    opened.recv_timeout(OPEN_TIMEOUT).unwrap_or_else(|_| {
        tracing::warn!("the audit log is not open yet; its records are queued");
        Ok(())
    })
}

fn write_audit_file(queue: &LineQueue, path: &Path, mut writer: Option<Writer<File>>) {
    let (mut batch, mut is_failing) = (Batch::default(), false);
    loop {
        queue.take(&mut batch);
        if batch.must_reopen {
            match (append_to(path), &mut writer) {
                (Ok(file), Some(writer)) => writer.output = file,
                (Ok(file), None) => writer = Some(Writer::new(file)),
                (Err(error), _) => {
                    tracing::error!(%error, "cannot open the audit log anew; the old file stays in use");
                }
            }
        }
        if !batch.text.is_empty() {
            let result = match &mut writer {
                Some(writer) => writer.write(&batch.text),
                None => Err(io::Error::other("the file could not be opened")),
            };
            match (&result, is_failing) {
                (Ok(()), true) => tracing::info!("the audit log is written again"),
                (Err(error), false) => {
                    tracing::error!(%error, "cannot write the audit log; its records are lost until it can be");
                }
                _ => {}
            }
            is_failing = result.is_err();
            if is_failing {
                count_dropped(&batch);
            }
        }
        queue.finish(&mut batch);
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .append(true)
        .create(true)
        .mode(0o640)
        .open(path)
}

fn count_dropped(batch: &Batch) {
    for stream in &batch.streams {
        stream.count_dropped();
    }
}

/// Writes lines, and keeps a line that a failed write cut short apart from the next one.
struct Writer<W> {
    output: W,
    is_mid_line: bool,
}

impl<W: Write> Writer<W> {
    fn new(output: W) -> Self {
        Self {
            output,
            is_mid_line: false,
        }
    }

    fn write(&mut self, lines: &[u8]) -> io::Result<()> {
        if self.is_mid_line {
            self.write_all(b"\n")?;
        }
        self.write_all(lines)
    }

    fn write_all(&mut self, mut rest: &[u8]) -> io::Result<()> {
        while !rest.is_empty() {
            match self.output.write(rest) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(count) => {
                    let (written, unwritten) = rest.split_at(count.min(rest.len()));
                    self.is_mid_line = !written.ends_with(b"\n");
                    rest = unwritten;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => thread::sleep(RETRY_DELAY),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_that_was_cut_short_does_not_spoil_the_next() {
        let (mut full, mut roomy) = ([0; 6], [0; 7]);
        let mut writer = Writer::new(full.as_mut_slice());
        assert!(writer.write(b"one\ntwo\n").is_err());
        writer.output = roomy.as_mut_slice();
        writer.write(b"three\n").unwrap();
        assert_eq!((&full, &roomy), (b"one\ntw", b"\nthree\n"));
    }
}
