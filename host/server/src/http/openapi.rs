//! `/openapi.json`. Its paths, methods and security come from the [routes](super::routes), and the
//! files in `openapi/` describe each operation under its id.
//!
//! Those are OpenAPI written as TOML, less what would be repeated:
//!
//! - A response may be just its description, and `json = "Name"` gives it that schema as its body.
//!   An error's body is a problem. Operations also get the responses under `shared`.
//! - A `{name}` in a path is the parameter of that name among the components.
//! - A path that ends in `/{key}` also gives the one that takes `?key=`.
//! - A schema `NameInput`, which refuses unknown fields, also gives `Name`, which allows them.

use std::sync::OnceLock;

use anyhow::{Context, ensure};
use hyper::StatusCode;
use serde_json::{Map, Value, json};

use super::router::{Guard, Operation, Route};
use super::{Problem, Result, reply};

const SOURCE: &str = concat!(
    include_str!("../../openapi/common.toml"),
    include_str!("../../openapi/entries.toml"),
    include_str!("../../openapi/caches.toml"),
    include_str!("../../openapi/settings.toml"),
    include_str!("../../openapi/plugins.toml"),
    include_str!("../../openapi/rollout.toml"),
    include_str!("../../openapi/server.toml"),
);

pub fn show(routes: &[Route]) -> Result {
    static DOCUMENT: OnceLock<anyhow::Result<Value>> = OnceLock::new();
    let document = DOCUMENT.get_or_init(|| expand(toml::from_str(SOURCE)?, routes));
    reply::json(StatusCode::OK, document.as_ref().map_err(Problem::internal)?)
}

fn expand(mut document: Value, routes: &[Route]) -> anyhow::Result<Value> {
    document["info"]["version"] = json!(env!("CARGO_PKG_VERSION"));
    let shared = remove(&mut document, "shared").unwrap_or_default();
    let mut described = fields(&remove(&mut document, "operations").unwrap_or_default());
    for route in routes {
        let item = path_item(route, &mut described, &shared)?;
        if let Some(path) = route.path.strip_suffix("/{key}") {
            document["paths"][path] = with_key_in_query(&item);
        }
        document["paths"][route.path] = item;
    }
    ensure!(described.is_empty(), "no route has {:?}", Vec::from_iter(described.keys()));
    let schemas = &mut document["components"]["schemas"];
    for (name, mut schema) in fields(schemas) {
        if let Some(name) = name.strip_suffix("Input") {
            allow_unknown_fields(&mut schema);
            schemas[name] = schema;
        }
    }
    Ok(document)
}

/// Takes the route's operations out of `described`.
fn path_item(
    route: &Route,
    described: &mut Map<String, Value>,
    shared: &Value,
) -> anyhow::Result<Value> {
    let names = route.path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    let parameters = names.map(|name| json!({ "$ref": format!("#/components/parameters/{name}") }));
    let mut item = json!({ "parameters": Vec::from_iter(parameters) });
    for Operation { method, id, answers_head, .. } in route.operations {
        let mut operation =
            described.remove(*id).with_context(|| format!("{id} is not described"))?;
        operation["operationId"] = json!(id);
        if route.guard == Guard::Open {
            operation["security"] = json!([]);
        }
        expand_responses(&mut operation, shared);
        if *answers_head {
            item["head"] = head_of(&operation);
        }
        item[method.to_lowercase()] = operation;
    }
    Ok(item)
}

fn expand_responses(operation: &mut Value, shared: &Value) {
    let mut responses = fields(&shared["always"]);
    if operation.get("security").is_none() {
        responses.extend(fields(&shared["with_token"]));
    }
    if operation.get("requestBody").is_some() {
        responses.extend(fields(&shared["with_body"]));
    }
    responses.extend(fields(&operation["responses"]));
    for (status, response) in &mut responses {
        if response.is_string() {
            *response = json!({ "description": response });
        }
        if let Some(Value::String(schema)) = remove(response, "json") {
            response["content"] = body("application/json", &schema);
        } else if status.starts_with(['4', '5']) && status != "431" {
            // A 431 comes from hyper, which sends no body.
            response["content"] = body("application/problem+json", "Problem");
        }
    }
    operation["responses"] = responses.into();
}

fn body(media_type: &str, schema: &str) -> Value {
    json!({ media_type: { "schema": { "$ref": format!("#/components/schemas/{schema}") } } })
}

fn head_of(get: &Value) -> Value {
    let mut head = get.clone();
    append(&mut head["operationId"], "Head");
    append(&mut head["summary"], " (headers only)");
    for response in children(&mut head["responses"]) {
        remove(response, "content");
    }
    head
}

fn with_key_in_query(item: &Value) -> Value {
    let mut item = item.clone();
    children(&mut item["parameters"])
        .filter(|parameter| parameter["$ref"] == "#/components/parameters/key")
        .for_each(|key| append(&mut key["$ref"], "InQuery"));
    for operation in operations(&mut item) {
        append(&mut operation["operationId"], "ByQuery");
        // They take the key from the path.
        for response in children(&mut operation["responses"]) {
            remove(response, "links");
        }
    }
    item
}

fn allow_unknown_fields(schema: &mut Value) {
    if schema["additionalProperties"] == false {
        remove(schema, "additionalProperties");
    }
    if let Some(open) = schema["$ref"].as_str().and_then(|name| name.strip_suffix("Input")) {
        schema["$ref"] = json!(open);
    }
    children(schema).for_each(allow_unknown_fields);
}

fn operations(item: &mut Value) -> impl Iterator<Item = &mut Value> {
    children(item).filter(|child| child.get("operationId").is_some())
}

fn children(value: &mut Value) -> Box<dyn Iterator<Item = &mut Value> + '_> {
    match value {
        Value::Object(fields) => Box::new(fields.values_mut()),
        Value::Array(items) => Box::new(items.iter_mut()),
        _ => Box::new(std::iter::empty()),
    }
}

fn fields(object: &Value) -> Map<String, Value> {
    object.as_object().cloned().unwrap_or_default()
}

fn remove(object: &mut Value, field: &str) -> Option<Value> {
    object.as_object_mut()?.remove(field)
}

fn append(text: &mut Value, suffix: &str) {
    if let Value::String(text) = text {
        text.push_str(suffix);
    }
}
