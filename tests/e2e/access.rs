//! Tokens, and the checks that keep other sites' web pages out.

use crate::resp::client::Connection;
use crate::support::{Server, assert_mentions, fails, free_address, serve, wane};

const K: &str = "/v1/caches/default/entries/k";
const ADMIN_ROUTES: [(&str, &str); 19] = [
    ("GET", "/v1/admin/caches"),
    ("GET", "/v1/admin/caches/default"),
    ("PUT", "/v1/admin/caches/default"),
    ("DELETE", "/v1/admin/caches/default"),
    ("POST", "/v1/admin/caches/default/clear"),
    ("POST", "/v1/admin/caches/default/sweep"),
    ("GET", "/v1/admin/caches/default/expiries"),
    ("GET", "/v1/admin/caches/default/explain/k"),
    ("PUT", "/v1/admin/caches/default/shadow"),
    ("POST", "/v1/admin/caches/default/shadow/promote"),
    ("POST", "/v1/admin/caches/default/reevaluate"),
    ("POST", "/v1/admin/plugins/field-rules/try"),
    ("POST", "/v1/admin/plugins/field-rules/rollback"),
    ("GET", "/v1/admin/plugins/field-rules/versions"),
    ("GET", "/v1/admin/plugins"),
    ("GET", "/v1/admin/plugins/field-rules"),
    ("GET", "/v1/admin/plugins/field-rules/logs"),
    ("PUT", "/v1/admin/plugins/p"),
    ("DELETE", "/v1/admin/plugins/p"),
];

#[test]
fn each_token_opens_its_own_routes_and_is_never_logged() {
    let tokens = [
        ("WANE_ADMIN_TOKEN", "admin-secret"),
        ("WANE_DATA_TOKEN", "data-secret"),
        ("WANE_LOG", "trace"),
    ];
    let server = Server::run(serve().envs(tokens));
    let (admin, data) = (server.with_token("admin-secret"), server.with_token("data-secret"));

    for method in ["GET", "HEAD", "PUT", "PATCH", "DELETE"] {
        assert_eq!(server.call(method, K).is(401).header("www-authenticate"), Some("Bearer"));
    }
    for route in ["keys", "events"] {
        server.get(&format!("/v1/caches/default/{route}")).is(401);
    }
    data.get("/v1/caches/default/keys").is(200);
    for wrong in ["data-secre", "data-secret2", "DATA-SECRET", ""] {
        server.with_token(wrong).get(K).problem(401, &["WANE_DATA_TOKEN"]);
    }
    data.put(K, "value").is(201);
    admin.get(K).is(200);
    server.with_header("Authorization", "bearer data-secret").get(K).is(200);

    for (method, path) in ADMIN_ROUTES {
        server.call(method, path).problem(401, &["WANE_ADMIN_TOKEN"]);
        data.call(method, path).problem(403, &["data token"]);
    }
    assert_eq!(admin.stat("default", "entries"), 1);
    server.get("/healthz").is(200);
    assert!(!server.log().contains("secret"));
}

#[test]
fn an_admin_token_alone_leaves_entries_open() {
    let server = Server::run(serve().env("WANE_ADMIN_TOKEN", "admin"));
    server.put(K, "value").is(201);
    server.get("/v1/admin/caches").is(401);
}

#[test]
fn a_data_token_alone_closes_the_admin_routes() {
    let server = Server::run(serve().env("WANE_DATA_TOKEN", "data"));
    server.with_token("data").put(K, "value").is(201);
    server.with_token("data").get("/v1/admin/caches").problem(403, &["WANE_ADMIN_TOKEN"]);
    server.get("/v1/admin/caches").is(403);
}

#[test]
fn tokens_that_would_protect_nothing_stop_the_start() {
    assert_mentions(&fails(serve().env("WANE_ADMIN_TOKEN", "")), &["WANE_ADMIN_TOKEN", "empty"]);
    assert_mentions(
        &fails(serve().envs([("WANE_ADMIN_TOKEN", "same"), ("WANE_DATA_TOKEN", "same")])),
        &["equal"],
    );
}

#[test]
fn listening_beyond_loopback_needs_an_admin_token() {
    let message =
        fails(wane().args(["serve", "--http", "0.0.0.0:0"]).env("WANE_DATA_TOKEN", "data"));
    assert_mentions(&message, &["refusing to listen", "WANE_ADMIN_TOKEN"]);
}

#[test]
fn a_page_on_another_site_is_refused() {
    let server = Server::start();
    server.put(K, "value").is(201);
    let signs = [
        ("Origin", "https://other.example"),
        ("Origin", "null"),
        ("Origin", "http://127.0.0.1:1"),
        ("Sec-Fetch-Site", "cross-site"),
        ("Sec-Fetch-Site", "same-site"),
    ];
    for (name, value) in signs {
        let page = server.with_header(name, value);
        page.get(K).problem(403, &["other sites"]);
        page.call("POST", "/v1/admin/caches/default/clear").is(403);
    }
    let own_page = server.with_header("Origin", &format!("http://{}", server.address));
    own_page.with_header("Sec-Fetch-Site", "same-origin").get(K).is(200);
}

#[test]
fn a_name_pointed_at_loopback_is_refused_unless_it_is_allowed() {
    let server = Server::with_config(r#"server.allowed_hosts = ["cache.example"]"#);
    for host in [
        "other.example",
        "other.example:7070",
        "localhost.other.example",
        "127.0.0.1.other.example",
    ] {
        server.with_header("Host", host).get("/v1/admin/caches").problem(403, &["allowed_hosts"]);
    }
    for host in
        ["localhost", "LOCALHOST:7070", "[::1]:7070", "[::1]", "127.0.0.2", "cache.example:443"]
    {
        server.with_header("Host", host).get("/v1/admin/caches").is(200);
    }
    Server::start().with_header("Host", "cache.example").get(K).is(403);
}

#[test]
#[ignore = "needs unshare, ip and curl; tests/run installs them"]
fn entries_that_are_open_to_the_network_are_announced_in_the_log_and_to_admins() {
    // In a network of its own, which nothing else can reach.
    let script = r#"ip link set lo up; "$0" serve --http 0.0.0.0:7070 &
        curl -s --retry 60 --retry-delay 1 --retry-connrefused --noproxy '*' \
          --oauth2-bearer admin 127.0.0.1:7070/v1/admin/caches; kill $!; wait"#;
    for (data_token, is_open) in [(None, true), (Some(("WANE_DATA_TOKEN", "data")), false)] {
        let mut command = std::process::Command::new("unshare");
        command.args(["--map-root-user", "--net", "sh", "-c", script]).arg(wane().get_program());
        command.envs([("WANE_ADMIN_TOKEN", "admin"), ("WANE_LOG", "error")]).envs(data_token);
        let output = command.output().unwrap();
        let [listing, log] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
        assert_mentions(&listing, &["warnings"]);
        for text in [listing, log] {
            assert_eq!(text.contains("anyone who can reach 0.0.0.0:7070"), is_open, "{text}");
        }
    }
}

#[test]
fn only_an_admin_is_shown_the_address_of_redis() {
    let (config, redis) = (tempfile::NamedTempFile::new().unwrap(), free_address().to_string());
    let toml = format!("cluster.redis = ['redis://{redis}']\ncaches.default.scope = 'shared'");
    std::fs::write(&config, toml).unwrap();
    let mut command = serve();
    command.args(["--resp", "127.0.0.1:0", "--config"]).arg(config.path());
    let server =
        Server::run(command.envs([("WANE_ADMIN_TOKEN", "admin"), ("WANE_DATA_TOKEN", "data")]));
    server.with_token("admin").get("/readyz").problem(503, &[&redis]);

    let (data, mut client) = (server.with_token("data"), Connection::open(server.resp_address()));
    client.check("AUTH data", "OK");
    let over_http = [data.get("/readyz"), data.put(K, "v"), data.get("/v1/caches/default/keys")];
    let over_resp = ["SET k v", "GET k", "KEYS *", "EVAL return(redis.call('get','k')) 0"];
    for text in over_http.map(|it| it.text()).into_iter().chain(over_resp.map(|it| client.ask(it)))
    {
        assert!(text.contains("Redis is unavailable") && !text.contains(&redis), "{text}");
    }
}
