//! The JSON scanner of `field-rules` accepts the same texts as serde_json, and finds the same fields.

#![no_main]
#![expect(dead_code, reason = "the plugin uses the rest")]

#[path = "../../plugins/field-rules/src/decimal.rs"]
mod decimal;
#[path = "../../plugins/field-rules/src/fields.rs"]
mod fields;
#[path = "../../plugins/field-rules/src/json.rs"]
mod json;
#[path = "../../plugins/field-rules/src/scalar.rs"]
mod scalar;

use serde::de::IgnoredAny;
use serde_json::Value;

use fields::Fields;
use scalar::Scalar;

const PATHS: [&str; 5] = ["a", "b", "é", "b.a", "b.b.a"];

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut fields = Fields::default();
    let ids = PATHS.map(|path| fields.add(path).unwrap());
    let found = fields.read(data);

    let Ok(text) = str::from_utf8(data) else { return assert!(found.is_none()) };
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let is_valid = serde_json::from_str::<IgnoredAny>(text).is_ok();
    let mut scanner = json::Scanner::new(text);
    assert_eq!(scanner.value().is_some() && scanner.is_finished(), is_valid);
    assert_eq!(found.is_some(), is_valid && text.trim_start().starts_with('{'));

    // serde_json builds no tree that has deep nesting, a huge number or half of a surrogate pair.
    let (Some(found), Ok(tree)) = (found, serde_json::from_str::<Value>(text)) else { return };
    for (path, id) in PATHS.into_iter().zip(ids) {
        let expected = path.split('.').try_fold(&tree, |tree, name| tree.get(name));
        assert!(agree(found.get(id), expected), "{path} should be {expected:?}");
    }
});

fn agree(found: Option<&Scalar>, expected: Option<&Value>) -> bool {
    match (found, expected) {
        (None | Some(Scalar::Other), Some(Value::Object(_))) => true,
        (Some(Scalar::Other), Some(Value::Array(_))) => true,
        (None, None) | (Some(Scalar::Null), Some(Value::Null)) => true,
        (Some(Scalar::Bool(found)), Some(Value::Bool(expected))) => found == expected,
        (Some(Scalar::String(found)), Some(Value::String(text))) => *found == text.as_bytes(),
        (Some(Scalar::Number(found)), Some(Value::Number(number))) => {
            number.is_f64() || decimal::Decimal::parse(&number.to_string()).as_ref() == Some(found)
        }
        // An exponent beyond 64 bits.
        (Some(Scalar::Other), Some(Value::Number(number))) => number.as_f64() == Some(0.0),
        _ => false,
    }
}
