//! A command and its arguments.

use std::ops::{Index, Range};

/// Words that lie in a connection's input. The first is the command's name.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) words: &'a [Range<usize>],
}

impl<'a> Request<'a> {
    pub fn len(self) -> usize {
        self.words.len()
    }

    pub fn is_empty(self) -> bool {
        self.words.is_empty()
    }

    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        self.words.get(index).map(|word| &self.bytes[word.clone()])
    }

    /// Where a word lies in the input, unless the command is inline.
    pub fn place(self, index: usize) -> Option<Range<usize>> {
        self.words.get(index).cloned()
    }

    /// The words from `index` on.
    pub fn from(self, index: usize) -> impl Iterator<Item = &'a [u8]> + Clone {
        self.words.iter().skip(index).map(|word| &self.bytes[word.clone()])
    }

    pub fn keep(self) -> OwnedRequest {
        OwnedRequest { bytes: self.bytes.into(), words: self.words.into() }
    }
}

impl Index<usize> for Request<'_> {
    type Output = [u8];

    fn index(&self, index: usize) -> &[u8] {
        &self.bytes[self.words[index].clone()]
    }
}

/// A request that waits in a transaction, or comes from a script.
pub struct OwnedRequest {
    bytes: Box<[u8]>,
    words: Box<[Range<usize>]>,
}

impl OwnedRequest {
    pub fn of(words: &[&[u8]]) -> Self {
        let places = words.iter().scan(0, |end, word| {
            *end += word.len();
            Some(*end - word.len()..*end)
        });
        OwnedRequest { bytes: words.concat().into(), words: places.collect() }
    }

    pub fn request(&self) -> Request<'_> {
        Request { bytes: &self.bytes, words: &self.words }
    }

    /// The memory that it holds.
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.bytes.len() + size_of_val(&*self.words)
    }
}

/// An integer as Redis reads one: only the spelling that it would write itself.
pub fn integer(text: &[u8]) -> Option<i64> {
    let (is_negative, digits) = match text {
        b"0" => return Some(0),
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    digits.first().filter(|&&first| first != b'0')?;
    // Counted downwards, which also reaches the least integer.
    let negated = digits.iter().try_fold(0i64, |sum, &digit| {
        sum.checked_mul(10)?.checked_sub(char::from(digit).to_digit(10)?.into())
    })?;
    if is_negative { Some(negated) } else { negated.checked_neg() }
}
