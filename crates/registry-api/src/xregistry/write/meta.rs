//! Writes a schema's `meta`: its default version and its [`CompatibilitySettings`].

use gts_gateway_id::IdBuf;
use gts_gateway_registry::Transaction;
use gts_gateway_schema::Mode;
use serde_json::Value;

use super::super::compatibility::CompatibilitySettings;
use super::super::model::Kind;
use super::super::path::Target;
use super::super::problem::Problem;
use super::super::record::{Merge, Record, key};
use super::super::tree::{Schema, Tree};
use super::change::Attributes;
use super::plan::Plan;
use super::{Writer, conformance, store, version};
use crate::admission::require_validation;
use crate::redaction::Redactor;

const DEFAULT_ID: &str = "defaultversionid";
const STICKY: &str = "defaultversionsticky";

impl<'a> Writer<'a> {
    /// The `defaultversionid` and `defaultversionsticky` of a request, unless its flags ignore
    /// them.
    fn default_attributes<'m>(
        &self,
        meta: &'m Attributes,
    ) -> (Option<&'m Value>, Option<&'m Value>) {
        let flags = &self.request.flags;
        (
            meta.get(DEFAULT_ID).filter(|_| !flags.ignore_default_id),
            meta.get(STICKY).filter(|_| !flags.ignore_sticky),
        )
    }

    /// The version that a request makes the default by name.
    pub(super) fn chosen_default(&self, meta: Option<&'a Attributes>) -> Option<&'a str> {
        let by_flag = self
            .request
            .flags
            .set_default
            .as_deref()
            .filter(|id| !matches!(*id, "null" | "request"));
        by_flag.or_else(|| self.default_attributes(meta?).0?.as_str())
    }

    /// Runs after the versions are written, and verifies the resulting schema against its settings.
    pub(super) fn write_meta(&self, tx: &mut Transaction, plan: &Plan) -> Result<(), Problem> {
        let before = plan.before.as_ref().map(|schema| &schema.meta);
        let mut meta = match &plan.change.meta {
            Some(given) => self.update(before, &plan.at.schema, Kind::Meta, given)?,
            None => before
                .cloned()
                .unwrap_or_else(|| Record::new(&plan.at.schema, &self.now)),
        };
        let grew =
            plan.family.is_none() && plan.versions.iter().any(|planned| plan.is_new(&planned.id));
        if plan.change.meta.is_none() && (grew || self.request.flags.set_default.is_some()) {
            meta.touch(&self.now);
        }
        meta.generated = plan.generated;
        meta.attributes.shift_remove(STICKY);
        let meta_key = key::meta(&plan.at.group, &plan.at.schema);
        store(tx, meta_key.clone(), &meta, "schemaid")?;

        let state = tx.current().clone();
        let tree = Tree::new(&state);
        let schema = tree
            .known_schema(&plan.at, plan.family.as_deref())
            .ok_or_else(Problem::not_found)?;
        version::verify_ancestry(&schema)?;
        match self.sticky_default(plan, &schema)? {
            Some(id) => meta.attributes.insert(DEFAULT_ID.to_owned(), id.into()),
            None => meta.attributes.shift_remove(DEFAULT_ID),
        };
        tx.put(meta_key, meta.to_value());
        match (schema.gts_id(), &plan.change.meta) {
            (Some(id), Some(given)) => self.tighten(tx, &schema, id, given),
            (Some(_), None) => Ok(()),
            (None, _) => conformance::verify(&tree, &schema, plan),
        }
    }

    /// The version that stays the default when others are added, if any.
    fn sticky_default(&self, plan: &Plan, schema: &Schema) -> Result<Option<String>, Problem> {
        let existing = |id: &str| {
            schema
                .version(id)
                .map(|_| id.to_owned())
                .ok_or_else(|| Problem::unknown_version(id))
        };
        let kept = plan
            .before
            .as_ref()
            .and_then(Schema::sticky)
            .map(|version| version.record.id.clone());
        match (
            self.request.flags.set_default.as_deref(),
            plan.versions.as_slice(),
        ) {
            (Some("null"), _) => return Ok(None),
            (Some("request"), [only]) => return Ok(Some(only.id.clone())),
            (Some("request"), _) => {
                return Err(Problem::named(
                    "too_many_versions",
                    "The request is only allowed to have one Version specified",
                ));
            }
            (Some(id), _) => return existing(id).map(Some),
            (None, _) => {}
        }
        let Some(given) = &plan.change.meta else {
            return Ok(kept);
        };
        let flags = &self.request.flags;
        let is_patch = self.change.merge == Merge::Patch;
        let newest = schema.newest().map(|version| version.record.id.clone());
        let (id, sticky) = self.default_attributes(given);
        let named = id.and_then(Value::as_str).map(existing).transpose()?;
        let is_sticky = match (sticky, id) {
            (Some(sticky), _) => sticky == &Value::Bool(true),
            (None, Some(id)) if is_patch => !id.is_null(),
            (None, _) => (is_patch || flags.ignore_sticky) && kept.is_some(),
        };
        let keeps_id = id.is_none() && (is_patch || flags.ignore_default_id);
        // An export names the newest version of its own registry, and this one may have newer.
        let is_import = plan
            .change
            .versions
            .iter()
            .any(|version| version.id == named);
        match named {
            _ if is_sticky => Ok(named.or(kept.filter(|_| keeps_id)).or(newest)),
            Some(named) if Some(&named) != newest.as_ref() && !is_import => Err(Problem::invalid(
                DEFAULT_ID,
                format!("`{named}` is not the newest version, so `{STICKY}` must be true"),
            )),
            _ => Ok(None),
        }
    }

    /// Tightens the admission of a GTS schema as its `meta` requests.
    ///
    /// A looser setting is an error at the `meta`'s own URL. Within a larger document, such as the
    /// export of a laxer registry, the stricter settings stay.
    fn tighten(
        &self,
        tx: &mut Transaction,
        schema: &Schema,
        id: &IdBuf,
        given: &Attributes,
    ) -> Result<(), Problem> {
        let (asked, current) = (
            CompatibilitySettings::stored(&schema.meta),
            CompatibilitySettings::effective(schema, tx.current()),
        );
        let loosens = [
            (
                "compatibility",
                !(current.mode == Mode::None
                    || asked.mode == current.mode
                    || asked.mode == Mode::Full),
            ),
            (
                "compatibilityauthority",
                current.mode != Mode::None && !asked.enforced,
            ),
            ("validation", current.validation && !asked.validation),
        ];
        let is_given = |name: &str| given.get(name).is_some_and(|value| !value.is_null());
        if let Some((name, _)) = loosens
            .iter()
            .find(|(name, loosens)| *loosens && is_given(name))
            && matches!(self.request.target, Target::Meta(_))
        {
            let why = format!(
                "the admission of a GTS schema can only be tightened; it has `validation: {}` and `compatibility: {}`, checked by the server",
                current.validation,
                current.compatibility(),
            );
            return Err(Problem::invalid(name, why));
        }
        let members: Vec<_> = schema
            .versions
            .iter()
            .filter_map(|version| Some(&*version.entity?.definition))
            .collect();
        let redactor = Redactor::new(self.caller, tx.current(), members.iter().copied());
        if asked.validation && !current.validation {
            require_validation(tx, &redactor, &members)?;
        }
        if asked.mode != Mode::None && asked.mode != current.mode && id.as_id().is_type() {
            let mode = if current.mode == Mode::None {
                asked.mode
            } else {
                Mode::Full
            };
            tx.tighten(id.as_id(), mode)
                .map_err(|error| redactor.redact_error(error))?;
        }
        Ok(())
    }
}
