//! The requests of the JetStream API that a proxy understands. The main type is [`Route`].

use crate::session::refusal::object;
use crate::session::{Client, Handled, Objection};
use crate::subject;

/// What a request does. A stream is its name, and a consumer is `STREAM.CONSUMER`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::session) enum Route<'a> {
    /// It describes the account or its streams.
    Open,
    /// It deletes or replaces messages, or changes the cluster.
    Admin(&'static str),
    CreateStream(&'a str),
    UpdateStream(&'a str),
    Purge(&'a str),
    Snapshot,
    Get,
    DirectGet,
    CreateConsumer {
        stream: &'a str,
        name: Option<&'a str>,
    },
    DescribeConsumer(&'a str),
    /// It deletes, pauses, unpins or resets a consumer.
    ChangeConsumer(&'a str),
    ListConsumers {
        stream: &'a str,
        names_only: bool,
    },
    Pull(&'a str),
}

/// Each with the number of names that follow it.
const ADMIN: [(&str, usize); 15] = [
    ("STREAM.DELETE", 1),
    ("STREAM.RESTORE", 1),
    ("STREAM.MSG.DELETE", 1),
    ("STREAM.PEER.REMOVE", 1),
    ("STREAM.PEER.EVACUATE", 1),
    ("STREAM.CANCEL_MOVE", 1),
    ("STREAM.LEADER.STEPDOWN", 1),
    ("CONSUMER.LEADER.STEPDOWN", 2),
    ("META.LEADER.STEPDOWN", 0),
    ("META.RESCUE", 0),
    ("SERVER.REMOVE", 0),
    ("SERVER.EVACUATE", 0),
    ("ACCOUNT.PURGE", 1),
    ("ACCOUNT.STREAM.MOVE", 2),
    ("ACCOUNT.STREAM.CANCEL_MOVE", 2),
];

/// Reads what follows the API's prefix, and refuses what is not listed.
pub(in crate::session) fn parse_route<'a>(
    request: &'a str,
    client: &mut dyn Client,
) -> Handled<Route<'a>> {
    route(request).ok_or_else(|| {
        object(
            client,
            Objection::BadRequest,
            format!("the proxy does not know the JetStream request `{request}`"),
        )
    })
}

fn route(request: &str) -> Option<Route<'_>> {
    let after = |verb: &str| request.strip_prefix(verb)?.strip_prefix('.');
    let names = |verb: &str, count: usize| match count {
        0 => (request == verb).then_some(""),
        _ => after(verb).filter(|it| it.split('.').count() == count && subject::is_literal(it)),
    };
    let create = |names: Option<_>| {
        let mut tokens = str::split(names?, '.');
        let (stream, name) = (tokens.next()?, tokens.next());
        let is_literal = subject::is_literal(stream) && name.is_none_or(subject::is_literal);
        is_literal.then_some(Route::CreateConsumer { stream, name })
    };
    let list =
        |verb, names_only| names(verb, 1).map(|stream| Route::ListConsumers { stream, names_only });
    let changes = [
        "CONSUMER.DELETE",
        "CONSUMER.PAUSE",
        "CONSUMER.UNPIN",
        "CONSUMER.RESET",
    ];
    let open = [
        ("INFO", 0),
        ("STREAM.NAMES", 0),
        ("STREAM.LIST", 0),
        ("STREAM.INFO", 1),
    ];
    (names("CONSUMER.MSG.NEXT", 2).map(Route::Pull))
        .or_else(|| after("DIRECT.GET").map(|_| Route::DirectGet))
        .or_else(|| names("STREAM.MSG.GET", 1).map(|_| Route::Get))
        .or_else(|| names("CONSUMER.INFO", 2).map(Route::DescribeConsumer))
        .or_else(|| create(after("CONSUMER.CREATE").or(names("CONSUMER.DURABLE.CREATE", 2))))
        .or_else(|| {
            changes
                .iter()
                .find_map(|verb| names(verb, 2))
                .map(Route::ChangeConsumer)
        })
        .or_else(|| list("CONSUMER.NAMES", true).or(list("CONSUMER.LIST", false)))
        .or_else(|| {
            open.iter()
                .find_map(|(verb, count)| names(verb, *count))
                .map(|_| Route::Open)
        })
        .or_else(|| names("STREAM.CREATE", 1).map(Route::CreateStream))
        .or_else(|| names("STREAM.UPDATE", 1).map(Route::UpdateStream))
        .or_else(|| names("STREAM.PURGE", 1).map(Route::Purge))
        .or_else(|| names("STREAM.SNAPSHOT", 1).map(|_| Route::Snapshot))
        .or_else(|| {
            ADMIN
                .iter()
                .find(|(verb, count)| names(verb, *count).is_some())
                .map(|it| Route::Admin(it.0))
        })
}
