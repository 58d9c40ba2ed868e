mod cache;
mod isolation;
mod limits;
mod redis;

use std::time::Duration;

use wane_script::{Abort, Host, Limits, LogLevel, Scripts, Stopped};

const AMPLE: Limits = Limits { time: Duration::from_secs(60), memory: 64 << 20 };

/// Answers every command with its last word, unless its first is `ABORT` or `PANIC`.
#[derive(Default)]
struct Echo {
    calls: usize,
    log: Vec<(LogLevel, String)>,
    is_killed: bool,
}

impl Host for Echo {
    fn call(&mut self, words: &[&[u8]], _: bool) -> Result<Vec<u8>, Abort> {
        self.calls += 1;
        assert_ne!(words[0], b"PANIC");
        if words[0] == b"ABORT" { Err(Abort) } else { Ok(words[words.len() - 1].to_vec()) }
    }

    fn log(&mut self, level: LogLevel, message: &[u8]) {
        self.log.push((level, String::from_utf8_lossy(message).into()));
    }

    fn is_killed(&self) -> bool {
        self.is_killed
    }
}

/// The reply to a script, or the error from compiling it.
fn run_on(
    scripts: &Scripts,
    source: &str,
    limits: Limits,
    host: &mut Echo,
) -> Result<String, Stopped> {
    let reply = match scripts.load(source.as_bytes(), false) {
        Ok(script) => scripts.run(&script, &[], &[], false, limits, host)?,
        Err(error) => error,
    };
    Ok(String::from_utf8_lossy(&reply).into())
}

fn run(source: &str, limits: Limits) -> Result<String, Stopped> {
    run_on(&Scripts::new(1 << 20), source, limits, &mut Echo::default())
}

fn eval(source: &str) -> String {
    run(source, AMPLE).unwrap()
}
