//! Lua source, and the decoders that a script can give a client's bytes to. Any script ends with a reply or
//! at a limit.
//!
//! The input is a script or, after a zero byte, the argument of one that decodes it.

#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use wane_script::{Abort, Host, Limits, LogLevel, Scripts};

const DECODE: &[u8] = b"local text = ARGV[1]
    local ok, value = pcall(cjson.decode, text)
    if ok then pcall(cjson.encode, value) end
    ok, value = pcall(cmsgpack.unpack, text)
    if ok then pcall(cmsgpack.pack, value) end
    pcall(struct.unpack, text:sub(1, 12), text:sub(13))
    pcall(struct.pack, text, 1, 2, 'three')
    pcall(string.format, text, 1.5, 'two')
    return tonumber(text)";

static SCRIPTS: LazyLock<Scripts> = LazyLock::new(|| Scripts::new(1 << 20));

struct Server;

impl Host for Server {
    fn call(&mut self, _: &[&[u8]], _: bool) -> Result<Vec<u8>, Abort> {
        Ok(b"*3\r\n:1\r\n$1\r\na\r\n$-1\r\n".to_vec())
    }

    fn log(&mut self, _: LogLevel, _: &[u8]) {}

    fn is_killed(&self) -> bool {
        false
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (source, argument) = data.strip_prefix(b"\0").map_or((data, data), |rest| (DECODE, rest));
    let limits = Limits { time: Duration::from_millis(20), memory: 4 << 20 };
    match SCRIPTS.load(source, false) {
        Ok(script) => {
            let reply = SCRIPTS.run(&script, &[b"key"], &[argument], false, limits, &mut Server);
            assert!(reply.ok().is_none_or(|reply| reply.ends_with(b"\r\n")));
        }
        Err(error) => assert!(!error.contains(&b'\n') && source != DECODE),
    }
});
