//! Writes replies, in the version of the protocol that the client has chosen.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Resp2 = 2,
    Resp3 = 3,
}

/// A connection's output that has not been sent yet.
pub struct Reply {
    pub version: Version,
    bytes: Vec<u8>,
    sent: usize,
    max_size: usize,
    overflowed: bool,
}

/// More than this is given back once it has been sent.
const KEPT_CAPACITY: usize = 128 * 1024;

impl Reply {
    pub fn new(max_size: usize) -> Self {
        Reply { version: Version::Resp2, bytes: Vec::new(), sent: 0, max_size, overflowed: false }
    }

    pub fn ok(&mut self) {
        self.bytes.extend_from_slice(b"+OK\r\n");
    }

    /// `text` has no line break.
    pub fn status(&mut self, text: &str) {
        self.bytes.extend([b"+", text.as_bytes(), b"\r\n"].into_iter().flatten());
    }

    /// Line breaks in `text` would end the reply early, and become spaces.
    pub fn error(&mut self, text: &[u8]) {
        self.bytes.push(b'-');
        self.bytes.extend(
            text.iter().map(|&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }),
        );
        self.bytes.extend_from_slice(b"\r\n");
    }

    pub fn integer(&mut self, number: impl TryInto<i64>) {
        self.line(b':', number.try_into().unwrap_or(i64::MAX));
    }

    pub fn string(&mut self, bytes: impl AsRef<[u8]>) {
        self.blob(b'$', bytes.as_ref());
    }

    pub fn string_or_null(&mut self, bytes: Option<&[u8]>) {
        match bytes {
            Some(bytes) => self.string(bytes),
            None => self.null(b'$'),
        }
    }

    /// Lines for a person to read.
    pub fn text(&mut self, text: &str) {
        match self.version {
            Version::Resp2 => self.string(text),
            Version::Resp3 => self.blob(b'=', format!("txt:{text}").as_bytes()),
        }
    }

    pub fn null_array(&mut self) {
        self.null(b'*');
    }

    pub fn array(&mut self, len: usize) {
        self.line(b'*', len as i64);
    }

    pub fn strings(&mut self, strings: &[impl AsRef<[u8]>]) {
        self.array(strings.len());
        strings.iter().for_each(|string| self.string(string));
    }

    pub fn map(&mut self, pairs: usize) {
        match self.version {
            Version::Resp2 => self.array(2 * pairs),
            Version::Resp3 => self.line(b'%', pairs as i64),
        }
    }

    pub fn set(&mut self, len: usize) {
        self.line(if self.version == Version::Resp2 { b'*' } else { b'~' }, len as i64);
    }

    /// Starts a message that answers no request.
    pub fn push(&mut self, len: usize) {
        self.line(if self.version == Version::Resp2 { b'*' } else { b'>' }, len as i64);
    }

    /// A place to [`rewind`](Self::rewind) to, until something is sent.
    pub fn mark(&self) -> usize {
        self.bytes.len()
    }

    /// Adds replies that were written elsewhere.
    pub fn append(&mut self, other: &Reply) {
        self.bytes.extend_from_slice(other.unsent());
    }

    /// The same for one that is only bytes, and may be too long.
    pub fn raw(&mut self, reply: &[u8]) {
        self.overflowed |= self.unsent().len() + reply.len() > self.max_size;
        if !self.overflowed {
            self.bytes.extend_from_slice(reply);
        }
    }

    /// For replies of which nothing has been sent.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    pub fn rewind(&mut self, mark: usize) {
        self.bytes.truncate(mark);
    }

    /// Whether a string was left out for lack of room, which makes all of the output useless.
    pub fn has_overflowed(&self) -> bool {
        self.overflowed
    }

    pub fn unsent(&self) -> &[u8] {
        &self.bytes[self.sent..]
    }

    pub fn note_sent(&mut self, len: usize) {
        self.sent += len;
        if self.sent >= self.unsent().len() {
            self.bytes.drain(..std::mem::take(&mut self.sent));
            self.bytes.shrink_to(KEPT_CAPACITY);
        }
    }

    fn blob(&mut self, kind: u8, bytes: &[u8]) {
        self.overflowed |= self.unsent().len() + bytes.len() > self.max_size;
        if !self.overflowed {
            self.line(kind, bytes.len() as i64);
            self.bytes.extend_from_slice(bytes);
            self.bytes.extend_from_slice(b"\r\n");
        }
    }

    fn null(&mut self, kind: u8) {
        match self.version {
            Version::Resp2 => self.line(kind, -1),
            Version::Resp3 => self.bytes.extend_from_slice(b"_\r\n"),
        }
    }

    fn line(&mut self, kind: u8, number: i64) {
        // A transaction goes on to its end, and its replies must not go on growing.
        if self.overflowed {
            return;
        }
        self.bytes.push(kind);
        self.bytes.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        self.bytes.extend_from_slice(b"\r\n");
    }
}
