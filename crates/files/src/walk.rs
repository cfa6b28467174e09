//! Lists the files of a folder, and shortens paths.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};
use std::{fs, io};

use gts_gateway_document::{Fault, Faults};

/// The files under `root` in name order, or `root` itself if it is a file.
///
/// Names that start with `.` are skipped, which also leaves out the copies that Kubernetes keeps
/// in a ConfigMap's folder. Links are followed, each folder once.
pub fn list(root: &Path, faults: &mut Faults) -> Vec<PathBuf> {
    let mut found = Vec::new();
    let mut seen = HashSet::new();
    let mut pending = vec![root.to_owned()];
    while let Some(path) = pending.pop() {
        match fs::metadata(&path) {
            Ok(metadata) if metadata.is_dir() => match entries(&path, &mut seen) {
                Ok(entries) => pending.extend(entries.into_iter().rev()),
                Err(error) => faults
                    .push(Fault::error(format!("cannot read the folder: {error}")).in_file(&path)),
            },
            Ok(metadata) if metadata.is_file() || path == root => found.push(path),
            Ok(_) => {}
            Err(error) => {
                faults.push(Fault::error(format!("cannot open it: {error}")).in_file(&path))
            }
        }
    }
    found
}

fn entries(folder: &Path, seen: &mut HashSet<PathBuf>) -> io::Result<Vec<PathBuf>> {
    let mut entries = Vec::new();
    if seen.insert(folder.canonicalize()?) {
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            if !entry.file_name().as_encoded_bytes().starts_with(b".") {
                entries.push(entry.path());
            }
        }
    }
    entries.sort();
    Ok(entries)
}

/// The same path without `.`. A `..` is resolved only after a folder that is not a link.
pub fn normalize(path: &Path) -> PathBuf {
    let mut tidied = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir
                if tidied.file_name().is_some() && tidied.is_dir() && !tidied.is_symlink() =>
            {
                tidied.pop();
            }
            other => tidied.push(other),
        }
    }
    if tidied.as_os_str().is_empty() {
        PathBuf::from(".")
    } else {
        tidied
    }
}
