//! Keeps readers with unequal rights out of one group. The main type is [`Memberships`].
//!
//! A message that is withheld from one member of a queue group or a consumer never reaches the
//! others. So each member listens on a subject for its group, and tells its rights to whoever wants
//! to join. The server carries these questions, so they reach any number of proxies.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use super::inboxes::{OWN, tag_of};
use super::lookups::{Answer, forbidden};
use super::{Client, Handled, Objection, Session, Stop, refusal};
use crate::Fatal;
use crate::frame::{self, Message};

/// A subscriber to `>` keeps the server from saying that a group has no members. Silence for this
/// long then says so. A member that answers later still ends the join.
const PATIENCE: Duration = Duration::from_millis(500);
pub(super) const UNEQUAL: &str = "another reader of this queue group or consumer may see other events than this principal, so the two would take events from each other; give each its own";

/// The groups that one connection takes part in.
#[derive(Default)]
pub(super) struct Memberships {
    joined: foldhash::HashMap<u64, Membership>,
    /// The rights that the other members know of.
    rights: u64,
}

struct Membership {
    subject: String,
    /// How many subscriptions and consumers share it.
    uses: usize,
}

/// What a member says of itself.
#[derive(Deserialize)]
struct Member {
    group: String,
    principal: String,
    rights: u64,
}

fn subject_of(group: &str) -> String {
    format!("{OWN}members.{}", tag_of(group))
}

impl Memberships {
    fn find(&mut self, subject: &str) -> Option<(&u64, &mut Membership)> {
        self.joined.iter_mut().find(|(_, it)| it.subject == subject)
    }
}

impl Session {
    /// Refuses a client that is not the equal of the group's members.
    pub(super) fn verify_members(&mut self, group: &str, client: &mut dyn Client) -> Handled {
        let subject = subject_of(group);
        if self.memberships.find(&subject).is_some() {
            return Ok(());
        }
        match self.look_up(&subject, "", client.now() + PATIENCE)? {
            Answer::Json(json)
                if !Member::deserialize(&*json).is_ok_and(|it| self.is_equal(&it, client)) =>
            {
                Err(refusal::object(client, Objection::UnequalMembers, UNEQUAL))
            }
            Answer::Forbidden => Err(forbidden(&subject, client)),
            _ => Ok(()),
        }
    }

    /// Joins a group whose members are verified. It returns what [`Session::leave`] takes.
    pub(super) fn join(&mut self, group: &str, client: &dyn Client) -> u64 {
        let subject = subject_of(group);
        if let Some((id, membership)) = self.memberships.find(&subject) {
            membership.uses += 1;
            return *id;
        }
        let id = self.subscriptions.new_id();
        // One connection answers for all those of its principal.
        let line = format!("SUB {subject} {} {id}\r\n", self.inboxes.tag);
        self.output.to_server.extend_from_slice(line.as_bytes());
        // Another reader may have joined at the same moment.
        self.request(&subject, b"", b"");
        self.memberships
            .joined
            .insert(id, Membership { subject, uses: 1 });
        self.memberships.rights = client.rights();
        id
    }

    pub(super) fn leave(&mut self, id: u64) {
        if let Some(membership) = self.memberships.joined.get_mut(&id) {
            membership.uses -= 1;
            if membership.uses == 0 {
                self.memberships.joined.remove(&id);
                self.write_unsubscribe(id);
            }
        }
    }

    /// Asks the members of each group again, if the client's rights have changed.
    pub(super) fn rejoin(&mut self, client: &dyn Client) -> Result<(), Fatal> {
        if self
            .subscriptions
            .unjoined_queues()
            .any(|subject| client.is_governed(subject))
        {
            return Err(Fatal::Reconnect(
                "the subject of a queue group is now governed",
            ));
        }
        if std::mem::replace(&mut self.memberships.rights, client.rights()) != client.rights() {
            let joined = self.memberships.joined.values();
            for subject in joined.map(|it| it.subject.clone()).collect::<Vec<_>>() {
                self.request(&subject, b"", b"");
            }
        }
        Ok(())
    }

    /// Answers a reader that wants to join, if this message is its question.
    pub(super) fn tell_rights(&mut self, question: &Message<'_>, client: &dyn Client) {
        if let Some(membership) = self.memberships.joined.get(&question.subscription)
            && question.reply.starts_with(OWN.as_bytes())
        {
            let member = json!({"group": membership.subject, "principal": self.inboxes.tag, "rights": client.rights()});
            frame::write(
                &mut self.output.to_server,
                question.reply,
                &[],
                b"",
                member.to_string().as_bytes(),
            );
        }
    }

    /// Takes a member's answer that came after the join.
    pub(super) fn hear_member(&mut self, answer: &Message<'_>, client: &mut dyn Client) -> Handled {
        match serde_json::from_slice::<Member>(answer.body) {
            Ok(member)
                if self.memberships.find(&member.group).is_some()
                    && !self.is_equal(&member, client) =>
            {
                client.refused(Objection::UnequalMembers, UNEQUAL);
                Err(Stop::Close(Fatal::Reconnect(UNEQUAL)))
            }
            _ => Ok(()),
        }
    }

    fn is_equal(&self, member: &Member, client: &dyn Client) -> bool {
        member.principal == self.inboxes.tag || member.rights == client.rights()
    }
}
