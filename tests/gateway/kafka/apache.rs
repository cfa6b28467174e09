//! Runs one Apache Kafka node on loopback. The main type is [`Broker`].

use std::fs::File;
use std::io::Write;
use std::net::TcpStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, OnceLock};

use rdkafka::ClientConfig;
use rdkafka::consumer::{BaseConsumer, Consumer};

use super::broker::TIMEOUT;
use super::install::Installation;
use crate::harness::{Output, Project, free_port, repository, wait_until};

/// The password of every user.
pub(crate) const PASSWORD: &str = "open-sesame-4711";
/// The users that can log in. `admin` may do anything, and the others need ACLs.
const USERS: [&str; 4] = ["admin", "gateway", "abc-app", "xyz-app"];
/// Each listener is named for its security protocol. `SSL` requires a client certificate.
/// `REAUTH` takes OAUTHBEARER with unsigned tokens, and ends a session after three seconds.
const LISTENERS: [&str; 6] = [
    "PLAINTEXT",
    "SASL_PLAINTEXT",
    "SASL_SSL",
    "SSL",
    "REAUTH",
    "CONTROLLER",
];

/// Runs a command until standard input closes, which also happens when the test process is killed.
/// It then deletes the folder `$0`, unless it was sent a line first.
const SUPERVISOR: &str = r#"
"$@" </dev/null &
read -r _; is_kept=$?
kill -s KILL $!; wait
[ $is_kept = 0 ] || rm -rf "$0"
"#;

/// A broker and its files. Both are gone once it is dropped or the test process has ended.
pub(crate) struct Broker {
    installation: &'static Installation,
    /// Holds `broker.pem` for clients to trust, and `client.pem` and `client.key` of `CN=admin`.
    pub(crate) files: Project,
    ports: [u16; LISTENERS.len()],
    supervisor: Mutex<Option<Child>>,
}

impl Broker {
    /// The broker that the tests share. The error names the program that is missing.
    pub(super) fn shared() -> Result<&'static Self, &'static str> {
        static SHARED: OnceLock<Broker> = OnceLock::new();
        let installation = Installation::get()?;
        Ok(SHARED.get_or_init(|| Self::new(installation)))
    }

    /// Starts a broker with no topics.
    pub(super) fn new(installation: &'static Installation) -> Self {
        let broker = Self {
            installation,
            files: Project::new(),
            ports: LISTENERS.map(|_| free_port()),
            supervisor: Mutex::default(),
        };
        broker.write_certificates();
        broker.write_properties();
        broker.format_storage();
        broker.start();
        broker
    }

    /// The `host:port` of one of [`LISTENERS`].
    pub(crate) fn address(&self, listener: &str) -> String {
        let index = LISTENERS.iter().position(|name| *name == listener);
        format!("127.0.0.1:{}", self.ports[index.unwrap()])
    }

    /// Starts the broker on its stored data, and waits until it answers.
    pub(super) fn start(&self) {
        let folder = self.files.path("");
        let mut java = self.installation.command("kafka.Kafka", &folder);
        java.arg(self.files.path("server.properties"));
        let log = File::create(self.files.path("broker.log")).unwrap();
        let supervisor = Command::new("sh")
            .args(["-c", SUPERVISOR])
            .arg(folder)
            .arg(java.get_program())
            .args(java.get_args())
            // Ctrl-C must not end the supervisor before it has ended the broker.
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn();
        *self.supervisor.lock().unwrap() = Some(supervisor.unwrap());

        let address = self.address("PLAINTEXT");
        wait_until("Apache Kafka to listen", || {
            let log = self.files.read("broker.log");
            assert!(!log.contains("Exiting Kafka"), "{log}");
            TcpStream::connect(&address).is_ok()
        });
        let client: BaseConsumer = ClientConfig::new()
            .set("bootstrap.servers", address)
            .set("enable.metrics.push", "false")
            .create()
            .unwrap();
        wait_until("Apache Kafka to answer", || {
            let metadata = client.fetch_metadata(None, TIMEOUT);
            metadata.is_ok_and(|metadata| !metadata.brokers().is_empty())
        });
    }

    /// Ends the broker with SIGKILL, and keeps its data.
    pub(super) fn kill(&self) {
        if let Some(mut supervisor) = self.supervisor.lock().unwrap().take() {
            supervisor.stdin.take().unwrap().write_all(b"\n").ok();
            supervisor.wait().unwrap();
        }
    }

    fn write_certificates(&self) {
        for (file, name) in [("broker", "127.0.0.1"), ("client", "admin")] {
            let key = rcgen::KeyPair::generate().unwrap();
            let mut params = rcgen::CertificateParams::new([name.to_owned()]).unwrap();
            params
                .distinguished_name
                .push(rcgen::DnType::CommonName, name);
            let (certificate, key) = (params.self_signed(&key).unwrap().pem(), key.serialize_pem());
            self.files
                .write(&format!("{file}.pem"), &certificate)
                .write(&format!("{file}.key"), &key)
                .write(&format!("{file}.keystore"), key + &certificate);
        }
    }

    fn write_properties(&self) {
        let path = |file| self.files.path(file).display().to_string();
        let listeners = LISTENERS.map(|name| format!("{name}://{}", self.address(name)));
        let mut lines = vec![
            std::fs::read_to_string(repository("tests/kafka/server.properties")).unwrap(),
            format!("log.dirs={}", path("data")),
            format!("listeners={}", listeners.join(",")),
            format!("controller.quorum.voters=1@{}", self.address("CONTROLLER")),
            format!("ssl.keystore.location={}", path("broker.keystore")),
            format!("ssl.truststore.location={}", path("client.pem")),
        ];
        let scram = "scram.ScramLoginModule required";
        let plain = format!("plain.PlainLoginModule required user_admin=\"{PASSWORD}\"");
        for listener in ["sasl_plaintext", "sasl_ssl"] {
            for (mechanism, module) in [
                ("plain", &*plain),
                ("scram-sha-256", scram),
                ("scram-sha-512", scram),
            ] {
                lines.push(format!(
                    "listener.name.{listener}.{mechanism}.sasl.jaas.config=org.apache.kafka.common.security.{module};"
                ));
            }
        }
        self.files.write("server.properties", lines.join("\n"));
    }

    fn format_storage(&self) {
        let mut command = self
            .installation
            .command("kafka.tools.StorageTool", &self.files.path(""));
        command
            .args([
                "format",
                "--cluster-id",
                "Z3RzLWdhdGV3YXktdGVzdA",
                "--config",
            ])
            .arg(self.files.path("server.properties"));
        for user in USERS {
            for mechanism in ["SCRAM-SHA-256", "SCRAM-SHA-512"] {
                let credential = format!("{mechanism}=[name={user},password={PASSWORD}]");
                command.args(["--add-scram", &credential]);
            }
        }
        Output::of(&mut command, "").expect_code(0);
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.kill();
    }
}
