//! Adds whole lines to a file, durably. The main function is [`append`].

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

/// Appends `lines` and syncs them, or leaves the file as it was.
///
/// The file is opened each time, so it may be moved or removed at any moment. It is locked, so
/// several processes may share it.
pub(super) fn append(path: &Path, lines: &[u8]) -> io::Result<()> {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."));
    if !folder.is_dir() {
        fs::create_dir_all(folder)?;
        sync_folder(&folder.join(".."))?;
    }
    let mut file = File::options()
        .read(true)
        .append(true)
        .create(true)
        .open(path)?;
    file.lock().or_else(|error| {
        if error.kind() == io::ErrorKind::Unsupported {
            Ok(())
        } else {
            Err(error)
        }
    })?;
    let length = drop_torn_line(&mut file)?;
    if length == 0 {
        sync_folder(folder)?;
    }
    let written = file.write_all(lines).and_then(|()| file.sync_data());
    if written.is_err() {
        file.set_len(length).ok();
    }
    written
}

/// A new file survives a power cut only once its folder is synced.
fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(folder)?.sync_all()
    } else {
        Ok(())
    }
}

/// Removes a partial last line, and returns the new length. A crash left it, before any confirmation.
fn drop_torn_line(file: &mut File) -> io::Result<u64> {
    let length = file.metadata()?.len();
    let mut end = length;
    while end > 0 {
        let start = end.saturating_sub(4096);
        let mut block = vec![0; (end - start) as usize];
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut block)?;
        if let Some(newline) = memchr::memrchr(b'\n', &block) {
            end = start + newline as u64 + 1;
            break;
        }
        end = start;
    }
    if end < length {
        file.set_len(end)?;
    }
    Ok(end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_torn_by_a_crash_does_not_spoil_the_next() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("topic.jsonl");
        let long = format!("1\n{}", "x".repeat(10_000));
        for (before, after) in [
            ("", "2\n"),
            ("1\n", "1\n2\n"),
            ("1\n{\"a", "1\n2\n"),
            ("{", "2\n"),
            (&long, "1\n2\n"),
        ] {
            fs::write(&path, before).unwrap();
            append(&path, b"2\n").unwrap();
            assert_eq!(fs::read_to_string(&path).unwrap(), after);
        }
    }
}
