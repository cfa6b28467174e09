//! Writes the versions of a schema.

use std::collections::{HashMap, HashSet};

use gts_gateway_registry::Transaction;
use gts_gateway_schema::Format;
use http::StatusCode;
use serde_json::Value;

use super::super::document::INSTANCE_FORMAT;
use super::super::model::{ANCESTOR_ID, Kind};
use super::super::problem::Problem;
use super::super::record::{Merge, Record, key};
use super::super::tree::{Schema, Version};
use super::change::Content;
use super::plan::{Plan, PlannedVersion};
use super::{Writer, store};

impl Writer<'_> {
    pub(super) fn write_versions(&self, tx: &mut Transaction, plan: &Plan) -> Result<(), Problem> {
        let mut newest = plan
            .before
            .as_ref()
            .and_then(Schema::newest)
            .map(|version| version.record.id.clone());
        for planned in &plan.versions {
            let before = plan
                .before
                .as_ref()
                .and_then(|schema| schema.version(&planned.id));
            let mut record = self.updated(planned, before)?;
            match &planned.gts_id {
                Some(id) => {
                    record.attributes.shift_remove("ancestor");
                    self.write_lifecycle(id, &planned.change.attributes, &mut record)?;
                    record
                        .attributes
                        .insert("gtsid".to_owned(), id.as_str().into());
                    verify_format(
                        &record,
                        tx.current()
                            .entity(id.as_str())
                            .map(|entity| entity.definition.format),
                        id.as_id().is_type(),
                    )?;
                }
                None => {
                    let kept = before.and_then(|version| version.record.text("ancestor"));
                    // A client that read both spellings has changed the one that it knows.
                    let later = planned
                        .change
                        .attributes
                        .get(ANCESTOR_ID)
                        .and_then(Value::as_str);
                    let given = later
                        .filter(|id| Some(*id) != kept)
                        .or(record.text("ancestor"));
                    let ancestor = match given.or(kept).or(newest.as_deref()) {
                        None | Some("request") => planned.id.clone(),
                        Some(ancestor) => ancestor.to_owned(),
                    };
                    record
                        .attributes
                        .insert("ancestor".to_owned(), ancestor.into());
                    if before.is_none() {
                        newest = Some(planned.id.clone());
                    }
                }
            }
            self.write_document(tx, plan, planned, before)?;
            store(
                tx,
                key::version(&plan.at, &planned.id),
                &record,
                "versionid",
            )?;
        }
        Ok(())
    }

    fn updated(
        &self,
        planned: &PlannedVersion,
        before: Option<&Version>,
    ) -> Result<Record, Problem> {
        let given = &planned.change.attributes;
        let mut record = self.update(
            before.map(|version| &version.record),
            &planned.id,
            Kind::Version,
            given,
        )?;
        let previous = before.and_then(|version| version.record.text("contenttype"));
        let default_media_type = match planned.change.content {
            Content::Given(_, default_media_type) => default_media_type,
            // Replacing the attributes alone must not make the document unreadable.
            Content::Unchanged
                if self.change.merge == Merge::Replace && !given.contains_key("contenttype") =>
            {
                previous
            }
            _ => None,
        };
        if let Some(media_type) = default_media_type {
            record
                .attributes
                .entry("contenttype")
                .or_insert_with(|| Value::from(media_type));
        }
        Ok(record)
    }

    /// A version's document can be added later, but never replaced.
    fn write_document(
        &self,
        tx: &mut Transaction,
        plan: &Plan,
        planned: &PlannedVersion,
        before: Option<&Version>,
    ) -> Result<(), Problem> {
        let published = before.and_then(|version| self.before.document(&plan.at, version));
        match (&planned.change.content, published) {
            (Content::Unchanged, _) | (Content::Absent, None) => Ok(()),
            // The registry holds this document, and has compared it.
            (Content::Given(..), _) if plan.family.is_some() => Ok(()),
            (Content::Given(document, _), None) => {
                tx.put(key::document(&plan.at, &planned.id), document.to_value());
                Ok(())
            }
            (Content::Given(document, _), Some(published)) if document.is_same(&published) => {
                Ok(())
            }
            (_, Some(_)) => Err(Problem::plain(
                StatusCode::CONFLICT,
                format!(
                    "{} is published with another document, and cannot change; add a version",
                    plan.at.version_xid(&planned.id)
                ),
            )),
        }
    }
}

/// `format` may be spelled differently, but must still name the registered document's format.
fn verify_format(
    record: &Record,
    registered: Option<Format>,
    is_type: bool,
) -> Result<(), Problem> {
    match record.text("format") {
        Some(name) if is_type && Format::from_name(name) == registered => Ok(()),
        Some(name) if !is_type && name.eq_ignore_ascii_case(INSTANCE_FORMAT) => Ok(()),
        Some(name) => Err(Problem::invalid(
            "format",
            format!("the document of version `{}` is not in {name}", record.id),
        )),
        None => Ok(()),
    }
}

/// Every version must lead to a root by ancestors that exist.
pub(super) fn verify_ancestry(schema: &Schema) -> Result<(), Problem> {
    let records = schema.versions.iter().map(|version| &version.record);
    let ancestors: HashMap<&str, &str> = records
        .map(|record| {
            (
                record.id.as_str(),
                record.text("ancestor").unwrap_or(&record.id),
            )
        })
        .collect();
    let mut rooted = HashSet::new();
    for start in ancestors.keys() {
        let mut walked = HashSet::new();
        let mut at = *start;
        while !rooted.contains(at) {
            let Some(&ancestor) = ancestors.get(at) else {
                return Err(Problem::invalid(
                    "ancestor",
                    format!("there is no version `{at}`"),
                ));
            };
            if !walked.insert(at) {
                let title =
                    format!("The assigned \"ancestor\" value ({at}) creates a circular reference");
                return Err(Problem::named("ancestor_circular_reference", title));
            }
            if ancestor == at {
                break;
            }
            at = ancestor;
        }
        rooted.extend(walked);
    }
    Ok(())
}
