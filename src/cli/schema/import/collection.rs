//! Reads a folder or a file of schemas that have no GTS identifiers. The main type is [`Collection`].

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults, Syntax};
use gts_gateway_files as files;
use gts_gateway_registry::library::{Document, Library, OnSeveral, read_unnamed};
use gts_gateway_schema::{Definition, Format, imports};

use super::asyncapi;
use super::candidate::{self, Candidate};
use super::naming::{Name, Overrides, Version, hash_suffix};
use super::report::{Action, Entry};

/// The schemas of a source, and the files that they may name.
pub(super) struct Collection {
    pub(super) library: Library,
    /// By their indexes in the library.
    pub(super) candidates: BTreeMap<usize, Candidate>,
    /// The files and messages that give no candidate.
    pub(super) others: Vec<Entry>,
}

/// The versions of one schema, oldest first, and their identifier up to its version.
pub(super) type Series = (String, Vec<usize>);

impl Collection {
    /// Reads every file of `source` that is not under `except`.
    pub(super) fn read(source: &Path, except: Option<&Path>) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        let mut paths = files::list(source, &mut faults);
        faults.into_result()?;
        let is_file = source.is_file();
        let root = source.parent().filter(|_| is_file).unwrap_or(source);
        let except = except.and_then(|folder| folder.canonicalize().ok());
        let is_excepted = |path: &Path| {
            let real = path.canonicalize().unwrap_or_default();
            except
                .as_ref()
                .is_some_and(|folder| real.starts_with(folder))
        };
        paths.retain(|path| is_file || may_be_schema(path) && !is_excepted(path));
        let real_root = files::normalize(root).canonicalize();
        let mut collection = Self {
            library: Library::new(real_root.into_iter().collect(), OnSeveral::Last),
            candidates: BTreeMap::new(),
            others: Vec::new(),
        };
        // Where several files define a name, the library takes the last, which is so the newest.
        paths.sort_by_cached_key(|path| Name::of_path(path.strip_prefix(root).unwrap_or(path)).1);
        let mut apis = Vec::new();
        for path in &paths {
            let relative = path.strip_prefix(root).unwrap_or(path);
            match read_unnamed(path).and_then(|it| candidate::by_content(it, path)) {
                Ok(document) => apis.extend(collection.add_file(document, path, relative)),
                Err(fault) => collection.refuse(relative, &fault),
            }
        }
        if is_file {
            collection.library.add_siblings(source);
        }
        for (path, source, document) in apis {
            collection.add_messages(&document, &path, &source);
        }
        Ok(collection)
    }

    /// Returns an AsyncAPI document, whose messages may be in files that are not read yet.
    fn add_file(
        &mut self,
        document: Definition,
        path: &Path,
        relative: &Path,
    ) -> Option<(PathBuf, String, Arc<serde_json::Value>)> {
        let source = relative.display().to_string();
        let json = document.json.clone();
        let own = json.as_deref().cloned().map(Definition::from_json);
        let has_id =
            matches!(own, Some(Ok(Some(_)))) || source.contains("gts.") && source.contains('~');
        let api = json.filter(|json| json.get("asyncapi").is_some());
        let candidates = match has_id || api.is_some() {
            true => Vec::new(),
            false => candidate::in_document(&document, path, relative),
        };
        if candidates.is_empty() {
            self.add_document(document, path, true);
            match (&api, has_id) {
                (Some(_), _) => {}
                (None, true) => self.pass_over(&source, "it has a GTS identifier already"),
                (None, false) => self.pass_over(&source, "it is not a schema"),
            }
        }
        for (rank, candidate) in candidates.into_iter().enumerate() {
            self.add(candidate, path, rank == 0);
        }
        api.map(|api| (path.to_owned(), source, api))
    }

    fn add_messages(&mut self, document: &Arc<serde_json::Value>, path: &Path, source: &str) {
        let messages = asyncapi::messages(&self.library, document, path, source);
        if messages.is_empty() {
            self.pass_over(source, "it has no message of AsyncAPI 2 or 3");
        }
        for (source, payload) in messages {
            match payload {
                Ok(Some((candidate, file))) => self.add(candidate, &file, false),
                Ok(None) => self.pass_over(&source, "the message has no payload"),
                Err(cause) => self
                    .others
                    .push(Entry::new(source, Action::Refused).because(cause)),
            }
        }
    }

    fn add(&mut self, candidate: Candidate, path: &Path, is_whole_file: bool) {
        let index = self.add_document(candidate.definition.clone(), path, is_whole_file);
        self.candidates.insert(index, candidate);
    }

    fn add_document(&mut self, definition: Definition, path: &Path, is_whole_file: bool) -> usize {
        let document = Document {
            definition: Arc::new(definition),
            path: Some(path.to_owned()),
            has_id: false,
        };
        self.library.add(document, is_whole_file)
    }

    fn pass_over(&mut self, source: &str, why: impl Into<String>) {
        (self.others).push(Entry::new(source.to_owned(), Action::PassedOver).because(why));
    }

    fn refuse(&mut self, relative: &Path, fault: &Fault) {
        let entry = Entry::new(relative.display().to_string(), Action::Refused);
        self.others.push(entry.because_of([fault]));
    }

    /// Groups the candidates into the versions of one schema each.
    pub(super) fn series(&mut self, overrides: &Overrides) -> Vec<Series> {
        let mut by_stem: BTreeMap<String, BTreeMap<(String, Name), Vec<usize>>> = BTreeMap::new();
        for (index, candidate) in &self.candidates {
            let format = candidate.definition.format.to_string();
            let namesakes = by_stem.entry(candidate.name.stem(overrides)).or_default();
            let versions = namesakes.entry((format, candidate.name.clone()));
            versions.or_default().push(*index);
        }
        let mut series = Vec::new();
        for (stem, namesakes) in by_stem {
            let formats: BTreeSet<_> = namesakes.keys().map(|(format, _)| format.clone()).collect();
            let count = namesakes.len();
            for ((format, name), versions) in namesakes {
                let suffix = match count {
                    1 => String::new(),
                    _ if formats.len() == count => {
                        format!("_{}", format.to_lowercase().replace(' ', "_"))
                    }
                    _ => hash_suffix(&format!("{format}\n{}", name.in_full())),
                };
                series.push((stem.clone() + &suffix, self.in_order(versions)));
            }
        }
        series
    }

    /// Sorts versions, and drops each that has the `$id` and the version of an earlier file.
    fn in_order(&mut self, mut versions: Vec<usize>) -> Vec<usize> {
        let key = |index: &usize| {
            self.candidates
                .get(index)
                .map(|it| (it.version.clone(), natural(&it.source)))
        };
        versions.sort_by_cached_key(key);
        let mut first_files = HashMap::new();
        let mut repeated = Vec::new();
        versions.retain(|index| {
            let Some(candidate) = self.candidates.get(index) else {
                return false;
            };
            let id = candidate
                .definition
                .json
                .as_deref()
                .and_then(imports::written_id);
            let Some(id) = id.filter(|_| matches!(candidate.version, Version::Numbered(_))) else {
                return true;
            };
            let first = *first_files
                .entry((id, &candidate.version))
                .or_insert(&candidate.source);
            let is_first = *first == candidate.source;
            repeated.extend((!is_first).then(|| (*index, format!("{first} has the same `$id`"))));
            is_first
        });
        for (index, why) in repeated {
            if let Some(candidate) = self.candidates.remove(&index) {
                self.pass_over(&candidate.source, why);
            }
        }
        versions
    }
}

/// Iglu's files have a version for a name, and no extension.
fn may_be_schema(path: &Path) -> bool {
    match path.extension().map(|it| it.to_string_lossy()) {
        Some(extension) => {
            Syntax::of(path).is_some() || Format::from_extension(&extension).is_some()
        }
        None => Version::split(&path.file_name().unwrap_or_default().to_string_lossy())
            .1
            .major()
            .is_some(),
    }
}

/// A key that sorts `a9` before `a10`.
fn natural(text: &str) -> Vec<(usize, Vec<u8>)> {
    let runs =
        (text.as_bytes()).chunk_by(|one, next| one.is_ascii_digit() && next.is_ascii_digit());
    let weight = |run: &[u8]| {
        if run.iter().all(u8::is_ascii_digit) {
            run.len()
        } else {
            usize::MAX
        }
    };
    runs.map(|run| (weight(run), run.to_vec())).collect()
}
