//! Sums of `INCRBYFLOAT` are plain decimals that can be read back, and are close to `f64`'s.

#![no_main]

#[path = "../../host/server/src/resp/float.rs"]
mod float;

use float::Number;

/// In place of the server's, which needs the cache.
#[derive(Debug)]
struct Refusal;

impl Refusal {
    fn new(_text: &'static str) -> Self {
        Refusal
    }
}

type Result<T> = std::result::Result<T, Refusal>;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut words = data.splitn(2, |&byte| byte == b' ');
    let words = [(); 2].map(|()| words.next().unwrap_or(b"0"));
    let [Ok(one), Ok(other)] = words.map(Number::parse) else { return };
    let sum = one.add_to_text(other).ok();

    if let Some(sum) = &sum {
        assert!(sum.bytes().all(|byte| b"-.0123456789".contains(&byte)), "{sum}");
        assert!(Number::parse(sum.as_bytes()).is_ok_and(Number::is_finite), "{sum}");
    }
    if let [Some(one), Some(other)] = words.map(narrow) {
        let sum: f64 = sum.expect("both are finite").parse().unwrap();
        let tolerance = (one.abs() + other.abs()) * 1e-15 + 1e-17;
        assert!((sum - (one + other)).abs() <= tolerance, "{one} + {other} is not {sum}");
    }
});

/// The number, if an `f64` has room for it and for a sum.
fn narrow(word: &[u8]) -> Option<f64> {
    str::from_utf8(word).ok()?.parse().ok().filter(|number: &f64| number.abs() < 1e300)
}
