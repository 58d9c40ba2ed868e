//! The count of a VM's bytes, whether Lua allocates them or Rust does so for a script.

use std::cell::Cell;

#[derive(Default)]
pub struct Memory {
    used: Cell<usize>,
    /// The most that `used` may reach. There is none while a VM is being opened.
    limit: Cell<Option<usize>>,
    /// How far `used` may grow before a full collection.
    collect_at: Cell<Option<usize>>,
    /// Lua lets a script catch a failed allocation, so the failure is remembered here.
    is_exceeded: Cell<bool>,
}

impl Memory {
    /// Allows `bytes` more than are in use now.
    pub fn allow(&self, bytes: usize) {
        self.limit.set(Some(self.used().saturating_add(bytes)));
        self.schedule_collection();
    }

    /// Luau's collector falls behind when strings are long, and does not run when an allocation
    /// fails. So all garbage is collected whenever half of the free memory has gone.
    pub fn schedule_collection(&self) {
        self.collect_at.set(Some(self.used() + self.available() / 2));
    }

    pub fn needs_collection(&self) -> bool {
        self.collect_at.get().is_some_and(|threshold| self.used() > threshold)
    }

    /// Counts `bytes`, unless they do not fit.
    pub fn take(&self, bytes: usize) -> bool {
        let fits = bytes <= self.available();
        if fits {
            self.used.set(self.used() + bytes);
        } else {
            self.is_exceeded.set(true);
        }
        fits
    }

    pub fn release(&self, bytes: usize) {
        self.used.set(self.used() - bytes);
    }

    pub fn used(&self) -> usize {
        self.used.get()
    }

    pub fn available(&self) -> usize {
        self.limit.get().unwrap_or(usize::MAX).saturating_sub(self.used())
    }

    pub fn is_exceeded(&self) -> bool {
        self.is_exceeded.get()
    }
}
