//! [`Fingerprint`]: tells whether files have changed, without reading them.
//!
//! Links are followed, so a Kubernetes `..data` swap shows as a change of every file, though no
//! watched file is written. It also works on file systems that send no notifications.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use gts_gateway_document::Faults;
use gts_gateway_files as files;

/// A hash of the names, sizes, times and inodes of some files.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Fingerprint(u64);

impl Fingerprint {
    /// Hashes the metadata of these files, and of the files in these folders that `include`
    /// accepts.
    pub(super) fn of(paths: &[impl AsRef<Path>], include: impl Fn(&Path) -> bool) -> Self {
        let mut hasher = DefaultHasher::new();
        for root in paths.iter().map(AsRef::as_ref) {
            for file in files::list(root, &mut Faults::default())
                .iter()
                .filter(|file| *file == root || include(file))
            {
                let stamp = file.metadata().map(|it| {
                    (
                        it.ino(),
                        it.len(),
                        it.mtime(),
                        it.mtime_nsec(),
                        it.ctime(),
                        it.ctime_nsec(),
                    )
                });
                (file, stamp.ok()).hash(&mut hasher);
            }
        }
        Self(hasher.finish())
    }
}

/// Whether a file was written, replaced or removed at `time` or later.
pub(super) fn has_changed_since(file: &Path, time: SystemTime) -> bool {
    file.metadata().ok().is_none_or(|it| {
        let changed = Duration::new(it.ctime().max(0).cast_unsigned(), it.ctime_nsec() as u32);
        SystemTime::UNIX_EPOCH + changed >= time
    })
}
