//! The `file` and `stdout` sinks, which write a line of JSON for each message. The main type is
//! [`LineSink`].

mod append;
mod line;
mod settings;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{Message, Messages, SendError, Sink, supervise};

pub use line::{Line, read_line};
pub use settings::FileSink;

/// The bytes that may wait for a writer that is stuck.
const MAX_QUEUED: usize = 32 << 20;
/// The writer gathers about this many messages for one write.
const MAX_BATCH: usize = 1024;
/// The longest file name that file systems allow, less the extension.
const MAX_TOPIC: usize = 249;

/// Queues messages for a writer thread, which syncs each file once for a batch.
pub struct LineSink {
    has_folder: bool,
    queue: mpsc::Sender<QueuedRun>,
    space: Arc<Semaphore>,
}

struct QueuedRun {
    messages: Vec<Message>,
    permit: OwnedSemaphorePermit,
}

/// The file that holds `topic`.
pub fn path_of(folder: &Path, topic: &str) -> PathBuf {
    folder.join(format!("{topic}.jsonl"))
}

impl LineSink {
    /// A sink that writes to a file for each topic in `folder`, or else to standard output.
    pub fn open(name: &str, folder: Option<&Path>) -> io::Result<Self> {
        let (queue, runs) = mpsc::channel();
        let (name, owned_folder) = (name.to_owned(), folder.map(Path::to_owned));
        supervise::thread("sink", move || {
            write_runs(&name, owned_folder.as_deref(), &runs)
        })?;
        Ok(Self {
            has_folder: folder.is_some(),
            queue,
            space: Arc::new(Semaphore::new(MAX_QUEUED)),
        })
    }
}

impl Sink for LineSink {
    fn send(&self, sent: Messages) {
        let (mut messages, mut size) = (Vec::with_capacity(sent.size_hint().0), 0);
        for message in sent {
            let topic = message.topic();
            if self.has_folder && !is_file_name(topic) {
                let error =
                    SendError::Invalid(format!("{topic:.200?} cannot be the name of a file"));
                message.fail(error);
            } else {
                size += message.body().map_or(0, |body| body.len()) + 512;
                messages.push(message);
            }
        }
        match Arc::clone(&self.space).try_acquire_many_owned(size.min(MAX_QUEUED) as u32) {
            Ok(permit) => drop(self.queue.send(QueuedRun { messages, permit })),
            Err(_) => messages
                .into_iter()
                .for_each(|message| message.fail(SendError::unavailable("writing is too slow"))),
        }
    }
}

fn is_file_name(topic: &str) -> bool {
    let forbidden = |c: char| c.is_control() || c == '/' || c == '\\';
    (1..=MAX_TOPIC).contains(&topic.len()) && !topic.starts_with('.') && !topic.contains(forbidden)
}

fn write_runs(sink: &str, folder: Option<&Path>, runs: &mpsc::Receiver<QueuedRun>) {
    while let Ok(first) = runs.recv() {
        let (mut messages, mut permits) = (first.messages, vec![first.permit]);
        while messages.len() < MAX_BATCH
            && let Ok(next) = runs.try_recv()
        {
            messages.extend(next.messages);
            permits.push(next.permit);
        }
        let mut files: BTreeMap<_, (Vec<u8>, Vec<Message>)> = BTreeMap::new();
        for message in messages
            .into_iter()
            .filter(|message| !message.is_abandoned())
        {
            let file = folder.map(|folder| path_of(folder, message.topic()));
            let (lines, written) = files.entry(file).or_default();
            match line::write_line(lines, sink, &message) {
                Ok(()) => written.push(message),
                Err(error) => message.fail(SendError::Invalid(error.to_string())),
            }
        }
        for (file, (lines, messages)) in files {
            let result = write(file.as_deref(), &lines).map_err(SendError::unavailable);
            messages
                .into_iter()
                .for_each(|message| message.answer(result.clone()));
        }
    }
}

fn write(file: Option<&Path>, lines: &[u8]) -> Result<(), String> {
    match file {
        Some(path) => append::append(path, lines)
            .map_err(|error| format!("cannot write {}: {error}", path.display())),
        None => {
            let mut stdout = io::stdout().lock();
            let written = stdout.write_all(lines).and_then(|()| stdout.flush());
            written.map_err(|error| format!("cannot write to standard output: {error}"))
        }
    }
}
