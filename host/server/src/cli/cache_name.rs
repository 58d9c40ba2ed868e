//! A command's cache, named by an argument or by `--cache`.

use clap::Args;

use crate::name::Name;

#[derive(Args)]
#[group(multiple = false)]
pub struct CacheOrDefault {
    /// The cache's name [default: default]
    #[arg(value_name = "CACHE")]
    name: Option<Name>,
    /// The same, as a flag
    #[arg(long, value_name = "NAME")]
    cache: Option<Name>,
}

// For commands that would do harm to a cache that was not meant.
#[derive(Args)]
#[group(multiple = false, required = true)]
pub struct RequiredCache {
    /// The cache's name
    #[arg(value_name = "CACHE")]
    name: Option<Name>,
    /// The same, as a flag
    #[arg(long, value_name = "NAME")]
    cache: Option<Name>,
}

impl CacheOrDefault {
    pub fn name(&self) -> Name {
        self.name.clone().or(self.cache.clone()).unwrap_or_else(Name::default_cache)
    }
}

impl RequiredCache {
    pub fn name(&self) -> &Name {
        self.name.as_ref().or(self.cache.as_ref()).expect("clap requires one of the two")
    }
}
