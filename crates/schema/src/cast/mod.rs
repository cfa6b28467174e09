//! Casts events between the minors of one major, and migrates them between majors. The main type is [`CastPlan`].

mod chain;
mod migration;
mod plan;
mod splice;

use std::fmt;
use std::sync::Arc;

use gts_gateway_event::json::{Node, scan};
use gts_gateway_id::Segment;

pub use self::chain::{Set, Stage};
use self::migration::Migration;
pub use self::migration::{Assignment, Flaw};
pub(crate) use self::migration::{Fields, Sets, Target};
use self::plan::Steps;
use self::splice::Fill;
use crate::formats::BinaryCast;
use crate::json::budget;
use crate::retag::Retag;
use crate::{BodyError, Selection, Type, Violation, compat};

/// A reusable plan for casting the events of one type to another.
#[derive(Debug)]
pub struct CastPlan {
    from: Arc<Type>,
    to: Arc<Type>,
    method: Method,
}

#[derive(Debug)]
enum Method {
    Splice { steps: Steps, retag: Retag },
    Binary(BinaryCast),
    Migration(Box<Migration>),
    Chain(Box<[CastPlan; 2]>),
}

/// An event in the target's version, valid for the target.
#[derive(Debug)]
pub struct Cast {
    /// The encoded event.
    pub body: Vec<u8>,
    /// Whether it gained a default.
    pub filled: bool,
}

/// Why one event could not be cast.
#[derive(Debug)]
pub struct CastError {
    /// The whole cause.
    pub detail: String,
    /// How the result breaks the target's schema, if `detail` ends with that.
    pub violation: Option<Violation>,
}

impl CastPlan {
    pub(super) fn new(from: &Arc<Type>, to: &Arc<Type>) -> Result<Self, String> {
        let (source, target) = (from.id(), to.id());
        fn major(mut segment: Segment<'_>) -> Segment<'_> {
            segment.minor = None;
            segment
        }
        if !(from.file_id().as_id().segments().map(major)).eq(to
            .file_id()
            .as_id()
            .segments()
            .map(major))
        {
            return Err(format!(
                "{source} cannot be cast to {target}: a cast stays within one major of one type"
            ));
        }
        let method = match (from.is_json(), to.is_json()) {
            (true, true) => {
                let planned =
                    budget::for_schemas(|| Steps::plan(from.effective()?, to.effective()?, target));
                let steps = planned.ok_or_else(|| {
                    format!("the schemas are too large to plan a cast to {target}")
                })??;
                Method::Splice {
                    steps,
                    retag: Retag::between(from, to),
                }
            }
            (false, false) => Method::Binary(from.own_schema()?.cast_plan(to.own_schema()?)?),
            _ => {
                return Err(format!(
                    "a cast is not decided between {} and {}",
                    from.format(),
                    to.format()
                ));
            }
        };
        Ok(Self {
            from: Arc::clone(from),
            to: Arc::clone(to),
            method,
        })
    }

    /// Casts a JSON event that is valid for the source. Its identifier is in `id_fields`.
    pub fn apply_json(&self, event: Node<'_>, id_fields: &[String]) -> Result<Cast, CastError> {
        self.apply_json_with(event, id_fields, &mut |_| {})
    }

    /// The same. It lends `read` the scan that the result was validated on, which spares masks a
    /// scan of their own.
    pub fn apply_json_with(
        &self,
        event: Node<'_>,
        id_fields: &[String],
        read: &mut dyn FnMut(Node<'_>),
    ) -> Result<Cast, CastError> {
        if let Method::Chain(plans) = &self.method {
            return self.chain_json(plans, event, id_fields, read);
        }
        let mut attempt = |fill| {
            let cast = match &self.method {
                Method::Splice { steps, retag } => {
                    splice::bounded(fill, steps, retag, event, id_fields)
                }
                Method::Migration(migration) => migration.apply_json(fill, event, id_fields),
                _ => Err("the event is JSON, and its type is not".to_owned()),
            };
            let cast = cast.map_err(|cause| self.failure(&cause))?;
            let scanned = scan(&cast.body).map_err(|error| self.failure(&error.to_string()))?;
            let validated = self
                .to
                .validate(scanned.root())
                .map(|()| read(scanned.root()));
            drop(scanned);
            Ok((cast, validated))
        };
        // A default can break a `oneOf`, a dependency or `maxProperties` that the event meets.
        let (cast, validated) = match attempt(Fill::All)? {
            (cast, Err(_)) if cast.filled => attempt(Fill::Required)?,
            first => first,
        };
        validated.map_err(|violations| self.invalid_result(&violations))?;
        Ok(cast)
    }

    /// Casts a body that is not JSON and is valid for the source.
    pub fn apply_bytes(&self, body: &[u8]) -> Result<Cast, CastError> {
        let applied = match &self.method {
            Method::Binary(cast) => cast.apply(body),
            Method::Migration(migration) => migration
                .apply_bytes(&self.from, body)
                .map(|result| (result, true)),
            Method::Chain(plans) => return self.chain_bytes(plans, body),
            Method::Splice { .. } => Err("its type is JSON, and the event is not".to_owned()),
        };
        let (result, filled) = applied.map_err(|cause| self.failure(&cause))?;
        // For a JSON base the result gets the limits of the event as sent, so growth by a cast and
        // growth by decoding do not multiply.
        let validated = match self.to.reads_json() {
            true => self.to.decode_within(&result, body.len()),
            false => self.to.decode_selected(&result, &Selection::default()),
        };
        match validated {
            Ok(_) => Ok(Cast {
                body: result,
                filled,
            }),
            Err(BodyError::Malformed(cause)) => Err(self.failure(&cause)),
            Err(BodyError::Violations(violations)) => Err(self.invalid_result(&violations)),
        }
    }

    /// Why the cast can fail for an event that holds only declared properties. Empty if it cannot.
    pub fn risks(&self) -> Vec<String> {
        if self.to.is_faulty() || self.to.is_abstract() {
            return vec![format!("{} passes no event", self.to.id())];
        }
        match &self.method {
            Method::Splice { .. } => compat::cast_risks(&self.from, &self.to),
            Method::Binary(cast) => cast.risks().to_vec(),
            // Its flaws were reported when it was planned.
            Method::Migration(_) => Vec::new(),
            Method::Chain(plans) => plans.iter().flat_map(Self::risks).collect(),
        }
    }

    fn failure(&self, cause: &str) -> CastError {
        CastError {
            detail: format!("it cannot be cast to {}: {cause}", self.to.id()),
            violation: None,
        }
    }

    fn invalid_result(&self, violations: &[Violation]) -> CastError {
        let cause = violations
            .first()
            .map(Violation::to_string)
            .unwrap_or_default();
        CastError {
            violation: violations.first().cloned(),
            ..self.failure(&cause)
        }
    }
}

impl fmt::Display for CastError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.detail)
    }
}
