//! Reads the [`Parameters`] of a GTS operation from a request.

use axum::extract::{FromRequest, Request};
use gts_gateway_registry::limits;
use http::Method;
use serde_json::{Map, Value};

use crate::body::read_request;
use crate::error::ApiError;

const MAX_PARAMETER_BYTES: usize = 64 << 10;
const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

/// An operation's named strings: from the query of a `GET`, or the JSON body of a `POST`.
pub(super) struct Parameters(Map<String, Value>);

impl Parameters {
    pub(super) fn of_query(request: &Request) -> Self {
        let pairs =
            url::form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
        Self(
            pairs
                .map(|(name, value)| (name.into_owned(), value.into()))
                .collect(),
        )
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str()
    }

    /// Returns a required parameter. The first of `names` is its name; the others are aliases from
    /// earlier drafts.
    pub(super) fn require(&self, names: &[&str]) -> Result<String, ApiError> {
        let found = names
            .iter()
            .find_map(|name| self.get(name))
            .map(str::to_owned);
        found.ok_or_else(|| {
            ApiError::invalid(format!(
                "`{}` is required, as a string",
                names.first().unwrap_or(&"")
            ))
        })
    }

    pub(super) fn is_set(&self, name: &str) -> Result<bool, ApiError> {
        match self.get(name).map(str::to_ascii_lowercase).as_deref() {
            None | Some("false" | "0" | "no" | "off") => Ok(false),
            Some("" | "true" | "1" | "yes" | "on") => Ok(true),
            Some(_) => Err(ApiError::invalid(format!("`{name}` must be true or false"))),
        }
    }

    /// Fails on any other parameter. A misspelt `dry_run` must not write.
    pub(super) fn allow_only(&self, known: &[&str]) -> Result<(), ApiError> {
        match self.0.keys().find(|name| !known.contains(&name.as_str())) {
            None => Ok(()),
            Some(name) => Err(ApiError::invalid(format!(
                "`{name:.64}` is no parameter of a write, which takes `{}`",
                known.join("`, `")
            ))),
        }
    }

    /// Returns the offset and the limit.
    pub(super) fn page(&self) -> Result<(usize, usize), ApiError> {
        let number = |name, default| {
            self.get(name)
                .map_or(Some(default), |text| text.parse().ok())
        };
        let offset = number("offset", 0)
            .ok_or_else(|| ApiError::invalid("`offset` must be a number from 0"))?;
        let limit = number("limit", DEFAULT_LIMIT).filter(|limit| (1..=MAX_LIMIT).contains(limit));
        Ok((
            offset,
            limit.ok_or_else(|| {
                ApiError::invalid(format!("`limit` must be a number from 1 to {MAX_LIMIT}"))
            })?,
        ))
    }
}

impl<S: Sync> FromRequest<S> for Parameters {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> Result<Self, ApiError> {
        if request.method() != Method::POST {
            return Ok(Self::of_query(&request));
        }
        match limits::parse(&read_request(request, MAX_PARAMETER_BYTES).await?)? {
            Value::Object(parameters) => Ok(Self(parameters)),
            _ => Err(ApiError::invalid("the body must be a JSON object")),
        }
    }
}
