//! `/openapi.json` tells the truth about the server.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::origin::mock::Mock;
use crate::support::{Client, Server, serve, target_dir};

const TOKEN: &str = "open-sesame";

fn document(server: &Client) -> Value {
    server.get("/openapi.json").is(200).json()
}

fn names(object: &Value) -> BTreeSet<String> {
    object.as_object().unwrap().keys().cloned().collect()
}

fn methods(path_item: &Value) -> BTreeSet<String> {
    let methods = names(path_item).into_iter().filter(|name| name != "parameters");
    methods.map(|method| method.to_uppercase()).collect()
}

/// `value`, and all that is in it or that its references lead to.
fn reachable<'a>(document: &'a Value, value: &'a Value) -> Vec<&'a Value> {
    let children = match value {
        Value::Object(fields) => fields.values().collect(),
        Value::Array(items) => items.iter().collect(),
        _ => Vec::new(),
    };
    let children = children.into_iter().chain(referent(document, value));
    children.flat_map(|child| reachable(document, child)).chain([value]).collect()
}

fn referent<'a>(document: &'a Value, value: &Value) -> Option<&'a Value> {
    let name = value["$ref"].as_str()?;
    Some(document.pointer(&name[1..]).unwrap_or_else(|| panic!("there is no {name}")))
}

/// The schemas that `schema` has for the field `name`.
fn describing<'a>(document: &'a Value, schema: &'a Value, name: &str) -> Vec<&'a Value> {
    let any = schema.get("additionalProperties").filter(|any| any.is_object());
    let others = schema["anyOf"].as_array().into_iter().flatten().chain(referent(document, schema));
    let others = others.flat_map(|other| describing(document, other, name));
    others.chain(schema["properties"].get(name).or(any)).collect()
}

#[track_caller]
fn assert_describes(document: &Value, schema: &Value, value: &Value, path: &str) {
    for item in value.as_array().into_iter().flatten() {
        assert_describes(document, &schema["items"], item, path);
    }
    for (name, field) in value.as_object().into_iter().flatten() {
        let path = format!("{path}.{name}");
        let schemas = describing(document, schema, name);
        let schema = schemas.first().unwrap_or_else(|| panic!("the document lacks {path}"));
        assert_describes(document, schema, field, &path);
    }
}

#[test]
fn the_document_needs_no_token_and_has_the_servers_version() {
    let server = Server::run(serve().env("WANE_ADMIN_TOKEN", TOKEN).env("WANE_DATA_TOKEN", "data"));
    let document = document(&server);
    assert_eq!(document["openapi"], "3.1.0");
    assert_eq!(document["info"]["version"], env!("CARGO_PKG_VERSION"));
}

#[test]
fn every_path_has_the_methods_that_its_route_allows() {
    let server = Server::start();
    for (path, item) in document(&server)["paths"].as_object().unwrap() {
        let query = if path.ends_with("/entries") { "?key=k" } else { "" };
        let url = path.replace(['{', '}'], "") + query;
        let refusal = server.call("OPTIONS", &url).is(405);
        let allowed = refusal.header("allow").unwrap().split(", ").map(str::to_owned);
        assert_eq!(methods(item), allowed.collect(), "{path}");
    }
}

#[test]
fn every_field_that_the_server_sends_is_described() {
    let (server, origin) = (Server::start(), Mock::serving(""));
    let document = document(&server);
    let policy = json!({ "plugin": "field-rules", "config": "status,closed,1h" });
    let settings = json!({ "policy": policy, "policies": { "brief": {} }, "cache_ttl": "1d" });
    server.put_cache("default", origin.settings(settings)).is(200);
    server.put("/v1/caches/default/entries/k?ttl=1h", "v").is(201);
    server.put("/v1/admin/caches/default/shadow", r#"{"policy": {}}"#).is(201);
    server.post("/v1/admin/caches/default/reevaluate", "");

    for (path, item) in document["paths"].as_object().unwrap() {
        let schema = &item["get"]["responses"]["200"]["content"]["application/json"]["schema"];
        if schema.get("$ref").is_some() {
            let url = path.replace("{cache}", "default").replace("{plugin}", "field-rules");
            let query = if path.ends_with("/explain") { "?key=k" } else { "" };
            let answer = server.get(&(url.replace("{key}", "k") + query)).is(200).json();
            assert_describes(&document, schema, &answer, path);
        }
    }
}

/// A response leaves out what is not set, but the refusal of an unknown field lists them all.
#[test]
fn every_field_that_the_server_takes_is_described() {
    let server = Server::start();
    let schemas = &document(&server)["components"]["schemas"];
    let unknown = json!({ "?": 0 });
    let within = |field: &str| server.put_cache("default", json!({ field: unknown }));
    let post = |path: &str| server.post(&format!("/v1/admin/{path}"), unknown.to_string());
    for (schema, refusal) in [
        (&schemas["SettingsInput"], within("?")),
        (&schemas["PolicyInput"], within("policy")),
        (&schemas["OriginInput"]["anyOf"][1], within("origin")),
        (&schemas["CacheTimeoutInput"]["anyOf"][1], within("cache_ttl")),
        (&schemas["Sample"], post("plugins/field-rules/try")),
        (&schemas["Candidate"], server.put("/v1/admin/caches/default/shadow", unknown.to_string())),
    ] {
        let problem = refusal.is(422).json();
        let (_, known) = problem["detail"].as_str().unwrap().split_once("expected").unwrap();
        let known = known.split('`').skip(1).step_by(2).map(str::to_owned);
        assert_eq!(names(&schema["properties"]), known.collect());
    }
}

#[test]
fn no_response_forbids_the_fields_of_later_releases() {
    let document = document(&Server::start());
    for (path, item) in document["paths"].as_object().unwrap() {
        for operation in item.as_object().unwrap().values() {
            let parts = reachable(&document, &operation["responses"]);
            assert!(parts.iter().all(|part| part["additionalProperties"] != false), "{path}");
        }
    }
}

#[test]
fn a_list_is_not_taken_for_a_policy() {
    let server = Server::start();
    let list = json!(["field-rules", "status,closed,1h"]);
    for settings in [json!({ "policy": list }), json!({ "policies": { "brief": list } })] {
        server.put_cache("default", settings).problem(422, &["expected a policy"]);
    }
    let shadow = server.put("/v1/admin/caches/default/shadow", r#"{"policy": []}"#);
    shadow.problem(422, &["expected a policy"]);
}

#[test]
fn an_object_is_not_taken_for_a_name() {
    let server = Server::start();
    for (field, name) in [("storage", "memory"), ("scope", "local")] {
        server.put_cache("default", json!({ field: { name: null } })).problem(422, &[field]);
    }
}

#[test]
fn a_number_of_seconds_is_cut_to_whole_nanoseconds() {
    let server = Server::start();
    server.put_cache("default", json!({ "max_ttl": 0.1 + 0.2 })).is(200);
    assert_eq!(server.settings("default")["max_ttl"], "0.300000000s");
    server.put_cache("default", json!({ "max_ttl": 5e-324 })).problem(422, &["zero"]);
    server.put_cache("default", json!({ "max_ttl": "1.5ns" })).problem(422, &["too fine"]);
}

#[test]
fn a_listings_limit_may_have_any_number_of_digits() {
    let server = Server::start();
    let url = format!("/v1/caches/default/keys?limit={}", u128::MAX);
    assert_eq!(server.get(&url).is(200).json(), json!({ "keys": [], "next_cursor": null }));
    server.get(&format!("{url}x")).problem(400, &["`limit`"]);
}

#[test]
#[ignore = "needs Python and its packages; tests/run installs them"]
fn schemathesis_finds_no_fault() {
    let (scratch, origin) = (tempdir().unwrap(), Mock::serving("loaded"));
    let (config, successes) = (scratch.path().join("wane.toml"), scratch.path().join("successes"));
    fs::write(&config, "[server]\ndata_dir = 'data'\nlimits.max_caches = 200").unwrap();
    let mut command = serve();
    command.env("WANE_ADMIN_TOKEN", TOKEN).env("WANE_DATA_TOKEN", "data");
    let server = Server::run(command.arg("--config").arg(config));
    // The only origin: the hooks keep that setting out of all that is generated.
    server.with_token(TOKEN).put_cache("articles", origin.settings(json!({}))).is(201);

    // Given the document's URL, schemathesis would leave that route out.
    let document = document(&server);
    fs::write(scratch.path().join("openapi.json"), document.to_string()).unwrap();

    let clients = Path::new(env!("CARGO_MANIFEST_DIR")).join("clients");
    let url = format!("http://{}", server.address);
    let output = Command::new(target_dir().join("venv/bin/schemathesis"))
        .arg("--config-file")
        .arg(clients.join("schemathesis.toml"))
        .args(["run", "openapi.json", "--url", &url])
        .env("SCHEMATHESIS_HOOKS", clients.join("schemathesis_hooks.py"))
        .envs([("WANE_URL", &*url), ("WANE_ADMIN_TOKEN", TOKEN), ("no_proxy", "*")])
        .envs([("PYTHONDONTWRITEBYTECODE", "1"), ("PYTHONHASHSEED", "0")])
        .env("WANE_SUCCESSES", &successes)
        .current_dir(&scratch)
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{report}");

    let successes = fs::read_to_string(successes).unwrap();
    for (path, item) in document["paths"].as_object().unwrap() {
        for operation in methods(item).iter().map(|method| format!("{method} {path}")) {
            assert!(successes.lines().any(|line| line == operation), "{operation} never succeeded");
        }
    }
}
