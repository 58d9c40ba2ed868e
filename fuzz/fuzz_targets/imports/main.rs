//! The imports of `docs/abi.md`, through real wasmtime. Each operation on a cache has [`guest`] make
//! one call, whose result and effect on memory must be those of the [`model`].

#![no_main]

mod guest;
mod model;

use std::sync::LazyLock;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, UNIX_EPOCH};

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use wane::{
    Cache, ClientTtl, Entry, Expiry, ExpiryPolicy, Failure, ManualClock, Plugin, PluginLimits,
    PluginLoader, PluginPolicy,
};

use guest::{CALL_WORDS, CALLS, PAGE};
use model::{Facts, LIFETIME, Model};

const START: i64 = 1_700_000_000_000;

/// The loader, the module, and a plugin that keeps its compiled code in use.
static COMPILED: LazyLock<(PluginLoader, Vec<u8>, Plugin)> = LazyLock::new(|| {
    let mut limits = PluginLimits::default();
    limits.fuel_per_call = limits.max_fuel;
    let (loader, module) = (PluginLoader::new().limits(limits), guest::module());
    let plugin = loader.load("guest", &module).unwrap();
    (loader, module, plugin)
});

libfuzzer_sys::fuzz_target!(init: { LazyLock::force(&COMPILED); }, |data: &[u8]| {
    _ = play(&mut Unstructured::new(data));
});

fn play(input: &mut Unstructured<'_>) -> Result<()> {
    let (config, key) = (short_bytes(input)?, short_bytes(input)?);
    // Each load has a log of its own, which earlier inputs have not flooded.
    let plugin = COMPILED.0.load("guest", &COMPILED.1).unwrap();
    let (sender, answers) = mpsc::channel();
    let watched = Watched(plugin.policy(config).unwrap(), sender);
    let clock = ManualClock::starting_at(UNIX_EPOCH + ms(START));
    let builder = Cache::builder().clock(clock.clone()).client_ttl(ClientTtl::AskPolicy);
    let cache = builder.policy(watched).build().unwrap();

    let (mut model, mut facts) = (Model::new(config, key), Facts::new(START));
    for _ in 0..8 {
        if facts.exists() && input.ratio(1, 4)? {
            cache.get(key).unwrap();
            facts.read();
        } else {
            let (value, ttl) = (call(input)?, input.arbitrary::<Option<u32>>()?.map(i64::from));
            match ttl {
                Some(ttl) => cache.put_with_ttl(key, &value, ms(ttl + 1)).unwrap(),
                None => cache.put(key, &value).unwrap(),
            };
            facts.write(value, ttl.map(|ttl| ttl + 1));
        }
        let answer = answers.try_recv().expect("a hook ran");
        match model.call(&facts) {
            Ok(expected) => assert_eq!(answer, expected, "{facts:?}"),
            Err(failure) => {
                let is_overdrawn = answer.failure() == Some(Failure::Fuel) && model.may_run_dry();
                assert!(answer == Expiry::failed(failure) || is_overdrawn, "{answer} {facts:?}");
                break;
            }
        }
        let lines: Vec<_> = plugin.logs().into_iter().map(|line| line.message).collect();
        assert!(lines.iter().all(|line| line.len() < 1100 && !line.contains(char::is_control)));
        if let Some(line) = model.take_plain_line() {
            assert!(lines.contains(&line) || lines.len() >= 100, "{line:?} is not in {lines:?}");
        }
        if input.is_empty() {
            break;
        }
        let pause = input.arbitrary::<u16>()?.into();
        clock.advance(ms(pause));
        facts.wait(pause);
    }
    Ok(())
}

fn ms(count: i64) -> Duration {
    Duration::from_millis(count.cast_unsigned())
}

fn short_bytes<'a>(input: &mut Unstructured<'a>) -> Result<&'a [u8]> {
    let len = input.int_in_range(0..=16)?;
    input.bytes(len)
}

/// A value for the guest. Most arguments are small, or near the end of a page or of the addresses.
fn call(input: &mut Unstructured<'_>) -> Result<Vec<u8>> {
    let mut words = vec![input.choose_index(CALLS.len())? as u32];
    while words.len() < CALL_WORDS {
        words.push(match input.int_in_range(0..=7)? {
            page @ 0..=3 => (page * PAGE).wrapping_add_signed(input.arbitrary::<i8>()?.into()),
            4 => input.arbitrary()?,
            5 => input.int_in_range(0..=40)?,
            _ => input.int_in_range(0..=3)?,
        });
    }
    let mut value: Vec<u8> = words.into_iter().flat_map(u32::to_le_bytes).collect();
    value.extend(short_bytes(input)?);
    Ok(value)
}

/// Passes the plugin's answers on, and gives the cache one that keeps the entry.
struct Watched(PluginPolicy, Sender<Expiry>);

impl Watched {
    fn note(&self, answer: Expiry) -> Expiry {
        self.1.send(answer).unwrap();
        Expiry::after(ms(LIFETIME))
    }
}

impl ExpiryPolicy for Watched {
    fn expiry_for_create(&self, entry: &Entry<'_>) -> Expiry {
        self.note(self.0.expiry_for_create(entry))
    }

    fn expiry_for_access(&self, entry: &Entry<'_>) -> Expiry {
        self.note(self.0.expiry_for_access(entry))
    }

    fn expiry_for_update(&self, entry: &Entry<'_>) -> Expiry {
        self.note(self.0.expiry_for_update(entry))
    }
}
