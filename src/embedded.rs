//! [`Engine`]: the gateway's decision as a library call.

use std::fmt;
use std::path::Path;

use gts_gateway_document::Faults;
use gts_gateway_engine::{Context, Snapshot, Verdict, decide};
use gts_gateway_event::Event;
use gts_gateway_policy::Mode;

use crate::config::Config;
use crate::runtime::load_offline;

/// The policies, schemas and routes of one configuration, ready to decide events on any thread.
///
/// It does no I/O once loaded. So it applies no rate limits, verifies no signatures and fetches
/// nothing: a type that only a remote registry may have is [`Verdict::Pending`].
///
/// ```
/// use gts_gateway::{Engine, Event, Reason, Verdict};
///
/// let engine = Engine::load("config/gateway.yaml")?;
/// let verdict = engine.decide("abc-app", &Event::new(r#"{"amount": 7}"#));
/// assert!(matches!(verdict, Verdict::Rejected(why) if why.reason() == Reason::MissingId));
/// # Ok::<(), gts_gateway::Faults>(())
/// ```
pub struct Engine {
    pub(crate) snapshot: Snapshot,
    mode: Mode,
}

impl Engine {
    /// Reads a `gateway.yaml` and the files that it names, or gives every fault in them.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        let Some(config) = Config::load(path.as_ref(), &mut faults) else {
            return Err(faults);
        };
        let (snapshot, _) = load_offline(&config, &mut faults);
        faults.into_result().map(|_| Self {
            snapshot,
            mode: config.mode,
        })
    }

    /// Identifies, authorizes, validates, routes and casts an event. The caller must have
    /// authenticated `principal`.
    pub fn decide(&self, principal: &str, event: &Event) -> Verdict {
        let context = Context {
            mode: self.mode,
            ..Context::default()
        };
        decide(
            &self.snapshot,
            &self.snapshot.policies().named(principal),
            event,
            &context,
        )
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine")
            .field("policies", &self.snapshot.policies().hash())
            .finish_non_exhaustive()
    }
}
