//! `/openapi.json`, which is put together from the files in `openapi/`.
//!
//! They are OpenAPI written as TOML, less what would be repeated:
//!
//! - A response may be just its description, and `json = "Name"` gives it that schema as its body.
//!   An error's body is a problem. Operations also get the responses under `shared`.
//! - A `GET` also gives a `HEAD`, unless it has `head = false`.
//! - A path that ends in `/{key}` also gives the one that takes `?key=`.
//! - A schema `NameInput`, which refuses unknown fields, also gives `Name`, which allows them.

use std::sync::LazyLock;

use hyper::StatusCode;
use serde_json::{Map, Value, json};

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

static DOCUMENT: LazyLock<std::result::Result<Value, toml::de::Error>> =
    LazyLock::new(|| toml::from_str(SOURCE).map(expand));

pub fn show() -> Result {
    reply::json(StatusCode::OK, DOCUMENT.as_ref().map_err(Problem::internal)?)
}

fn expand(mut document: Value) -> Value {
    document["info"]["version"] = json!(env!("CARGO_PKG_VERSION"));
    let shared = remove(&mut document, "shared").unwrap_or_default();
    for (path, mut item) in fields(&document["paths"]) {
        operations(&mut item).for_each(|operation| expand_responses(operation, &shared));
        if let Some(get) = item.get_mut("get")
            && remove(get, "head").is_none()
        {
            item["head"] = head_of(get);
        }
        if let Some(path) = path.strip_suffix("/{key}") {
            document["paths"][path] = with_key_in_query(&item);
        }
        document["paths"][path] = item;
    }
    let schemas = &mut document["components"]["schemas"];
    for (name, mut schema) in fields(schemas) {
        if let Some(name) = name.strip_suffix("Input") {
            allow_unknown_fields(&mut schema);
            schemas[name] = schema;
        }
    }
    document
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
