//! [`Decoded`]: a validated body of a binary format, and its values as far as something reads them.

use std::sync::{Arc, LazyLock, OnceLock};

use gts_gateway_event::json::{Node, OwnedScan, ScanError};
use gts_gateway_event::{BodyError, Violation};
use gts_gateway_schema::{Selection, Type};

const NOTHING: &str = "{}";
static NOTHING_SCANNED: LazyLock<OwnedScan> = LazyLock::new(|| OwnedScan::new(NOTHING.into()));

pub(super) struct Decoded {
    schema: Arc<Type>,
    pub(super) violations: Vec<Violation>,
    selected: Selected,
    all: OnceLock<Option<OwnedScan>>,
}

enum Selected {
    /// The body is not valid, or its format has no attributes.
    Unknown,
    /// The body has none of the selected values.
    Nothing,
    Values(OwnedScan),
}

impl Decoded {
    /// Fails if the body is malformed.
    pub(super) fn new(
        schema: &Arc<Type>,
        body: &[u8],
        selection: &Selection,
    ) -> Result<Box<Self>, String> {
        let (selected, violations) = match schema.decode_selected(body, selection) {
            Ok(Some(text)) if text == NOTHING => (Selected::Nothing, Vec::new()),
            Ok(Some(text)) => (Selected::Values(OwnedScan::new(text.into())), Vec::new()),
            Ok(None) => (Selected::Unknown, Vec::new()),
            Err(BodyError::Violations(violations)) => (Selected::Unknown, violations),
            Err(BodyError::Malformed(detail)) => return Err(detail),
        };
        let decoded = Box::new(Self {
            schema: Arc::clone(schema),
            violations,
            selected,
            all: OnceLock::new(),
        });
        match decoded.selected() {
            Some(Err(error)) => Err(error.to_string()),
            _ => Ok(decoded),
        }
    }

    #[inline]
    pub(super) fn selected(&self) -> Option<Result<Node<'_>, &ScanError>> {
        match &self.selected {
            Selected::Unknown => None,
            Selected::Nothing => Some(NOTHING_SCANNED.root()),
            Selected::Values(values) => Some(values.root()),
        }
    }

    /// `body` is the one that it was made from.
    pub(super) fn all(&self, body: &[u8]) -> Option<Result<Node<'_>, &ScanError>> {
        self.selected()?.ok()?;
        let decode = || Some(OwnedScan::new(self.schema.decode(body).ok()??.into()));
        self.all.get_or_init(decode).as_ref().map(OwnedScan::root)
    }
}
