//! An entry of `events.names`: [`NameMapping`].

use std::collections::BTreeMap;
use std::sync::Arc;

use gts_gateway_event::Header;
use gts_gateway_event::json::Node;
use gts_gateway_id::AttrPath;
use schemars::JsonSchema;
use serde::Deserialize;

use super::table::NameTable;

/// One place where events name their type, and the GTS type of each name.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "Entry")]
#[schemars(with = "Entry")]
pub struct NameMapping(pub(super) Arc<Mapping>);

/// One place where events name their type, and the GTS type of each name.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Entry {
    /// An attribute of a CloudEvent in either mode, such as `type`.
    cloudevent: Option<String>,
    /// A header, in any letter case.
    header: Option<String>,
    /// A field of a JSON event, such as `$schema`.
    field: Option<String>,
    /// With `field`: the body has only that member and this one, which holds the event.
    data: Option<String>,
    /// Whether a name that `types` lacks is `invalid_id`. By default, it is passed over.
    #[serde(default)]
    strict: bool,
    /// The type of each name. Both may hold placeholders, such as `{major}` and `{minor}`.
    #[schemars(with = "BTreeMap<String, String>")]
    types: NameTable,
}

#[derive(Debug, PartialEq)]
pub(super) struct Mapping {
    pub(super) place: Place,
    /// The place as the configuration spells it.
    pub(super) label: String,
    pub(super) is_strict: bool,
    pub(super) types: NameTable,
}

#[derive(Debug, PartialEq)]
pub(super) enum Place {
    Attribute,
    Header,
    Field(AttrPath),
    /// A member of the root, beside the member with this name.
    Wrapper(Arc<str>),
}

impl TryFrom<Entry> for NameMapping {
    type Error = String;

    fn try_from(entry: Entry) -> Result<Self, String> {
        let (place, label) = match (entry.cloudevent, entry.header, entry.field, entry.data) {
            (Some(name), None, None, None) => (Place::Attribute, name),
            (None, Some(name), None, None) if !Header::new(name.clone(), "").passes_through() => {
                return Err(format!("the header `{name}` does not pass the gateway"));
            }
            (None, Some(name), None, None) => (Place::Header, name),
            (None, None, Some(name), Some(data)) if name != data => {
                (Place::Wrapper(data.into()), name)
            }
            (None, None, Some(path), None) => {
                let parsed = AttrPath::parse_pointer_or_dotted(&path);
                (Place::Field(parsed.map_err(|it| it.to_string())?), path)
            }
            _ => {
                return Err("give one of `cloudevent`, `header` and `field`; `data` names another member beside a `field`".to_owned());
            }
        };
        Ok(Self(Arc::new(Mapping {
            place,
            label,
            is_strict: entry.strict,
            types: entry.types,
        })))
    }
}

impl Mapping {
    /// The value at its place in a JSON body.
    pub(super) fn node<'n>(
        &self,
        envelope: Option<Node<'n>>,
        event: Option<Node<'n>>,
    ) -> Option<Node<'n>> {
        match &self.place {
            Place::Attribute => envelope?.get(&self.label),
            Place::Field(path) => event?.at(path),
            Place::Wrapper(data) => event?.get(data).and(event?.get(&self.label)),
            Place::Header => None,
        }
    }
}
