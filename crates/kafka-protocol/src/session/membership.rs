//! Keeps readers with unequal rights out of one group. The main type is [`Memberships`].
//!
//! A record that is withheld from one member never reaches the others. So each member's client id
//! gets a tag for what it may see, and before a join the proxy asks the coordinator for the tags of
//! the members. The broker holds that state, so it serves any number of proxies.

use bytes::Bytes;

use super::{Client, Step, forward, refuse};
use crate::message::{Message, Value};
use crate::request::{Call, Request};
use crate::wire::{Reader, Result};
use crate::{ErrorCode, api};

/// Stands between a client id and its tag, which is 32 hexadecimal digits.
const TAG_MARK: &str = "@gts-";
const TAG_BYTES: usize = TAG_MARK.len() + 32;
/// A connection nearly always serves one group. One that is forgotten is verified again.
const MAX_GROUPS: usize = 16;
const UNEQUAL: &str = "denied: a member of this group may see other events than this principal, so the two would take events from each other; give each a group of its own";

/// The groups that one connection takes part in.
#[derive(Debug, Default)]
pub(super) struct Memberships(Vec<Membership>);

#[derive(Debug)]
struct Membership {
    group: Bytes,
    /// Whether it reads a topic that is governed.
    is_governed: bool,
    /// The policies under which it was last found equal to the others, while it was a member.
    verified: Option<u64>,
}

/// A request that waits for the members of its group.
#[derive(Debug)]
pub(super) struct Probe {
    request: Request,
    is_join: bool,
    asked: Call,
}

impl Memberships {
    /// Forwards a request, or starts a probe for it.
    pub(super) fn request(
        &mut self,
        mut request: Request,
        client: &impl Client,
        probe: &mut Option<Box<Probe>>,
    ) -> Result<Step> {
        let (api, body) = (request.call.api, &request.body);
        let is_join = if *api == api::JOIN_GROUP {
            true
        } else if *api == api::CONSUMER_GROUP_HEARTBEAT && body.int("member_epoch") >= 0 {
            body.int("member_epoch") == 0
        } else if *api == api::SYNC_GROUP || *api == api::HEARTBEAT {
            false
        } else {
            return Ok(forward(request).into());
        };
        let (membership, is_new) = self.find(&body.bytes("group_id"));
        let was_governed = membership.is_governed;
        membership.is_governed = reads_governed(&request, client)?.unwrap_or(was_governed);
        let Some(tag) = client.member_tag().filter(|_| membership.is_governed) else {
            return Ok(forward(request).into());
        };
        let is_rejoin = *api == api::JOIN_GROUP && !body.bytes("member_id").is_empty();
        let is_due = match (is_join, is_rejoin) {
            (true, true) => is_new || !was_governed,
            (true, false) => true,
            // Two can join at once, and a reload can make members unequal.
            (false, _) => membership.verified != Some(client.generation()) || !was_governed,
        };
        let id = request.client_id.as_deref().unwrap_or_default();
        let id = id.get(..i16::MAX as usize - TAG_BYTES).unwrap_or(id);
        let tagged = [id, format!("{TAG_MARK}{tag:032x}").as_bytes()].concat();
        request.edit().client_id = Some(tagged.into());
        if !is_due {
            return Ok(forward(request).into());
        }
        membership.verified = None;
        let asked = Call::own(&api::DESCRIBE_GROUPS, 0);
        let waiting = Probe {
            request,
            is_join,
            asked,
        };
        Ok(ask(Box::new(waiting), asked, probe))
    }

    pub(super) fn answered(
        &mut self,
        waiting: Box<Probe>,
        frame: &Bytes,
        client: &impl Client,
        probe: &mut Option<Box<Probe>>,
    ) -> Result<Step> {
        let (asked, response) = (waiting.asked.api, waiting.asked.decode_response(frame)?);
        let group = response.items("groups").first();
        let members = group.map_or(&[][..], |group| group.items("members"));
        // DescribeGroups does not know the groups of the newer protocol, nor every broker their request.
        let newer = &api::CONSUMER_GROUP_DESCRIBE;
        let is_newer = |it: &Message| it.int("key") == i64::from(newer.key);
        if *asked == api::DESCRIBE_GROUPS && members.is_empty() {
            return Ok(ask(waiting, Call::own(&api::API_VERSIONS, 0), probe));
        } else if response.items("apis").iter().any(is_newer) {
            return Ok(ask(waiting, Call::own(newer, 0), probe));
        }

        let Probe {
            request, is_join, ..
        } = *waiting;
        let tags: Vec<u128> = (members.iter())
            .filter_map(|member| Some(split_tag(&member.bytes("client_id"))?.1))
            .collect();
        let is_own = |tag: &u128| {
            client
                .member_tag()
                .is_some_and(|own| is_same_name(own, *tag))
        };
        let name = request.body.text("group_id")?;
        let id = request.body.bytes("group_id");
        if (is_join || tags.iter().any(is_own)) && !tags.iter().all(|it| client.may_join(name, *it))
        {
            self.0.retain(|membership| membership.group != id);
            return Ok(refuse(&request, ErrorCode::GROUP_AUTHORIZATION_FAILED, UNEQUAL).into());
        }
        if !is_join && !members.is_empty() {
            self.find(&id).0.verified = Some(client.generation());
        }
        Ok(forward(request).into())
    }

    /// The membership in a group, and whether it is new.
    fn find(&mut self, group: &[u8]) -> (&mut Membership, bool) {
        let known = self.0.iter().position(|it| it.group == group);
        let membership = known.map(|at| self.0.remove(at));
        if self.0.len() == MAX_GROUPS {
            self.0.remove(0);
        }
        let membership = membership.unwrap_or_else(|| Membership {
            group: Bytes::copy_from_slice(group),
            is_governed: true,
            verified: None,
        });
        (self.0.push_mut(membership), known.is_none())
    }
}

/// The first half of a tag stands for the principal's name, and the second for its rights.
fn is_same_name(tag: u128, other: u128) -> bool {
    tag >> 64 == other >> 64
}

fn ask(mut waiting: Box<Probe>, asked: Call, probe: &mut Option<Box<Probe>>) -> Step {
    let group = Value::List(vec![waiting.request.body.get("group_id").clone()]);
    let frame = asked.encode_request(&asked.new_request().with("groups", group));
    waiting.asked = asked;
    *probe = Some(waiting);
    Step::Ask(frame)
}

/// Whether the member subscribes to a governed topic. `None` if the request does not say.
fn reads_governed(request: &Request, client: &impl Client) -> Result<Option<bool>> {
    let body = &request.body;
    if *request.call.api == api::JOIN_GROUP {
        let is_consumer = body.text("protocol_type")? == "consumer";
        let mut protocols = body.items("protocols").iter();
        let reads = |it: &Message| names_governed(&it.bytes("metadata"), client).unwrap_or(true);
        return Ok(Some(is_consumer && protocols.any(reads)));
    }
    if !body.bytes("topic_regex").is_empty() {
        return Ok(Some(true));
    }
    let Value::List(topics) = body.get("topics") else {
        return Ok(None);
    };
    let is_governed = |topic: &Value| topic.text().map_or(true, |it| client.is_governed(it));
    Ok(Some(topics.iter().any(is_governed)))
}

/// Reads the topics at the start of a consumer's subscription, which every version has.
fn names_governed(subscription: &[u8], client: &impl Client) -> Result<bool> {
    let mut reader = Reader(subscription);
    let (_version, count) = (reader.i16()?, reader.i32()?);
    for _ in 0..reader.count(count.into())? {
        let length = reader.i16()?;
        let topic = reader.nullable(length.into())?.unwrap_or_default();
        if client.is_governed(&String::from_utf8_lossy(topic)) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The client id as its client gave it, and its tag.
fn split_tag(client_id: &Bytes) -> Option<(Bytes, u128)> {
    let at = client_id.len().checked_sub(TAG_BYTES)?;
    let digits = str::from_utf8(client_id.get(at..)?).ok()?;
    let tag = u128::from_str_radix(digits.strip_prefix(TAG_MARK)?, 16).ok()?;
    Some((client_id.slice(..at), tag))
}

/// Shows the members of described groups with their own client ids.
pub(super) fn remove_tags(response: &mut Message) {
    for group in response.items_mut("groups") {
        for member in group.items_mut("members") {
            if let Some((own, _)) = split_tag(&member.bytes("client_id")) {
                member.set("client_id", own);
            }
        }
    }
}
