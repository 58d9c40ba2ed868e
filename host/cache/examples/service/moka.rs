//! The service of `wane.rs`, on moka.
//!
//! Run it with `cargo run --example service-moka`.

pub mod database;

use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::{Json, Router, routing::get};
use database::{Database, Order};
use moka::{Expiry, future::Cache};

type Found = Option<Arc<Order>>;
type App = (Cache<u64, Found>, Database);

struct ByStatus;

impl Expiry<u64, Found> for ByStatus {
    fn expire_after_create(&self, _: &u64, found: &Found, _: Instant) -> Option<Duration> {
        Some(Duration::from_secs(match found {
            Some(order) if order.status == "closed" => 3600,
            Some(_) => 30,
            None => 5,
        }))
    }
}

pub fn app(database: Database) -> Router {
    let orders = Cache::builder().max_capacity(10_000).expire_after(ByStatus).build();
    Router::new().route("/orders/{id}", get(show).put(save)).with_state((orders, database))
}

async fn show(
    State((orders, database)): State<App>,
    Path(id): Path<u64>,
) -> Result<Json<Order>, StatusCode> {
    let load = async {
        let order = tokio::time::timeout(Duration::from_secs(2), database.fetch(id)).await??;
        Ok::<_, std::io::Error>(order.map(Arc::new))
    };
    let order = orders.try_get_with(id, load).await.or(Err(StatusCode::BAD_GATEWAY))?;
    Ok(Json(Order::clone(&*order.ok_or(StatusCode::NOT_FOUND)?)))
}

async fn save(State((orders, database)): State<App>, Path(id): Path<u64>, order: Json<Order>) {
    database.save(id, order.0);
    orders.invalidate(&id).await;
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:3000").await?;
    Ok(axum::serve(listener, app(Database::default())).await?)
}
