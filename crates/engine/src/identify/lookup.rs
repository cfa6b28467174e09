//! [`Lookup`]: decides when the remote registry is asked about a schema id.

use gts_gateway_event::frame::SchemaId;
use gts_gateway_id::Pattern;
use gts_gateway_policy::{Action, Principal};
use gts_gateway_schema::Type;

use crate::{Context, NotAdmitted, Reason, Rejection, SchemaRequest, Snapshot};

/// Where the types of an event are looked up, and for whom.
#[derive(Clone, Copy)]
pub(crate) struct Lookup<'s, 'c> {
    pub(crate) snapshot: &'s Snapshot,
    pub(crate) context: &'c Context<'c>,
    pub(crate) principal: &'c Principal,
    pub(crate) action: Action,
}

impl Lookup<'_, '_> {
    /// Asks for an id that the catalog lacks, unless the registry has said that it has none.
    #[cold]
    pub(super) fn require(&self, id: SchemaId) -> Result<(), NotAdmitted> {
        self.ask(SchemaRequest::new(id, None, false))
    }

    /// Asks about a known id once for each topic that has no subject with it. The topic's subject
    /// may have been registered after the id was fetched.
    #[inline]
    pub(super) fn require_topic(&self, id: SchemaId, is_optional: bool) -> Result<(), NotAdmitted> {
        let (Some(_), Some(topic)) = (&self.snapshot.subject_types, self.context.topic) else {
            return Ok(());
        };
        let request = SchemaRequest::new(id, Some(topic), is_optional);
        let asked = &self.snapshot.plans.asked;
        if !asked.contains(request) && self.may_fetch() {
            self.ask(request)?;
            asked.insert(request);
        }
        Ok(())
    }

    fn ask(&self, request: SchemaRequest) -> Result<(), NotAdmitted> {
        match self.may_fetch().then(|| request.to_id()).flatten() {
            Some(id) if !self.context.absent.contains(&id) => Err(NotAdmitted::Pending(id)),
            _ => Ok(()),
        }
    }

    /// Whether a remote registry has schema ids, and an allow could match a type from there.
    fn may_fetch(&self) -> bool {
        let patterns = self.snapshot.subject_types.as_deref().unwrap_or_default();
        patterns.iter().any(|types| self.could_allow(Some(types)))
    }

    fn could_allow(&self, types: Option<&Pattern>) -> bool {
        let policies = self.snapshot.policies();
        policies.could_allow_any(self.principal, self.action, types)
    }

    /// The rejection of an id that no type has. Whoever may not ask does not learn that.
    #[cold]
    pub(super) fn unknown(&self, id: SchemaId) -> Box<Rejection> {
        let may_know = match self.snapshot.subject_types {
            Some(_) => self.may_fetch(),
            None => self.could_allow(None),
        };
        if may_know {
            let detail = format!("the schema id {id} is not registered");
            return Rejection::boxed(Reason::UnknownType, detail);
        }
        self.denial()
    }

    /// Whether an allow could match the version, or a message of its file.
    pub(super) fn may_use(&self, version: &Type) -> bool {
        Pattern::parse(version.id().as_str()).is_ok_and(|types| self.could_allow(Some(&types)))
    }

    pub(super) fn denial(&self) -> Box<Rejection> {
        let (name, action) = (self.principal.name(), self.action.as_str());
        let detail = format!("no rule allows `{name}` to {action} a type with this schema id");
        Rejection::boxed(Reason::Denied, detail)
    }
}
