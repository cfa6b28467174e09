//! Entities as JSON, shaped by the flags of a request. The main type is [`Renderer`].

use std::rc::Rc;

use gts_gateway_id::IdBuf;
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};

use super::capabilities;
use super::compatibility::CompatibilitySettings;
use super::filter::Filter;
use super::flags::{Flags, Inline};
use super::model::{self, SPEC_VERSION};
use super::path::{DETAILS, Level, SchemaPath};
use super::record::Record;
use super::tree::{Schema, Version};
use super::visibility::VisibleTree;

/// Something in the tree that the caller may see.
#[derive(Clone)]
pub(super) enum Entity<'a> {
    Root,
    Group(Record),
    Schema(Rc<Schema<'a>>),
    /// By its position among the schema's versions.
    Version(Rc<Schema<'a>>, usize),
}

/// A rendered entity or collection. A collection has no attributes.
#[derive(Default)]
pub(super) struct Rendered {
    pub(super) attributes: Map<String, Value>,
    /// Raw JSON, so that its numbers keep every digit.
    document: Option<(&'static str, Box<RawValue>)>,
    nested: Vec<(String, Rendered)>,
}

impl Rendered {
    /// An object with one collection and nothing else.
    pub(super) fn with_collection(name: &str, collection: Self) -> Self {
        Self {
            nested: vec![(name.to_owned(), collection)],
            ..Self::default()
        }
    }
}

impl Serialize for Rendered {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.attributes
            .iter()
            .try_for_each(|(name, value)| map.serialize_entry(name, value))?;
        self.document
            .iter()
            .try_for_each(|(name, json)| map.serialize_entry(name, json))?;
        self.nested
            .iter()
            .try_for_each(|(name, rendered)| map.serialize_entry(name, rendered))?;
        map.end()
    }
}

/// An entity with the filters that it matched.
pub(super) type Match<'a, 'f> = (Entity<'a>, Vec<&'f Filter>);

pub(super) struct Renderer<'a> {
    pub(super) visible: VisibleTree<'a>,
    pub(super) flags: &'a Flags,
    /// The URL of the API's root.
    pub(super) base: &'a str,
}

impl<'a> Entity<'a> {
    pub(super) fn level(&self) -> Level {
        match self {
            Self::Root => Level::Root,
            Self::Group(_) => Level::Group,
            Self::Schema(_) => Level::Schema,
            Self::Version(..) => Level::Version,
        }
    }

    pub(super) fn id(&self) -> &str {
        match self {
            Self::Root => model::REGISTRY_ID,
            Self::Group(record) => &record.id,
            Self::Schema(schema) => &schema.at.schema,
            Self::Version(..) => self.version().map_or("", |(_, version)| &version.record.id),
        }
    }

    pub(super) fn xid(&self) -> String {
        match self {
            Self::Root => "/".to_owned(),
            Self::Group(record) => format!("/schemagroups/{}", record.id),
            Self::Schema(schema) => schema.at.xid(),
            Self::Version(schema, _) => schema.at.version_xid(self.id()),
        }
    }

    /// The version itself, or a schema's default version.
    pub(super) fn version(&self) -> Option<(&Schema<'a>, &Version<'a>)> {
        match self {
            Self::Root | Self::Group(_) => None,
            Self::Schema(schema) => Some((schema, schema.default()?)),
            Self::Version(schema, position) => Some((schema, schema.versions.get(*position)?)),
        }
    }
}

impl<'a> Renderer<'a> {
    pub(super) fn children(&self, entity: &Entity<'a>) -> Vec<Entity<'a>> {
        let tree = &self.visible.tree;
        match entity {
            Entity::Root => tree
                .group_ids()
                .iter()
                .filter_map(|id| self.visible.group(id))
                .map(Entity::Group)
                .collect(),
            Entity::Group(group) => {
                let paths = tree
                    .schema_ids(&group.id)
                    .into_iter()
                    .map(|schema| SchemaPath {
                        group: group.id.clone(),
                        schema,
                    });
                paths
                    .filter_map(|at| self.visible.schema(&at))
                    .map(|schema| Entity::Schema(Rc::new(schema)))
                    .collect()
            }
            Entity::Schema(schema) => (0..schema.versions.len())
                .map(|position| Entity::Version(schema.clone(), position))
                .collect(),
            Entity::Version(..) => Vec::new(),
        }
    }

    /// The children that match the filters. A filter with no condition on them matches them all.
    pub(super) fn matching_children<'f>(
        &self,
        entity: &Entity<'a>,
        filters: &[&'f Filter],
    ) -> Vec<Match<'a, 'f>> {
        let children = self.children(entity).into_iter();
        if !restricts(filters, entity.level()) {
            return children.map(|child| (child, Vec::new())).collect();
        }
        let with_filters = children.map(|child| {
            let attributes = self.searchable(&child);
            let passes = |filter: &&Filter| {
                filter.holds(child.level(), &attributes)
                    && (!filter.tests_below(child.level())
                        || !self.matching_children(&child, &[filter]).is_empty())
            };
            let passed = filters.iter().copied().filter(passes).collect::<Vec<_>>();
            (child, passed)
        });
        with_filters
            .filter(|(_, passed)| !passed.is_empty())
            .collect()
    }

    /// The attributes that `?filter` and `?sort` can name.
    pub(super) fn searchable(&self, entity: &Entity<'a>) -> Map<String, Value> {
        let mut attributes = self.attributes(entity);
        if let Entity::Schema(schema) = entity {
            attributes.insert("meta".to_owned(), self.meta(schema, None, None).into());
        }
        if let Some((name, _)) = entity.level().collection() {
            attributes.insert(format!("{name}count"), self.children(entity).len().into());
        }
        attributes
    }

    fn attributes(&self, entity: &Entity<'a>) -> Map<String, Value> {
        let xid = entity.xid();
        let url = format!("{}{xid}", self.base);
        let Some((schema, version)) = entity.version() else {
            return match entity {
                Entity::Group(group) => with_record(
                    json!({"schemagroupid": group.id, "self": url, "xid": xid}),
                    group,
                ),
                _ => {
                    let head = json!({"specversion": SPEC_VERSION, "registryid": entity.id(), "self": url, "xid": xid});
                    with_record(head, &self.visible.tree.root())
                }
            };
        };
        let record = &version.record;
        let is_default = schema
            .default()
            .is_some_and(|default| default.record.id == record.id);
        let head = json!({
            "schemaid": schema.at.schema, "versionid": record.id, "self": format!("{url}{DETAILS}"), "xid": xid,
            "isdefault": is_default, "ancestor": schema.ancestor(version),
        });
        let mut attributes = with_record(head, record);
        attributes.insert(
            model::ANCESTOR_ID.to_owned(),
            schema.ancestor(version).into(),
        );
        let is_admitted = |id: &IdBuf| !self.visible.tree.state.is_faulty(id.as_id());
        if self.flags.doc && version.gts_id().is_some_and(is_admitted) {
            attributes.insert(model::ADMITTED.to_owned(), true.into());
        }
        if entity.level() == Level::Schema {
            attributes.insert("metaurl".to_owned(), format!("{url}/meta").into());
        }
        attributes
    }

    /// Renders a schema's `meta`. With `?doc`, `own` and `versions` are JSON pointers into the
    /// response.
    pub(super) fn meta(
        &self,
        schema: &Schema,
        own: Option<&str>,
        versions: Option<&str>,
    ) -> Map<String, Value> {
        let xid = format!("{}/meta", schema.at.xid());
        let url = own.map_or_else(|| format!("{}{xid}", self.base), fragment);
        let head =
            json!({"schemaid": schema.at.schema, "self": url, "xid": xid, "readonly": false});
        let mut meta = with_record(head, &schema.meta);
        let default = schema.default().map_or("", |version| &version.record.id);
        let default_url = match versions {
            Some(pointer) => fragment(&descend(pointer, default)),
            None => format!("{}{}", self.base, schema.at.version_xid(default)),
        };
        CompatibilitySettings::effective(schema, self.visible.tree.state).render(&mut meta);
        meta.insert("defaultversionid".to_owned(), default.into());
        meta.insert("defaultversionurl".to_owned(), default_url.into());
        meta.insert(
            "defaultversionsticky".to_owned(),
            schema.sticky().is_some().into(),
        );
        meta
    }

    /// Renders an entity at the JSON pointer `pointer` of the response.
    pub(super) fn render(
        &self,
        (entity, filters): &Match<'a, '_>,
        inline: &Inline,
        pointer: &str,
    ) -> Rendered {
        let doc = self.flags.doc;
        let mut rendered = Rendered {
            attributes: self.attributes(entity),
            ..Rendered::default()
        };
        let hides_version = doc && entity.level() == Level::Schema;
        if hides_version {
            rendered
                .attributes
                .retain(|name, _| matches!(name.as_str(), "schemaid" | "self" | "xid" | "metaurl"));
        }
        if doc {
            rendered
                .attributes
                .insert("self".to_owned(), fragment(pointer).into());
        }
        if let Some((schema, version)) = entity
            .version()
            .filter(|_| !hides_version && inline.get("schema").is_some())
        {
            // A GTS document's format is known, so ignore the content type that a client gave it.
            let known = version
                .entity
                .map(|entity| entity.definition.format.media_type());
            let media_type = known.or(version.record.text("contenttype"));
            let document = self.visible.tree.document(&schema.at, version);
            rendered.document =
                document.and_then(|document| document.inline(media_type, self.flags.binary));
        }
        match entity {
            Entity::Root => {
                let parts: [(_, fn() -> Value); 3] = [
                    ("capabilities", capabilities::enabled),
                    ("model", model::full),
                    ("modelsource", model::source),
                ];
                let asked = parts
                    .into_iter()
                    .filter(|(name, _)| inline.get(name).is_some());
                rendered
                    .attributes
                    .extend(asked.map(|(name, make)| (name.to_owned(), make())));
            }
            Entity::Schema(schema) if inline.get("meta").is_some() => {
                let own = doc.then(|| descend(pointer, "meta"));
                let versions =
                    (doc && inline.get("versions").is_some()).then(|| descend(pointer, "versions"));
                rendered.attributes.extend(
                    own.iter()
                        .map(|own| ("metaurl".to_owned(), fragment(own).into())),
                );
                rendered.attributes.insert(
                    "meta".to_owned(),
                    self.meta(schema, own.as_deref(), versions.as_deref())
                        .into(),
                );
            }
            _ => {}
        }
        if let Some((name, level)) = entity.level().collection() {
            let members = self.matching_children(entity, filters);
            let pointer = descend(pointer, name);
            let mut url = format!("{}{}/{name}", self.base, entity.xid().trim_end_matches('/'));
            if doc && inline.get(name).is_some() {
                url = fragment(&pointer);
            } else if restricts(filters, entity.level()) {
                let pairs = filters
                    .iter()
                    .map(|filter| ("filter", filter.relative_to(level)));
                url = format!(
                    "{url}?{}",
                    url::form_urlencoded::Serializer::new(String::new())
                        .extend_pairs(pairs)
                        .finish()
                );
            }
            rendered.attributes.insert(format!("{name}url"), url.into());
            rendered
                .attributes
                .insert(format!("{name}count"), members.len().into());
            rendered.nested.extend(
                inline
                    .get(name)
                    .map(|inline| (name.to_owned(), self.render_all(&members, inline, &pointer))),
            );
        }
        rendered
    }

    /// Renders a collection at the JSON pointer `pointer`.
    pub(super) fn render_all(
        &self,
        members: &[Match<'a, '_>],
        inline: &Inline,
        pointer: &str,
    ) -> Rendered {
        let render = |member: &Match<'a, '_>| {
            let id = member.0.id();
            (
                id.to_owned(),
                self.render(member, inline, &descend(pointer, id)),
            )
        };
        Rendered {
            nested: members.iter().map(render).collect(),
            ..Rendered::default()
        }
    }
}

fn restricts(filters: &[&Filter], level: Level) -> bool {
    !filters.is_empty() && filters.iter().all(|filter| filter.tests_below(level))
}

/// The computed attributes in `head`, then those of the record.
fn with_record(head: Value, record: &Record) -> Map<String, Value> {
    let mut attributes = if let Value::Object(head) = head {
        head
    } else {
        Map::new()
    };
    attributes.insert("epoch".to_owned(), record.epoch().into());
    attributes.insert("createdat".to_owned(), record.createdat.as_str().into());
    attributes.insert("modifiedat".to_owned(), record.modifiedat.as_str().into());
    attributes.extend(record.attributes.clone());
    attributes
}

/// Appends `name` to a JSON pointer. An id has no slash, but a GTS id has tildes to escape.
fn descend(pointer: &str, name: &str) -> String {
    format!("{pointer}/{}", name.replace('~', "~0"))
}

fn fragment(pointer: &str) -> String {
    format!("#{}", if pointer.is_empty() { "/" } else { pointer })
}
