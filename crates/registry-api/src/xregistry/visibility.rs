//! The part of the tree that a caller may see. The main type is [`VisibleTree`].

use gts_gateway_id::Id;
use gts_gateway_policy::Action;

use super::path::SchemaPath;
use super::problem::Problem;
use super::record::{Record, key};
use super::tree::{Schema, Tree};
use crate::Caller;
use crate::access::require_read;

/// A [`Tree`] filtered by the caller's permissions.
pub(super) struct VisibleTree<'a> {
    pub(super) tree: Tree<'a>,
    caller: &'a Caller,
    /// Any one of them lets the caller see an entity.
    actions: &'static [Action],
    /// Whether the caller has an action on all ids, which entities without a GTS id require.
    sees_all: bool,
}

impl<'a> VisibleTree<'a> {
    pub(super) fn of_reader(tree: Tree<'a>, caller: &'a Caller) -> Self {
        Self::new(tree, caller, &[Action::Read])
    }

    /// For the response to a write, which shows what was written.
    pub(super) fn of_writer(tree: Tree<'a>, caller: &'a Caller) -> Self {
        Self::new(tree, caller, &[Action::Read, Action::Write])
    }

    fn new(tree: Tree<'a>, caller: &'a Caller, actions: &'static [Action]) -> Self {
        let sees_all = actions.iter().any(|action| caller.may_all(*action));
        Self {
            tree,
            caller,
            actions,
            sees_all,
        }
    }

    fn sees(&self, id: Id) -> bool {
        self.actions
            .iter()
            .any(|action| self.caller.may(*action, id))
    }

    pub(super) fn group(&self, id: &str) -> Option<Record> {
        let sees_one = || {
            self.tree
                .entities_of(id)
                .any(|entity| self.sees(entity.definition.id.as_id()))
        };
        let is_stored = || self.tree.record(&key::group(id), id).is_some();
        ((self.sees_all && is_stored()) || sees_one()).then(|| self.tree.group(id))?
    }

    pub(super) fn schema(&self, at: &SchemaPath) -> Option<Schema<'a>> {
        self.tree.schema(at)?.retain_versions(|version| {
            version
                .gts_id()
                .map_or(self.sees_all, |id| self.sees(id.as_id()))
        })
    }

    /// The 403 or 404 for a schema that is not visible. It does not reveal whether the schema
    /// exists.
    pub(super) fn not_visible(&self, at: &SchemaPath) -> Problem {
        let named = at
            .schema
            .split(':')
            .next()
            .and_then(|id| Id::parse(id).ok());
        require_read(self.caller, named).map_or_else(Problem::from, |()| Problem::not_found())
    }
}
