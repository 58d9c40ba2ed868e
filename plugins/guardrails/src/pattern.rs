//! Refuses the key patterns that Redis would read in a way that nobody means.

use wane_glob::Glob;

pub type Pattern = Glob<Vec<u8>>;

pub fn parse(pattern: &str) -> Result<Pattern, String> {
    let (mut rest, mut checked, mut is_in_set) = (pattern.as_bytes(), Vec::new(), false);
    loop {
        let len = match (rest, is_in_set) {
            ([], false) => return Ok(Glob::new(checked)),
            ([], true) => return Err(r"a `[` has no `]`; write the bracket itself as `\[`".into()),
            ([b'\\'], false) => return Err(r"write a final backslash as `\\`".into()),
            ([b'\\', _, ..], _) | ([b'[', b'^', ..], false) => 2,
            ([from, b'-', to, ..], true) if *from != b']' && *to != b']' => 3,
            _ => 1,
        };
        let element;
        (element, rest) = rest.split_at(len);
        if is_in_set && !element.is_ascii() {
            return Err("`[...]` matches one byte, so it can hold only ASCII".into());
        }
        // Redis would take the end of `[a-]` for a range.
        if is_in_set && element == b"-" && rest.starts_with(b"]") {
            checked.push(b'\\');
        }
        checked.extend_from_slice(element);
        is_in_set = if is_in_set { element != b"]" } else { element[0] == b'[' };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(pattern: &str, key: &str) -> bool {
        parse(pattern).unwrap().matches(key.as_bytes())
    }

    #[test]
    fn classes_and_escapes_match_one_byte() {
        for (pattern, matching, other) in [
            ("v[12]", "v2", "v3"),
            ("v[^12]", "v3", "v1"),
            ("[a-c]", "b", "B"),
            ("[c-a]", "b", "-"),
            ("[a-]", "-", "b"),
            ("[--/]", ".", "0"),
            ("[a-]*]", "a]", "a"),
            (r"[\]]", "]", r"\"),
            (r"a\*", "a*", "ab"),
            ("é*", "été", "ete"),
        ] {
            assert!(matches(pattern, matching) && !matches(pattern, other), "{pattern}");
        }
    }
}
