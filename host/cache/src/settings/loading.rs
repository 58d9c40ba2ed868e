//! How a cache fetches what it lacks, whatever the types of the functions that it was given.

use std::collections::HashMap;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use async_lock::Semaphore;
use bytes::Bytes;

use crate::base::content::Content;
use crate::base::error::{BoxError, Result};

/// A load for a [spawner](crate::CacheBuilder::spawner) to run.
pub type LoadTask = Pin<Box<dyn Future<Output = ()> + Send>>;

/// What a loader has found for each of its keys, in their order.
type Loaded = Result<Vec<Result<Option<Content>>>, BoxError>;
type Load = dyn Fn(Vec<Bytes>) -> Pin<Box<dyn Future<Output = Loaded> + Send>> + Send + Sync;

#[derive(Clone, Debug, Default)]
pub(crate) struct Loading {
    pub loader: Option<Loader>,
    pub bulk_loader: Option<Loader>,
    pub spawner: Option<Spawner>,
    /// A permit for each call to a loader that may run at once.
    pub turns: Option<Arc<Semaphore>>,
    pub timeout: Option<Duration>,
    pub negative_ttl: Duration,
    /// The first pause after a failure, and the longest.
    pub backoff: (Duration, Duration),
}

#[derive(Clone)]
pub(crate) struct Loader {
    load: Arc<Load>,
    /// Its future does all its work when first polled.
    pub is_blocking: bool,
    pub gives_objects: bool,
}

#[derive(Clone)]
pub(crate) struct Spawner(pub Arc<dyn Fn(LoadTask) + Send + Sync>);

impl Loading {
    pub fn loader_for_one(&self) -> Option<&Loader> {
        self.loader.as_ref().or(self.bulk_loader.as_ref())
    }

    /// How long a key is not loaded after this many failures in a row.
    pub fn pause_after(&self, failures: u32) -> Duration {
        let (first, longest) = self.backoff;
        first.saturating_mul(2_u32.saturating_pow(failures - 1)).min(longest)
    }
}

impl Loader {
    pub fn for_one<F>(load: impl Fn(Bytes) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Option<Content>, BoxError>> + Send + 'static,
    {
        Loader::new(Arc::new(move |mut keys| {
            let loading = load(keys.remove(0));
            Box::pin(async { Ok(vec![Ok(loading.await?)]) })
        }))
    }

    /// A key that `load` leaves out does not exist, and one that was not asked for is passed over.
    pub fn for_many<F>(load: impl Fn(Vec<Bytes>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<HashMap<Bytes, Result<Content>>, BoxError>> + Send + 'static,
    {
        Loader::new(Arc::new(move |keys| {
            let loading = load(keys.clone());
            Box::pin(async move {
                let found = loading.await?;
                Ok(keys.iter().map(|key| found.get(key).cloned().transpose()).collect())
            })
        }))
    }

    pub fn blocking(self) -> Self {
        Loader { is_blocking: true, ..self }
    }

    pub fn giving_objects(self, gives_objects: bool) -> Self {
        Loader { gives_objects, ..self }
    }

    fn new(load: Arc<Load>) -> Self {
        Loader { load, is_blocking: false, gives_objects: false }
    }

    pub async fn load(&self, keys: Vec<Bytes>) -> Loaded {
        (self.load)(keys).await
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Loader")
    }
}

impl fmt::Debug for Spawner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Spawner")
    }
}
