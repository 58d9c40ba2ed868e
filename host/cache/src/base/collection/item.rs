//! A field or a member as bytes: its name and then its value, each after its length. A length is in
//! groups of seven bits from the lowest, with the top bit set on all but the last.

#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    pub name: &'a [u8],
    pub value: &'a [u8],
    /// All of it.
    pub packed: &'a [u8],
}

/// It ends at an item that is cut short, which only a stranger can have put in Redis.
#[derive(Clone)]
pub(super) struct Items<'a>(pub &'a [u8]);

impl<'a> Item<'a> {
    pub fn parts(self) -> (&'a [u8], &'a [u8]) {
        (self.name, self.value)
    }
}

pub(super) fn pack(name: &[u8], value: &[u8]) -> Vec<u8> {
    let mut packed = Vec::with_capacity(name.len() + value.len() + 8);
    for part in [name, value] {
        let mut len = part.len();
        while len >= 0x80 {
            packed.push(len as u8 | 0x80);
            len >>= 7;
        }
        packed.push(len as u8);
        packed.extend(part);
    }
    packed
}

impl<'a> Iterator for Items<'a> {
    type Item = Item<'a>;

    #[inline]
    fn next(&mut self) -> Option<Item<'a>> {
        let (name, rest) = split_part(self.0)?;
        let (value, rest) = split_part(rest)?;
        let packed = &self.0[..self.0.len() - rest.len()];
        self.0 = rest;
        Some(Item { name, value, packed })
    }
}

#[inline]
fn split_part(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut len = 0;
    for (at, &byte) in bytes.iter().take(size_of::<usize>()).enumerate() {
        len |= usize::from(byte & 0x7F) << (7 * at);
        if byte < 0x80 {
            return bytes[at + 1..].split_at_checked(len);
        }
    }
    None
}
