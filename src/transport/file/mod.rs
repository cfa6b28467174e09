//! The `file` and `stdout` sinks, which write a line of JSON for each message. The main type is
//! [`LineSink`].

mod append;
mod line;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

pub(crate) use line::{Line, read_line};

use super::{Outgoing, Receipt, SendError, Sending, Sink};

/// The bytes that may wait for a writer that is stuck.
const MAX_QUEUED: usize = 32 << 20;
const MAX_BATCH: usize = 1024;
/// What file systems allow in a name, less the extension.
const MAX_TOPIC: usize = 249;

/// Hands messages to a thread of its own, which writes all that have gathered with one sync a file.
pub(crate) struct LineSink {
    folder: Option<PathBuf>,
    queue: mpsc::Sender<Job>,
    space: Arc<Semaphore>,
}

struct Job {
    message: Outgoing,
    /// Absent for standard output.
    file: Option<PathBuf>,
    answer: oneshot::Sender<Result<Receipt, SendError>>,
    _space: OwnedSemaphorePermit,
}

/// The file that holds `topic`.
pub(crate) fn path_of(folder: &Path, topic: &str) -> PathBuf {
    folder.join(format!("{topic}.jsonl"))
}

impl LineSink {
    /// A sink that writes to a file for each topic in `folder`, or else to standard output.
    pub(crate) fn open(name: &str, folder: Option<&Path>) -> io::Result<Self> {
        let (queue, jobs) = mpsc::channel();
        let name = name.to_owned();
        std::thread::Builder::new()
            .name("sink".to_owned())
            .spawn(move || write_jobs(&name, &jobs))?;
        Ok(Self {
            folder: folder.map(Path::to_owned),
            queue,
            space: Arc::new(Semaphore::new(MAX_QUEUED)),
        })
    }
}

impl Sink for LineSink {
    fn send(&self, message: &Outgoing) -> Sending {
        let topic = message.topic();
        if self.folder.is_some() && !is_file_name(topic) {
            return SendError::Refused(format!("{topic:.200?} cannot be the name of a file"))
                .at_once();
        }
        let size = (message.body().map_or(0, |body| body.len()) + 512).min(MAX_QUEUED);
        let Ok(_space) = Arc::clone(&self.space).try_acquire_many_owned(size as u32) else {
            return SendError::unavailable("writing is too slow").at_once();
        };
        let file = self.folder.as_deref().map(|folder| path_of(folder, topic));
        let (answer, answered) = oneshot::channel();
        self.queue
            .send(Job {
                message: message.clone(),
                file,
                answer,
                _space,
            })
            .ok();
        Box::pin(async {
            answered
                .await
                .unwrap_or_else(|_| Err(SendError::unavailable("the writer has stopped")))
        })
    }
}

fn is_file_name(topic: &str) -> bool {
    let forbidden = |c: char| c.is_control() || c == '/' || c == '\\';
    (1..=MAX_TOPIC).contains(&topic.len()) && !topic.starts_with('.') && !topic.contains(forbidden)
}

fn write_jobs(sink: &str, jobs: &mpsc::Receiver<Job>) {
    while let Ok(first) = jobs.recv() {
        let mut files: BTreeMap<_, (Vec<u8>, Vec<Job>)> = BTreeMap::new();
        let batch = [first].into_iter().chain(jobs.try_iter().take(MAX_BATCH));
        for mut job in batch.filter(|job| !job.answer.is_closed()) {
            let (lines, jobs) = files.entry(job.file.take()).or_default();
            match line::write_line(lines, sink, &job.message) {
                Ok(()) => jobs.push(job),
                Err(error) => drop(job.answer.send(Err(SendError::Refused(error.to_string())))),
            }
        }
        for (file, (lines, jobs)) in files {
            let written = write(file.as_deref(), &lines).map_err(SendError::unavailable);
            for job in jobs {
                job.answer
                    .send(written.clone().map(|()| Receipt::confirmed()))
                    .ok();
            }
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
