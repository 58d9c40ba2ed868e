//! A thread for each primary, so that background work on one that hangs holds up no other's.

use std::collections::HashMap;
use std::sync::mpsc;

use super::redis::server::Address;

type Job = Box<dyn FnOnce() + Send>;

/// Its threads end when it is dropped.
#[derive(Default)]
pub(super) struct Workers(HashMap<Address, mpsc::Sender<Job>>);

impl Workers {
    /// Gives the job back if no thread can be started.
    pub fn send(&mut self, primary: Address, job: Job) -> Result<(), Job> {
        let worker = self.0.entry(primary.clone()).or_insert_with(|| {
            let (sender, jobs) = mpsc::channel::<Job>();
            let work = move || jobs.into_iter().for_each(|job| job());
            _ = std::thread::Builder::new().name("wane-upkeep".to_owned()).spawn(work);
            sender
        });
        let sent = worker.send(job).map_err(|mpsc::SendError(job)| job);
        sent.inspect_err(|_| _ = self.0.remove(&primary))
    }

    pub fn retain(&mut self, is_primary: impl Fn(&Address) -> bool) {
        self.0.retain(|address, _| is_primary(address));
    }
}
