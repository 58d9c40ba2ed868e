//! A cache's own loader, whatever the types of the function that it was made from.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use bytes::Bytes;

use crate::base::error::{BoxError, Result};

pub(crate) type Loaded = Result<Option<Bytes>, BoxError>;
type Loading = Pin<Box<dyn Future<Output = Loaded> + Send>>;

#[derive(Clone)]
pub(crate) struct Loader(Arc<dyn Fn(Bytes) -> Loading + Send + Sync>);

impl Loader {
    pub fn new<V, E, F>(load: impl Fn(Bytes) -> F + Send + Sync + 'static) -> Self
    where
        V: Into<Bytes>,
        E: Into<BoxError>,
        F: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        Loader(Arc::new(move |key| {
            let loading = load(key);
            Box::pin(async { Ok(loading.await.map_err(Into::into)?.map(Into::into)) })
        }))
    }

    pub async fn load(&self, key: Bytes) -> Loaded {
        (self.0)(key).await
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Loader")
    }
}
