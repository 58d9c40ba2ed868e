//! A pattern matches as it would if every split were tried, and only text that has its prefix.

#![no_main]

use wane_glob::Glob;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some(line_end) = data.iter().position(|&byte| byte == b'\n') else { return };
    let (pattern, text) = (&data[..line_end], &data[line_end + 1..]);

    let is_match = Glob::new(pattern).matches(text);
    assert_eq!(is_match, matches_by_table(pattern, text));
    assert!(!is_match || text.starts_with(Glob::new(pattern).prefix()));

    let escaped: Vec<u8> = text.iter().flat_map(|&byte| [b'\\', byte]).collect();
    assert!(Glob::new(escaped).matches(text));
});

/// Keeps, for each length, whether the pattern so far matches that much of the text.
fn matches_by_table(mut pattern: &[u8], text: &[u8]) -> bool {
    let mut reached: Vec<bool> = (0..=text.len()).map(|len| len == 0).collect();
    while !pattern.is_empty() {
        let element;
        (element, pattern) = pattern.split_at(element_len(pattern));
        let before = reached.clone();
        reached[0] &= element == b"*";
        for at in 0..text.len() {
            reached[at + 1] = match element {
                b"*" => before[at + 1] || reached[at],
                _ => before[at] && Glob::new(element).matches(&text[at..=at]),
            };
        }
    }
    reached[text.len()]
}

fn element_len(pattern: &[u8]) -> usize {
    let mut len = match pattern {
        [b'[', b'^', ..] => 2,
        [b'[', ..] => 1,
        [b'\\', _, ..] => return 2,
        _ => return 1,
    };
    loop {
        len += match pattern[len..] {
            [] => return len,
            [b']', ..] => return len + 1,
            [b'\\', _, ..] => 2,
            [_, b'-', _, ..] => 3,
            _ => 1,
        };
    }
}
