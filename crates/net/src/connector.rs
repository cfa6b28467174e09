//! A client's TLS configuration that follows its files: [`TlsFiles`].

use std::sync::Arc;
use std::time::SystemTime;

use gts_gateway_document::Fault;
use parking_lot::Mutex;
use rustls::ClientConfig;

use crate::ClientTls;
use crate::client::{modified, tls_config};

/// The TLS configuration for new connections to a server.
pub struct TlsFiles {
    tls: ClientTls,
    current: Mutex<(Arc<ClientConfig>, [Option<SystemTime>; 3])>,
}

impl TlsFiles {
    /// Reads the files.
    pub fn load(tls: &ClientTls) -> Result<Self, Fault> {
        let modified = modified(tls);
        Ok(Self {
            current: Mutex::new((tls_config(tls, true)?.into(), modified)),
            tls: tls.clone(),
        })
    }

    /// The configuration, after reading files that have changed. A faulty file keeps its last good
    /// content.
    pub fn current(&self) -> Arc<ClientConfig> {
        let (config, read_at) = &mut *self.current.lock();
        let modified = modified(&self.tls);
        if std::mem::replace(read_at, modified) != modified {
            match tls_config(&self.tls, true) {
                Ok(new) => *config = new.into(),
                Err(fault) => tracing::warn!(%fault, "keeping the last good certificates"),
            }
        }
        Arc::clone(config)
    }
}
