//! Key patterns as Redis writes them: `*`, `?`, `[a-z]`, `[^a]` and `\`. This crate is a part of
//! Wane's server and of its `guardrails` plugin, and has no stable API of its own.

#![cfg_attr(not(test), no_std)]

/// Any bytes are a pattern, as in Redis. It takes no memory beyond `P`, since clients supply it.
pub struct Glob<P> {
    pattern: P,
    /// Where the part after the last `*` begins, or zero without one.
    tail_start: usize,
    /// How many bytes that part matches.
    tail_len: usize,
}

impl<P: AsRef<[u8]>> Glob<P> {
    pub fn new(pattern: P) -> Self {
        let (whole, mut tail_start, mut tail_len) = (pattern.as_ref(), 0, 0);
        let mut rest = whole;
        while let Some((_, after)) = match_first(rest, 0) {
            (tail_start, tail_len) = if rest[0] == b'*' {
                (whole.len() - after.len(), 0)
            } else {
                (tail_start, tail_len + 1)
            };
            rest = after;
        }
        Glob { pattern, tail_start, tail_len }
    }

    /// What every match starts with.
    pub fn prefix(&self) -> &[u8] {
        self.pattern.as_ref().split(|byte| b"*?[\\".contains(byte)).next().unwrap_or_default()
    }

    /// What comes before the first `*` and after the last is tied to the ends of `text`, so it
    /// costs the same for any length. The rest costs at most the product of the two lengths.
    pub fn matches(&self, text: &[u8]) -> bool {
        let (head, tail) = self.pattern.as_ref().split_at(self.tail_start);
        let Some((start, end)) = text.len().checked_sub(self.tail_len).map(|at| text.split_at(at))
        else {
            return false;
        };
        (!head.is_empty() || start.is_empty()) && starts_with(end, tail) && starts_with(start, head)
    }
}

/// Whether `pattern` matches some start of `text`. Only the latest `*` ever needs to be retried.
fn starts_with(mut text: &[u8], mut pattern: &[u8]) -> bool {
    let mut retry = None;
    while !pattern.is_empty() {
        if let [b'*', after @ ..] = pattern {
            (pattern, retry) = (after, Some((after, text)));
        } else if let Some((&byte, rest)) = text.split_first()
            && let Some((true, after)) = match_first(pattern, byte)
        {
            (pattern, text) = (after, rest);
        } else if let Some((after_star, [_, shorter @ ..])) = retry
            && !text.is_empty()
        {
            (pattern, text, retry) = (after_star, shorter, Some((after_star, shorter)));
        } else {
            return false;
        }
    }
    true
}

/// Whether the pattern's first element matches `byte`, and the rest of the pattern.
#[inline]
fn match_first(pattern: &[u8], byte: u8) -> Option<(bool, &[u8])> {
    Some(match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', set @ ..] => {
            let (is_member, rest) = search_set(set, byte);
            (!is_member, rest)
        }
        [b'[', set @ ..] => search_set(set, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    })
}

/// Whether `byte` is in the set, and what follows the set.
fn search_set(mut set: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut is_member = false;
    loop {
        let (one, other, rest) = match set {
            [] => return (is_member, set),
            [b']', rest @ ..] => return (is_member, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [one, b'-', other, rest @ ..] => (one, other, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        is_member |= (one.min(other)..=one.max(other)).contains(&&byte);
        set = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn matches(pattern: &str, key: &str) -> bool {
        Glob::new(pattern).matches(key.as_bytes())
    }

    #[test]
    fn every_short_pattern_agrees_with_backtracking() {
        fn model(pattern: &[u8], key: &[u8]) -> bool {
            match pattern {
                [] => key.is_empty(),
                [b'*', rest @ ..] => (0..=key.len()).any(|skip| model(rest, &key[skip..])),
                [step, rest @ ..] => key
                    .split_first()
                    .is_some_and(|(byte, key)| (step == byte || *step == b'?') && model(rest, key)),
            }
        }
        fn words(letters: &str, longest: usize) -> Vec<String> {
            let shorter = if longest == 0 { Vec::new() } else { words(letters, longest - 1) };
            let longer = shorter.iter().flat_map(|word| letters.chars().map(move |c| (word, c)));
            longer.map(|(word, c)| format!("{word}{c}")).chain([String::new()]).collect()
        }
        let keys = words("ab", 5);
        for pattern in words("ab?*", 5) {
            for key in &keys {
                let expected = model(pattern.as_bytes(), key.as_bytes());
                assert_eq!(matches(&pattern, key), expected, "{pattern} on {key}");
            }
        }
    }

    #[test]
    fn many_stars_do_not_multiply_the_work() {
        assert!(matches(&format!("{}a", "a*".repeat(100)), &"a".repeat(1000)));
        assert!(!matches(&format!("{}b*", "a*".repeat(100)), &"a".repeat(10_000)));
    }
}
