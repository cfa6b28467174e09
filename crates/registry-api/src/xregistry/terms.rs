//! What a schema's `meta` demands of its versions. The main type is [`Terms`].

use gts_gateway_registry::RegistryState;
use gts_gateway_schema::Mode;
use serde_json::{Map, Value};

use super::record::Record;
use super::tree::Schema;
use crate::gts;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Terms {
    pub(super) validation: bool,
    pub(super) mode: Mode,
    /// Whether `mode` holds between all versions, and not just between neighbours.
    pub(super) transitive: bool,
    /// Whether this server checks `mode`, instead of someone else.
    pub(super) enforced: bool,
}

const MODES: [(&str, Mode); 4] = [
    ("none", Mode::None),
    ("backward", Mode::Backward),
    ("forward", Mode::Forward),
    ("full", Mode::Full),
];

impl Terms {
    /// What a `meta` says.
    pub(super) fn stated(meta: &Record) -> Self {
        let name = meta.text("compatibility").unwrap_or_default();
        let stem = name.strip_suffix("_transitive");
        let known = MODES
            .iter()
            .find(|(known, _)| *known == stem.unwrap_or(name));
        Self {
            validation: meta.attributes.get("validation") == Some(&Value::Bool(true)),
            mode: known.map_or(Mode::None, |(_, mode)| *mode),
            transitive: stem.is_some(),
            enforced: meta.text("compatibilityauthority") == Some("server"),
        }
    }

    /// What holds. For a GTS schema that is the registry's admission, which `meta` can only tighten.
    pub(super) fn of(schema: &Schema, view: &RegistryState) -> Self {
        let stated = Self::stated(&schema.meta);
        let Some(id) = schema.gts_id() else {
            return stated;
        };
        Self {
            validation: !view.is_deferred() || gts::is_validated(view, id.as_id()),
            mode: if id.as_id().is_type() {
                view.compatibility(id.as_id())
            } else {
                Mode::None
            },
            enforced: true,
            ..stated
        }
    }

    /// The value of the `compatibility` attribute.
    pub(super) fn compatibility(self) -> String {
        let name = MODES
            .iter()
            .find(|(_, mode)| *mode == self.mode)
            .map_or("none", |(name, _)| name);
        let suffix = if self.transitive && self.mode != Mode::None {
            "_transitive"
        } else {
            ""
        };
        format!("{name}{suffix}")
    }

    pub(super) fn show(self, meta: &mut Map<String, Value>) {
        meta.insert("validation".to_owned(), self.validation.into());
        meta.insert("compatibility".to_owned(), self.compatibility().into());
        if self.mode == Mode::None {
            meta.shift_remove("compatibilityauthority");
        } else {
            let authority = if self.enforced { "server" } else { "external" };
            meta.insert("compatibilityauthority".to_owned(), authority.into());
        }
    }
}
