//! [`NameTable`]: the names that events use, and the type that each stands for.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeMap;

use gts_gateway_id::{Id, IdBuf};
use serde::Deserialize;

use super::template::NameTemplate;

/// Maps a name to a type, and back.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "BTreeMap<String, String>")]
pub(super) struct NameTable {
    exact: BTreeMap<String, String>,
    /// The first exact name of each type.
    names: BTreeMap<String, String>,
    /// A name and its type. The one with the most fixed text comes first.
    patterns: Vec<(NameTemplate, NameTemplate)>,
}

impl TryFrom<BTreeMap<String, String>> for NameTable {
    type Error = String;

    fn try_from(entries: BTreeMap<String, String>) -> Result<Self, String> {
        let (mut exact, mut names, mut patterns) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
        for (name, type_id) in entries {
            let (from, to) = (NameTemplate::parse(&name)?, NameTemplate::parse(&type_id)?);
            let is_unknown = |used: &&str| !from.placeholders().any(|it| it == *used);
            if let Some(unknown) = to.placeholders().find(is_unknown) {
                return Err(format!(
                    "`{name}` has no `{{{unknown}}}` for its type to use"
                ));
            }
            match Id::parse(&to.example()) {
                Ok(id) if id.is_type() => {}
                Ok(_) => return Err(format!("`{type_id}` is no type: end it with `~`")),
                Err(error) => return Err(format!("`{type_id}` is no GTS type: {error}")),
            }
            if from.placeholders().next().is_some() {
                patterns.push((from, to));
            } else {
                names.entry(type_id.clone()).or_insert_with(|| name.clone());
                exact.insert(name, type_id);
            }
        }
        patterns.sort_by_key(|(name, _)| Reverse(name.fixed_length()));
        Ok(Self {
            exact,
            names,
            patterns,
        })
    }
}

impl NameTable {
    /// The type that `name` stands for.
    pub(super) fn type_of(&self, name: &str) -> Option<Cow<'_, str>> {
        if let Some(type_id) = self.exact.get(name) {
            return Some(Cow::Borrowed(type_id));
        }
        let mut patterns = self.patterns.iter();
        let found = patterns.find_map(|(pattern, type_id)| type_id.fill(&pattern.read(name)?));
        found.map(Cow::Owned)
    }

    /// What an event that was called `old` is called as a `target`.
    pub(super) fn name_of(&self, target: &IdBuf, old: &str) -> Option<String> {
        let family = target.as_id().family();
        let spellings = [target.as_str(), &family];
        let fits = |name: &String| {
            self.type_of(name)
                .is_some_and(|it| spellings.contains(&&*it))
        };
        let by_pattern = |type_id: &str| {
            self.patterns.iter().find_map(|(pattern, of_type)| {
                let mut values = of_type.read(type_id)?;
                // What the type does not tell stays as it was, but for the old version's patch.
                let kept = pattern.read(old).into_iter().flatten();
                values.extend(kept.filter(|(name, _)| *name != "patch"));
                pattern.fill(&values).filter(fits)
            })
        };
        Some(old.to_owned()).filter(fits).or_else(|| {
            let mut spellings = spellings.into_iter();
            spellings.find_map(|it| self.names.get(it).cloned().or_else(|| by_pattern(it)))
        })
    }
}
