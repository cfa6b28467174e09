//! What a schema's `meta` requires of its versions. The main type is [`CompatibilitySettings`].

use gts_gateway_registry::RegistryState;
use gts_gateway_schema::Mode;
use serde_json::{Map, Value};

use super::record::Record;
use super::tree::Schema;
use crate::admission::is_validated;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct CompatibilitySettings {
    pub(super) validation: bool,
    pub(super) mode: Mode,
    /// Whether `mode` holds between all versions, and not just between neighbours.
    pub(super) transitive: bool,
    /// Whether this server enforces `mode`, and not an external authority.
    pub(super) enforced: bool,
}

const MODES: [(&str, Mode); 4] = [
    ("none", Mode::None),
    ("backward", Mode::Backward),
    ("forward", Mode::Forward),
    ("full", Mode::Full),
];

impl CompatibilitySettings {
    /// The settings as stored in a `meta`.
    pub(super) fn stored(meta: &Record) -> Self {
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

    /// The effective settings. A GTS schema has the registry's admission, which `meta` can only
    /// tighten.
    pub(super) fn effective(schema: &Schema, state: &RegistryState) -> Self {
        let stored = Self::stored(&schema.meta);
        let Some(id) = schema.gts_id() else {
            return stored;
        };
        Self {
            validation: !state.is_deferred() || is_validated(state, id.as_id()),
            mode: if id.as_id().is_type() {
                state.compatibility(id.as_id())
            } else {
                Mode::None
            },
            enforced: true,
            ..stored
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

    pub(super) fn render(self, meta: &mut Map<String, Value>) {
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
