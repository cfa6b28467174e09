//! Gives a client its principal, and logs in to the server for it.

use std::io;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gts_gateway_nats_protocol::frame::Frame;
use gts_gateway_nats_protocol::greeting::Connect;
use gts_gateway_proxy::Client;
use serde_json::Value;

use crate::connect::Connection;

/// Verifies the client's credential against the policies. The error is for the log.
pub(super) async fn with_gateway(client: &Client, connect: &Connect) -> Result<(), String> {
    match (&connect.user, &connect.pass, &connect.auth_token) {
        (Some(user), Some(password), _) => client.log_in_with_password(user, password),
        (user, None, Some(token)) | (user @ None, Some(_), Some(token)) => client
            .log_in_with_token(user.as_deref(), token)
            .await
            .map(drop),
        _ if client.is_logged_in() => Ok(()),
        _ => Err("it has sent no user and password, no token and no certificate".to_owned()),
    }
}

/// The client's options with one of its credentials, and the name that this one stands for.
/// With two, the server could accept the one while the proxy believes the other.
pub(super) fn one_credential(connect: &Connect) -> Result<(Connect, Option<String>), String> {
    let (
        mut one,
        Connect {
            user,
            pass,
            auth_token,
            jwt,
            nkey,
            sig,
            ..
        },
    ) = (connect.anonymous(), connect.clone());
    let name = if let Some(token) = &jwt {
        let claims = token
            .split('.')
            .nth(1)
            .and_then(|it| URL_SAFE_NO_PAD.decode(it).ok());
        let claims = claims
            .and_then(|it| serde_json::from_slice::<Value>(&it).ok())
            .unwrap_or_default();
        let name = claims
            .get("sub")
            .and_then(Value::as_str)
            .ok_or("its JWT names no user")?
            .to_owned();
        (one.jwt, one.sig) = (jwt, sig);
        Some(name)
    } else if nkey.is_some() {
        (one.nkey, one.sig) = (nkey.clone(), sig);
        nkey
    } else if user.is_some() {
        (one.user, one.pass) = (user.clone(), pass);
        user
    } else {
        one.auth_token = auth_token;
        None
    };
    Ok((one, name))
}

/// Whether the server, which has accepted the login, knows the client by this name. A server
/// without users, or one that goes by the proxy's certificate, accepts any name.
pub(super) async fn is_known_as(server: &mut Connection, name: &str) -> io::Result<bool> {
    let says = |key: &str| server.info.rest.get(key) == Some(&Value::Bool(true));
    if !says("auth_required") || !says("tls_verify") {
        return Ok(says("auth_required"));
    }
    let inbox = format!("_INBOX.gts.{}", uuid::Uuid::new_v4().simple());
    let request =
        format!("SUB {inbox} user\r\nUNSUB user 1\r\nPUB $SYS.REQ.USER.INFO {inbox} 0\r\n\r\n");
    server.send(request.as_bytes()).await?;
    let mut answer = Value::Null;
    let take = |frame: &Frame<'_>| {
        let Frame::Message(message) = frame else {
            return false;
        };
        answer = serde_json::from_slice(message.body).unwrap_or_default();
        true
    };
    server.read_until(take).await.ok();
    Ok(answer.pointer("/data/user").and_then(Value::as_str) == Some(name))
}
