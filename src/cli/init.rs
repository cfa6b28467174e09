//! The `init` command: writes the example platform, or a start for a proxy. Main type: [`Args`].

use std::path::{Path, PathBuf};

use gts_gateway_document::Fault;
use gts_gateway_files::normalize;

use super::starter::Proxy;
use super::{Answer, Failure, example, print, print_json};

/// Writes a working configuration, policies, schemas and sample events
///
/// It overwrites nothing.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway init
  gts-gateway init my-platform
  gts-gateway init --proxy kafka
  gts-gateway init --proxy nats")]
pub(super) struct Args {
    /// The folder to write into
    #[arg(value_name = "DIR", default_value = ".")]
    folder: PathBuf,
    /// Write a proxy for this kind of broker, in shadow mode
    #[arg(long, value_name = "BROKER")]
    proxy: Option<Proxy>,
    /// Print the files written as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(
    Args {
        folder,
        proxy,
        json,
    }: Args,
) -> Result<Answer, Failure> {
    let files = proxy.map_or_else(|| example::FILES.to_vec(), Proxy::files);
    let paths: Vec<_> = files
        .iter()
        .map(|(path, _)| normalize(&folder.join(path)))
        .collect();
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
    example::write_files(&folder, &files).map_err(|error| {
        Fault::error(format!("cannot write the example: {error}")).in_file(&folder)
    })?;
    if json {
        let files: Vec<_> = paths
            .iter()
            .map(|path| path.display().to_string())
            .collect();
        print_json(&serde_json::json!({ "files": files }));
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
    print(proxy.map_or(
        "  gts-gateway check\n  gts-gateway process --as abc-app config/events/abc-app.jsonl\n  gts-gateway run",
        Proxy::next_steps,
    ));
    Ok(Answer::Yes)
}
