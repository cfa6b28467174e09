//! How a command ends: with an [`Answer`], or with a [`Failure`].

use std::{fmt, io};

use gts_gateway_document::{Fault, Faults};

/// The command did its work. `No` is exit status 1: rejected, denied, incompatible, faults found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Answer {
    Yes,
    No,
}

impl From<bool> for Answer {
    fn from(yes: bool) -> Self {
        if yes { Self::Yes } else { Self::No }
    }
}

/// The command could not do its work: exit status 2.
#[derive(Debug)]
pub(crate) struct Failure(Faults);

impl From<Faults> for Failure {
    fn from(mut faults: Faults) -> Self {
        faults.sort();
        Self(faults)
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self(fault.into())
    }
}

impl From<String> for Failure {
    fn from(message: String) -> Self {
        Fault::error(message).into()
    }
}

impl From<&str> for Failure {
    fn from(message: &str) -> Self {
        Fault::error(message).into()
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        error.to_string().into()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
