//! Stands in for a slow database, for both versions of the service.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Deserialize, Serialize)]
pub struct Order {
    pub status: String,
    pub items: Vec<String>,
}

#[derive(Clone, Default)]
pub struct Database(Arc<Mutex<BTreeMap<u64, Order>>>);

impl Database {
    pub async fn fetch(self, id: u64) -> io::Result<Option<Order>> {
        tokio::time::sleep(Duration::from_millis(20)).await;
        Ok(self.0.lock().map_err(|_| io::Error::other("poisoned"))?.get(&id).cloned())
    }

    pub fn save(&self, id: u64, order: Order) {
        _ = self.0.lock().map(|mut orders| orders.insert(id, order));
    }
}
