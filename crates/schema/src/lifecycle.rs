//! What a registry says about a type's use, apart from its content: [`Lifecycle`].

use std::fmt;
use std::sync::Arc;

use serde::Serialize;

/// Whether a type is withdrawn or deprecated. The default is neither.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Lifecycle {
    /// It is never the newest minor, and no other minor is compared with it. Its events still pass.
    #[serde(rename = "withdrawn", skip_serializing_if = "std::ops::Not::not")]
    pub is_withdrawn: bool,
    /// Set if it is deprecated.
    #[serde(rename = "deprecated", skip_serializing_if = "Option::is_none")]
    pub deprecation: Option<Arc<Deprecation>>,
    /// Its removal is past and enforced, so producers may no longer write it.
    #[serde(rename = "removed", skip_serializing_if = "std::ops::Not::not")]
    pub is_removed: bool,
}

/// The fields of xRegistry's `deprecated`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Deprecation {
    /// When it became deprecated, or will.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effective: Option<Moment>,
    /// When it ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub removal: Option<Moment>,
    /// What to use instead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alternative: Option<String>,
}

/// A time. It serializes as its text.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct Moment {
    /// In RFC 3339.
    pub text: String,
    /// Seconds since 1970.
    #[serde(skip)]
    pub seconds: i64,
}

impl Lifecycle {
    /// Its state in a word each, for a listing.
    pub fn labels(&self) -> impl Iterator<Item = String> {
        let deprecated = self.deprecation.as_deref().map(|it| match &it.removal {
            Some(removal) if self.is_removed => format!("removed {}", removal.text),
            Some(removal) => format!("deprecated, removal {}", removal.text),
            None => "deprecated".to_owned(),
        });
        let withdrawn = self.is_withdrawn.then(|| "withdrawn".to_owned());
        withdrawn.into_iter().chain(deprecated)
    }
}

impl fmt::Display for Deprecation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("deprecated")?;
        if let Some(removal) = &self.removal {
            write!(f, ", with its removal at {}", removal.text)?;
        }
        if let Some(alternative) = &self.alternative {
            write!(f, "; use `{}`", gts_gateway_id::excerpt(alternative, 300))?;
        }
        Ok(())
    }
}
