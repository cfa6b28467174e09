//! The `demo` command: runs the example platform in a temporary folder, and sends it sample events.

mod producers;

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;

use console::style;
use futures_util::FutureExt;
use serde_json::json;
use tokio::sync::oneshot;
use url::Url;

use self::producers::{Producers, Sample};
use super::output::print_async;
use super::tap::{Feed, Line};
use super::transfer::Target;
use super::{Answer, Failure, Global, block_on, example, termination};
use crate::gateway::Gateway;

const DEFAULT_WEB_PORT: u16 = 8080;
const DEFAULT_ADMIN_PORT: u16 = 9464;

/// Runs the example platform with sample traffic
///
/// It starts a real gateway on 127.0.0.1, posts sample events to it and shows each verdict. Then it
/// keeps traffic flowing for the console until it is interrupted. It needs no broker, and leaves no files.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  gts-gateway demo
  gts-gateway demo --once --json")]
pub(crate) struct Args {
    /// Ends after the samples
    #[arg(long)]
    once: bool,
    /// Prints each verdict as a line of JSON, and then the addresses
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args, _: &Global) -> Result<Answer, Failure> {
    let folder = tempfile::Builder::new()
        .prefix("gts-gateway-demo-")
        .tempdir();
    let folder = folder.map_err(|error| format!("cannot make a scratch folder: {error}"))?;
    block_on(async {
        let interrupted = termination()?;
        let gateway = start(folder.path()).await?;
        let address = |name| {
            gateway
                .address(name)
                .ok_or_else(|| format!("the example has no listener `{name}`"))
        };
        let (web, admin) = (address("web")?, address("admin")?);
        let data = folder.path().join("data");
        let (stop, stopped) = oneshot::channel::<()>();
        let traffic = async {
            // The gateway stops when this is dropped, on success or failure.
            let _stop = stop;
            tokio::select! {
                () = interrupted => Ok(()),
                ended = send_samples(&args, web, admin, &data) => ended,
            }
        };
        let serve = gateway.serve_until(async { stopped.await.unwrap_or_default() });
        let (ended, ()) = tokio::try_join!(traffic.map(Ok), serve)?;
        ended.map(|()| Answer::Yes)
    })
}

/// Starts the example on its usual ports or, where those are taken, on free ones.
async fn start(folder: &Path) -> Result<Gateway, Failure> {
    let start_on = async |[web, admin]: [u16; 2]| -> Result<Gateway, Failure> {
        example::write_with_ports(folder, web, admin)?;
        Ok(Gateway::start(&folder.join("config/gateway.yaml")).await?)
    };
    let if_free = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_or(0, |_| port);
    match start_on([DEFAULT_WEB_PORT, DEFAULT_ADMIN_PORT].map(if_free)).await {
        // Another program may have taken a port in the meantime.
        Err(_) => start_on([0, 0]).await,
        started => started,
    }
}

/// Prints a line. The demo keeps running after its reader has left.
async fn print(text: String) -> io::Result<()> {
    match print_async(text).await {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}

/// Sends the samples and prints their verdicts, and then keeps sending traffic.
async fn send_samples(
    args: &Args,
    web: SocketAddr,
    admin: SocketAddr,
    data: &Path,
) -> Result<(), Failure> {
    let url = |text: String| Url::parse(&text).map_err(|error| error.to_string());
    let (events, console) = (
        url(format!("http://{web}/events"))?,
        url(format!("http://{admin}/"))?,
    );
    let producers = Producers::new(events.clone())?;
    let target = Target {
        url: console.clone(),
        token: None,
        tls: Default::default(),
    };
    let mut feed = Feed::open(target, &[("", ""); 0]).await?;
    let narrate = async |text: String| if args.json { Ok(()) } else { print(text).await };

    narrate(format!(
        "A gateway for two vendors, abc and xyz, takes events at {events}. They send:\n"
    ))
    .await?;
    let (mut routed, mut rejected, mut cast) = (Vec::new(), Vec::new(), 0);
    for sample in Sample::all() {
        producers.send(sample).await?;
        let (text, Line::Verdict(verdict)) = feed.next().await? else {
            return Err("the tap missed a sample's verdict".into());
        };
        print(if args.json { text } else { verdict.to_string() }).await?;
        cast += usize::from(verdict.is_cast());
        if verdict.is_routed() {
            &mut routed
        } else {
            &mut rejected
        }
        .push(sample);
    }
    drop(feed);
    narrate(format!(
        "\n{} routed, {cast} of them with a cast; {} rejected.",
        routed.len(),
        rejected.len()
    ))
    .await?;
    if args.once {
        narrate(
            "`gts-gateway init` writes this platform's files, to change as you like.".to_owned(),
        )
        .await?;
        return Ok(());
    }

    if args.json {
        print(json!({ "console": console.as_str(), "events": events.as_str() }).to_string())
            .await?;
    }
    narrate(format!(
        "\n  Console        {}\n  Live verdicts  gts-gateway tap --url {console}\n  These files    gts-gateway init\n\n\
         Traffic keeps flowing until Ctrl-C.",
        style(&console).bold().underlined())).await?;
    producers.keep_sending(&routed, &rejected, data).await
}
