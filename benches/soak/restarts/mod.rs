//! Two nodes of a cluster that speak TLS, and are stopped or killed in turn under their own clients.

mod clients;

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use wane_benches::processes::{Server, free_addresses, plain_wane_serve};

pub use self::clients::{keep, purge, transfer};
use crate::http::Http;
use crate::resp::Resp;
use crate::run::{Count, Run, Socket, open};

const BETWEEN_RESTARTS: Duration = Duration::from_secs(20);
/// A dead node's locks must run out, and a new one must catch up.
const SETTLING: Duration = Duration::from_secs(6);

/// What the clients know of the nodes.
pub struct Pair {
    /// For HTTP and for the Redis protocol.
    addresses: [[SocketAddr; 2]; 2],
    tls: Arc<ClientConfig>,
    /// `None` during a restart.
    calm_since: Mutex<Option<Instant>>,
}

pub struct Nodes {
    pub pair: Arc<Pair>,
    servers: [Server; 2],
    directory: PathBuf,
    restarts: usize,
    last_restart: Instant,
}

impl Nodes {
    pub fn start(directory: &Path, redis: &Server) -> Result<Self> {
        let certificate = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost \
                           -addext subjectAltName=DNS:localhost -addext basicConstraints=critical,CA:FALSE";
        let made =
            Command::new("openssl").current_dir(directory).args(certificate.split(' ')).output()?;
        ensure!(made.status.success(), "openssl: {}", String::from_utf8_lossy(&made.stderr));
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(directory.join("cert.pem"))?)?;
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let tls =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        let tls = Arc::new(tls.with_root_certificates(roots).with_no_client_auth());

        let [a, b, c, d] = free_addresses()?;
        let addresses = [[a, b], [c, d]];
        for (node, [http, resp]) in addresses.into_iter().enumerate() {
            let settings = format!(
                "[server]\nhttp = '{http}'\nresp = '{resp}'\ndata_dir = 'data-{node}'\n\
                 tls = {{ cert = 'cert.pem', key = 'key.pem' }}\n\
                 [cluster]\nredis = ['redis://{}']\nnamespace = 'pair'\n\
                 [caches]\naccounts = {{ scope = 'shared', db = 1 }}\npages = {{ scope = 'replicated' }}\n\
                 kept = {{ storage = 'persistent', sync = 'always', max_entries = 5, db = 2 }}\n",
                redis.address
            );
            fs::write(directory.join(format!("node-{node}.toml")), settings)?;
        }
        let servers = [start(directory, 0, a)?, start(directory, 1, c)?];
        let pair = Arc::new(Pair { addresses, tls, calm_since: Mutex::new(Some(Instant::now())) });
        Ok(Nodes {
            pair,
            servers,
            directory: directory.into(),
            restarts: 0,
            last_restart: Instant::now(),
        })
    }

    /// Checks that both are running, and restarts one if that is due.
    pub fn tend(&mut self, run: &Run) -> Result<()> {
        for server in &mut self.servers {
            if let Some(status) = server.process.try_wait()? {
                bail!("a node has ended, with {status}");
            }
        }
        if self.last_restart.elapsed() < BETWEEN_RESTARTS {
            return Ok(());
        }
        let (node, is_killed) = (self.restarts % 2, self.restarts % 4 < 2);
        self.pair.set_calm_since(None);
        let process = &mut self.servers[node].process;
        kill_process(
            Pid::from_child(process),
            if is_killed { Signal::KILL } else { Signal::TERM },
        )?;
        let status = process.wait()?;
        ensure!(is_killed || status.success(), "a node stopped with {status}");
        self.servers[node] = start(&self.directory, node, self.pair.addresses[node][0])?;
        (self.restarts, self.last_restart) = (self.restarts + 1, Instant::now());
        self.pair.set_calm_since(Some(self.last_restart + SETTLING));
        run.count(Count::Restarts);
        Ok(())
    }
}

fn start(directory: &Path, node: usize, http: SocketAddr) -> Result<Server> {
    let log = File::options().create(true).append(true).open(directory.join(crate::LOG))?;
    let mut command = plain_wane_serve();
    command.arg("--config").arg(directory.join(format!("node-{node}.toml"))).stderr(log);
    Server::start_at(&mut command, http)
}

impl Pair {
    fn set_calm_since(&self, time: Option<Instant>) {
        *self.calm_since.lock().unwrap() = time;
    }

    /// Gives `None` for a request that failed around a restart, and so may or may not have taken effect.
    fn attempt<T>(&self, request: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        std::thread::sleep(Duration::from_millis(40));
        let sent = Instant::now();
        match request() {
            Err(_) if self.calm_since.lock().unwrap().is_none_or(|since| sent < since) => Ok(None),
            answer => answer.map(Some),
        }
    }

    fn http(&self, node: usize) -> Result<Http> {
        self.connect(self.addresses[node][0]).map(Http::over)
    }

    fn resp(&self, node: usize, db: u16) -> Result<Resp> {
        Resp::over(self.connect(self.addresses[node][1])?, db)
    }

    fn connect(&self, address: SocketAddr) -> Result<Box<dyn Socket>> {
        let session = ClientConnection::new(Arc::clone(&self.tls), "localhost".try_into()?)?;
        Ok(Box::new(StreamOwned::new(session, open(address)?)))
    }
}
