//! A compiled script, and the flags of its `#!lua` line.

use std::fmt;
use std::sync::atomic::AtomicU8;

use crate::reply;
use crate::syntax::{self, Bytecode};

/// A SHA-1 in lower-case hex.
pub type Sha = [u8; 40];

/// Roughly what the cache spends on a script besides its bytecode.
const OVERHEAD: usize = 256;

pub struct Script {
    sha: Sha,
    bytecode: Bytecode,
    has_shebang: bool,
    is_read_only: bool,
    hints: AtomicU8,
}

impl Script {
    pub fn sha(&self) -> &str {
        str::from_utf8(&self.sha).unwrap_or_default()
    }

    /// Whether it has the flag `no-writes`.
    pub fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    pub fn has_shebang(&self) -> bool {
        self.has_shebang
    }

    /// A place for the server to note what it has learnt about the script. It starts at zero.
    pub fn hints(&self) -> &AtomicU8 {
        &self.hints
    }

    /// Refuses a source that is too long before spending time on its hash.
    pub(crate) fn sha_of(source: &[u8]) -> Result<Sha, Vec<u8>> {
        syntax::check_length(source.len()).map_err(compile_error)?;
        let mut sha = [0; 40];
        sha.copy_from_slice(sha1_smol::Sha1::from(source).digest().to_string().as_bytes());
        Ok(sha)
    }

    pub(crate) fn compile(source: &[u8], sha: Sha) -> Result<Self, Vec<u8>> {
        let has_shebang = source.starts_with(b"#!");
        let (mut body, mut is_read_only) = (source, false);
        if has_shebang {
            let end = memchr::memchr(b'\n', source).ok_or(b"ERR Invalid script shebang")?;
            is_read_only = has_no_writes_flag(&source[..end]).map_err(one_line)?;
            body = &source[end..];
        }
        let bytecode = syntax::compile(body).map_err(compile_error)?;
        Ok(Script { sha, bytecode, has_shebang, is_read_only, hints: AtomicU8::new(0) })
    }

    pub(crate) fn key(&self) -> Sha {
        self.sha
    }

    pub(crate) fn bytecode(&self) -> &Bytecode {
        &self.bytecode
    }

    pub(crate) fn size(&self) -> usize {
        self.bytecode.as_bytes().len() + OVERHEAD
    }
}

impl fmt::Debug for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Script").field(&self.sha()).finish()
    }
}

fn compile_error(error: Vec<u8>) -> Vec<u8> {
    one_line([b"ERR Error compiling script (new function): user_script", &*error].concat())
}

fn one_line(mut error: Vec<u8>) -> Vec<u8> {
    reply::replace_line_breaks(&mut error);
    error
}

fn has_no_writes_flag(shebang: &[u8]) -> Result<bool, Vec<u8>> {
    let mut words = shebang.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let engine = words.next().unwrap_or_default();
    if engine != b"#!lua" {
        return Err([b"ERR Unexpected engine in script shebang: ", engine].concat());
    }
    let mut is_read_only = false;
    for word in words {
        let flags = word
            .strip_prefix(b"flags=")
            .ok_or_else(|| [b"ERR Unknown lua shebang option: ", word].concat())?;
        for flag in flags.split(|&byte| byte == b',').filter(|_| !flags.is_empty()) {
            match flag {
                b"no-writes" => is_read_only = true,
                b"allow-oom" | b"allow-stale" | b"no-cluster" | b"allow-cross-slot-keys" => {}
                _ => return Err([b"ERR Unexpected flag in script shebang: ", flag].concat()),
            }
        }
    }
    Ok(is_read_only)
}
