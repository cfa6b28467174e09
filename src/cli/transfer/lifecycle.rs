//! `schema withdraw` and `schema deprecate`: change how a running registry treats a published type.

use gts_gateway_id::IdBuf;
use gts_gateway_registry::{Address, DEPRECATED, WITHDRAWN, locate};
use http::Method;
use serde_json::{Value, json};

use super::Connection;
use super::client::RegistryClient;
use crate::cli::output::print_error;
use crate::cli::{Answer, Failure, Global, print, print_json};

/// Take back a minor that was a mistake
///
/// It is no longer the newest minor, and later minors need not be compatible with it. Its own
/// events still pass. This needs `admin` on the identifier.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  gts-gateway schema withdraw 'gts.x.shop._.order.v1.3~'
  gts-gateway schema withdraw 'gts.x.shop._.order.v1.3~' --undo")]
pub(crate) struct Withdraw {
    /// The type, with its minor
    id: IdBuf,
    #[command(flatten)]
    common: Common,
}

/// Tell a type's producers to move on
///
/// Verdicts, listings and `check` then show it. With `registry.removal: enforce`, its events are
/// rejected from the time of its removal.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  gts-gateway schema deprecate 'gts.x.shop._.order.v1.0~' --removal 2031-01-01T00:00:00Z
  gts-gateway schema deprecate 'gts.x.shop._.order.v1~' --alternative 'gts.x.shop._.order.v2~'")]
pub(crate) struct Deprecate {
    /// The type; without a minor, every minor of its major
    id: IdBuf,
    /// When it ends, in RFC 3339
    #[arg(long, value_name = "TIME", conflicts_with = "undo")]
    removal: Option<String>,
    /// The type to use instead
    #[arg(long, value_name = "ID", conflicts_with = "undo")]
    alternative: Option<IdBuf>,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, clap::Args)]
struct Common {
    /// Reverse it
    #[arg(long)]
    undo: bool,
    #[command(flatten)]
    connection: Connection,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn withdraw(args: Withdraw, global: &Global) -> Result<Answer, Failure> {
    if args.id.as_id().last().minor.is_none() {
        return Err(format!("`{}` has no minor; name the one to withdraw", args.id).into());
    }
    set(&args.id, WITHDRAWN, true.into(), args.common, global)
}

pub(crate) fn deprecate(args: Deprecate, global: &Global) -> Result<Answer, Failure> {
    let value = json!({"removal": args.removal, "alternative": args.alternative});
    set(&args.id, DEPRECATED, value, args.common, global)
}

/// Sets an attribute of a minor, or of a major's `meta`.
fn set(
    id: &IdBuf,
    attribute: &str,
    value: Value,
    Common {
        undo,
        connection,
        json,
    }: Common,
    global: &Global,
) -> Result<Answer, Failure> {
    if !id.as_id().is_type() {
        return Err(format!("`{id}` is no type; a type ends in `~`").into());
    }
    let Address {
        group,
        schema,
        version,
    } = locate(id.as_id());
    let path = match id.as_id().last().minor {
        Some(_) => format!("schemagroups/{group}/schemas/{schema}/versions/{version}$details"),
        None => format!("schemagroups/{group}/schemas/{schema}/meta"),
    };
    let body = json!({attribute: if undo { Value::Null } else { value }}).to_string();
    let server = RegistryClient::new(connection, global)?;
    let refusal = match server.has(&path)? {
        Ok(true) => server.call(Method::PATCH, &path, &[], Some(body))?.err(),
        Ok(false) => Some(format!("`{id}` is not registered")),
        Err(reason) => Some(reason),
    };
    match (json, &refusal) {
        (true, None) => print_json(&json!({"ok": true, "id": id, attribute: !undo})),
        (true, Some(reason)) => print_json(&json!({"ok": false, "error": reason})),
        (false, None) if undo => print(format!("{id} is no longer {attribute}")),
        (false, None) => print(format!("{id} is {attribute}")),
        (false, Some(reason)) => print_error(format_args!("refused: {reason}")),
    }
    Ok(refusal.map_or(Answer::Yes, |_| Answer::No))
}
