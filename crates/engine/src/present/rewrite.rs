//! Casts and masks an event for one reader. The result is its [`Changes`].

use std::collections::BTreeMap;

use bytes::Bytes;
use gts_gateway_event::cloudevent::Edits;
use gts_gateway_event::json::{Node, OwnedScan, scan};
use gts_gateway_event::{Attributes, EventRef, Header, cloudevent};
use gts_gateway_schema::{MaskPlan, Repeats, Type};

use super::Visible;
use super::metadata::Metadata;
use crate::identify::Data;
use crate::plan::{Cast, Masks, TypePlan};

/// An event as its producer sent it.
#[derive(Clone, Copy)]
pub(crate) struct Sent<'a> {
    pub(crate) type_plan: &'a TypePlan,
    pub(crate) event: EventRef<'a>,
    /// Whether it fits its type. Only shadow mode routes one that does not.
    pub(crate) is_valid: bool,
}

/// How a reader's view differs from the event as sent. `None` is a part that does not.
#[derive(Default)]
pub(crate) struct Changes {
    pub(crate) body: Option<Bytes>,
    pub(crate) key: Option<Option<Bytes>>,
    pub(crate) headers: Option<Vec<Header>>,
    pub(crate) is_masked: bool,
    /// The values after the cast and before the masks, if it filled in a default and something reads
    /// them.
    filled: Option<OwnedScan>,
    is_migrated: bool,
}

/// Why a reader gets nothing of an event that its rules allow as it was sent.
pub(crate) enum Failure {
    /// A deny matches a default that the cast filled in.
    Denied,
    Cast(String),
    Mask(String),
}

impl<'a> Sent<'a> {
    pub(super) fn valid(type_plan: &'a TypePlan, event: EventRef<'a>) -> Self {
        Self {
            type_plan,
            event,
            is_valid: true,
        }
    }
}

impl Changes {
    /// The values as sent, with any defaults that the cast filled in. None of them is masked.
    #[inline]
    pub(crate) fn attributes<'a>(&'a self, sent: Attributes<'a>) -> Attributes<'a> {
        match (sent, self.filled.as_ref().and_then(|it| it.root().ok())) {
            (Attributes::Of(sent), Some(migrated)) if self.is_migrated => {
                Attributes::Migrated { migrated, sent }
            }
            (Attributes::Of(sent), Some(cast)) => Attributes::Filled { sent, cast },
            _ => sent,
        }
    }
}

fn unmasked(cause: &str) -> Failure {
    Failure::Mask(format!("it cannot be masked for its reader: {cause}"))
}

impl Visible<'_> {
    /// Casts and masks the event, if the reader needs that. With `needs_defaults`, the attributes of
    /// the changes include the defaults that the cast filled in.
    #[inline]
    pub(crate) fn changes(
        self,
        sent: Sent<'_>,
        needs_defaults: bool,
    ) -> Result<Option<Box<Changes>>, Failure> {
        match (&self.plan.cast, self.plan.masks.as_deref()) {
            (Ok(None), None) => Ok(None),
            (Ok(cast), masks) => self.rewrite(sent, cast.as_deref(), masks, needs_defaults),
            (Err(cause), _) => Err(Failure::Cast(cause.clone())),
        }
    }

    #[inline(never)]
    fn rewrite(
        self,
        sent: Sent<'_>,
        cast: Option<&Cast>,
        masks: Option<&Masks>,
        needs_defaults: bool,
    ) -> Result<Option<Box<Changes>>, Failure> {
        if let Some(cause) = masks.and_then(|masks| masks.failure.as_ref()) {
            return Err(unmasked(cause));
        }
        if !sent.is_valid && masks.is_some_and(Masks::hides_values) {
            return Err(unmasked("it does not fit its own type"));
        }
        let (mut changes, mut data, mut attributes) = (Changes::default(), None, BTreeMap::new());
        let delivered = cast
            .map(|cast| &*cast.target)
            .or(sent.type_plan.schema.as_deref());
        let (plan, mut masked) = (masks.and_then(|masks| masks.delivered.as_ref()), None);
        if let Some(cast) = cast {
            let mask = &mut |result: Node<'_>| masked = plan.map(|plan| plan.apply_json(result));
            data = self.cast(sent.type_plan, cast, needs_defaults, &mut changes, mask)?;
        }
        if let Some(masks) = masks {
            if let (Some(plan), Some(delivered)) = (plan, delivered) {
                let masked = masked.unwrap_or_else(|| self.mask(plan, delivered, data.as_deref()));
                let masked = masked.map_err(|cause| unmasked(&cause))?;
                changes.is_masked = masked.is_some();
                data = masked.or(data);
            }
            attributes = self.mask_metadata(masks, sent.event, &mut changes);
        }
        if let Some(Cast { target, .. }) = cast {
            self.retype_headers(target, sent.event.headers, &mut changes)?;
        }
        if let Some(delivered) = delivered.filter(|_| data.is_some() || !attributes.is_empty()) {
            changes.body = Some(self.wrap(data, attributes, delivered, cast.is_some())?);
        }
        Ok((cast.is_some() || changes.is_masked).then(|| Box::new(changes)))
    }

    /// The data after the cast. A tombstone has none. `read` may be lent its scan.
    fn cast(
        self,
        from: &TypePlan,
        planned @ Cast { target, plan, .. }: &Cast,
        needs_defaults: bool,
        changes: &mut Changes,
        read: &mut dyn FnMut(Node<'_>),
    ) -> Result<Option<Vec<u8>>, Failure> {
        let body = &self.event.body;
        let cast = match body.data() {
            Data::Tombstone => return Ok(None),
            Data::Json(root) => plan.apply_json_with(root, &self.snapshot.events().id_fields, read),
            Data::Bytes(bytes, _) | Data::Unknown(bytes, _) => plan.apply_bytes(bytes),
        }
        .map_err(|error| Failure::Cast(planned.conceal(self.snapshot, from, error)))?;

        if cast.filled
            && (needs_defaults || self.plan.has_predicates)
            && body.selected().are_known()
        {
            let unreadable = || Failure::Cast("the result of the cast cannot be read".to_owned());
            let decoded = if target.is_json() {
                None
            } else {
                let selected = target.decode_selected(&cast.body, self.snapshot.selection());
                Some(selected.ok().flatten().ok_or_else(unreadable)?)
            };
            let values = changes.filled.insert(OwnedScan::new(
                decoded.map_or_else(|| cast.body.clone(), Vec::from),
            ));
            values.root().map_err(|_| unreadable())?;
            changes.is_migrated = plan.is_migration();
            if !self.allows(changes.attributes(body.selected())) {
                return Err(Failure::Denied);
            }
        }
        Ok(Some(cast.body))
    }

    /// Masks the result of the cast, or else the data as sent. `None` if that changes nothing.
    #[inline]
    fn mask(
        self,
        plan: &MaskPlan,
        of: &Type,
        cast: Option<&[u8]>,
    ) -> Result<Option<Vec<u8>>, String> {
        match (cast, self.event.body.data()) {
            (Some(text), _) if of.is_json() => {
                plan.apply_json(scan(text).map_err(|error| error.to_string())?.root())
            }
            (Some(bytes), _) | (None, Data::Bytes(bytes, _) | Data::Unknown(bytes, _)) => {
                plan.apply_bytes(bytes)
            }
            (None, Data::Json(root)) => plan.apply_json(root),
            (None, Data::Tombstone) => Ok(None),
        }
    }

    /// Masks the key and the headers. Returns the CloudEvent attributes that change.
    #[inline]
    fn mask_metadata(
        self,
        masks: &Masks,
        sent: EventRef<'_>,
        changes: &mut Changes,
    ) -> BTreeMap<String, Option<String>> {
        let (body, mut repeats) = (&self.event.body, Repeats::default());
        let envelope = body.envelope();
        if sent.key.is_none()
            && sent.headers.iter().all(Header::describes_body)
            && envelope.is_none()
        {
            return BTreeMap::new();
        }
        for plan in masks.plans().filter(|_| !body.is_tombstone()) {
            match body.attributes() {
                Attributes::Of(root) => plan.find_values(root, &mut repeats),
                _ => repeats.give_up(),
            }
        }
        let metadata = Metadata { masks, repeats };
        let attributes = envelope.map_or_else(BTreeMap::new, |it| metadata.attributes(it));
        changes.key = sent.key.and_then(|key| metadata.key(key));
        changes.headers = metadata.headers(sent.headers);
        changes.is_masked |=
            changes.key.is_some() || changes.headers.is_some() || !attributes.is_empty();
        attributes
    }

    /// Changes the headers that named the event's type to name `target`.
    fn retype_headers(
        self,
        target: &Type,
        sent: &[Header],
        changes: &mut Changes,
    ) -> Result<(), Failure> {
        let renamed = self.event.body.headers_for(target).map_err(Failure::Cast)?;
        for header in changes.headers.get_or_insert_with(|| sent.to_vec()) {
            match renamed.iter().find(|it| it.name == header.name) {
                Some(renamed) => header.value.clone_from(&renamed.value),
                None => cloudevent::retype_header(header, target.id().as_id()),
            }
        }
        Ok(())
    }

    /// The whole body: new data, within the envelope and the frame that the event came in.
    #[inline]
    fn wrap(
        self,
        data: Option<Vec<u8>>,
        attributes: BTreeMap<String, Option<String>>,
        delivered: &Type,
        is_cast: bool,
    ) -> Result<Bytes, Failure> {
        let body = &self.event.body;
        let whole = match body.envelope() {
            Some(envelope) => {
                let edits = Edits {
                    data: data.as_deref(),
                    is_json: delivered.is_json(),
                    target: is_cast.then(|| delivered.id().as_id()),
                    attributes,
                };
                envelope.rewritten(&edits, &self.snapshot.events().id_fields)
            }
            None => data.filter(|_| !body.lacks_data).unwrap_or_default(),
        };
        Ok(body
            .reframe(whole, delivered)
            .map_err(Failure::Cast)?
            .into())
    }
}
