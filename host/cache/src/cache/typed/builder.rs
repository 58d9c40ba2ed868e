//! The settings that deal in keys and values of their own types.

use std::collections::HashMap;
use std::fmt;
use std::future::ready;
use std::sync::Arc;

use bytes::Bytes;

use super::TypedCache;
use super::codec::{Codec, Json};
use super::form::{Encoded, Form};
use super::policy::TypedPolicy;
use crate::base::content::Content;
use crate::base::error::{BoxError, Error, Result};
use crate::cache::Cache;
use crate::cache::builder::CacheBuilder;
use crate::settings::loaded::{Loaded, Previous};
use crate::settings::loading::Loader;
use crate::settings::values::Weigher;

/// Builds a cache `T` of `K` and `V`, with a policy, loaders and a weigher that get those types.
///
/// It comes from [`CacheBuilder::objects`] or [`CacheBuilder::typed`], after all other settings.
#[must_use]
pub struct TypedBuilder<K, V, T> {
    settings: CacheBuilder,
    form: Arc<dyn Form<K, V>>,
    wrap: Box<dyn FnOnce(Cache) -> T + Send>,
}

impl CacheBuilder {
    /// Goes on to a [`TypedCache`] that stores [`Json`].
    pub fn typed<K: 'static, V: 'static>(self) -> TypedBuilder<K, V, TypedCache<K, V>>
    where
        Json: Codec<K> + Codec<V>,
    {
        self.typed_with_codec(Json)
    }

    /// Goes on to a [`TypedCache`] that stores what `codec` says.
    pub fn typed_with_codec<K: 'static, V: 'static, C>(
        self,
        codec: C,
    ) -> TypedBuilder<K, V, TypedCache<K, V, C>>
    where
        C: Codec<K> + Codec<V> + Clone + Send + Sync + 'static,
    {
        TypedBuilder::new(self, Encoded(codec.clone()), |cache| {
            TypedCache::with_codec(cache, codec)
        })
    }
}

impl<K: 'static, V: 'static, T> TypedBuilder<K, V, T> {
    pub(in crate::cache) fn new(
        settings: CacheBuilder,
        form: impl Form<K, V>,
        wrap: impl FnOnce(Cache) -> T + Send + 'static,
    ) -> Self {
        TypedBuilder { settings, form: Arc::new(form), wrap: Box::new(wrap) }
    }

    /// See [`CacheBuilder::policy`].
    pub fn policy(self, policy: TypedPolicy<K, V>) -> Self {
        TypedBuilder {
            settings: self.settings.policy(policy.in_form(Arc::clone(&self.form))),
            ..self
        }
    }

    /// See [`CacheBuilder::loader`].
    pub fn loader<E: Into<BoxError>>(
        self,
        load: impl Fn(&K) -> Result<Option<V>, E> + Send + Sync + 'static,
    ) -> Self {
        let form = Arc::clone(&self.form);
        let load =
            move |key: &[u8]| one(&*form, key, load(&form.decode_key(key)?).map(Loaded::from));
        self.with_loader(Loader::for_one(move |key, _| ready(load(&key))).blocking())
    }

    /// See [`CacheBuilder::async_loader`].
    pub fn async_loader<E, F>(self, load: impl Fn(K) -> F + Send + Sync + 'static) -> Self
    where
        E: Into<BoxError>,
        F: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        let form = Arc::clone(&self.form);
        self.with_loader(Loader::for_one(move |key, _| {
            let (loading, form) =
                (form.decode_key(&key).map(|key| Box::pin(load(key))), Arc::clone(&form));
            async move {
                let loaded = loading?.await;
                one(&*form, &key, loaded.map(Loaded::from))
            }
        }))
    }

    /// See [`CacheBuilder::conditional_loader`].
    pub fn conditional_loader<E: Into<BoxError>>(
        self,
        load: impl Fn(&K, Option<Previous<Arc<V>>>) -> Result<Loaded<V>, E> + Send + Sync + 'static,
    ) -> Self {
        let form = Arc::clone(&self.form);
        let load = move |key: &[u8], previous| {
            one(&*form, key, load(&form.decode_key(key)?, decode_previous(&*form, previous)))
        };
        self.with_loader(
            Loader::for_one(move |key, previous| ready(load(&key, previous))).blocking(),
        )
    }

    /// See [`CacheBuilder::async_conditional_loader`].
    pub fn async_conditional_loader<E, F>(
        self,
        load: impl Fn(K, Option<Previous<Arc<V>>>) -> F + Send + Sync + 'static,
    ) -> Self
    where
        E: Into<BoxError>,
        F: Future<Output = Result<Loaded<V>, E>> + Send + 'static,
    {
        let form = Arc::clone(&self.form);
        self.with_loader(Loader::for_one(move |key, previous| {
            let previous = decode_previous(&*form, previous);
            let loading = form.decode_key(&key).map(|key| Box::pin(load(key, previous)));
            let form = Arc::clone(&form);
            async move {
                let loaded = loading?.await;
                one(&*form, &key, loaded)
            }
        }))
    }

    /// See [`CacheBuilder::bulk_loader`].
    pub fn bulk_loader<I, E>(
        self,
        load: impl Fn(&[K]) -> Result<I, E> + Send + Sync + 'static,
    ) -> Self
    where
        I: IntoIterator<Item = (K, V)>,
        E: Into<BoxError>,
    {
        let form = Arc::clone(&self.form);
        let load = move |keys: &[Bytes]| many(&*form, load(&decode_keys(&*form, keys)?));
        self.with_bulk_loader(Loader::for_many(move |keys| ready(load(&keys))).blocking())
    }

    /// See [`CacheBuilder::async_bulk_loader`].
    pub fn async_bulk_loader<I, E, F>(
        self,
        load: impl Fn(Vec<K>) -> F + Send + Sync + 'static,
    ) -> Self
    where
        I: IntoIterator<Item = (K, V)>,
        E: Into<BoxError>,
        F: Future<Output = Result<I, E>> + Send + 'static,
    {
        let form = Arc::clone(&self.form);
        self.with_bulk_loader(Loader::for_many(move |keys| {
            let (loading, form) =
                (decode_keys(&*form, &keys).map(|keys| Box::pin(load(keys))), Arc::clone(&form));
            async move {
                let loaded = loading?.await;
                many(&*form, loaded)
            }
        }))
    }

    /// What an entry counts against [`max_memory`](CacheBuilder::max_memory), in place of its bytes and
    /// overhead. It runs on each write, while the key is locked, and stays for the cache's life.
    ///
    /// An [`ObjectCache`](crate::ObjectCache) with `max_memory` needs one.
    pub fn weigher(mut self, weigh: impl Fn(&K, &V) -> u32 + Send + Sync + 'static) -> Self {
        let form = Arc::clone(&self.form);
        self.settings.choice.values.weigher =
            Some(Weigher(Arc::new(move |key, value| form.map(key, value, &weigh))));
        self
    }

    /// Builds the cache.
    pub fn build(self) -> Result<T> {
        self.settings.build().map(self.wrap)
    }

    fn with_loader(mut self, loader: Loader) -> Self {
        let CacheBuilder { settings, choice, .. } = &mut self.settings;
        settings.loading.loader = Some(loader.giving_objects(choice.values.are_objects));
        self
    }

    fn with_bulk_loader(mut self, loader: Loader) -> Self {
        let CacheBuilder { settings, choice, .. } = &mut self.settings;
        settings.loading.bulk_loader = Some(loader.giving_objects(choice.values.are_objects));
        self
    }
}

fn decode_keys<K: 'static, V: 'static>(
    form: &dyn Form<K, V>,
    keys: &[Bytes],
) -> Result<Vec<K>, BoxError> {
    keys.iter().map(|key| form.decode_key(key)).collect()
}

fn decode_previous<K: 'static, V: 'static>(
    form: &dyn Form<K, V>,
    previous: Option<Previous<Content>>,
) -> Option<Previous<Arc<V>>> {
    previous?.filter_map(|content| form.value(content.as_ref()))
}

/// What a load has found for `key`, as an entry holds it.
pub(in crate::cache) fn one<K: 'static, V: 'static>(
    form: &dyn Form<K, V>,
    key: &[u8],
    loaded: Result<Loaded<V>, impl Into<BoxError>>,
) -> Result<Loaded<Content>, BoxError> {
    loaded.map_err(Into::into)?.try_map(|value| form.content(key, value))
}

fn many<K: 'static, V: 'static>(
    form: &dyn Form<K, V>,
    loaded: Result<impl IntoIterator<Item = (K, V)>, impl Into<BoxError>>,
) -> Result<HashMap<Bytes, Result<Content>>, BoxError> {
    let encode = |(key, value)| {
        let key = Bytes::from(form.encode_key(&key)?);
        let content = form.content(&key, value).map_err(Error::codec);
        Ok((key, content))
    };
    loaded.map_err(Into::into)?.into_iter().map(encode).collect()
}

impl<K, V, T> fmt::Debug for TypedBuilder<K, V, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TypedBuilder").field(&self.settings).finish()
    }
}
