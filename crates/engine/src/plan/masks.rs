//! [`Masks`]: one reader's masks for one type.

use std::sync::Arc;

use gts_gateway_event::Header;
use gts_gateway_id::AttrPath;
use gts_gateway_policy::MaskRule;
use gts_gateway_schema::{MaskPlan, MaskPlanner, Type, ValueMask};

use super::{Cast, TypePlan};
use crate::Snapshot;

/// What the masks that match a type do to its events.
pub(crate) struct Masks {
    pub(crate) rules: Vec<Arc<MaskRule>>,
    /// The plan for the body that the reader gets, if any of its values is masked.
    pub(crate) delivered: Option<MaskPlan>,
    /// After a cast, the plan for the event as sent. Its key may repeat a value that the cast drops.
    before_cast: Option<MaskPlan>,
    /// The mask on the producer's key.
    pub(crate) key: Option<ValueMask>,
    /// Why no event of the type can be masked.
    pub(crate) failure: Option<String>,
}

impl Masks {
    /// `None` without rules.
    pub(super) fn new(
        snapshot: &Snapshot,
        type_plan: &TypePlan,
        rules: Vec<Arc<MaskRule>>,
        cast: Option<&Cast>,
    ) -> Option<Box<Self>> {
        if rules.is_empty() {
            return None;
        }
        let key = rules.iter().filter_map(|rule| rule.key).max();
        let mut masks = Self {
            key: key.map(|with| ValueMask::new(with, snapshot.mask_key())),
            rules,
            delivered: None,
            before_cast: None,
            failure: None,
        };
        masks.failure = match &type_plan.schema {
            _ if masks.rules.iter().all(|rule| rule.fields.is_empty()) => None,
            None => Some("its type is not registered".to_owned()),
            Some(sent) => masks.plan(snapshot, sent, cast).err(),
        };
        Some(Box::new(masks))
    }

    fn plan(
        &mut self,
        snapshot: &Snapshot,
        sent: &Arc<Type>,
        cast: Option<&Cast>,
    ) -> Result<(), String> {
        let rules = self.rules.iter();
        let fields = rules.flat_map(|rule| rule.fields.iter().map(|it| (&rule.id, &it.value)));
        let fields: Vec<_> = fields.collect();
        let mut planner = MaskPlanner::new(snapshot.catalog(), sent, fields.clone());
        if let Some(Cast { target, plan, .. }) = cast {
            let mut back = MaskPlanner::new(snapshot.catalog(), target, fields);
            back.follow_back(plan, sent);
            self.before_cast = back.plan(snapshot.mask_key())?;
            planner.follow(plan);
        }
        self.delivered = planner.plan(snapshot.mask_key())?;
        Ok(())
    }

    /// The plans for the event as sent and as delivered.
    pub(crate) fn plans(&self) -> impl Iterator<Item = &MaskPlan> {
        self.before_cast.iter().chain(&self.delivered)
    }

    /// Whether any value of the type is masked.
    #[inline]
    pub(crate) fn hides_values(&self) -> bool {
        self.delivered.is_some() || self.before_cast.is_some()
    }

    /// The strictest mask on the value at `path`, before or after the cast.
    pub(crate) fn at(&self, path: &AttrPath) -> Option<ValueMask> {
        (self.plans().filter_map(|plan| plan.at(path))).max_by_key(ValueMask::with)
    }

    /// Whether every rule lets the reader have `header`.
    pub(crate) fn passes(&self, header: &Header) -> bool {
        let mut filters = self.rules.iter().filter_map(|rule| rule.headers.as_ref());
        filters.all(|filter| filter.passes(header))
    }
}
