//! Reads which types are withdrawn or deprecated from their xRegistry attributes, and gives that to
//! the catalog.

use std::collections::BTreeMap;
use std::sync::Arc;

use gts_gateway_id::Id;
use gts_gateway_schema::{Deprecation, Lifecycle, Moment};
use serde_json::Value;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use crate::settings::Removal;
use crate::{Address, RegistryState, locate};

/// The attribute of a version that withdraws it.
pub const WITHDRAWN: &str = "withdrawn";
/// The attribute of a version, or of a schema's `meta`, that deprecates it.
pub const DEPRECATED: &str = "deprecated";

impl RegistryState {
    /// Brings the catalog up to date with the records, and with the time.
    pub(super) fn apply_lifecycles(&mut self) {
        let now = OffsetDateTime::now_utc().unix_timestamp();
        let has_mark = |(_, record): (&str, &Arc<Value>)| {
            attribute(record, WITHDRAWN)
                .or(attribute(record, DEPRECATED))
                .is_some()
        };
        let mut records =
            (self.records("xregistry/meta/")).chain(self.records("xregistry/version/"));
        let has_marks = records.any(has_mark) || self.stored.subjects.has_deleted_versions();
        drop(records);

        let (mut lifecycles, mut next_removal) = (BTreeMap::new(), None);
        for found in self.catalog.types().take_while(|_| has_marks) {
            let mut lifecycle = self.recorded(found.id().as_id());
            let removal = (lifecycle.deprecation.as_ref())
                .and_then(|it| Some(it.removal.as_ref()?.seconds))
                .filter(|_| self.config.removal == Removal::Enforce);
            lifecycle.is_removed = removal.is_some_and(|removal| removal <= now);
            let coming = removal.filter(|_| !lifecycle.is_removed);
            next_removal = next_removal.into_iter().chain(coming).min();
            if lifecycle != Lifecycle::default() {
                lifecycles.insert(found.id().clone(), lifecycle);
            }
        }
        self.catalog = self.catalog.with_lifecycles(lifecycles);
        self.next_removal = next_removal;
    }

    /// Whether an enforced removal has come since the catalog was made.
    pub(super) fn is_removal_due(&self) -> bool {
        self.next_removal
            .is_some_and(|removal| removal <= OffsetDateTime::now_utc().unix_timestamp())
    }

    /// Whether the type of exactly this identifier is withdrawn.
    pub fn is_withdrawn(&self, id: Id<'_>) -> bool {
        (self.catalog.get(id)).is_some_and(|found| found.lifecycle().is_withdrawn)
    }

    /// A minor's own `deprecated` goes before its major's.
    fn recorded(&self, id: Id<'_>) -> Lifecycle {
        let Address {
            group,
            schema,
            version,
        } = locate(id);
        let own = self.record(&format!("xregistry/version/{group}/{schema}/{version}"));
        let meta = self.record(&format!("xregistry/meta/{group}/{schema}"));
        let mut deprecations = own.into_iter().chain(meta);
        Lifecycle {
            is_withdrawn: own.and_then(|it| attribute(it, WITHDRAWN)) == Some(&Value::Bool(true))
                || self.is_deleted_version(id),
            deprecation: deprecations.find_map(|it| deprecation(attribute(it, DEPRECATED)?)),
            is_removed: false,
        }
    }
}

fn attribute<'a>(record: &'a Value, name: &str) -> Option<&'a Value> {
    record.get("attributes")?.get(name)
}

/// Reads the value of `deprecated`: an object, or `true`.
pub(super) fn deprecation(value: &Value) -> Option<Arc<Deprecation>> {
    let text = |name| value.get(name).and_then(Value::as_str);
    let moment = |name| {
        Some(Moment {
            seconds: OffsetDateTime::parse(text(name)?, &Rfc3339)
                .ok()?
                .unix_timestamp(),
            text: text(name)?.to_owned(),
        })
    };
    (value.is_object() || *value == true).then(|| {
        Arc::new(Deprecation {
            effective: moment("effective"),
            removal: moment("removal"),
            alternative: text("alternative").map(str::to_owned),
        })
    })
}
