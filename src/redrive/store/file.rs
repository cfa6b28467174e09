//! Dead letters in a file sink's JSON Lines, with the ledger in `<topic>.redriven`: [`Lines`].

use std::collections::HashSet;
use std::fs::{File, TryLockError};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream};
use gts_gateway_event::without_bom;
use gts_gateway_relay::file::{FileSink, path_of, read_line};
use serde::{Deserialize, Serialize};

use super::{Ledger, Record, Records, Store};

pub(super) struct Lines {
    letters: PathBuf,
    ledger: PathBuf,
}

/// A line of the ledger.
#[derive(Serialize, Deserialize)]
struct Note {
    id: String,
    redriven: String,
}

impl Lines {
    pub(super) fn new(sink: &FileSink, topic: &str) -> Self {
        let letters = path_of(&sink.dir, topic);
        Self {
            ledger: letters.with_extension("redriven"),
            letters,
        }
    }

    fn read_letters(&self) -> Result<Records, String> {
        let path = self.letters.clone();
        let records = lines(&path)?.map(move |line| {
            let (number, line) = line.map_err(|error| trouble(&path, &error))?;
            Ok(Record {
                place: format!("{}:{number}", path.display()),
                message: read_line(&line),
            })
        });
        Ok(stream::iter(records).boxed())
    }

    fn read_ledger(&self) -> Result<HashSet<String>, String> {
        let mut ids = HashSet::new();
        for line in lines(&self.ledger)? {
            let (number, line) = line.map_err(|error| trouble(&self.ledger, &error))?;
            match serde_json::from_slice::<Note>(&line) {
                Ok(note) => drop(ids.insert(note.id)),
                // A note that a crash cut short. Its letter was not reported as redriven.
                Err(error) if error.is_eof() => {}
                Err(error) => {
                    return Err(format!(
                        "{}:{number}: not a note of a redrive: {error}",
                        self.ledger.display()
                    ));
                }
            }
        }
        Ok(ids)
    }

    fn lock_ledger(&self) -> Result<Box<dyn Ledger>, String> {
        let path = self.ledger.clone();
        let file = File::options()
            .create(true)
            .append(true)
            .open(&path)
            .map_err(|error| trouble(&path, &error))?;
        match file.try_lock() {
            Ok(()) => Ok(Box::new(Notes { file, path })),
            Err(TryLockError::WouldBlock) => {
                Err(format!("{}: another redrive is under way", path.display()))
            }
            Err(TryLockError::Error(error)) => Err(trouble(&path, &error)),
        }
    }
}

impl Store for Lines {
    fn records(&self) -> BoxFuture<'_, Result<Records, String>> {
        Box::pin(async { self.read_letters() })
    }

    fn redriven(&self) -> BoxFuture<'_, Result<HashSet<String>, String>> {
        Box::pin(async { self.read_ledger() })
    }

    fn ledger(&self) -> BoxFuture<'_, Result<Box<dyn Ledger>, String>> {
        Box::pin(async { self.lock_ledger() })
    }
}

/// The ledger's file, locked for as long as this lives.
struct Notes {
    file: File,
    path: PathBuf,
}

impl Notes {
    fn append(&mut self, ids: &[String], time: &str) -> io::Result<()> {
        // Each note starts its own line, so one that was cut short spoils no other.
        let mut text = Vec::new();
        for id in ids {
            text.push(b'\n');
            serde_json::to_writer(
                &mut text,
                &Note {
                    id: id.clone(),
                    redriven: time.to_owned(),
                },
            )?;
        }
        self.file.write_all(&text)?;
        self.file.sync_data()
    }
}

impl Ledger for Notes {
    fn note<'a>(
        &'a mut self,
        ids: &'a [String],
        time: &'a str,
    ) -> BoxFuture<'a, Result<(), String>> {
        Box::pin(async move {
            self.append(ids, time)
                .map_err(|error| trouble(&self.path, &error))
        })
    }
}

/// The numbered lines that are not blank, as far as the file reaches now. A missing file has none.
fn lines(
    path: &Path,
) -> Result<impl Iterator<Item = io::Result<(usize, Vec<u8>)>> + use<>, String> {
    let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
    let reader = match opened {
        Ok((length, file)) => Some(BufReader::new(file.take(length))),
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => return Err(trouble(path, &error)),
    };
    let lines = reader
        .into_iter()
        .flat_map(|reader| reader.split(b'\n'))
        .zip(1..);
    let lines = lines.map(|(line, number)| Ok((number, without_bom(&line?).trim_ascii().to_vec())));
    Ok(lines.filter(|line| !matches!(line, Ok((_, text)) if text.is_empty())))
}

fn trouble(path: &Path, error: &io::Error) -> String {
    format!("{}: {error}", path.display())
}
