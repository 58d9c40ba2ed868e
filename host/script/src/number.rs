//! Numbers as C prints and converts them.

/// The digits that Lua 5.1 prints.
pub const LUA_DIGITS: usize = 14;

/// The digits that Redis prints, which are enough to read the same number back.
pub const REDIS_DIGITS: usize = 17;

/// C's `%.{digits}g`, for 1 to 17 digits.
pub fn format(number: f64, digits: usize) -> String {
    let sign = if number.is_sign_negative() { "-" } else { "" };
    if !number.is_finite() {
        return [sign, if number.is_nan() { "nan" } else { "inf" }].concat();
    }
    let whole = number.abs() as u64;
    if whole as f64 == number.abs() && whole < 10u64.pow(digits as u32) {
        return [sign, itoa::Buffer::new().format(whole)].concat();
    }
    let scientific = format!("{number:.*e}", digits - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or_default();
    if (-4..digits as i32).contains(&exponent) {
        let decimals = (digits as i32 - 1 - exponent) as usize;
        trim_zeros(&format!("{number:.decimals$}")).to_owned()
    } else {
        format!("{}e{exponent:+03}", trim_zeros(mantissa))
    }
}

fn trim_zeros(text: &str) -> &str {
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }
}

/// C's cast as x86-64 does it: whatever is out of range becomes the least integer.
pub fn truncate(number: f64) -> i64 {
    if number.abs() < -(i64::MIN as f64) { number as i64 } else { i64::MIN }
}

/// Like C's `strtod`, less hex fractions: the number that `text` starts with, and its length.
pub fn parse_prefix(text: &[u8]) -> Option<(f64, usize)> {
    let count = |from: usize, is_digit: fn(&u8) -> bool| {
        text.iter().skip(from).take_while(|byte| is_digit(byte)).count()
    };
    let has = |at: usize, word: &str| {
        text.get(at..at + word.len()).is_some_and(|part| part.eq_ignore_ascii_case(word.as_bytes()))
    };
    let after_sign = |at: usize| at + usize::from(has(at, "-") || has(at, "+"));

    let mut end = after_sign(0);
    if has(end, "0x")
        && let len @ 1.. = count(end + 2, u8::is_ascii_hexdigit)
    {
        let digits = text[end + 2..][..len].iter().filter_map(|&d| char::from(d).to_digit(16));
        let value = digits.fold(0.0, |value, digit| value * 16.0 + f64::from(digit));
        return Some((if has(0, "-") { -value } else { value }, end + 2 + len));
    }
    if let Some(word) = ["infinity", "inf", "nan"].into_iter().find(|word| has(end, word)) {
        end += word.len();
    } else {
        end += count(end, u8::is_ascii_digit);
        if has(end, ".") {
            end += 1 + count(end + 1, u8::is_ascii_digit);
        }
        if has(end, "e")
            && let len @ 1.. = count(after_sign(end + 1), u8::is_ascii_digit)
        {
            end = after_sign(end + 1) + len;
        }
    }
    Some((str::from_utf8(&text[..end]).ok()?.parse().ok()?, end))
}
