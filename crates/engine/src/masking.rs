//! [`Masking`], the settings of masks, and the faults of masks and of `accepts` against the schemas.

use std::collections::BTreeSet;
use std::sync::Arc;

use gts_gateway_document::{Fault, Faults, Located, Secret, nearest};
use gts_gateway_event::{FieldMask, MaskTarget};
use gts_gateway_id::AttrPath;
use gts_gateway_policy::MaskRule;
use gts_gateway_schema::{Format, MaskKey, Tags, Type};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::Snapshot;

/// What masks need.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Masking {
    /// The key of `hash`, of at least 32 bytes. Equal values stay joinable while it stays the same.
    pub key: Option<Located<Secret>>,
}

impl Masking {
    /// The key, if one is set and is long enough.
    pub fn compile(&self, faults: &mut Faults) -> Option<MaskKey> {
        let key = self.key.as_ref()?;
        faults.take(MaskKey::new(key.expose().as_bytes()).ok_or_else(|| {
            let (length, least) = (key.expose().len(), MaskKey::MIN_BYTES);
            let fault = format!("`masking.key` has {length} bytes, and needs at least {least}");
            Fault::error(fault)
                .at(&key.span)
                .help("openssl rand -hex 32")
        }))
    }
}

/// The faults of masks and of `accepts`.
pub(crate) fn view_faults(snapshot: &Snapshot) -> Vec<Fault> {
    let mut faults = Vec::new();
    let mut seen = BTreeSet::new();
    for rule in (snapshot.policies().masks()).filter(|rule| seen.insert(&rule.id)) {
        if rule.hashes() && snapshot.mask_key().is_none() {
            let fault = Fault::error(format!(
                "the mask `{}` hashes, which needs `masking.key`",
                rule.id
            ));
            let help = "set `masking: { key: \"${MASK_KEY}\" }` to a secret of at least 32 bytes";
            faults.push(fault.at(&rule.span).help(help));
        }
        faults.extend(Review::new(snapshot, rule).faults());
    }
    for name in snapshot.policies().names() {
        let accepts = snapshot.policies().accepts(name).iter();
        for id in accepts.filter(|id| snapshot.catalog().resolve(id.as_id()).is_none()) {
            let message = format!("`{name}` accepts `{id}`, which is not registered");
            let known = snapshot.catalog().types().map(|it| it.id().as_str());
            faults.push(
                Fault::warning(message)
                    .at(&id.span)
                    .suggest(id.as_str(), known),
            );
        }
    }
    faults
}

/// An error for each mask with a path whose pattern matches no type, for `check`. A gateway only
/// warns of these, so that it can start before its types are registered through it.
pub fn unmatched_masks(snapshot: &Snapshot) -> Vec<Fault> {
    let has_path = |it: &Located<FieldMask>| matches!(it.target, MaskTarget::Path(_));
    let rules = snapshot.policies().masks().filter(|_| !snapshot.has_remote);
    let rules = rules.filter(|rule| rule.fields.iter().any(has_path));
    let unmatched = rules.filter(|rule| Review::new(snapshot, rule).types.is_empty());
    let fault = |rule: &Arc<MaskRule>| {
        let message = format!("the mask `{}` matches no registered type", rule.id);
        Fault::error(message)
            .at(&rule.span)
            .help("a mask on a misspelt pattern would hide nothing")
    };
    unmatched.map(fault).collect()
}

/// One mask, and the registered types that it matches.
struct Review<'a> {
    rule: &'a MaskRule,
    snapshot: &'a Snapshot,
    types: Vec<&'a Arc<Type>>,
}

impl<'a> Review<'a> {
    fn new(snapshot: &'a Snapshot, rule: &'a MaskRule) -> Self {
        let types = snapshot
            .catalog()
            .types()
            .flat_map(|it| it.with_other_messages());
        Self {
            rule,
            snapshot,
            types: types.filter(|it| rule.matches(it.id().as_id())).collect(),
        }
    }

    /// The tags of each type, found only as far as they are read.
    fn tags(&self) -> impl Iterator<Item = Tags> {
        (self.types.iter()).filter_map(|it| self.snapshot.catalog().tags(it).ok())
    }

    fn faults(&self) -> Vec<Fault> {
        let MaskRule {
            id, fields, span, ..
        } = self.rule;
        let mut faults = Vec::new();
        let xml = self.types.iter().find(|it| it.format() == Format::Xsd);
        if let Some(xml) = xml.filter(|_| !fields.is_empty()) {
            let message = format!(
                "XML cannot be masked, so the readers of `{id}` get no `{}`",
                xml.id()
            );
            faults.push(Fault::warning(message).at(span));
        }
        // The paths of XML are not known here, and its events are withheld.
        for Located {
            value: FieldMask { target, .. },
            span,
        } in fields
        {
            let fault = match target {
                MaskTarget::Path(_)
                    if xml.is_some() && self.types.iter().all(|it| it.format() == Format::Xsd) =>
                {
                    None
                }
                MaskTarget::Path(path) => self.unknown_path(path),
                MaskTarget::Tag(tag) => self.unknown_tag(tag),
            };
            faults.extend(fault.map(|fault| fault.at(span)));
        }
        faults
    }

    /// An error, unless a type that is registered later may yet have what the mask names.
    fn unknown(&self, what: &str, is_certain: bool) -> Fault {
        let MaskRule { id, pattern, .. } = self.rule;
        let message =
            format!("the mask `{id}` names {what}, which no registered version of `{pattern}` has");
        match (is_certain, self.snapshot.has_remote) {
            (true, false) => Fault::error(message),
            (true, true) => {
                Fault::warning(format!("{message}, unless the remote registry has one"))
            }
            (false, _) => Fault::warning(message),
        }
    }

    fn unknown_path(&self, path: &AttrPath) -> Option<Fault> {
        let mut near = None;
        for tags in self.tags() {
            let (step, names) = tags.verify_path(path).err()?;
            near = near.or_else(|| {
                nearest(step, names).map(|name| format!("did you mean `{name}` for `{step}`?"))
            });
        }
        let fault = self.unknown(&format!("the path `{path}`"), !self.types.is_empty());
        Some(fault.help(
            near.unwrap_or_else(|| "a mask on a misspelt path would hide nothing".to_owned()),
        ))
    }

    /// A mask may wait for a tag that schemas will get. One that is nearly a tag in use is a typo.
    fn unknown_tag(&self, tag: &str) -> Option<Fault> {
        let mut known = BTreeSet::new();
        for tags in self.tags() {
            known.extend(tags.fields().into_iter().flat_map(|field| field.tags));
            if known.contains(tag) {
                return None;
            }
        }
        // Tags such as `pii` and `phi` are one letter apart, and each has its own mask.
        let is_masked = |known: &&str| {
            let mut fields = self
                .snapshot
                .policies()
                .masks()
                .flat_map(|rule| &rule.fields);
            fields.any(|field| matches!(&field.target, MaskTarget::Tag(tag) if tag == known))
        };
        let known = || known.iter().map(String::as_str);
        let is_typo = nearest(tag, known().filter(|it| !is_masked(it))).is_some();
        Some(
            self.unknown(&format!("the tag `{tag}`"), is_typo)
                .suggest(tag, known()),
        )
    }
}
