//! [`MaskRule`]: what a role's readers do not get of the events that they may see.

use std::sync::Arc;

use gts_gateway_document::{Fault, Faults, Located, NoFiles, Node, Span, deserialize};
use gts_gateway_event::{FieldMask, HeaderFilter, Mask, MaskTarget};
use gts_gateway_id::{AttrPath, Id, IdBuf, Pattern, Query};

use crate::file::{MaskEntry, RuleEntry, With};
use crate::load::derived_id;
use crate::{Policies, Principal};

/// The keys that make a rule a mask.
const OWN_KEYS: [&str; 4] = ["mask", "key", "headers", "drop_headers"];
const SHARED_KEYS: [&str; 3] = ["id", "match", "exact"];

/// A compiled mask. It grants nothing.
#[derive(Debug)]
pub struct MaskRule {
    /// Its id, as written or derived from its content.
    pub id: Arc<str>,
    /// The role that has it.
    pub role: Arc<str>,
    /// The types that it applies to.
    pub pattern: Pattern,
    /// Whether it leaves out the types that derive from the one it names.
    is_exact: bool,
    /// The values that it masks.
    pub fields: Vec<Located<FieldMask>>,
    /// The mask on the producer's key.
    pub key: Option<Mask>,
    /// The producer's headers that pass.
    pub headers: Option<HeaderFilter>,
    /// Where it is written.
    pub span: Span,
}

impl MaskRule {
    /// A rule of no role that redacts `tag` in the types that `pattern` matches. It shows where
    /// that tag's values are.
    pub fn on_tag(pattern: Pattern, tag: &str) -> Self {
        let span = Span::file(std::path::Path::new(""));
        let value = FieldMask {
            target: MaskTarget::Tag(tag.to_owned()),
            with: Mask::Redact,
        };
        Self {
            id: tag.into(),
            role: Arc::default(),
            pattern,
            is_exact: false,
            fields: vec![Located {
                value,
                span: span.clone(),
            }],
            key: None,
            headers: None,
            span,
        }
    }

    /// Whether a rule is written as a mask.
    pub(super) fn is_one(node: &Node) -> bool {
        node.keys().any(|key| OWN_KEYS.contains(&key))
    }

    pub(super) fn compile(role: &Arc<str>, node: &Node, faults: &mut Faults) -> Option<Self> {
        let entry: RuleEntry = deserialize(node, &NoFiles, faults)?;
        for (key, _) in node.entries() {
            let name = key.text().unwrap_or_default();
            if !OWN_KEYS.contains(&name) && !SHARED_KEYS.contains(&name) {
                let help = "a mask is a rule of its own, and applies to every event of a type";
                let fault = Fault::error(format!("`{name}` does not belong on a mask"));
                faults.push(fault.at(&key.span).help(help));
            }
        }
        let pattern = pattern(&entry.pattern, entry.exact);
        let pattern = faults.take(pattern.map_err(|why| Fault::error(why).at(&entry.pattern.span)));
        let fields = entry.mask.iter().filter_map(|Located { value, span }| {
            let value = faults.take(field(value).map_err(|why| Fault::error(why).at(span)))?;
            let span = span.clone();
            Some(Located { value, span })
        });
        let fields = fields.collect();
        let headers = header_filter(entry.headers.as_deref(), &entry.drop_headers, faults);
        let is_empty = |key| {
            node.get(key)
                .is_none_or(|it| it.is_null() || it.items().is_some_and(<[Node]>::is_empty))
        };
        if headers.is_none() && OWN_KEYS.into_iter().all(is_empty) {
            faults.push(Fault::error("the mask lists nothing").at(&node.span));
        }
        let rule = Self {
            id: role.clone(),
            role: role.clone(),
            pattern: pattern?,
            is_exact: entry.exact,
            fields,
            key: entry.key.map(Mask::from),
            headers,
            span: node.span.clone(),
        };
        let id = (entry.id).unwrap_or_else(|| derived_id(role, &rule.content()));
        Some(Self {
            id: id.into(),
            ..rule
        })
    }

    /// Whether it applies to a type, for a principal with any attributes.
    pub fn matches(&self, id: Id<'_>) -> bool {
        self.matches_for(id, |_| None)
    }

    /// As a deny does, a mask applies to a principal that lacks an attribute of its pattern.
    fn matches_for<'a>(&self, id: Id<'_>, lookup: impl Fn(&str) -> Option<&'a str>) -> bool {
        let depth = |text: &str| text.matches('~').count();
        self.pattern.matches_for(id, lookup) != Some(false)
            && (!self.is_exact || depth(self.pattern.as_str()) == depth(id.as_str()))
    }

    /// Whether it needs `masking.key`.
    pub fn hashes(&self) -> bool {
        self.key == Some(Mask::Hash) || self.fields.iter().any(|field| field.with == Mask::Hash)
    }

    /// Its content without its id, as canonical text for comparing and hashing.
    pub fn content(&self) -> String {
        let fields = self.fields.iter();
        let mut fields: Vec<_> = fields
            .map(|it| format!("{} {}", it.with, it.target))
            .collect();
        fields.sort_unstable();
        let (pattern, headers) = (
            self.pattern.as_str(),
            self.headers.as_ref().map(ToString::to_string),
        );
        serde_json::json!(["mask", pattern, self.is_exact, fields, self.key, headers]).to_string()
    }
}

impl From<With> for Mask {
    fn from(with: With) -> Self {
        match with {
            With::Drop => Self::Drop,
            With::Redact => Self::Redact,
            With::Hash => Self::Hash,
            With::KeepLast(count) => Self::keep_last(count),
        }
    }
}

fn pattern(text: &str, is_exact: bool) -> Result<Pattern, String> {
    let Query { pattern, brackets } =
        Query::parse_rule(text).map_err(|error| format!("bad pattern `{text}`: {error}"))?;
    if !brackets.is_empty() {
        return Err("a mask applies to every event of a type, so it takes no predicates".into());
    }
    if pattern.ends_in_instance() {
        return Err(format!(
            "a mask applies to types, so `{text}` must end in `~` or `*`"
        ));
    }
    if is_exact && !pattern.as_str().ends_with('~') {
        return Err("`exact` needs a pattern that ends in `~`".into());
    }
    Ok(pattern)
}

fn field(MaskEntry { tag, path, with }: &MaskEntry) -> Result<FieldMask, String> {
    let target = match (tag.as_deref().map(str::trim), path) {
        (Some(""), None) => return Err("the tag is empty".into()),
        (Some(tag), None) => MaskTarget::Tag(tag.to_lowercase()),
        (None, Some(path)) => {
            let dotted = path.replace("[*]", ".*").replace("[]", ".*");
            let parsed = AttrPath::parse_pointer_or_dotted(dotted.trim_start_matches("$."));
            MaskTarget::Path(parsed.map_err(|error| format!("bad path `{path}`: {error}"))?)
        }
        _ => return Err("a mask has either a `tag` or a `path`".into()),
    };
    let with = (*with).into();
    Ok(FieldMask { target, with })
}

/// Compiles the `headers` and `drop_headers` of a mask or a route.
pub fn header_filter(
    only: Option<&[Located<String>]>,
    dropped: &[Located<String>],
    faults: &mut Faults,
) -> Option<HeaderFilter> {
    for name in only.into_iter().flatten().chain(dropped) {
        faults
            .take(HeaderFilter::verify_name(name).map_err(|why| Fault::error(why).at(&name.span)));
    }
    let texts = |names: &[Located<String>]| names.iter().map(|it| it.value.clone()).collect();
    HeaderFilter::new(only.map(texts), texts(dropped))
}

/// Reads one entry of a principal's `accepts`.
pub(super) fn accepted(text: &Located<String>) -> Result<Located<IdBuf>, Fault> {
    let fault = |why: &str| Fault::error(format!("`{text}` in `accepts` {why}")).at(&text.span);
    let value =
        IdBuf::parse(text).map_err(|error| fault(&format!("is no GTS identifier: {error}")))?;
    if !value.as_id().is_type() {
        return Err(fault("is no type").help("end it with `~`"));
    }
    let span = text.span.clone();
    Ok(Located { value, span })
}

impl Policies {
    /// The masks of all roles.
    pub fn masks(&self) -> impl Iterator<Item = &Arc<MaskRule>> {
        self.roles.values().flat_map(|role| &role.masks)
    }

    /// Whether any of the principal's roles has a mask.
    pub fn has_masks(&self, principal: &Principal) -> bool {
        self.roles_of(principal).any(|role| !role.masks.is_empty())
    }

    /// The masks of the principal's roles that apply to any of the types `ids`, by id.
    pub fn masks_for(&self, principal: &Principal, ids: &[Id<'_>]) -> Vec<Arc<MaskRule>> {
        let lookup = |attribute: &str| principal.string_attribute(attribute);
        let masks = self.roles_of(principal).flat_map(|role| &role.masks);
        let masks = masks.filter(|mask| ids.iter().any(|id| mask.matches_for(*id, lookup)));
        let mut masks: Vec<_> = masks.cloned().collect();
        masks.sort_by(|a, b| a.id.cmp(&b.id));
        masks.dedup_by(|a, b| a.id == b.id);
        masks
    }

    /// Whether a mask of the principal names a path in the type, or in any type if that is unknown.
    /// Only tagged values are kept out of details and topics for everyone.
    pub fn masks_by_path(&self, principal: &Principal, id: Option<Id<'_>>) -> bool {
        let lookup = |attribute: &str| principal.string_attribute(attribute);
        let mut masks = self.roles_of(principal).flat_map(|role| &role.masks);
        masks.any(|mask| {
            id.is_none_or(|id| mask.matches_for(id, lookup))
                && mask
                    .fields
                    .iter()
                    .any(|it| matches!(it.target, MaskTarget::Path(_)))
        })
    }

    /// The versions that the principal of this name was built for.
    pub fn accepts(&self, name: &str) -> &[Located<IdBuf>] {
        self.accepts.get(name).map_or(&[], Vec::as_slice)
    }
}
