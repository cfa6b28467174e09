//! Not built yet.

#[derive(Debug, clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args, _: &super::Global) -> Result<super::Answer, super::Failure> {
    Err("not built yet".into())
}
