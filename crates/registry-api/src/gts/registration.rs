//! The operations that register: `/entities`, `/entities/bulk` and `/type-schemas`.

use std::collections::{HashMap, HashSet};

use axum::Json;
use axum::extract::{Request, State};
use bytes::Bytes;
use gts_gateway_event::json::{Kind, scan, split};
use gts_gateway_id::{Id, IdBuf, PREFIX};
use gts_gateway_policy::Action;
use gts_gateway_registry::{Transaction, WriteOptions, limits};
use gts_gateway_schema::{Definition, Format};
use http::StatusCode;
use serde_json::{Value, json};

use super::anonymous::Anonymous;
use super::extraction::{Extracted, parse_object};
use super::identifiers::invalid_id;
use super::parameters::Parameters;
use crate::access::authorize;
use crate::admission::register_all;
use crate::blocking::run_blocking;
use crate::body::{MAX_BATCH_BYTES, as_text, read_request, verify_size};
use crate::error::ApiError;
use crate::redaction::{Redactor, ids_in};
use crate::{Api, Caller};

const MAX_BULK_ENTITIES: usize = 20_000;
const MAX_WARNINGS: usize = 20;

/// An entity that its caller may write.
enum Submission {
    Named(Definition),
    Anonymous(Anonymous),
}

impl Submission {
    fn read(caller: &Caller, body: &[u8]) -> Result<Self, ApiError> {
        let text = as_text(body)?;
        verify_size(text.len(), limits::MAX_DOCUMENT_BYTES)?;
        let document = parse_object(text)?;
        let extracted = Extracted::from(&document);
        let format = Format::of_document(&document);
        // Take the id as folders do, and fall back to the later draft's other id fields.
        let own =
            Definition::from_json(document).map_err(|fault| ApiError::invalid(fault.message))?;
        let id = match (
            own.map(|definition| definition.id),
            IdBuf::parse(&extracted.id),
        ) {
            (Some(id), _) => id,
            (None, _) if extracted.is_type => {
                return Err(ApiError::invalid(
                    "a schema needs a GTS type identifier in `$id`",
                ));
            }
            (None, Ok(id)) if !id.as_id().is_type() => id,
            (None, Ok(id)) => {
                return Err(ApiError::invalid(format!(
                    "`{id}` names a type, so an instance cannot have it as its id"
                )));
            }
            (None, Err(_)) if extracted.id.is_empty() => {
                return Err(ApiError::invalid(
                    "the document has no id of its own, in `$id`, `gtsId` or `id`",
                ));
            }
            (None, Err(error)) if extracted.id.starts_with(PREFIX) => {
                return Err(ApiError::invalid(invalid_id(&extracted.id, &error)));
            }
            (None, Err(_)) => {
                authorize(caller, Action::Write, None)?;
                return Anonymous::new(extracted.id, extracted.type_id, text).map(Self::Anonymous);
            }
        };
        Self::named(caller, id, format, text)
    }

    fn named(caller: &Caller, id: IdBuf, format: Format, text: &str) -> Result<Self, ApiError> {
        authorize(caller, Action::Write, Some(id.as_id()))?;
        let format = if id.as_id().is_type() {
            format
        } else {
            Format::JsonSchema
        };
        Definition::from_text(id, format, text)
            .map(Self::Named)
            .map_err(|fault| ApiError::invalid(fault.message))
    }

    fn result_json(&self, is_created: bool, warnings: &[String]) -> Value {
        let (id, type_id, is_type) = match self {
            Self::Named(definition) => {
                let id = definition.id.as_id();
                (
                    id.as_str(),
                    id.parent().map(|parent| parent.to_buf()),
                    id.is_type(),
                )
            }
            Self::Anonymous(instance) => (instance.id.as_str(), instance.type_id.clone(), false),
        };
        json!({"ok": true, "id": id, "type_id": type_id, "is_type": is_type, "created": is_created, "warnings": warnings})
    }

    fn register(
        &self,
        tx: &mut Transaction,
        caller: &Caller,
        must_be_valid: bool,
    ) -> Result<Value, ApiError> {
        match self {
            Self::Named(definition) => {
                let registration =
                    register_all(tx, caller, vec![definition.clone()], must_be_valid)?;
                Ok(self.result_json(!registration.created.is_empty(), &registration.warnings))
            }
            Self::Anonymous(instance) => {
                let redactor = Redactor::new(caller, tx.current(), []);
                let fault = instance
                    .validate(tx.current().catalog())
                    .err()
                    .map(|fault| redactor.redact(&fault));
                match fault {
                    Some(fault) if must_be_valid || !tx.current().is_deferred() => {
                        Err(ApiError::invalid(fault))
                    }
                    _ => Ok(self.result_json(instance.store(tx)?, fault.as_slice())),
                }
            }
        }
    }
}

/// Whether a faulty entity is refused under any `admission`, and the options of the write.
fn read_query(request: &Request) -> Result<(bool, WriteOptions), ApiError> {
    let query = Parameters::of_query(request);
    query.allow_only(&["validate", "validation", "dry_run", "force"])?;
    let options = WriteOptions {
        dry_run: query.is_set("dry_run")?,
        force: query.is_set("force")?,
    };
    Ok((
        query.is_set("validate")? || query.is_set("validation")?,
        options,
    ))
}

async fn register(
    api: &Api,
    caller: Caller,
    submission: Submission,
    (must_be_valid, options): (bool, WriteOptions),
) -> Result<Value, ApiError> {
    api.registry
        .write(options, move |tx| {
            submission.register(tx, &caller, must_be_valid)
        })
        .await
}

pub(super) async fn one(
    State(api): State<Api>,
    caller: Caller,
    request: Request,
) -> Result<Json<Value>, ApiError> {
    let query = read_query(&request)?;
    let body = read_request(request, limits::MAX_DOCUMENT_BYTES).await?;
    let (submission, caller) =
        run_blocking(move || (Submission::read(&caller, &body), caller)).await?;
    register(&api, caller, submission?, query).await.map(Json)
}

pub(super) async fn type_schema(
    State(api): State<Api>,
    caller: Caller,
    request: Request,
) -> Result<Json<Value>, ApiError> {
    let query = read_query(&request)?;
    let body = read_request(request, MAX_BATCH_BYTES).await?;
    let (submission, caller) =
        run_blocking(move || (read_type_schema(&caller, &body), caller)).await?;
    register(&api, caller, submission?, query).await.map(Json)
}

fn read_type_schema(caller: &Caller, body: &[u8]) -> Result<Submission, ApiError> {
    let scan = scan(as_text(body)?.as_bytes())
        .map_err(|error| ApiError::invalid(format!("the body cannot be read: {error}")))?;
    let named = scan.root().get("type_id").and_then(|id| id.as_str());
    let schema = scan
        .root()
        .get("type_schema")
        .filter(|schema| schema.kind() == Kind::Object);
    let (Some(named), Some(schema)) = (named, schema) else {
        return Err(ApiError::invalid(
            "the body needs `type_id`, a string, and `type_schema`, an object",
        ));
    };
    verify_size(schema.raw().len(), limits::MAX_DOCUMENT_BYTES)?;
    let id = IdBuf::parse(named.strip_prefix("gts://").unwrap_or(&named))
        .map_err(|error| ApiError::invalid(invalid_id(&named, &error)))?;
    if !id.as_id().is_type() {
        return Err(ApiError::invalid(format!(
            "`{id}` is no type: it does not end in `~`"
        )));
    }
    let document = schema.to_value();
    let format = Format::of_document(&document);
    match Definition::from_json(document).map_err(|fault| ApiError::invalid(fault.message))? {
        Some(own) if own.id != id => Err(ApiError::invalid(format!(
            "the schema calls itself `{}`, not `{id}`",
            own.id
        ))),
        _ => Submission::named(caller, id, format, schema.raw()),
    }
}

pub(super) async fn bulk(
    State(api): State<Api>,
    caller: Caller,
    request: Request,
) -> Result<Json<Value>, ApiError> {
    let (must_be_valid, options) = read_query(&request)?;
    let body = read_request(request, MAX_BATCH_BYTES).await?;
    let (submissions, caller) = run_blocking(move || (read_bulk(&caller, &body), caller)).await?;
    let submissions = submissions?;
    let write = move |tx: &mut Transaction| {
        Ok::<_, ApiError>(register_bulk(tx, &caller, &submissions, must_be_valid))
    };
    let results = api.registry.write(options, write).await?;
    let ok = results
        .iter()
        .all(|result| result.get("ok") == Some(&Value::Bool(true)));
    Ok(Json(json!({"ok": ok, "results": results})))
}

fn read_bulk(caller: &Caller, body: &Bytes) -> Result<Vec<Result<Submission, ApiError>>, ApiError> {
    if !as_text(body)?.trim_start().starts_with('[') {
        return Err(ApiError::invalid(
            "the body must be a JSON array of entities",
        ));
    }
    let items = split(body, MAX_BULK_ENTITIES)
        .map_err(|error| ApiError::invalid(format!("the body cannot be read: {error}")))?;
    let read: Vec<_> = items
        .iter()
        .map(|item| Submission::read(caller, item))
        .collect();
    match read.first() {
        Some(Err(first))
            if read.iter().all(|item| {
                item.as_ref()
                    .is_err_and(|error| error.status == StatusCode::FORBIDDEN)
            }) =>
        {
            Err(ApiError::new(first.status, first.message.clone()))
        }
        _ => Ok(read),
    }
}

/// Each entity passes or fails by itself. All are tried together first, so that their order does
/// not matter even where they refer to each other.
fn register_bulk(
    tx: &mut Transaction,
    caller: &Caller,
    submissions: &[Result<Submission, ApiError>],
    must_be_valid: bool,
) -> Vec<Value> {
    let named = |submission: &Result<Submission, ApiError>| match submission {
        Ok(Submission::Named(definition)) => Some(definition.clone()),
        _ => None,
    };
    let together = register_all(
        tx,
        caller,
        submissions.iter().filter_map(named).collect(),
        must_be_valid,
    )
    .ok();
    let created: HashSet<&IdBuf> = together
        .iter()
        .flat_map(|registration| &registration.created)
        .collect();
    // A warning goes to the first new entity that it names, or to all if it names none.
    let mut warnings: HashMap<Option<Id>, Vec<String>> = HashMap::new();
    for warning in together
        .iter()
        .flat_map(|registration| &registration.warnings)
    {
        let target = ids_in(warning).find(|id| created.contains(&id.to_buf()));
        warnings.entry(target).or_default().push(warning.clone());
    }
    let mut order: Vec<_> = submissions.iter().enumerate().collect();
    order.sort_by_cached_key(|(_, submission)| match submission {
        Ok(Submission::Named(definition)) => {
            let id = definition.id.as_id();
            (!id.is_type(), id.segments().count(), id.last().minor)
        }
        _ => (true, usize::MAX, None),
    });
    let mut results = vec![Value::Null; submissions.len()];
    for (index, submission) in order {
        let result = match (submission, &together) {
            (Ok(named @ Submission::Named(definition)), Some(_)) => {
                let own = warnings
                    .get(&Some(definition.id.as_id()))
                    .into_iter()
                    .chain(warnings.get(&None));
                named.result_json(
                    created.contains(&definition.id),
                    &own.flatten()
                        .take(MAX_WARNINGS)
                        .cloned()
                        .collect::<Vec<_>>(),
                )
            }
            (Ok(submission), _) => submission
                .register(tx, caller, must_be_valid)
                .unwrap_or_else(|error| error.to_json()),
            (Err(error), _) => error.to_json(),
        };
        results
            .get_mut(index)
            .into_iter()
            .for_each(|slot| *slot = result.clone());
    }
    results
}
