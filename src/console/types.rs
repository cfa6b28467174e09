//! The types that a reader may see, and what changed between their minors. Main type: [`Family`].

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use gts_gateway_id::IdBuf;
use gts_gateway_schema::{Change, Type, compare};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::admin::Admin;
use crate::admin::reader::{Problem, Reader};

/// Each minor costs a comparison, so only this many of the newest are shown.
const MAX_MINORS: usize = 20;

/// One major of a type: a node of the inheritance tree.
#[derive(Serialize)]
pub(super) struct Family {
    /// The identifier without its last minor.
    id: String,
    /// Oldest first.
    minors: Vec<IdBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    base: Option<IdBuf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    base_family: Option<String>,
}

pub(super) async fn families(State(admin): State<Admin>, reader: Reader) -> Json<Vec<Family>> {
    let snapshot = admin.api.state.snapshot();
    let mut families = BTreeMap::<String, Vec<IdBuf>>::new();
    for id in snapshot
        .catalog()
        .types()
        .map(|schema| schema.id())
        .filter(|id| reader.sees(Some(id)))
    {
        families
            .entry(id.as_id().family())
            .or_default()
            .push(id.clone());
    }
    let family = |(id, mut minors): (String, Vec<IdBuf>)| {
        minors.sort_by_key(|minor| minor.as_id().last().minor);
        let base = minors.first().and_then(|minor| minor.as_id().parent());
        Family {
            id,
            base: base.map(IdBuf::from),
            base_family: base.map(|base| base.family()),
            minors,
        }
    };
    Json(families.into_iter().map(family).collect())
}

#[derive(Deserialize)]
pub(super) struct MinorsQuery {
    /// Any minor of the family.
    id: IdBuf,
}

#[derive(Serialize)]
pub(super) struct Minor {
    id: IdBuf,
    format: String,
    title: Option<String>,
    description: Option<String>,
    #[serde(rename = "abstract")]
    is_abstract: bool,
    /// How many were routed, if the type has metrics of its own.
    events: Option<u64>,
    schema: Arc<str>,
    /// A valid example event, as text.
    example: Option<String>,
    previous: Option<IdBuf>,
    comparison: Option<Comparison>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Comparison {
    Made {
        backward: bool,
        forward: bool,
        changes: Vec<Change>,
    },
    Impossible {
        why: String,
    },
}

/// The readable minors of a family, newest first, each compared with the one before it.
pub(super) async fn minors(
    State(admin): State<Admin>,
    reader: Reader,
    query: Result<Query<MinorsQuery>, QueryRejection>,
) -> Result<Json<Vec<Minor>>, Problem> {
    let Query(MinorsQuery { id }) = query?;
    let describe_all = move || {
        let snapshot = admin.api.state.snapshot();
        let minors = snapshot
            .catalog()
            .minors(id.as_id())
            .rev()
            .filter(|schema| reader.sees(Some(schema.id())));
        let minors: Vec<_> = minors.take(MAX_MINORS + 1).collect();
        let shown = minors.iter().take(MAX_MINORS).enumerate();
        Json(
            shown
                .map(|(index, schema)| describe(&admin, schema, minors.get(index + 1).copied()))
                .collect(),
        )
    };
    let minors = tokio::task::spawn_blocking(describe_all).await;
    minors.map_err(|error| Problem(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

fn describe(admin: &Admin, schema: &Type, previous: Option<&Arc<Type>>) -> Minor {
    let definition = schema.definition();
    let annotation = |name| Some(definition.json.as_ref()?.get(name)?.as_str()?.to_owned());
    let comparison = previous.map(|previous| {
        match compare(
            previous,
            schema,
            admin.api.registry.current().rules(schema.id().as_id()),
        ) {
            Ok(report) => Comparison::Made {
                backward: report.backward,
                forward: report.forward,
                changes: report.changes,
            },
            Err(why) => Comparison::Impossible { why },
        }
    });
    Minor {
        id: schema.id().clone(),
        format: schema.format().name(&definition.text),
        title: annotation("title"),
        description: annotation("description"),
        is_abstract: schema.is_abstract(),
        events: admin.api.state.telemetry().routed(schema.id().as_id()),
        schema: definition.text.clone(),
        example: example(schema).map(|event| format!("{event:#}")),
        previous: previous.map(|previous| previous.id().clone()),
        comparison,
    }
}

/// The first valid entry of the schema's `examples`, or else a generated event.
fn example(schema: &Type) -> Option<Value> {
    let given = schema
        .definition()
        .json
        .as_ref()
        .and_then(|json| json.get("examples")?.as_array());
    let fitting = given
        .into_iter()
        .flatten()
        .find(|event| schema.validate_value(event).is_ok());
    fitting.cloned().or_else(|| schema.example())
}
