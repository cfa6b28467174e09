//! The part of the tree that a caller may see. The main type is [`Sight`].

use gts_gateway_id::Id;
use gts_gateway_policy::Action;

use super::path::SchemaPath;
use super::problem::Problem;
use super::record::{Record, key};
use super::tree::{Schema, Tree};
use crate::{Caller, gts};

/// A [`Tree`] less what its caller has no right to.
pub(super) struct Sight<'a> {
    pub(super) tree: Tree<'a>,
    caller: &'a Caller,
    /// Any one of them lets the caller see an entity.
    actions: &'static [Action],
    /// What has no GTS id takes an action on all ids.
    sees_all: bool,
}

impl<'a> Sight<'a> {
    pub(super) fn of_reader(tree: Tree<'a>, caller: &'a Caller) -> Self {
        Self::new(tree, caller, &[Action::Read])
    }

    /// For the answer to a write, which shows what was written.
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
        self.tree.schema(at)?.keeping(|version| {
            version
                .gts_id()
                .map_or(self.sees_all, |id| self.sees(id.as_id()))
        })
    }

    /// Why there is nothing to show at a schema's path. It does not depend on what is there.
    pub(super) fn absence(&self, at: &SchemaPath) -> Problem {
        let named = at
            .schema
            .split(':')
            .next()
            .and_then(|id| Id::parse(id).ok());
        gts::require_read(self.caller, named).map_or_else(Problem::from, |()| Problem::not_found())
    }
}
