//! Real Redis clients work unchanged. The scripts for the libraries are in `tests/clients`.

use std::env;
use std::fs;
use std::io::{Seek, Write};
use std::path::Path;
use std::process::Command;

use tempfile::NamedTempFile;

use crate::support::{Process, Server, assert_mentions, eventually, serve, target_dir};

const PASSWORD: &str = "open-sesame";
const ADMIN_TOKEN: &str = "for-the-admin";
const CONFIG: &str = r#"
[caches.other]
db = 1

[caches.orders]
db = 2
policy = { plugin = "field-rules", config = "status,closed,1h" }
"#;
/// Gives guests 100 seconds. Keyv puts a value inside an object of its own.
const SHORTEN: &str = r#"
client_ttl = "shorten"
decode = "auto"
policy = { plugin = "field-rules", config = "role,guest,100; value.role,guest,100" }
"#;
/// redis-py and node-redis try this when they connect, and Redis 7 refuses it too.
const PROBE: &str = "client|maint_notifications";

struct Wane {
    server: Server,
    port: String,
}

impl Wane {
    fn start() -> Self {
        Wane::with_config(CONFIG)
    }

    fn with_config(toml: &str) -> Self {
        let config = NamedTempFile::new().unwrap();
        fs::write(&config, toml).unwrap();
        let mut command = serve();
        command.args(["--resp", "127.0.0.1:0", "--config"]).arg(config.path());
        command.env("WANE_DATA_TOKEN", PASSWORD).env("WANE_ADMIN_TOKEN", ADMIN_TOKEN);
        let server = Server::run(&mut command);
        Wane { port: server.resp_address().port().to_string(), server }
    }

    fn cli(&self) -> Command {
        let mut cli = Command::new("redis-cli");
        cli.args(["-h", "127.0.0.1", "-p", &self.port]).env("REDISCLI_AUTH", PASSWORD);
        cli
    }

    /// The command for a script in `tests/clients`, whose folder names its language.
    fn script(&self, script: &str) -> Command {
        let language = script.split('/').next().unwrap();
        let mut command = match language {
            "python" => Command::new(target_dir().join("venv/bin/python")),
            _ => Command::new(language),
        };
        if language == "ruby" {
            let gems = target_dir().join("debian/usr/share/rubygems-integration/all/gems");
            let libraries = fs::read_dir(gems).unwrap().map(|gem| gem.unwrap().path().join("lib"));
            command.env("RUBYLIB", env::join_paths(libraries).unwrap());
        }
        command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("clients").join(script));
        command.env("WANE_RESP_PORT", &self.port).env("WANE_DATA_TOKEN", PASSWORD);
        command
    }

    /// Many libraries hide an error, so ask the server which commands it did not know.
    #[track_caller]
    fn refused_at_most(&self, expected: &[&str]) {
        let admin = self.server.with_token(ADMIN_TOKEN);
        let report = admin.get("/v1/admin/refused-commands").is(200).json();
        for name in report["commands"].as_object().unwrap().keys() {
            assert!(name == PROBE || expected.contains(&name.as_str()), "{report}");
        }
    }
}

/// What a command that succeeds prints, to either stream.
#[track_caller]
fn printed(command: &mut Command, input: &str) -> String {
    let mut stdin = tempfile::tempfile().unwrap();
    stdin.write_all(input.as_bytes()).unwrap();
    stdin.rewind().unwrap();
    let output = command.stdin(stdin).output();
    let output = output.unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}"));
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{command:?}:\n{text}");
    text
}

/// Runs a library's script on a server with no settings, and on one whose policy shortens lives.
#[track_caller]
fn works(script: &str) {
    works_with("", script);
}

/// The same, with these settings for the default cache.
#[track_caller]
fn works_with(settings: &str, script: &str) {
    let plain = format!("[caches.default]\n{settings}\n");
    // Laravel keeps its cache in database 1.
    let shortening = format!("{plain}{SHORTEN}[caches.other]\ndb = 1\n{SHORTEN}");
    for (config, guest_ttl) in [(plain, "1000"), (shortening, "100")] {
        let wane = Wane::with_config(&config);
        printed(wane.script(script).env("WANE_GUEST_TTL", guest_ttl), "");
        wane.refused_at_most(&[]);
    }
}

#[test]
#[ignore = "needs Python and its packages; tests/run installs them"]
fn redis_py_works() {
    let wane = Wane::start();
    printed(&mut wane.script("python/redis_py.py"), "");
    wane.refused_at_most(&[]);
}

#[test]
#[ignore = "needs Python and its packages; tests/run installs them"]
fn redis_pys_lock_works() {
    works("python/redis_lock.py");
}

#[test]
#[ignore = "needs Python and its packages; tests/run installs them"]
fn djangos_cache_backend_works() {
    works("python/django_cache.py");
}

#[test]
#[ignore = "needs Python and its packages; tests/run installs them"]
fn django_redis_works() {
    works("python/django_redis_cache.py");
}

#[test]
#[ignore = "needs Python and its packages; tests/run installs them"]
fn flask_caching_and_flask_session_work() {
    works("python/flask_extensions.py");
}

#[test]
#[ignore = "needs Python and its packages; tests/run installs them"]
fn limits_works() {
    works("python/rate_limits.py");
}

#[test]
#[ignore = "needs Python and its packages; tests/run installs them"]
fn dogpile_cache_works() {
    works("python/dogpile_cache.py");
}

#[test]
#[ignore = "needs Python and its packages; tests/run installs them"]
fn aiocache_and_cashews_work() {
    works("python/async_caches.py");
}

#[test]
#[ignore = "needs Python and its packages; tests/run installs them"]
fn imitations_of_spring_session_and_asp_net_core_work() {
    works("python/imitations.py");
}

#[test]
#[ignore = "needs Node.js and its packages; tests/run installs them"]
fn node_redis_works() {
    let wane = Wane::start();
    printed(&mut wane.script("node/node_redis.js"), "");
    wane.refused_at_most(&["lpush"]);
}

#[test]
#[ignore = "needs Node.js and its packages; tests/run installs them"]
fn ioredis_works() {
    works("node/ioredis.js");
}

#[test]
#[ignore = "needs Node.js and its packages; tests/run installs them"]
fn connect_redis_and_rate_limit_redis_work() {
    works("node/express.js");
}

#[test]
#[ignore = "needs Node.js and its packages; tests/run installs them"]
fn rate_limiter_flexible_works() {
    works("node/rate_limiter_flexible.js");
}

#[test]
#[ignore = "needs Node.js and its packages; tests/run installs them"]
fn redlock_works() {
    works("node/redlock.js");
}

#[test]
#[ignore = "needs Node.js and its packages; tests/run installs them"]
fn keyv_works() {
    works("node/keyv.js");
}

#[test]
#[ignore = "needs redis-cli; tests/run installs it"]
fn redis_cli_runs_a_session_in_either_protocol() {
    let session = [
        ("FLUSHALL", "OK"),
        (r#"SET greeting "hello\n" NX EXAT 4102444800"#, "OK"),
        ("SET greeting again NX", "(nil)"),
        ("MGET greeting absent", "1) \"hello\\n\"\n2) (nil)"),
        ("EXPIRETIME greeting", "(integer) 4102444800"),
        ("LPUSH a", "(error) ERR unknown command 'LPUSH', with args beginning with: 'a' "),
        ("SELECT 1", "OK"),
        ("WATCH n", "OK"),
        ("MULTI", "OK"),
        ("INCR n", "QUEUED"),
        ("EXISTS greeting", "QUEUED"),
        ("EXEC", "1) (integer) 1\n2) (integer) 0"),
    ];
    let (input, expected): (String, String) =
        session.iter().map(|(line, reply)| (format!("{line}\n"), format!("{reply}\n"))).collect();
    let wane = Wane::start();
    for protocol in ["-2", "-3"] {
        assert_eq!(printed(wane.cli().args([protocol, "--no-raw"]), &input), expected);
    }
}

#[test]
#[ignore = "needs redis-cli; tests/run installs it"]
fn redis_cli_needs_the_password() {
    let wane = Wane::start();
    assert_mentions(&printed(wane.cli().env_remove("REDISCLI_AUTH"), "PING\n"), &["NOAUTH"]);
    assert_mentions(&printed(wane.cli().env("REDISCLI_AUTH", "wrong"), "PING\n"), &["WRONGPASS"]);
}

#[test]
#[ignore = "needs redis-cli; tests/run installs it"]
fn redis_cli_loads_scans_and_measures_many_keys() {
    let wane = Wane::start();
    let load: String = (0..1000).map(|number| format!("SET user:{number} {number}\r\n")).collect();
    assert_mentions(&printed(wane.cli().arg("--pipe"), &load), &["errors: 0, replies: 1000"]);

    let scanned = printed(wane.cli().args(["--scan", "--pattern", "user:99[7-9]"]), "");
    let mut keys: Vec<_> = scanned.lines().collect();
    keys.sort_unstable();
    assert_eq!(keys, ["user:997", "user:998", "user:999"]);

    assert_mentions(&printed(wane.cli().arg("--bigkeys"), ""), &["1000 strings with 2890 bytes"]);
}

#[test]
#[ignore = "needs redis-cli; tests/run installs it"]
fn redis_cli_hears_of_an_expiry() {
    let wane = Wane::start();
    let output = NamedTempFile::new().unwrap();
    let hears = |line| eventually(line, || fs::read_to_string(&output).unwrap().contains(line));
    let mut subscribe = wane.cli();
    subscribe.args(["--csv", "SUBSCRIBE", "__keyevent@0__:expired"]);
    let _listener = Process(subscribe.stdout(output.reopen().unwrap()).spawn().unwrap());

    hears(r#""subscribe","__keyevent@0__:expired",1"#);
    assert_eq!(printed(&mut wane.cli(), "SET session 1 PX 20\n"), "OK\n");
    hears(r#""message","__keyevent@0__:expired","session""#);
}

#[test]
#[ignore = "needs redis-cli; tests/run installs it"]
fn redis_cli_shows_rolling_statistics() {
    let wane = Wane::start();
    printed(&mut wane.cli(), "MSET a 1 b 2 c 3\n");
    let output = NamedTempFile::new().unwrap();
    let mut stat = wane.cli();
    stat.args(["--stat", "-i", "0.002"]);
    let _watcher = Process(stat.stdout(output.reopen().unwrap()).spawn().unwrap());

    let lines = || fs::read_to_string(&output).unwrap();
    eventually("it has printed some rows", || lines().lines().count() > 3);
    let text = lines();
    let row = text.lines().nth(2).unwrap();
    assert!(row.starts_with("3 "), "{text}");
    // A field that INFO lacks is shown as the lowest number.
    assert!(!row.contains('-'), "{text}");
    wane.refused_at_most(&[]);
}

/// The clients that come from Debian's packages, which `tests/run` skips on other systems.
mod debian {
    use std::net::TcpStream;
    use std::process::Stdio;

    use super::*;
    use crate::support::{Client, free_address};

    #[test]
    #[ignore = "needs Debian's packages; tests/run installs them"]
    fn phpredis_and_its_sessions_work() {
        works("php/phpredis.php");
    }

    #[test]
    #[ignore = "needs Debian's packages; tests/run installs them"]
    fn predis_works() {
        works("php/predis.php");
    }

    #[test]
    #[ignore = "needs Debian's packages; tests/run installs them"]
    fn laravel_works() {
        works("php/laravel.php");
    }

    #[test]
    #[ignore = "needs Debian's packages; tests/run installs them"]
    fn symfony_works() {
        // RedisTagAwareAdapter refuses a server that may evict its sets of tags.
        works_with(r#"eviction = "volatile""#, "php/symfony.php");
    }

    #[test]
    #[ignore = "needs Debian's packages; tests/run installs them"]
    fn redis_rb_works() {
        works("ruby/redis_rb.rb");
    }

    #[test]
    #[ignore = "needs Debian's packages; tests/run installs them"]
    fn rails_cache_store_works() {
        works("ruby/rails_cache.rb");
    }

    #[test]
    #[ignore = "needs Debian's packages; tests/run installs them"]
    fn rack_attack_and_redis_rack_work() {
        works("ruby/rack_middleware.rb");
    }

    #[test]
    #[ignore = "needs Debian's packages; tests/run installs them"]
    fn the_prometheus_exporter_reads_the_server() {
        let wane = Wane::start();
        printed(&mut wane.cli(), "SET a 1 EX 1000\nSET b 2\nGET a\nGET absent\n");
        let address = free_address();
        let mut exporter =
            Command::new(target_dir().join("debian/usr/bin/prometheus-redis-exporter"));
        exporter.arg(format!("--redis.addr=redis://127.0.0.1:{}", wane.port));
        exporter.arg(format!("--web.listen-address={address}"));
        let _exporter = Process(
            exporter.env("REDIS_PASSWORD", PASSWORD).stderr(Stdio::null()).spawn().unwrap(),
        );
        eventually("the exporter listens", || TcpStream::connect(address).is_ok());

        assert_mentions(
            &Client::new(address).get("/metrics").is(200).text(),
            &[
                "\nredis_up 1\n",
                "\nredis_commands_total{cmd=\"set\"} 2\n",
                "\nredis_db_keys{db=\"db0\"} 2\n",
                "\nredis_db_keys_expiring{db=\"db0\"} 1\n",
                "\nredis_keyspace_hits_total 1\n",
                "\nredis_keyspace_misses_total 1\n",
                "\nredis_memory_used_bytes ",
            ],
        );
        // It asks for these, and does without.
        wane.refused_at_most(&["latency", "slowlog"]);
    }
}
