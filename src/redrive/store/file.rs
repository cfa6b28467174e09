//! Reads dead letters from a file sink, and keeps markers in `<topic>.redriven`.
//! Main type: [`FileStore`].

use std::collections::HashSet;
use std::fs::{File, TryLockError};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use gts_gateway_event::without_bom;
use gts_gateway_relay::file::{FileSink, path_of, read_line};
use serde::{Deserialize, Serialize};

use super::{MarkerWriter, Record, Records, Store};

pub(super) struct FileStore {
    letters: PathBuf,
    markers: PathBuf,
}

/// One line of the marker file.
#[derive(Serialize, Deserialize)]
struct Marker {
    id: String,
    redriven: String,
}

impl FileStore {
    pub(super) fn new(sink: &FileSink, topic: &str) -> Self {
        let letters = path_of(&sink.dir, topic);
        Self {
            markers: letters.with_extension("redriven"),
            letters,
        }
    }

    fn read_letters(&self) -> Result<Records, String> {
        let path = self.letters.clone();
        let records = lines(&path)?.map(move |line| {
            let (number, line) = line.map_err(|error| file_error(&path, &error))?;
            Ok(Record {
                place: format!("{}:{number}", path.display()),
                message: read_line(&line),
            })
        });
        Ok(stream::iter(records).boxed())
    }

    fn read_markers(&self) -> Result<HashSet<String>, String> {
        let mut ids = HashSet::new();
        for line in lines(&self.markers)? {
            let (number, line) = line.map_err(|error| file_error(&self.markers, &error))?;
            match serde_json::from_slice::<Marker>(&line) {
                Ok(marker) => drop(ids.insert(marker.id)),
                // A crash cut this marker short. Its letter was not reported as redriven.
                Err(error) if error.is_eof() => {}
                Err(error) => {
                    return Err(format!(
                        "{}:{number}: not a note of a redrive: {error}",
                        self.markers.display()
                    ));
                }
            }
        }
        Ok(ids)
    }

    fn lock_markers(&self) -> Result<Box<dyn MarkerWriter>, String> {
        let path = self.markers.clone();
        let file = File::options()
            .create(true)
            .append(true)
            .open(&path)
            .map_err(|error| file_error(&path, &error))?;
        match file.try_lock() {
            Ok(()) => Ok(Box::new(MarkerFile { file, path })),
            Err(TryLockError::WouldBlock) => {
                Err(format!("{}: another redrive is under way", path.display()))
            }
            Err(TryLockError::Error(error)) => Err(file_error(&path, &error)),
        }
    }
}

impl Store for FileStore {
    fn records(&self) -> BoxFuture<'_, Result<Records, String>> {
        Box::pin(async { self.read_letters() })
    }

    fn redriven(&self) -> BoxFuture<'_, Result<HashSet<String>, String>> {
        Box::pin(async { self.read_markers() })
    }

    fn markers(&self) -> BoxFuture<'_, Result<Box<dyn MarkerWriter>, String>> {
        Box::pin(async { self.lock_markers() })
    }
}

/// The marker file. It stays locked until this is dropped.
struct MarkerFile {
    file: File,
    path: PathBuf,
}

impl MarkerFile {
    fn append(&mut self, ids: &[String], time: &str) -> io::Result<()> {
        // Each marker starts with a newline, so a truncated one does not corrupt the next.
        let mut text = Vec::new();
        for id in ids {
            text.push(b'\n');
            serde_json::to_writer(
                &mut text,
                &Marker {
                    id: id.clone(),
                    redriven: time.to_owned(),
                },
            )?;
        }
        self.file.write_all(&text)?;
        self.file.sync_data()
    }
}

impl MarkerWriter for MarkerFile {
    fn mark<'a>(
        &'a mut self,
        ids: &'a [String],
        time: &'a str,
    ) -> BoxFuture<'a, Result<(), String>> {
        Box::pin(async move {
            self.append(ids, time)
                .map_err(|error| file_error(&self.path, &error))
        })
    }
}

/// The file's non-blank lines with their numbers, up to its current length. A missing file has
/// none.
fn lines(
    path: &Path,
) -> Result<impl Iterator<Item = io::Result<(usize, Vec<u8>)>> + use<>, String> {
    let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
    let reader = match opened {
        Ok((length, file)) => Some(BufReader::new(file.take(length))),
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => return Err(file_error(path, &error)),
    };
    let lines = reader
        .into_iter()
        .flat_map(|reader| reader.split(b'\n'))
        .zip(1..);
    let lines = lines.map(|(line, number)| Ok((number, without_bom(&line?).trim_ascii().to_vec())));
    Ok(lines.filter(|line| !matches!(line, Ok((_, text)) if text.is_empty())))
}

fn file_error(path: &Path, error: &io::Error) -> String {
    format!("{}: {error}", path.display())
}
