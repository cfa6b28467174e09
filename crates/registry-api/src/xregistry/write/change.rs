//! Parses a write request to any URL into a [`Change`].

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use gts_gateway_event::json::{self, Kind, Node};
use gts_gateway_schema::Format;
use http::Method;
use serde_json::{Map, Value};

use super::super::document::Document;
use super::super::headers;
use super::super::path::{SchemaPath, Target};
use super::super::problem::Problem;
use super::super::record::Merge;
use super::super::request::Request;

pub(super) type Attributes = Map<String, Value>;

/// Entities to create or update, from the root down. An entity without attributes is only a parent
/// of a changed one.
#[derive(Debug)]
pub(super) struct Change {
    pub(super) merge: Merge,
    pub(super) root: Option<Attributes>,
    pub(super) groups: Vec<GroupChange>,
    pub(super) warnings: Vec<String>,
}

#[derive(Debug)]
pub(super) struct GroupChange {
    pub(super) id: String,
    pub(super) attributes: Option<Attributes>,
    pub(super) schemas: Vec<SchemaChange>,
}

#[derive(Debug, Default)]
pub(super) struct SchemaChange {
    pub(super) id: String,
    pub(super) meta: Option<Attributes>,
    /// The attributes given at the schema's level, which apply to its default version.
    pub(super) default: Option<VersionChange>,
    pub(super) versions: Vec<VersionChange>,
}

#[derive(Debug)]
pub(super) struct VersionChange {
    /// Without one, the server chooses.
    pub(super) id: Option<String>,
    pub(super) attributes: Attributes,
    pub(super) content: Content,
}

#[derive(Debug)]
pub(super) enum Content {
    Unchanged,
    /// The document is empty, or is at `schemaurl`.
    Absent,
    /// A document, with its default media type.
    Given(Document, Option<&'static str>),
}

impl Change {
    pub(super) fn read(request: &Request, body: Bytes) -> Result<Self, Problem> {
        let is_post = request.method == Method::POST;
        if request.carries_document() {
            if request.method == Method::PATCH {
                return Err(Problem::named(
                    "details_required",
                    "$details suffixed is needed when using PATCH for this Resource",
                ));
            }
            let version = VersionChange::from_document(headers::read(&request.headers)?, body)?;
            return Self::of_version(Merge::Patch, &request.target, version, is_post);
        }
        headers::reject_attributes(&request.headers)?;
        let merge = if request.method == Method::PATCH {
            Merge::Patch
        } else {
            Merge::Replace
        };
        let text = if body.trim_ascii().is_empty() {
            &b"{}"[..]
        } else {
            body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&body)
        };
        let scan = json::scan(text).map_err(|error| {
            Problem::bad_request(format!("the body is not usable JSON: {error}"))
        })?;
        let node = scan.root();
        let mut change = Self {
            merge,
            root: None,
            groups: Vec::new(),
            warnings: Vec::new(),
        };
        match &request.target {
            Target::Groups => change.groups = collection(Some(node), GroupChange::read)?,
            Target::Group(id) if is_post => {
                change.skip_others(node, "schemas")?;
                change.within(id, collection(node.get("schemas"), SchemaChange::read)?);
            }
            Target::Group(id) => change.groups.push(GroupChange::read(id.clone(), node)?),
            Target::Schemas(group) => {
                change.within(group, collection(Some(node), SchemaChange::read)?)
            }
            Target::Schema(at) if !is_post => change.within(
                &at.group,
                vec![SchemaChange::read(at.schema.clone(), node)?],
            ),
            Target::Schema(_) | Target::Version(..) => {
                return Self::of_version(
                    merge,
                    &request.target,
                    VersionChange::read(node)?,
                    is_post,
                );
            }
            Target::Meta(at) => change.at(
                at,
                SchemaChange {
                    meta: Some(attributes(node, &[])?),
                    ..SchemaChange::default()
                },
            ),
            Target::Versions(at) => {
                let versions = collection(Some(node), VersionChange::read_member)?;
                change.at(
                    at,
                    SchemaChange {
                        versions,
                        ..SchemaChange::default()
                    },
                );
            }
            _ => {
                if is_post {
                    change.skip_others(node, "schemagroups")?;
                } else {
                    change.root = Some(attributes(node, &["schemagroups"])?);
                }
                change.groups = collection(node.get("schemagroups"), GroupChange::read)?;
            }
        }
        Ok(change)
    }

    fn of_version(
        merge: Merge,
        target: &Target,
        version: VersionChange,
        is_post: bool,
    ) -> Result<Self, Problem> {
        let schema = match target {
            Target::Version(_, id) => SchemaChange {
                versions: vec![version.named(id.clone())?],
                ..SchemaChange::default()
            },
            _ if is_post => SchemaChange {
                versions: vec![version],
                ..SchemaChange::default()
            },
            _ => SchemaChange {
                default: Some(version),
                ..SchemaChange::default()
            },
        };
        let mut change = Self {
            merge,
            root: None,
            groups: Vec::new(),
            warnings: Vec::new(),
        };
        change.at(target.schema_path().ok_or_else(Problem::not_found)?, schema);
        Ok(change)
    }

    fn within(&mut self, group: &str, schemas: Vec<SchemaChange>) {
        self.groups.push(GroupChange {
            id: group.to_owned(),
            attributes: None,
            schemas,
        });
    }

    fn at(&mut self, at: &SchemaPath, schema: SchemaChange) {
        self.within(
            &at.group,
            vec![SchemaChange {
                id: at.schema.clone(),
                ..schema
            }],
        );
    }

    /// Skips everything but the collection `ours`. A `POST` takes only collections, and a document
    /// may have others, such as messages.
    fn skip_others(&mut self, node: Node, ours: &str) -> Result<(), Problem> {
        let others: Vec<String> = members(node)?
            .map(|(name, _)| name)
            .filter(|name| name != ours)
            .collect();
        match others.first() {
            Some(name) if node.get(ours).is_none() => {
                let title = format!("An unknown attribute ({name}) was specified");
                return Err(Problem::named("unknown_attribute", title)
                    .detail(format!("a POST here takes `{ours}`")));
            }
            Some(_) => self.warnings.push(format!(
                "only `{ours}` is read here; passed over: {}",
                others.join(", ")
            )),
            None => {}
        }
        Ok(())
    }
}

impl GroupChange {
    fn read(id: String, node: Node) -> Result<Self, Problem> {
        let attributes = attributes(node, &["schemas"])?;
        verify_named("schemagroup", &attributes, &id)?;
        Ok(Self {
            id,
            attributes: Some(attributes),
            schemas: collection(node.get("schemas"), SchemaChange::read)?,
        })
    }
}

impl SchemaChange {
    fn read(id: String, node: Node) -> Result<Self, Problem> {
        let meta = present(node.get("meta"))
            .map(|meta| attributes(meta, &[]))
            .transpose()?;
        let versions = collection(node.get("versions"), VersionChange::read_member)?;
        Ok(Self {
            id,
            meta,
            default: Some(VersionChange::read(node)?),
            versions,
        })
    }
}

impl VersionChange {
    fn new(attributes: Attributes, content: Content) -> Result<Self, Problem> {
        let id = match attributes.get("versionid") {
            None | Some(Value::Null) => None,
            Some(Value::String(id)) => Some(id.clone()),
            Some(_) => return Err(Problem::invalid("versionid", "it must be a string")),
        };
        Ok(Self {
            id,
            attributes,
            content,
        })
    }

    fn from_document(mut attributes: Attributes, body: Bytes) -> Result<Self, Problem> {
        let is_elsewhere = !attributes
            .entry("schemaurl")
            .or_insert(Value::Null)
            .is_null();
        match (body.is_empty(), is_elsewhere) {
            (true, _) => Self::new(attributes, Content::Absent),
            (false, false) => Self::new(attributes, Content::Given(Document::receive(body)?, None)),
            (false, true) => Err(Problem::bad_request(
                "with `xRegistry-schemaurl` the body must be empty",
            )),
        }
    }

    fn read(node: Node) -> Result<Self, Problem> {
        const CONTENT_FIELDS: [&str; 3] = ["schema", "schemabase64", "schemaurl"];
        let mut attributes = attributes(node, &["schema", "schemabase64", "meta", "versions"])?;
        let format = attributes
            .get("format")
            .and_then(Value::as_str)
            .and_then(Format::from_name);
        let given: Vec<_> = CONTENT_FIELDS
            .into_iter()
            .filter_map(|field| Some((field, present(node.get(field))?)))
            .collect();
        let content = match given.as_slice() {
            [] if CONTENT_FIELDS.iter().all(|field| node.get(field).is_none()) => {
                Content::Unchanged
            }
            [] | [("schemaurl", _)] => Content::Absent,
            [("schema", document)] => {
                let text = document.as_str();
                let media_type = match (format, &text) {
                    (_, None) => "application/json",
                    (Some(Format::Xsd), _) => Format::Xsd.media_type(),
                    _ => "text/plain; charset=utf-8",
                };
                let text = text.map_or_else(|| document.raw().to_owned(), Into::into);
                Content::Given(Document::receive(text.into())?, Some(media_type))
            }
            [(field, encoded)] => {
                let bytes = encoded
                    .as_str()
                    .and_then(|text| STANDARD.decode(&*text).ok());
                let bytes = bytes
                    .ok_or_else(|| Problem::invalid(field, "it must be a string in base64"))?;
                Content::Given(Document::receive(bytes.into())?, None)
            }
            _ => {
                return Err(Problem::bad_request(
                    "only one of `schema`, `schemabase64` and `schemaurl` may be given",
                ));
            }
        };
        if !matches!(content, Content::Unchanged) {
            attributes.entry("schemaurl").or_insert(Value::Null);
        }
        Self::new(attributes, content)
    }

    fn read_member(id: String, node: Node) -> Result<Self, Problem> {
        Self::read(node)?.named(id)
    }

    fn named(self, id: String) -> Result<Self, Problem> {
        verify_named("version", &self.attributes, &id)?;
        Ok(Self {
            id: Some(id),
            ..self
        })
    }

    pub(super) fn document(&self) -> Option<&Document> {
        if let Content::Given(document, _) = &self.content {
            Some(document)
        } else {
            None
        }
    }

    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.attributes.get(name)?.as_str()
    }
}

/// Rejects attributes whose id differs from the id in the path.
pub(super) fn verify_named(kind: &str, attributes: &Attributes, id: &str) -> Result<(), Problem> {
    match attributes.get(&format!("{kind}id")) {
        None | Some(Value::Null) => Ok(()),
        Some(Value::String(given)) if given == id => Ok(()),
        Some(Value::String(given)) => Err(Problem::mismatched_id(kind, given, id)),
        Some(_) => Err(Problem::invalid(
            &format!("{kind}id"),
            "it must be a string",
        )),
    }
}

fn present(node: Option<Node>) -> Option<Node> {
    node.filter(|node| node.kind() != Kind::Null)
}

fn members<'a>(node: Node<'a>) -> Result<impl Iterator<Item = (String, Node<'a>)>, Problem> {
    if node.kind() != Kind::Object {
        let shown: String = node.raw().chars().take(40).collect();
        return Err(Problem::bad_request(format!(
            "an entity or a collection must be a JSON object, not {shown}"
        )));
    }
    Ok(node
        .members()
        .map(|(name, value)| (name.as_str().unwrap_or_default().into_owned(), value)))
}

fn attributes(node: Node, except: &[&str]) -> Result<Attributes, Problem> {
    let own = members(node)?.filter(|(name, _)| !except.contains(&name.as_str()));
    Ok(own.map(|(name, value)| (name, value.to_value())).collect())
}

fn collection<T>(
    node: Option<Node>,
    read: fn(String, Node) -> Result<T, Problem>,
) -> Result<Vec<T>, Problem> {
    let Some(node) = present(node) else {
        return Ok(Vec::new());
    };
    members(node)?
        .map(|(id, member)| read(id, member))
        .collect()
}
