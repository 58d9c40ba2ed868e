//! The versions of one cache's settings that are kept for rollback.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::CacheSettings;
use crate::time::unix_ms;

const KEPT: usize = 10;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct SettingsVersion {
    /// From 1.
    pub number: u64,
    /// In Unix milliseconds.
    pub created_at: u64,
    /// Where a rollback goes, so that it never lands on a version that was itself rolled back.
    pub replaced: Option<u64>,
    pub settings: CacheSettings,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct SettingsHistory {
    /// Oldest first.
    pub versions: Vec<SettingsVersion>,
    /// The number of the version in force.
    pub current: u64,
}

impl SettingsHistory {
    pub fn get(&self, number: u64) -> Option<&SettingsVersion> {
        self.versions.iter().find(|version| version.number == number)
    }

    /// Where a rollback goes.
    pub fn previous(&self) -> Option<&SettingsVersion> {
        self.get(self.get(self.current)?.replaced?)
    }

    /// The highest number given out.
    pub fn latest(&self) -> u64 {
        self.versions.last().map_or(0, |version| version.number)
    }

    pub fn is_at(&self, settings: &CacheSettings) -> bool {
        self.get(self.current).is_some_and(|version| version.settings == *settings)
    }

    /// Makes `settings` a new version, unless they are in force already.
    pub fn push(mut self, settings: &CacheSettings) -> Self {
        if self.is_at(settings) {
            return self;
        }
        let replaced = self.get(self.current).map(|version| version.number);
        self.current = self.latest().saturating_add(1);
        self.versions.push(SettingsVersion {
            number: self.current,
            created_at: unix_ms(SystemTime::now()),
            replaced,
            settings: settings.clone(),
        });
        if self.versions.len() > KEPT {
            let oldest = self.versions.iter().map(|it| it.number).find(|&n| Some(n) != replaced);
            self.versions.retain(|version| Some(version.number) != oldest);
        }
        self
    }
}
