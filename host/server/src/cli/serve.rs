//! `wane serve`.

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::available_parallelism;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use tokio::net::TcpListener;
use wane::{ClientTtl, Decode};

use crate::auth::{ADMIN_TOKEN_VAR, DATA_TOKEN_VAR, Role, Tokens};
use crate::config::Config;
use crate::data_dir::DataDir;
use crate::http::{self, Access, App};
use crate::machine::Memory;
use crate::name::Name;
use crate::net::Listener;
use crate::plugins::directory::PluginDir;
use crate::process;
use crate::registry::{BlockingPool, Registry, Startup};
use crate::resp;
use crate::settings::Named;
use crate::tls::Identity;

const DEFAULT_HTTP: &str = "127.0.0.1:7070";

/// Run the cache server.
///
/// --policy, --policy-config, --client-ttl and --decode change only those settings of the cache.
/// The others come from the config file or, if it does not declare the cache, the data directory.
#[derive(Args)]
#[command(after_help = "Environment:
  WANE_ADMIN_TOKEN  Bearer token for the admin routes; required to listen beyond loopback
  WANE_DATA_TOKEN   Bearer token for reading and writing entries
  WANE_LOG          off, error, warn, info (the default), debug or trace")]
pub struct Serve {
    /// TOML file with the server's settings and its caches. Flags win over it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Address to listen on; port 0 picks a free one [default: 127.0.0.1:7070]
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
    /// Also speak the Redis protocol on this address, such as 127.0.0.1:6379
    #[arg(long, value_name = "ADDR")]
    resp: Option<String>,
    /// Keep entries that go to disk here, and the plugins and cache settings made through the API. Without it, nothing is written to disk
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Load the .wasm and .wat files in here, and reload each when it changes
    ///
    /// Symlinks are followed. Subdirectories are ignored, as are names that start with `.`, `#` or
    /// `~`. If two files have one name, such as a.wasm and a.wat, neither loads.
    #[arg(long, value_name = "DIR")]
    plugin_dir: Option<PathBuf>,
    /// The cache that the four flags below are for. It is made if need be [default: default]
    #[arg(long, value_name = "NAME")]
    cache: Option<Name>,
    /// Plugin for the cache: a name such as field-rules, or a .wasm or .wat file
    ///
    /// A file is read once, at start. The plugin is named after it: rules/orders.wasm is `orders`.
    #[arg(long, value_name = "NAME_OR_FILE")]
    policy: Option<String>,
    /// Config for that plugin
    #[arg(long, value_name = "TEXT")]
    policy_config: Option<String>,
    /// Who decides when a client gives the cache a TTL: honor, shorten or ask-policy [default: honor]
    #[arg(long, value_name = "MODE")]
    client_ttl: Option<ClientTtl>,
    /// Show the cache's values to its policy as JSON: auto, or a format such as pickle [default: off]
    #[arg(long, value_name = "FORMAT")]
    decode: Option<Decode>,
}

impl Serve {
    pub fn run(self) -> Result<()> {
        process::limit_heaps();
        let mut config = self.config.as_deref().map(Config::load).transpose()?.unwrap_or_default();
        config.server.limits.fit(Memory::of_this_process());
        if let Some(total) = config.server.limits.max_total_memory {
            tracing::info!("the caches may take {total} together (`limits.max_total_memory`)");
        }
        let tokens = Tokens::from_env()?;
        let address = resolve(
            self.http.as_deref().or(config.server.http.as_deref()).unwrap_or(DEFAULT_HTTP),
        )?;
        let resp_address =
            self.resp.as_deref().or(config.server.resp.as_deref()).map(resolve).transpose()?;
        let mut warnings = Vec::new();
        for address in [address].into_iter().chain(resp_address) {
            warnings.extend(check_exposure(address, &tokens)?);
        }

        let identity = config.server.tls.take().map(Identity::load).transpose()?;
        let data_dir = self
            .data_dir
            .as_deref()
            .or(config.server.data_dir.as_deref())
            .map(DataDir::open)
            .transpose()?;
        let plugin_dir = self.plugin_dir.as_deref().or(config.server.plugin_dir.as_deref());
        let (plugin_dir, in_plugin_dir) =
            plugin_dir.map(|dir| PluginDir::open(dir, &config.server.limits)).transpose()?.unzip();
        self.set_up_cache(&mut config, data_dir.as_ref())?;
        if let Some(threads) = config.server.expiry_threads {
            wane::set_expiry_threads(threads)?;
        }
        let mut access = Access::new(tokens.clone(), address.ip(), &config.server.allowed_hosts);
        access.warnings = warnings.clone();
        let startup = Startup {
            data_dir: data_dir.as_ref().map(|data_dir| data_dir.root().to_owned()),
            cluster: config.cluster.map(|cluster| cluster.build()).transpose()?,
            saved: data_dir.as_ref().map(DataDir::saved).transpose()?.unwrap_or_default(),
            in_plugin_dir: in_plugin_dir.unwrap_or_default(),
            files: config.plugin_files,
            declared: config.caches,
        };

        process::raise_open_file_limit();
        let runtime =
            BlockingPool::runtime().build().context("cannot start the server's threads")?;
        let served = runtime.block_on(async {
            process::survive_file_size_limit().context("cannot listen for signals")?;
            let registry = Registry::open(startup, data_dir, config.server.limits)?;
            if let Some(plugin_dir) = plugin_dir {
                plugin_dir.watch(Arc::downgrade(&registry), |registry, name, module| {
                    Ok(registry.reload_plugin(name, module)?)
                })?;
            }
            // Before an address is logged, so that whoever waits for that line can send signals.
            let stop = process::stop_signal().context("cannot listen for signals")?;
            let reloaded = identity.clone();
            process::on_hangup(move || match &reloaded {
                Some(identity) => identity.reload(),
                None => tracing::info!("SIGHUP reloads only a certificate, and there is none"),
            })
            .context("cannot listen for signals")?;
            let _resp = match resp_address {
                Some(address) => {
                    let listener = listen(address, "redis", "--resp", &identity).await?;
                    let has_scripts = config.server.scripts.unwrap_or(true);
                    Some(start_resp(
                        listener,
                        config.server.resp_threads,
                        has_scripts,
                        &registry,
                        tokens,
                    )?)
                }
                None => None,
            };
            let listener = listen(address, "http", "--http", &identity).await?;
            keep_warning(warnings);
            let stop = async {
                stop.await;
                tracing::info!("shutting down");
            };
            http::serve(listener, App::new(registry.clone(), access), stop).await;
            anyhow::Ok(registry)
        });
        // A compile may still be running. Disk writes are atomic, so it is safe not to wait for it.
        runtime.shutdown_timeout(Duration::from_secs(1));
        ensure!(served?.flush(), "the latest changes to a cache may not be on disk; see above");
        Ok(())
    }

    /// Lays the flags over their cache in the config file or, failing that, in the data directory.
    fn set_up_cache(self, config: &mut Config, data_dir: Option<&DataDir>) -> Result<()> {
        let has_policy = self.policy.is_some() || self.policy_config.is_some();
        if !has_policy && self.client_ttl.is_none() && self.decode.is_none() && self.cache.is_none()
        {
            return Ok(());
        }
        let name = self.cache.unwrap_or_else(Name::default_cache);
        let saved = data_dir.and_then(|data_dir| data_dir.caches().get(&name)).cloned();
        let settings =
            config.caches.entry(name.clone()).or_insert_with(|| saved.unwrap_or_default());
        if let Some(policy) = self.policy {
            let had_config = settings.policy.config.is_some();
            settings.policy.set_plugin(config.plugin_files.resolve(&policy, Path::new(""))?);
            if had_config && settings.policy.config.is_none() && self.policy_config.is_none() {
                tracing::warn!(cache = %name, "its policy's config was for another plugin, and is not used");
            }
        }
        if let Some(text) = self.policy_config {
            settings.policy.config = Some(text.into());
        }
        if let Some(mode) = self.client_ttl {
            settings.client_ttl = Named(mode);
        }
        if let Some(format) = self.decode {
            settings.decode = Named(format);
        }
        Ok(())
    }
}

pub fn resolve(address: &str) -> Result<SocketAddr> {
    let invalid =
        || format!("cannot listen on {address:?}; write a host and a port, like {DEFAULT_HTTP}");
    address
        .to_socket_addrs()
        .with_context(invalid)?
        .min_by_key(SocketAddr::is_ipv6)
        .with_context(invalid)
}

/// Gives a warning if the entries are open to the network.
fn check_exposure(address: SocketAddr, tokens: &Tokens) -> Result<Option<String>> {
    if address.ip().to_canonical().is_loopback() {
        return Ok(None);
    }
    ensure!(
        tokens.is_set(Role::Admin),
        "refusing to listen on {address} without an admin token, since anyone on the network could load plugins; \
         set {ADMIN_TOKEN_VAR}, or listen on 127.0.0.1"
    );
    Ok((!tokens.is_set(Role::Data)).then(|| {
        format!(
            "anyone who can reach {address} can read and write entries; set {DATA_TOKEN_VAR} to prevent it"
        )
    }))
}

/// They end the lines of the start, and come again before a log can have been rotated.
fn keep_warning(warnings: Vec<String>) {
    if warnings.is_empty() {
        return;
    }
    let rule = "!".repeat(72);
    let lines = [&rule, "THIS SERVER IS OPEN TO THE NETWORK"].map(str::to_owned);
    lines.iter().chain(&warnings).chain([&rule]).for_each(|line| tracing::error!("{line}"));
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_hours(1)).await;
            warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        }
    });
}

fn start_resp(
    listener: Listener,
    threads: Option<NonZeroUsize>,
    has_scripts: bool,
    registry: &Arc<Registry>,
    tokens: Tokens,
) -> Result<resp::Server> {
    // The other half is for HTTP, the sweeper, and the kernel's share of the network's work.
    let half_the_cores =
        available_parallelism().ok().and_then(|cores| NonZeroUsize::new(cores.get() / 2));
    let threads = threads.or(half_the_cores).unwrap_or(NonZeroUsize::MIN);
    resp::Server::start(listener, threads, registry.clone(), tokens, has_scripts)
        .context("cannot start the server's threads")
}

async fn listen(
    address: SocketAddr,
    scheme: &str,
    flag: &str,
    identity: &Option<Arc<Identity>>,
) -> Result<Listener> {
    let socket = TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address} ({flag} sets another address)"))?;
    let secure = if identity.is_some() { "s" } else { "" };
    tracing::info!("listening on {scheme}{secure}://{}", socket.local_addr()?);
    Ok(Listener { socket, identity: identity.clone() })
}
