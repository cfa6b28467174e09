//! `DELETE` of groups, schemas and versions. An entity with a GTS id is never deleted.

use gts_gateway_id::Id;
use gts_gateway_registry::Transaction;
use http::StatusCode;
use serde_json::Value;

use super::super::model::REGISTRY_ID;
use super::super::path::{SchemaPath, Target};
use super::super::problem::Problem;
use super::super::record::{Record, key};
use super::super::tree::{Schema, Tree};
use super::Writer;
use super::change::{Attributes, verify_named};

/// The members of a collection to delete, each with the attributes that it is expected to have.
pub(super) type Listed = Option<Attributes>;

pub(super) fn read_list(body: &[u8]) -> Result<Listed, Problem> {
    if body.trim_ascii().is_empty() {
        return Ok(None);
    }
    let listed: Attributes = serde_json::from_slice(body).map_err(|error| {
        Problem::bad_request(format!(
            "the body must be a map of ids to entities: {error}"
        ))
    })?;
    match listed.iter().find(|(_, entity)| !entity.is_object()) {
        Some((id, _)) => Err(Problem::bad_request(format!(
            "the value of `{id}` must be an object"
        ))),
        None => Ok(Some(listed)),
    }
}

/// The ids to delete, each with the epoch that it must have.
fn choose(
    kind: &str,
    listed: &Listed,
    all: impl IntoIterator<Item = String>,
) -> Result<Vec<(String, Option<Value>)>, Problem> {
    let Some(listed) = listed else {
        return Ok(all.into_iter().map(|id| (id, None)).collect());
    };
    let read = |(id, entity): (&String, &Value)| {
        entity
            .as_object()
            .map_or(Ok(()), |attributes| verify_named(kind, attributes, id))?;
        let epoch = entity.pointer(if kind == "schema" {
            "/meta/epoch"
        } else {
            "/epoch"
        });
        if epoch.is_none() && entity.get("epoch").is_some() {
            return Err(Problem::named(
                "misplaced_epoch",
                "The specified \"epoch\" value needs to be within a \"meta\" sub-object",
            ));
        }
        Ok((id.clone(), epoch.cloned()))
    };
    listed.iter().map(read).collect()
}

fn refuse_gts(what: &str) -> Problem {
    let why = format!(
        "{what} a GTS id, so it is never deleted; set `deprecated` in the schema's `meta`, or `withdrawn` on a version"
    );
    Problem::plain(StatusCode::CONFLICT, why)
}

impl Writer<'_> {
    pub(super) fn remove(&self, tx: &mut Transaction, listed: &Listed) -> Result<(), Problem> {
        let (target, tree) = (&self.request.target, &self.before);
        self.authorize(
            target
                .schema_path()
                .and_then(|at| Id::parse(&at.schema).ok()),
        )?;
        let one = |id: &str| vec![(id.to_owned(), self.request.flags.epoch.map(Value::from))];
        let schema = |at| tree.schema(at).ok_or_else(Problem::not_found);
        match target {
            Target::Group(id) => {
                tree.group(id).ok_or_else(Problem::not_found)?;
                self.remove_groups(tx, one(id))
            }
            Target::Schemas(group) => {
                tree.group(group).ok_or_else(Problem::not_found)?;
                self.remove_schemas(tx, group, choose("schema", listed, tree.schema_ids(group))?)
            }
            Target::Schema(at) => {
                schema(at).and_then(|_| self.remove_schemas(tx, &at.group, one(&at.schema)))
            }
            Target::Versions(at) => {
                let schema = schema(at)?;
                let all = schema
                    .versions
                    .iter()
                    .map(|version| version.record.id.clone());
                self.remove_versions(tx, &schema, choose("version", listed, all)?)
            }
            Target::Version(at, id) => {
                let schema = schema(at)?;
                schema.version(id).ok_or_else(Problem::not_found)?;
                self.remove_versions(tx, &schema, one(id))
            }
            _ => self.remove_groups(tx, choose("schemagroup", listed, tree.group_ids())?),
        }
    }

    fn remove_groups(
        &self,
        tx: &mut Transaction,
        chosen: Vec<(String, Option<Value>)>,
    ) -> Result<(), Problem> {
        for (id, epoch) in chosen {
            let Some(group) = self.before.group(&id) else {
                continue;
            };
            self.verify_epoch(&group, epoch.as_ref())?;
            if self.before.entities_of(&id).next().is_some() {
                return Err(refuse_gts(&format!("the group `{id}` holds a schema with")));
            }
            for schema in self.before.schema_ids(&id) {
                erase_schema(
                    tx,
                    &SchemaPath {
                        group: id.clone(),
                        schema,
                    },
                );
            }
            tx.remove(&key::group(&id));
            self.touch(tx, key::ROOT.to_owned(), REGISTRY_ID, || {
                Some(self.before.root())
            });
        }
        Ok(())
    }

    fn remove_schemas(
        &self,
        tx: &mut Transaction,
        group: &str,
        chosen: Vec<(String, Option<Value>)>,
    ) -> Result<(), Problem> {
        for (id, epoch) in chosen {
            let Some(schema) = self.before.schema(&SchemaPath {
                group: group.to_owned(),
                schema: id,
            }) else {
                continue;
            };
            if schema.gts_id().is_some() {
                return Err(refuse_gts(&format!(
                    "the schema `{}` has",
                    schema.at.schema
                )));
            }
            self.verify_epoch(&schema.meta, epoch.as_ref())?;
            erase_schema(tx, &schema.at);
            self.touch(tx, key::group(group), group, || self.before.group(group));
        }
        Ok(())
    }

    fn remove_versions(
        &self,
        tx: &mut Transaction,
        schema: &Schema,
        chosen: Vec<(String, Option<Value>)>,
    ) -> Result<(), Problem> {
        let at = &schema.at;
        let mut removed = false;
        for (id, epoch) in chosen {
            let Some(version) = schema.version(&id) else {
                continue;
            };
            if version.entity.is_some() {
                return Err(refuse_gts(&format!("the version `{id}` has")));
            }
            self.verify_epoch(&version.record, epoch.as_ref())?;
            tx.remove(&key::version(at, &id));
            tx.remove(&key::document(at, &id));
            removed = true;
        }
        let set_default = self.request.flags.set_default.as_deref();
        if !removed && set_default.is_none() {
            return Ok(());
        }
        let state = tx.current().clone();
        let Some(rest) = Tree::new(&state).schema(at) else {
            return self.remove_schemas(tx, &at.group, vec![(at.schema.clone(), None)]);
        };
        for orphan in rest
            .versions
            .iter()
            .filter(|version| rest.version(rest.ancestor(version)).is_none())
        {
            let mut record: Record = orphan.record.clone();
            record
                .attributes
                .insert("ancestor".to_owned(), record.id.as_str().into());
            record.touch(&self.now);
            tx.put(key::version(at, &record.id), record.to_value());
        }
        let sticky = match set_default {
            None => rest.sticky(),
            Some("null") => None,
            Some(id) => Some(
                rest.version(id)
                    .ok_or_else(|| Problem::unknown_version(id))?,
            ),
        };
        let mut meta = rest.meta.clone();
        meta.attributes.shift_remove("defaultversionid");
        meta.attributes.extend(sticky.map(|version| {
            (
                "defaultversionid".to_owned(),
                version.record.id.as_str().into(),
            )
        }));
        meta.touch(&self.now);
        tx.put(key::meta(&at.group, &at.schema), meta.to_value());
        Ok(())
    }
}

fn erase_schema(tx: &mut Transaction, at: &SchemaPath) {
    let state = tx.current().clone();
    for prefix in [key::version(at, ""), key::document(at, "")] {
        state.records(&prefix).for_each(|(key, _)| tx.remove(key));
    }
    tx.remove(&key::meta(&at.group, &at.schema));
}
