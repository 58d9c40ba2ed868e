//! What `docs/abi.md` says that each import does.

use std::mem;
use std::time::Duration;

use wane::{Action, Expiry, Failure};

use crate::guest::{CALLS, MAX_PAGES, MULTIPLIER, PAGE};

/// Of every entry, from its last use. It is longer than any pause.
pub const LIFETIME: i64 = 100_000;

const ACTIONS: [Action; 4] =
    [Action::Destroy, Action::Invalidate, Action::LocalDestroy, Action::LocalInvalidate];
const EBADF: i64 = 8;
const EINVAL: i64 = 28;
const ENOSYS: i64 = 52;

/// The entry as the hook of the latest operation sees it.
#[derive(Debug, Default)]
pub struct Facts {
    value: Vec<u8>,
    old_value: Option<Vec<u8>>,
    requested_ttl: Option<i64>,
    is_read: bool,
    is_new: bool,
    now: i64,
    created_at: i64,
    updated_at: i64,
    accessed_at: i64,
    hits: i64,
}

impl Facts {
    pub fn new(now: i64) -> Self {
        Facts { now, created_at: now, updated_at: now, accessed_at: now, ..Facts::default() }
    }

    pub fn exists(&self) -> bool {
        !self.value.is_empty()
    }

    pub fn read(&mut self) {
        (self.old_value, self.requested_ttl) = (None, None);
        (self.is_read, self.is_new) = (true, false);
    }

    pub fn write(&mut self, value: Vec<u8>, ttl: Option<i64>) {
        (self.is_read, self.is_new, self.requested_ttl) = (false, !self.exists(), ttl);
        self.old_value = Some(mem::replace(&mut self.value, value)).filter(|_| !self.is_new);
    }

    /// Makes the latest operation history, and lets time pass.
    pub fn wait(&mut self, ms: i64) {
        if self.is_read {
            self.hits += 1;
        } else {
            self.updated_at = self.now;
        }
        self.accessed_at = self.now;
        self.now += ms;
    }
}

/// One instance of the guest.
pub struct Model<'a> {
    config: &'a [u8],
    key: &'a [u8],
    memory: Vec<u8>,
    line: Option<Vec<u8>>,
    last_length: u32,
}

impl<'a> Model<'a> {
    pub fn new(config: &'a [u8], key: &'a [u8]) -> Self {
        Model { config, key, memory: vec![0; PAGE as usize], line: None, last_length: 0 }
    }

    pub fn call(&mut self, facts: &Facts) -> Result<Expiry, Failure> {
        // An instance is replaced once it has grown more than halfway to its limit.
        if self.memory.len() > PAGE.midpoint(MAX_PAGES * PAGE) as usize {
            *self = Model::new(self.config, self.key);
        }
        self.write(0, &facts.value)?;
        let [index, a, b, c, d] = [0, 4, 8, 12, 16].map(|address| self.word(address).unwrap());
        let name = CALLS[index as usize].1;
        let result = self.result(name, [a, b, c, d], facts)?.cast_unsigned();
        let hash = self.weighted_sum().wrapping_add(result).wrapping_mul(MULTIPLIER);
        let answer = Expiry::after(Duration::from_millis((hash >> 24) + 1));
        Ok(match name {
            "set_action" => {
                answer.with_action(*ACTIONS.get(a as usize).ok_or(Failure::IllegalAnswer)?)
            }
            "no_stale" => answer.no_stale(),
            _ => answer,
        })
    }

    /// A length is paid for before it is checked, so a huge one can fail for want of fuel.
    pub fn may_run_dry(&self) -> bool {
        self.last_length > 1 << 24
    }

    /// What the last call gave to `log`, if that needs no escaping or cutting.
    pub fn take_plain_line(&mut self) -> Option<String> {
        let is_plain = |line: &Vec<u8>| line.iter().all(u8::is_ascii_graphic);
        let line = self.line.take().filter(|line| (1..1024).contains(&line.len()));
        String::from_utf8(line.filter(is_plain)?).ok()
    }

    /// Zeros add nothing to it, so most of memory is skipped.
    fn weighted_sum(&self) -> u64 {
        const BLOCK: usize = 1024;
        let blocks = self.memory.chunks(BLOCK).zip((0_u64..).step_by(BLOCK));
        let words = blocks
            .filter(|(block, _)| *block != [0; BLOCK])
            .flat_map(|(block, start)| block.as_chunks().0.iter().zip((start..).step_by(8)));
        words.fold(0, |sum, (&word, address)| {
            u64::from_le_bytes(word).wrapping_mul(address + 3).wrapping_add(sum)
        })
    }

    fn result(&mut self, name: &str, args: [u32; 4], facts: &Facts) -> Result<i64, Failure> {
        let [a, b, c, _] = args;
        Ok(match name {
            "key" => self.copy(Some(self.key), args)?,
            "value" => self.copy(Some(&facts.value), args)?,
            "old_value" => self.copy(facts.old_value.as_deref(), args)?,
            "config" => self.copy(Some(self.config), args)?,
            "now" => facts.now,
            "created_at" => facts.created_at,
            "updated_at" => facts.updated_at,
            "accessed_at" => facts.accessed_at,
            "remaining" if facts.is_new => i64::MAX,
            "remaining" => facts.accessed_at + LIFETIME - facts.now,
            "hits" => facts.hits,
            "changed" => facts.old_value.as_ref().map_or(-1, |old| (*old != facts.value).into()),
            // No entry expires.
            "previous_lifetime" | "previous_age" | "previous_hits" => -1,
            "requested_ttl" => facts.requested_ttl.unwrap_or(i64::MIN + 1),
            "is_edit" | "can_only_shorten" | "random" | "set_action" | "no_stale" | "args_get"
            | "environ_get" => 0,
            "log" => {
                self.line = Some(self.slice(a, b)?.to_vec());
                0
            }
            "refresh_after" | "stale_for" | "unreadable" => 0,
            "reason" => self.slice(a, b).map(|_| 0)?,
            "tag" => match str::from_utf8(self.slice(a, b)?) {
                Ok(tag) if (1..=256).contains(&tag.len()) && !tag.contains(char::is_control) => 0,
                _ => return Err(Failure::IllegalAnswer),
            },
            "abort" | "fail" | "proc_exit" => return Err(Failure::Trap),
            "fd_write" if a == 1 || a == 2 => self.write_buffers(args)?,
            "fd_write" | "fd_read" => EBADF,
            "clock_time_get" | "clock_res_get" if a > 3 => EINVAL,
            "clock_time_get" => self.write(c, &(facts.now * 1_000_000).to_le_bytes())?,
            "clock_res_get" => self.write(b, &1_000_000_u64.to_le_bytes())?,
            "random_get" => {
                self.slice(a, b)?.fill(0);
                0
            }
            "args_sizes_get" | "environ_sizes_get" => {
                self.write(a, &[0; 4])?;
                self.write(b, &[0; 4])?
            }
            "sched_yield" => ENOSYS,
            "memory.grow" => self.grow(a),
            _ => unreachable!("{name} has no model"),
        })
    }

    fn copy(&mut self, input: Option<&[u8]>, args: [u32; 4]) -> Result<i64, Failure> {
        let [offset, dst, cap, _] = args;
        if offset.cast_signed() < 0 || cap.cast_signed() < 0 {
            return Err(Failure::Trap);
        }
        let Some(input) = input else { return Ok(-1) };
        let part: Vec<u8> =
            input.iter().copied().skip(offset as usize).take(cap as usize).collect();
        self.write(dst, &part)?;
        Ok(input.len() as i64)
    }

    fn write_buffers(&mut self, [_, list, count, written]: [u32; 4]) -> Result<i64, Failure> {
        let mut total = 0;
        for index in 0..count {
            let item = list + index * 8;
            let (address, len) = (self.word(item)?, self.word(item + 4)?);
            total += self.slice(address, len)?.len() as u32;
        }
        self.write(written, &total.to_le_bytes())
    }

    fn grow(&mut self, more: u32) -> i64 {
        let pages = self.memory.len() as u32 / PAGE;
        if more > MAX_PAGES - pages {
            return -1;
        }
        self.memory.extend(vec![0; (more * PAGE) as usize]);
        pages.into()
    }

    fn word(&mut self, address: u32) -> Result<u32, Failure> {
        Ok(u32::from_le_bytes(self.slice(address, 4)?.try_into().unwrap()))
    }

    /// Gives WASI's number for success.
    fn write(&mut self, address: u32, bytes: &[u8]) -> Result<i64, Failure> {
        self.slice(address, bytes.len() as u32)?.copy_from_slice(bytes);
        Ok(0)
    }

    /// An empty buffer may have any address.
    fn slice(&mut self, address: u32, len: u32) -> Result<&mut [u8], Failure> {
        self.last_length = len;
        let start = if len == 0 { 0 } else { address as usize };
        self.memory.get_mut(start..start + len as usize).ok_or(Failure::Trap)
    }
}
