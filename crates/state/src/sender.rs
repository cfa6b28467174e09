//! Works out the principal of an event. The main type is [`Sender`].

use std::borrow::Cow;
use std::time::SystemTime;

use gts_gateway_event::Event;
use gts_gateway_identity::verify_signature;
use gts_gateway_policy::{Policies, Principal};

/// Who sent an event, according to its transport.
#[derive(Debug, Clone, Copy)]
pub enum Sender<'a> {
    /// A fixed principal, or the `{principal}` token of a subject or topic.
    Named(&'a str),
    /// The holder of a credential.
    Known(&'a Principal),
    /// The transport names nobody, for this reason. A signature may still name someone.
    Nobody(&'a str),
}

impl<'a> Sender<'a> {
    /// The principal. The transport and the signature of a `signed` event must agree on it.
    #[inline]
    pub(crate) fn principal(
        self,
        signed: Option<&Event>,
        policies: &'a Policies,
    ) -> Result<Cow<'a, Principal>, String> {
        let signer = signed.map(|event| verify_signature(event, policies, SystemTime::now()));
        let signer = signer.transpose().map_err(|why| why.to_string())?;
        let principal = match self {
            Self::Known(principal) => Cow::Borrowed(principal),
            Self::Named(name) => policies.named(name),
            Self::Nobody(why) => return signer.map(Cow::Owned).ok_or_else(|| why.to_owned()),
        };
        match signer {
            Some(signer) if signer.name() != principal.name() => {
                Err("the event is signed by another than its sender".to_owned())
            }
            _ => Ok(principal),
        }
    }
}
