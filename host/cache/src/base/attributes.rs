//! What only some entries have: tags, a refresh time and stale windows of their own, a validator, and a second
//! deadline. In a backend they also say that a value is a collection.
//!
//! They are the same bytes in memory, on disk and in Redis, and none at all for an entry that has none.
//! Each field is its kind (1 byte), its length (2) and its content, and they come by rising kind. Numbers
//! are little-endian. Times are milliseconds that count from the entry's own, so no clock's offset applies.

use std::sync::Arc;
use std::time::Duration;

use super::collection::CollectionKind;
use super::error::{Error, Result};
use super::time::millis;

pub(crate) const MAX_TAGS: usize = 512;
pub(crate) const MAX_TAG_LEN: usize = 256;
pub(crate) const MAX_VALIDATOR_LEN: usize = 4096;

const REFRESH_AFTER: u8 = 1;
const WHILE_REVALIDATE: u8 = 2;
const IF_ERROR: u8 = 3;
const VALIDATOR: u8 = 4;
const LATER_DEADLINE: u8 = 8;
const COLLECTION_KIND: u8 = 9;

/// Who gave a tag, which decides how long it lasts. The numbers are the kinds of their fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TagSource {
    Caller = 5,
    Loader = 6,
    Policy = 7,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Attributes(Option<Arc<[u8]>>);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct AttributesRef<'a>(pub &'a [u8]);

/// Attributes, taken apart to be changed.
#[derive(Clone, Default)]
pub(crate) struct Fields<'a> {
    /// From the last write.
    pub refresh_after: Option<Duration>,
    pub while_revalidate: Option<Duration>,
    pub if_error: Option<Duration>,
    pub validator: &'a [u8],
    pub tags: Vec<(TagSource, &'a str)>,
}

/// How long past its deadline a value may be served.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct StaleWindows {
    pub while_revalidate: Duration,
    pub if_error: Duration,
}

impl Attributes {
    #[inline(always)]
    pub fn as_ref(&self) -> AttributesRef<'_> {
        AttributesRef(self.0.as_deref().unwrap_or_default())
    }
}

impl<'a> AttributesRef<'a> {
    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn to_owned(self) -> Attributes {
        Attributes((!self.is_empty()).then(|| self.0.into()))
    }

    #[inline(always)]
    pub fn refresh_after(self) -> Option<Duration> {
        if self.is_empty() { None } else { self.duration(REFRESH_AFTER) }
    }

    pub fn validator(self) -> &'a [u8] {
        self.field(VALIDATOR).unwrap_or_default()
    }

    pub fn tags(self) -> impl Iterator<Item = &'a str> {
        self.tags_with_sources().map(|(_, tag)| tag)
    }

    /// Empty if there is none. The rules know its form.
    pub fn later_deadline(self) -> &'a [u8] {
        self.field(LATER_DEADLINE).unwrap_or_default()
    }

    pub fn with_later_deadline(self, encoded: &[u8]) -> Attributes {
        self.with_field(LATER_DEADLINE, encoded)
    }

    pub fn collection_kind(self) -> Option<CollectionKind> {
        let stored = self.field(COLLECTION_KIND)?;
        [CollectionKind::Hash, CollectionKind::Set].into_iter().find(|&kind| stored == [kind as u8])
    }

    pub fn with_collection_kind(self, kind: Option<CollectionKind>) -> Attributes {
        self.with_field(COLLECTION_KIND, kind.map(|kind| kind as u8).as_slice())
    }

    /// Without the later deadline, which the rules give anew with each change.
    pub fn fields(self) -> Fields<'a> {
        Fields {
            refresh_after: self.refresh_after(),
            while_revalidate: self.duration(WHILE_REVALIDATE),
            if_error: self.duration(IF_ERROR),
            validator: self.validator(),
            tags: self.tags_with_sources().collect(),
        }
    }

    fn tags_with_sources(self) -> impl Iterator<Item = (TagSource, &'a str)> {
        self.walk().filter_map(|(kind, content)| {
            let sources = [TagSource::Caller, TagSource::Loader, TagSource::Policy];
            let source = sources.into_iter().find(|&source| source as u8 == kind)?;
            Some((source, str::from_utf8(content).ok()?))
        })
    }

    #[inline(never)]
    fn duration(self, kind: u8) -> Option<Duration> {
        Some(match u64::from_le_bytes(self.field(kind)?.try_into().ok()?) {
            u64::MAX => Duration::MAX,
            ms => Duration::from_millis(ms),
        })
    }

    fn field(self, wanted: u8) -> Option<&'a [u8]> {
        let (kind, content) = self.walk().find(|&(kind, _)| kind >= wanted)?;
        (kind == wanted).then_some(content)
    }

    /// Empty `content` removes the field.
    fn with_field(self, wanted: u8, content: &[u8]) -> Attributes {
        let fields = (self.walk().filter(|&(kind, _)| kind < wanted))
            .chain((!content.is_empty()).then_some((wanted, content)))
            .chain(self.walk().filter(|&(kind, _)| kind > wanted));
        let mut bytes = Vec::new();
        fields.for_each(|(kind, content)| put_field(&mut bytes, kind, content));
        AttributesRef(&bytes).to_owned()
    }

    /// It ends at a field that is cut short, which only a stranger can have put in Redis.
    fn walk(self) -> impl Iterator<Item = (u8, &'a [u8])> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let (&[kind, low, high], after) = rest.split_first_chunk()?;
            let content;
            (content, rest) = after.split_at_checked(u16::from_le_bytes([low, high]).into())?;
            Some((kind, content))
        })
    }
}

impl<'a> Fields<'a> {
    /// Adds tags, and fails if one is not allowed or they make too many. One that is given twice counts as its first source's.
    pub fn add_tags(
        &mut self,
        tags: impl IntoIterator<Item = (TagSource, &'a str)>,
    ) -> Result<&mut Self> {
        self.tags.extend(tags);
        self.tags.sort_unstable_by_key(|&(source, tag)| (tag, source));
        self.tags.dedup_by_key(|(_, tag)| *tag);
        self.tags
            .iter()
            .enumerate()
            .try_for_each(|(others, (_, tag))| check_new_tag(tag, others))?;
        Ok(self)
    }

    pub fn encode(&self) -> Attributes {
        let (mut bytes, mut tags) = (Vec::new(), self.tags.clone());
        let mut put = |kind: u8, content: &[u8]| put_field(&mut bytes, kind, content);
        for (kind, duration) in [
            (REFRESH_AFTER, self.refresh_after),
            (WHILE_REVALIDATE, self.while_revalidate),
            (IF_ERROR, self.if_error),
        ] {
            duration.inspect(|&duration| put(kind, &millis(duration).to_le_bytes()));
        }
        // Without one, a reload is only not conditional.
        if (1..=MAX_VALIDATOR_LEN).contains(&self.validator.len()) {
            put(VALIDATOR, self.validator);
        }
        tags.sort_unstable();
        tags.into_iter().for_each(|(source, tag)| put(source as u8, tag.as_bytes()));
        AttributesRef(&bytes).to_owned()
    }
}

fn put_field(bytes: &mut Vec<u8>, kind: u8, content: &[u8]) {
    bytes.push(kind);
    bytes.extend((content.len() as u16).to_le_bytes());
    bytes.extend(content);
}

/// Fails unless an entry with `others` may get `tag` too.
pub(crate) fn check_new_tag(tag: &str, others: usize) -> Result<()> {
    Err(Error::InvalidTag(match tag.len() {
        0 => "a tag cannot be empty".to_owned(),
        len if len > MAX_TAG_LEN => {
            let start = &tag[..tag.floor_char_boundary(32)];
            format!(
                "the tag that starts with {start:?} has {len} bytes, and the limit is {MAX_TAG_LEN}"
            )
        }
        _ if tag.contains(char::is_control) => format!("the tag {tag:?} has a control character"),
        _ if others >= MAX_TAGS => format!("an entry can have {MAX_TAGS} tags at most"),
        _ => return Ok(()),
    }))
}

impl StaleWindows {
    /// Deadlines must not overflow.
    pub const LONGEST: Duration = Duration::from_hours(100 * 365 * 24);

    /// With an entry's own in their place.
    #[inline]
    pub fn with(self, own: AttributesRef<'_>) -> Self {
        if own.is_empty() {
            return self;
        }
        let window = |kind, usual| own.duration(kind).unwrap_or(usual).min(Self::LONGEST);
        StaleWindows {
            while_revalidate: window(WHILE_REVALIDATE, self.while_revalidate),
            if_error: window(IF_ERROR, self.if_error),
        }
    }

    /// How long a value is kept past its deadline.
    #[inline]
    pub fn longest(self) -> Duration {
        self.while_revalidate.max(self.if_error)
    }
}

/// Which entries a listing or a purge is about.
#[derive(Clone, Copy)]
pub(crate) enum Selector<'a> {
    Prefix(&'a [u8]),
    Tag(&'a str),
}

impl<'a> Selector<'a> {
    pub const ALL: Self = Selector::Prefix(b"");

    pub fn matches(self, key: &[u8], attributes: AttributesRef<'_>) -> bool {
        key.starts_with(self.prefix())
            && self.tag().is_none_or(|wanted| attributes.tags().any(|tag| tag == wanted))
    }

    pub fn prefix(self) -> &'a [u8] {
        if let Selector::Prefix(prefix) = self { prefix } else { b"" }
    }

    pub fn tag(self) -> Option<&'a str> {
        if let Selector::Tag(tag) = self { Some(tag) } else { None }
    }
}
