//! Not built yet.

pub(crate) fn router() -> axum::Router<super::Admin> {
    axum::Router::new()
}
