//! Where schemas come from. The registry implements [`SchemaSource`].

use std::pin::Pin;
use std::sync::Arc;

use gts_gateway_id::IdBuf;
use gts_gateway_schema::Catalog;

/// A remote registry's answer about one identifier.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fetched {
    /// It is in the catalog now.
    Found,
    /// The registry does not have it.
    Absent,
}

/// A running fetch. Its error says why the remote registry gave no answer.
pub type Fetch<'a> = Pin<Box<dyn Future<Output = Result<Fetched, String>> + Send + 'a>>;

/// Provides the schemas that events are validated against.
pub trait SchemaSource: Send + Sync + 'static {
    /// The newest schemas.
    fn catalog(&self) -> Catalog;

    /// Whether [`SchemaSource::fetch`] can find a type that the catalog lacks.
    fn has_remote(&self) -> bool;

    /// Counts one event of this type in the cache's metrics.
    fn mark_used(&self, type_id: &IdBuf);

    /// Asks the remote registry for a type or instance.
    fn fetch(self: Arc<Self>, id: &IdBuf) -> Fetch<'_>;
}
