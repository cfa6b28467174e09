//! `completions` and `editor-schema`: help for shells and editors, made from the types.

use gts_gateway_policy::PolicyFile;
use schemars::generate::SchemaSettings;

use super::{Answer, print};
use crate::config::Config;

/// Prints a shell's completion script
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  source <(gts-gateway completions bash)
  gts-gateway completions fish > ~/.config/fish/completions/gts-gateway.fish")]
pub(super) struct CompletionsArgs {
    shell: clap_complete::Shell,
}

/// Prints the JSON Schema of the configuration or of a policy file, for editors
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway editor-schema gateway > gateway.schema.json
  gts-gateway editor-schema policy > policy.schema.json")]
pub(super) struct SchemaArgs {
    #[arg(value_enum)]
    file: FileKind,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(super) enum FileKind {
    Gateway,
    Policy,
}

pub(super) fn completions(args: CompletionsArgs, mut command: clap::Command) -> Answer {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "gts-gateway", &mut script);
    print(String::from_utf8_lossy(&script).trim_end());
    Answer::Yes
}

pub(super) fn schema(args: SchemaArgs) -> Answer {
    print(schema_text(args.file));
    Answer::Yes
}

pub(super) fn schema_text(file: FileKind) -> String {
    let generator = SchemaSettings::draft07().into_generator();
    let schema = match file {
        FileKind::Gateway => generator.into_root_schema_for::<Config>(),
        FileKind::Policy => generator.into_root_schema_for::<PolicyFile>(),
    };
    format!("{:#}", schema.as_value())
}
