//! Loads a configuration for the benchmarks. No release promises to keep this.

use std::path::Path;
use std::sync::Arc;

use gts_gateway_document::Faults;
use gts_gateway_state::GatewayState;

use crate::config::Config;
use crate::runtime::offline_state;

/// The state of a gateway without its transports.
pub fn load_state(path: &Path) -> Result<Arc<GatewayState>, Faults> {
    let mut faults = Faults::default();
    let config = Config::load(path, &mut faults).filter(|_| !faults.has_errors());
    offline_state(&config.ok_or(faults)?)
}
