//! [`Body`]: an event's body, scanned once and decoded in the format of its type.

use std::borrow::Cow;
use std::sync::Arc;

use gts_gateway_event::cloudevent::Envelope;
use gts_gateway_event::frame::write_length;
use gts_gateway_event::json::{Node, OwnedScan, Scan, ScanError, scan};
use gts_gateway_event::{Attributes, Violation, without_bom};
use gts_gateway_schema::{Selection, Type};

use super::decoded::Decoded;
use super::frame::Frame;
use super::names::Names;
use crate::plan::TypePlan;
use crate::{Rejection, Snapshot};

/// What the schema applies to.
#[derive(Clone, Copy)]
pub(crate) enum Data<'a> {
    Tombstone,
    Json(Node<'a>),
    /// Bytes of another format, and how they break their schema.
    Bytes(&'a [u8], &'a [Violation]),
    /// Bytes that are not JSON, of a type that is not registered.
    Unknown(&'a [u8], &'a ScanError),
}

/// The original body, with everything that was parsed from it.
pub(crate) struct Body<'a> {
    /// The bytes after any frame, and their scan. A tombstone has none.
    whole: Option<(&'a [u8], Result<Scan<'a>, ScanError>)>,
    is_envelope: bool,
    /// Whether it is a CloudEvent without data. A JSON type then judges `null`.
    pub(crate) lacks_data: bool,
    /// A CloudEvent's data, if it had to be decoded from base64 or from a JSON string.
    unwrapped: Option<OwnedScan>,
    /// Set if the type's format is not JSON.
    decoded: Option<Box<Decoded>>,
    pub(super) frame: Option<Frame>,
    /// Set if the configuration maps names to types.
    pub(super) names: Option<Box<Names>>,
}

impl<'a> Body<'a> {
    #[inline]
    pub(crate) fn scan(bytes: Option<&'a [u8]>) -> Self {
        Self {
            whole: bytes.map(|bytes| (bytes, scan(without_bom(bytes)))),
            is_envelope: false,
            lacks_data: false,
            unwrapped: None,
            decoded: None,
            frame: None,
            names: None,
        }
    }

    /// The payload of a framed record of the type `schema`.
    #[inline]
    pub(super) fn framed(frame: Frame, schema: &Type, payload: Option<&'a [u8]>) -> Self {
        let mut body = Self::scan(payload.filter(|_| schema.is_json()));
        body.frame = Some(frame);
        if let Some(payload) = payload.filter(|_| !schema.is_json()) {
            body.whole = Some((payload, Err(ScanError::OTHER_FORMAT)));
            if schema.is_avro_bytes() {
                let mut datum = Vec::with_capacity(payload.len() + 5);
                write_length(payload.len(), &mut datum);
                datum.extend_from_slice(payload);
                body.unwrapped = Some(OwnedScan::new(datum));
            }
        }
        body
    }

    /// The whole body as JSON, or why it is not JSON.
    #[inline]
    pub(super) fn root(&self) -> Option<Result<Node<'_>, &ScanError>> {
        let (_, scanned) = self.whole.as_ref()?;
        Some(scanned.as_ref().map(Scan::root))
    }

    /// Takes the body as a structured CloudEvent. `unwrapped` is its data, if that was base64.
    pub(super) fn set_envelope(&mut self, unwrapped: Option<OwnedScan>) {
        (self.is_envelope, self.unwrapped) = (true, unwrapped);
    }

    /// Takes a CloudEvent's empty data as `null`, unless its type's format is not JSON.
    pub(super) fn allow_no_data(&mut self, schema: Option<&Type>) {
        let is_empty = matches!(self.json(), Some(Err(_))) && self.bytes().is_empty();
        if is_empty && self.frame.is_none() && schema.is_none_or(Type::is_json) {
            (self.lacks_data, self.unwrapped) = (true, Some(OwnedScan::new(b"null".to_vec())));
        }
    }

    /// The CloudEvent around the data.
    #[inline]
    pub(crate) fn envelope(&self) -> Option<Envelope<'_>> {
        let root = self.is_envelope.then(|| self.root())??;
        root.ok().map(Envelope::from_parsed)
    }

    /// The data as JSON, or why it is not JSON.
    #[inline]
    pub(super) fn json(&self) -> Option<Result<Node<'_>, &ScanError>> {
        match (&self.unwrapped, self.envelope()) {
            (Some(unwrapped), _) => Some(unwrapped.root()),
            (None, Some(envelope)) => envelope.data().map(Ok),
            (None, None) => match self.names.as_ref().and_then(|it| it.data.as_deref()) {
                Some(member) => self.root()?.map(|root| root.get(member)).transpose(),
                None => self.root(),
            },
        }
    }

    fn bytes(&self) -> &[u8] {
        match (&self.unwrapped, &self.whole) {
            (Some(unwrapped), _) => unwrapped.bytes(),
            (None, Some((bytes, _))) => bytes,
            (None, None) => &[],
        }
    }

    /// Decodes the data in the format of its type, or says why that is impossible.
    #[inline]
    pub(super) fn decode(
        &mut self,
        plan: &TypePlan,
        snapshot: &Snapshot,
    ) -> Result<(), Cow<'static, str>> {
        match (&plan.schema, self.json()) {
            (Some(schema), Some(_)) if !schema.is_json() => {
                self.decode_bytes(schema, plan.selection(snapshot))
            }
            (Some(_), Some(Err(error))) => Err(error.to_string().into()),
            _ => Ok(()),
        }
    }

    #[inline(never)]
    fn decode_bytes(
        &mut self,
        schema: &Arc<Type>,
        selection: &Selection,
    ) -> Result<(), Cow<'static, str>> {
        if self.frame.is_none() && schema.needs_frame() {
            return Err("the type takes only records with Confluent's frame".into());
        }
        if self.names.as_ref().is_some_and(|it| it.data.is_some()) {
            return Err("the type's format is not JSON, so no member of a body can hold it".into());
        }
        if let Some(data) = self.envelope().and_then(Envelope::data) {
            let text = data.as_str().ok_or(
                "the type's format is not JSON, so a CloudEvent carries it in `data_base64`",
            )?;
            self.unwrapped = Some(OwnedScan::new(text.into_owned().into()));
        }
        self.decoded = Some(Decoded::new(schema, self.bytes(), selection)?);
        Ok(())
    }

    #[inline]
    pub(crate) fn data(&self) -> Data<'_> {
        match (&self.decoded, self.json()) {
            (_, None) => Data::Tombstone,
            (Some(decoded), _) => Data::Bytes(self.bytes(), &decoded.violations),
            (None, Some(Ok(root))) => Data::Json(root),
            (None, Some(Err(error))) => Data::Unknown(self.bytes(), error),
        }
    }

    /// The values that the snapshot's predicates and templates read. Any other may be missing.
    #[inline]
    pub(crate) fn selected(&self) -> Attributes<'_> {
        attributes(match &self.decoded {
            Some(decoded) => decoded.selected(),
            None => self.json(),
        })
    }

    /// All values. Those of a binary format are decoded at the first call, which is slow.
    #[inline]
    pub(crate) fn attributes(&self) -> Attributes<'_> {
        attributes(match &self.decoded {
            Some(decoded) => decoded.all(self.bytes()),
            None => self.json(),
        })
    }

    #[inline]
    pub(crate) fn is_tombstone(&self) -> bool {
        self.whole.is_none()
    }

    /// Whether the whole body is JSON text, and has no frame.
    #[inline]
    pub(crate) fn is_json(&self) -> bool {
        let is_scanned = self.decoded.is_none() && matches!(self.whole, Some((_, Ok(_))));
        self.is_envelope || (is_scanned && self.frame.is_none())
    }

    /// Without a schema to name its format, a body that starts as JSON must be JSON.
    pub(crate) fn reject_broken_json(&self) -> Result<(), Box<Rejection>> {
        let Data::Unknown(bytes, error) = self.data() else {
            return Ok(());
        };
        match without_bom(bytes).trim_ascii_start() {
            [] | [b'{' | b'[' | b'"', ..] => Err(Rejection::malformed(error)),
            _ => Ok(()),
        }
    }
}

#[inline]
fn attributes<'a>(root: Option<Result<Node<'a>, &ScanError>>) -> Attributes<'a> {
    root.and_then(Result::ok)
        .map_or(Attributes::Unknown, Attributes::Of)
}
