//! Letting one node at a time load a key.
//!
//! A lease names its node and its load. The upkeep renews it while the load may still be stored, so it ends
//! soon after a node that has died. If Redis cannot say, the load goes ahead.
//!
//! The other nodes wait for the value. One loads the key as well after 30 seconds, or once two
//! other loads have stored nothing. If the loading node dies, the wait ends within `timeout` and a
//! second.

use std::sync::Arc;

use bytes::Bytes;

use super::backend::ClusterBackend;
use super::redis::scripts::Lease;
use super::requests::Response;
use crate::backend::Backend;
use crate::base::error::Result;
use crate::memory::flight::Flight;

impl ClusterBackend {
    /// Returns the other node's lease, if there is one.
    pub(super) fn try_lease(&self, flight: &Arc<Flight>) -> Option<Bytes> {
        let partition = self.partition_of(&flight.key);
        let response = self.send_leases(partition, &[(Arc::clone(flight), true)]).ok()?;
        if response.body.is_none() {
            self.partitions[partition]
                .backlog
                .lock()
                .leases
                .insert(flight.key.clone(), Arc::clone(flight));
            // The last holder may just have stored the value.
            self.await_notices(&response);
        }
        response.body
    }

    pub(super) fn end_lease(&self, flight: &Arc<Flight>) {
        let (number, key) = (self.partition_of(&flight.key), &flight.key);
        let mut backlog = self.partitions[number].backlog.lock();
        if backlog.leases.get(key).is_some_and(|holder| Arc::ptr_eq(holder, flight)) {
            let _held = backlog.leases.remove(key);
            drop(backlog);
            if self.partitions[number].state.lock().outage.is_none() {
                _ = self.send_leases(number, &[(Arc::clone(flight), false)]);
            }
        }
    }

    /// Also ends those of loads that a write or a timeout has overtaken, for which nobody should wait.
    pub(super) fn renew_leases(&self, partition: usize) -> Result<()> {
        let mut held = Vec::new();
        self.partitions[partition].backlog.lock().leases.retain(|_, flight| {
            held.push((Arc::clone(flight), flight.is_current()));
            flight.is_current()
        });
        if held.is_empty() { Ok(()) } else { self.send_leases(partition, &held).map(drop) }
    }

    /// Each load comes with whether it is to hold its lease.
    fn send_leases(
        &self,
        partition: usize,
        loads: &[(Arc<Flight>, bool)],
    ) -> Result<Response<Option<Bytes>>> {
        let length = self.cluster.router.timeout + 2 * self.check_interval();
        let leases = Vec::from_iter(loads.iter().map(|(flight, is_held)| Lease {
            key: &flight.key,
            holder: format!("{}{:x}", self.id, flight.call),
            length: is_held.then_some(length),
        }));
        self.request(partition, |keys, router| keys.lease(router, &leases))
    }
}
