//! Query strings. Values stay bytes, because a key need not be UTF-8.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use super::{Problem, Result};

/// The decoded values of the parameters in `names`. Any other is refused: a misspelt `ttl` must not
/// quietly store an entry for ever.
pub fn parse<'a, const N: usize>(
    query: Option<&'a str>,
    names: [&str; N],
) -> Result<[Option<Cow<'a, [u8]>>; N]> {
    let mut values = [const { None }; N];
    for (name, value) in pairs(query) {
        let index = names.iter().position(|&known| known == name);
        if values[index.ok_or_else(|| unknown(name, &names))?].replace(value).is_some() {
            return Err(given_twice(name));
        }
    }
    Ok(values)
}

/// Each parameter's name and decoded value.
pub fn pairs(query: Option<&str>) -> impl Iterator<Item = (&str, Cow<'_, [u8]>)> {
    let pairs = query.into_iter().flat_map(|query| query.split('&'));
    pairs.filter(|pair| !pair.is_empty()).map(|pair| {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        (name, decode(value))
    })
}

/// A name without a value means true.
pub fn flag(name: &str, value: &str) -> Result<bool> {
    match value.to_ascii_lowercase().as_str() {
        "" | "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err(Problem::bad_request(format!("`{name}` must be true or false, not {value:?}"))),
    }
}

pub fn unknown(name: &str, known: &[&str]) -> Problem {
    let known = known.join(", ");
    Problem::bad_request(format!(
        "unknown query parameter {name:?}; expected one of: {known} (in a key, write `?` as %3F and `&` as %26)"
    ))
}

pub fn given_twice(name: &str) -> Problem {
    Problem::bad_request(format!("the query parameter `{name}` is given twice; give it once"))
}

fn decode(value: &str) -> Cow<'_, [u8]> {
    if value.contains('+') {
        Cow::Owned(percent_decode_str(&value.replace('+', " ")).collect())
    } else {
        percent_decode_str(value).into()
    }
}
