//! The attributes of each [`Kind`] of entity. One table drives `/model` and the validation of
//! writes.

mod accept;
mod describe;

pub(super) use describe::{full, source};

pub(super) const SPEC_VERSION: &str = "1.0-rc2";
pub(super) const REGISTRY_ID: &str = "gts-gateway";

const COMPATIBILITIES: &[&str] = &[
    "none",
    "backward",
    "backward_transitive",
    "forward",
    "forward_transitive",
    "full",
    "full_transitive",
];

/// The later drafts' name for `ancestor`.
pub(super) const ANCESTOR_ID: &str = "ancestorid";
/// In an export, it marks a GTS version that passed admission.
pub(super) const ADMITTED: &str = "gtsadmitted";

/// The kinds of entity that have their own attributes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Root,
    Group,
    Meta,
    Version,
}

#[derive(Debug, Clone, Copy)]
enum Rule {
    /// The entity's id, a string that comes from its path.
    Id,
    /// Always shown, with this type, and ignored in a request.
    Computed(&'static str),
    /// Shown on request, with this type, and not stored among the attributes.
    Nested(&'static str),
    Text,
    NonEmpty,
    Url,
    Time,
    Labels,
    Deprecation,
    Switch,
    OneOf(&'static [&'static str]),
}

type Table = &'static [(&'static str, Rule)];

const EVERY_ENTITY: Table = &[
    ("self", Rule::Computed("url")),
    ("xid", Rule::Computed("xid")),
    ("epoch", Rule::Computed("uinteger")),
    ("createdat", Rule::Time),
    ("modifiedat", Rule::Time),
    ("name", Rule::NonEmpty),
    ("description", Rule::Text),
    ("documentation", Rule::Url),
    ("icon", Rule::Url),
    ("labels", Rule::Labels),
];
const ROOT: Table = &[
    ("registryid", Rule::Computed("string")),
    ("specversion", Rule::Computed("string")),
    ("capabilities", Rule::Nested("object")),
    ("model", Rule::Nested("object")),
    ("modelsource", Rule::Nested("object")),
    ("schemagroupsurl", Rule::Computed("url")),
    ("schemagroupscount", Rule::Computed("uinteger")),
    ("schemagroups", Rule::Nested("map")),
];
const GROUP: Table = &[
    ("schemagroupid", Rule::Id),
    ("deprecated", Rule::Deprecation),
    ("schemasurl", Rule::Computed("url")),
    ("schemascount", Rule::Computed("uinteger")),
    ("schemas", Rule::Nested("map")),
];
/// What a schema shows beside the attributes of its default version.
const SCHEMA: Table = &[
    ("schemaid", Rule::Id),
    ("self", Rule::Computed("url")),
    ("xid", Rule::Computed("xid")),
    ("metaurl", Rule::Computed("url")),
    ("meta", Rule::Nested("object")),
    ("versionsurl", Rule::Computed("url")),
    ("versionscount", Rule::Computed("uinteger")),
    ("versions", Rule::Nested("map")),
];
const META: Table = &[
    ("schemaid", Rule::Id),
    ("readonly", Rule::Computed("boolean")),
    ("compatibility", Rule::OneOf(COMPATIBILITIES)),
    (
        "compatibilityauthority",
        Rule::OneOf(&["external", "server"]),
    ),
    ("deprecated", Rule::Deprecation),
    ("validation", Rule::Switch),
    ("defaultversionid", Rule::NonEmpty),
    ("defaultversionurl", Rule::Computed("url")),
    ("defaultversionsticky", Rule::Switch),
];
const VERSION: Table = &[
    ("schemaid", Rule::Id),
    ("versionid", Rule::Id),
    ("isdefault", Rule::Computed("boolean")),
    ("ancestor", Rule::NonEmpty),
    (ANCESTOR_ID, Rule::Computed("string")),
    ("contenttype", Rule::NonEmpty),
    ("format", Rule::NonEmpty),
    ("gtsid", Rule::Nested("string")),
    (ADMITTED, Rule::Nested("boolean")),
    ("gtsimports", Rule::Nested("any")),
    ("schemaurl", Rule::Url),
    ("schema", Rule::Nested("any")),
    ("schemabase64", Rule::Nested("string")),
];

impl Kind {
    fn rules(self) -> impl Iterator<Item = &'static (&'static str, Rule)> {
        let own = match self {
            Self::Root => ROOT,
            Self::Group => GROUP,
            Self::Meta => META,
            Self::Version => VERSION,
        };
        own.iter().chain(EVERY_ENTITY)
    }

    fn rule(self, name: &str) -> Option<Rule> {
        // A version's attributes may arrive among those of its schema.
        let beside = if self == Self::Version { SCHEMA } else { &[] };
        self.rules()
            .chain(beside)
            .find(|(known, _)| *known == name)
            .map(|(_, rule)| *rule)
    }

    /// Whether a request can set this attribute.
    pub(super) fn stores(self, name: &str) -> bool {
        !matches!(name, "$schema" | "shortself")
            && !matches!(
                self.rule(name),
                Some(Rule::Id | Rule::Computed(_) | Rule::Nested(_))
            )
    }
}
