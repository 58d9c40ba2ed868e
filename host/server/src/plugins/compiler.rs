//! Assembling and compiling plugins in a child process, which can be bounded and stopped as a thread cannot.
//!
//! The child is this program again. It reads a module from its input, and writes the result to
//! its output or a refusal to its error stream.

use std::io::{self, Read, Write};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use wane::{PluginError, PluginLoader};

use crate::process;
use crate::settings::{Limits, Size};

/// The child's arguments.
#[derive(Args)]
pub struct Compile {
    max_seconds: u64,
    max_memory: u64,
    /// Only turn the `.wat` module of this name into a binary one.
    #[arg(long)]
    assemble: Option<String>,
}

impl Compile {
    pub fn run(self) -> Result<()> {
        // The server keeps the time. This is for a child that has outlived it.
        process::limit_own_use(self.max_seconds, self.max_memory)?;
        let mut module = Vec::new();
        io::stdin().read_to_end(&mut module)?;
        let mut output = io::stdout();
        output.write_all(&match &self.assemble {
            Some(name) => PluginLoader::new().assemble(name, &module)?,
            None => PluginLoader::new().precompile(&module)?,
        })?;
        Ok(output.flush()?)
    }
}

/// A loader that compiles within `limits`, one module at a time.
pub fn loader(limits: &Limits) -> PluginLoader {
    let loader = PluginLoader::new().limits(limits.for_plugins());
    in_child(loader, limits.max_compile_time, limits.max_compile_memory)
}

/// For a module that has passed the limits on compiling before. A busier machine or a newer compiler
/// may need more for it.
pub fn without_limits(loader: &PluginLoader) -> PluginLoader {
    in_child(loader.clone(), Duration::from_hours(24), Size(i64::MAX as u64))
}

#[allow(unsafe_code, reason = "machine code comes in from another process")]
fn in_child(loader: PluginLoader, time: Duration, memory: Size) -> PluginLoader {
    static TURN: Mutex<()> = Mutex::new(());
    let run = move |assemble: Option<&str>, module: &[u8]| {
        let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        let ended = run_child(assemble, module, time, memory).map_err(|error| {
            PluginError::Host { reason: format!("cannot run the compiler's process: {error}") }
        })?;
        ended
            .into_code(time, memory)
            .map_err(|problem| PluginError::Invalid { problems: vec![problem] })
    };
    let loader = loader.assemble_with(move |name, text| run(Some(name), text));
    // SAFETY: the bytes come through a private pipe from this same program, which has written what
    // `precompile` gave it and has then ended with success.
    unsafe { loader.compile_with(move |module| run(None, module)) }
}

struct Ended {
    status: ExitStatus,
    /// `None` if its time ran out.
    output: Option<(Vec<u8>, String)>,
}

fn run_child(
    assemble: Option<&str>,
    module: &[u8],
    time: Duration,
    memory: Size,
) -> io::Result<Ended> {
    let mut child = Command::new(process::own_program()?)
        .args(["compile-plugin", &(time.as_secs() + 2).to_string(), &memory.0.to_string()])
        .args(assemble.map(|name| format!("--assemble={name}")))
        // It has no use for the tokens.
        .env_clear()
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;
    let (pipes, (report, reports)) =
        (child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take()), mpsc::channel());
    let converse = move || {
        let ((mut input, mut output), mut errors) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
        // A child that has died early is reported by its status.
        _ = input.write_all(module);
        drop(input);
        let (mut code, mut message) = (Vec::new(), Vec::new());
        output.read_to_end(&mut code)?;
        errors.read_to_end(&mut message)?;
        io::Result::Ok((code, String::from_utf8_lossy(&message).into_owned()))
    };
    std::thread::scope(|threads| {
        let talking =
            std::thread::Builder::new().spawn_scoped(threads, move || report.send(converse()));
        let output = talking.and_then(|_| reports.recv_timeout(time).ok().transpose());
        if !matches!(output, Ok(Some(_))) {
            child.kill()?;
        }
        Ok(Ended { status: child.wait()?, output: output? })
    })
}

impl Ended {
    /// The error is worded to follow "plugin".
    fn into_code(self, time: Duration, memory: Size) -> Result<Vec<u8>, String> {
        let Some((code, message)) = self.output else {
            let time = humantime::format_duration(time);
            return Err(format!(
                "took more than {time} to compile; make it smaller, or raise `limits.max_compile_time`"
            ));
        };
        match message.trim().strip_prefix("error: plugin ") {
            _ if self.status.success() => Ok(code),
            Some(refusal) => Err(refusal.to_owned()),
            None => Err(format!(
                "ended the compiler ({}), most likely by needing more than {memory} of memory; make it \
                 smaller, or raise `limits.max_compile_memory`",
                self.status
            )),
        }
    }
}
