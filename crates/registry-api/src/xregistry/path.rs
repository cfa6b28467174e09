//! What a URL points at. The main type is [`Target`].

use http::Method;
use percent_encoding::percent_decode_str;

use super::problem::Problem;

/// The suffix that asks for an entity's attributes instead of its document.
pub(super) const DETAILS: &str = "$details";
const MAX_ID_LENGTH: usize = 128;

/// A schema's group and its own id.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct SchemaPath {
    pub(super) group: String,
    pub(super) schema: String,
}

impl SchemaPath {
    pub(super) fn xid(&self) -> String {
        format!("/schemagroups/{}/schemas/{}", self.group, self.schema)
    }

    pub(super) fn version_xid(&self, version: &str) -> String {
        format!("{}/versions/{version}", self.xid())
    }
}

/// A depth in the tree of entities.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Level {
    Root,
    Group,
    Schema,
    Version,
}

impl Level {
    /// The collection that an entity of this level holds, and the level of its members.
    pub(super) fn collection(self) -> Option<(&'static str, Self)> {
        match self {
            Self::Root => Some(("schemagroups", Self::Group)),
            Self::Group => Some(("schemas", Self::Schema)),
            Self::Schema => Some(("versions", Self::Version)),
            Self::Version => None,
        }
    }
}

/// An entity, a collection or one of the documents that describe the server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Target {
    Capabilities,
    Model,
    ModelSource,
    Export,
    Root,
    Groups,
    Group(String),
    Schemas(String),
    Schema(SchemaPath),
    Meta(SchemaPath),
    Versions(SchemaPath),
    Version(SchemaPath, String),
}

impl Target {
    /// Reads the path below the API's root, and tells whether it ends in `$details`.
    pub(super) fn parse(path: &str) -> Result<(Self, bool), Problem> {
        let unknown = || Problem::api_not_found(path);
        let decoded = path
            .split('/')
            .filter(|segment| !segment.is_empty())
            .map(|segment| {
                percent_decode_str(segment)
                    .decode_utf8()
                    .map_err(|_| unknown())
            })
            .collect::<Result<Vec<_>, _>>()?;
        let mut segments: Vec<&str> = decoded.iter().map(AsRef::as_ref).collect();
        let mut details = false;
        if let Some(last) = segments.last_mut()
            && let Some(id) = last.strip_suffix(DETAILS)
        {
            (*last, details) = (id, true);
        }
        if segments.iter().any(|segment| segment.contains('/')) {
            return Err(unknown());
        }
        let target = match *segments.as_slice() {
            [] => Self::Root,
            ["capabilities"] => Self::Capabilities,
            ["model"] => Self::Model,
            ["modelsource"] => Self::ModelSource,
            ["export"] => Self::Export,
            ["schemagroups"] => Self::Groups,
            ["schemagroups", group] => Self::Group(group.to_owned()),
            ["schemagroups", group, "schemas"] => Self::Schemas(group.to_owned()),
            ["schemagroups", group, "schemas", schema, ref rest @ ..] => {
                let at = SchemaPath {
                    group: group.to_owned(),
                    schema: schema.to_owned(),
                };
                match *rest {
                    [] => Self::Schema(at),
                    ["meta"] => Self::Meta(at),
                    ["versions"] => Self::Versions(at),
                    ["versions", version] => Self::Version(at, version.to_owned()),
                    _ => return Err(unknown()),
                }
            }
            _ => return Err(unknown()),
        };
        if details && !target.has_document() {
            return Err(unknown().detail("`$details` is for a schema or one of its versions"));
        }
        Ok((target, details))
    }

    pub(super) fn has_document(&self) -> bool {
        matches!(self, Self::Schema(_) | Self::Version(..))
    }

    pub(super) fn schema_path(&self) -> Option<&SchemaPath> {
        match self {
            Self::Schema(at) | Self::Meta(at) | Self::Versions(at) | Self::Version(at, _) => {
                Some(at)
            }
            _ => None,
        }
    }

    /// The level of the entity, or of the collection's members.
    pub(super) fn level(&self) -> Level {
        match self {
            Self::Capabilities | Self::Model | Self::ModelSource | Self::Export | Self::Root => {
                Level::Root
            }
            Self::Groups | Self::Group(_) => Level::Group,
            Self::Schemas(_) | Self::Schema(_) | Self::Meta(_) => Level::Schema,
            Self::Versions(_) | Self::Version(..) => Level::Version,
        }
    }

    /// The allowed methods, as an `Allow` header lists them.
    pub(super) fn methods(&self) -> &'static str {
        match self {
            Self::Capabilities | Self::Model | Self::ModelSource | Self::Export => "GET, HEAD",
            Self::Root => "GET, HEAD, PUT, PATCH, POST",
            Self::Meta(_) => "GET, HEAD, PUT, PATCH",
            Self::Groups | Self::Schemas(_) | Self::Versions(_) => "GET, HEAD, PATCH, POST, DELETE",
            Self::Group(_) | Self::Schema(_) => "GET, HEAD, PUT, PATCH, POST, DELETE",
            Self::Version(..) => "GET, HEAD, PUT, PATCH, DELETE",
        }
    }

    pub(super) fn allows(&self, method: &Method) -> bool {
        self.methods()
            .split(", ")
            .any(|name| name == method.as_str())
    }
}

/// Rejects an invalid entity id. `attribute` names it in the error.
pub(super) fn verify_id(attribute: &str, id: &str) -> Result<(), Problem> {
    let starts_well = id.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_');
    let allowed = |c: char| c.is_ascii_alphanumeric() || "-._~:@".contains(c);
    if starts_well && id.len() <= MAX_ID_LENGTH && id.chars().all(allowed) {
        return Ok(());
    }
    let shown: String = id.chars().take(MAX_ID_LENGTH + 1).collect();
    Err(Problem::invalid(
        attribute,
        format!(
            "{shown:?} is no id: one has 1 to {MAX_ID_LENGTH} letters, digits and `-._~:@`, and \
             starts with a letter, a digit or `_`"
        ),
    ))
}
