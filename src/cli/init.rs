//! The `init` command: writes the example platform. Main type: [`Args`].

use std::path::{Path, PathBuf};

use gts_gateway_document::Fault;
use gts_gateway_files::normalize;

use super::{Answer, Failure, example, print, print_json};

/// Writes a working configuration, policies, schemas and sample events
///
/// It overwrites nothing.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway init
  gts-gateway init my-platform")]
pub(super) struct Args {
    /// The folder to write into
    #[arg(value_name = "DIR", default_value = ".")]
    folder: PathBuf,
    /// Print the files written as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(Args { folder, json }: Args) -> Result<Answer, Failure> {
    let paths = example::FILES.map(|(path, _)| normalize(&folder.join(path)));
    if let Some(taken) = paths
        .iter()
        .chain([&folder.join("gateway.yaml")])
        .find(|path| path.symlink_metadata().is_ok())
    {
        return Err(
            Fault::error("the file exists already, so nothing was written")
                .in_file(taken)
                .help("name an empty folder")
                .into(),
        );
    }
    example::write(&folder).map_err(|error| {
        Fault::error(format!("cannot write the example: {error}")).in_file(&folder)
    })?;
    if json {
        print_json(&serde_json::json!({ "files": paths.map(|path| path.display().to_string()) }));
        return Ok(Answer::Yes);
    }
    paths
        .iter()
        .for_each(|path| print(format_args!("wrote {}", path.display())));
    print(if folder == Path::new(".") {
        "\nNext:".to_owned()
    } else {
        format!("\nNext, in {}:", folder.display())
    });
    print(
        "  gts-gateway check\n  gts-gateway process --as abc-app config/events/abc-app.jsonl\n  gts-gateway run",
    );
    Ok(Answer::Yes)
}
