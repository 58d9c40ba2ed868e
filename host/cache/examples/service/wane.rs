//! An HTTP service that caches orders: closed ones for an hour, others for 30 seconds, and the lack
//! of one for 5. `moka.rs` is the same on moka.
//!
//! Run it with `cargo run --example service --features tokio`.

pub mod database;

use std::error::Error;
use std::time::Duration;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::{Json, Router, routing::get};
use database::{Database, Order};
use wane::{Cache, ObjectCache, Plugin};

type App = (ObjectCache<u64, Order>, Database);

pub fn app(database: Database) -> wane::Result<Router> {
    let origin = database.clone();
    let orders = Cache::builder()
        .max_entries(10_000)
        .policy(Plugin::from_bytes(wane_plugins::FIELD_RULES)?.policy("status,closed,1h")?)
        .ttl(Duration::from_secs(30))
        .negative_ttl(Duration::from_secs(5))
        .load_timeout(Duration::from_secs(2))
        .tokio()
        .objects()
        .async_loader(move |id| origin.clone().fetch(id))
        .build()?;
    Ok(Router::new().route("/orders/{id}", get(show).put(save)).with_state((orders, database)))
}

async fn show(
    State((orders, _)): State<App>,
    Path(id): Path<u64>,
) -> Result<Json<Order>, StatusCode> {
    let order = orders.get_async(&id).await.or(Err(StatusCode::BAD_GATEWAY))?;
    Ok(Json(Order::clone(&*order.ok_or(StatusCode::NOT_FOUND)?)))
}

async fn save(State((orders, database)): State<App>, Path(id): Path<u64>, order: Json<Order>) {
    database.save(id, order.0);
    _ = orders.remove(&id);
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    Ok(axum::serve(listener, app(Database::default())?).await?)
}
