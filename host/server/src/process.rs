//! The parts of running a server that differ between operating systems.

use std::io;
use std::path::PathBuf;

/// Starts catching SIGTERM and Ctrl-C. The future resolves at the first one.
#[cfg(unix)]
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Starts catching Ctrl-C. The future resolves at the first one.
#[cfg(windows)]
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}

/// Makes a write beyond `ulimit -f` an error, as on a full disk, and not the end of the process.
/// Call this within the runtime.
pub fn survive_file_size_limit() -> io::Result<()> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        // The handler outlasts its listener.
        drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
    }
    Ok(())
}

/// The usual soft limit of 1,024 files is far below the limit on connections.
pub fn raise_open_file_limit() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
        if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
            tracing::debug!("cannot raise the limit on open files: {error}");
        }
    }
}

/// glibc gives threads up to eight heaps for each core, and memory freed in one serves no other.
/// With many threads waiting on disks, resident memory would be several times the caches' bounds.
pub fn limit_heaps() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[allow(unsafe_code, reason = "there is no safe wrapper")]
    // SAFETY: this only sets a number, and is called before any other thread starts.
    unsafe {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        libc::mallopt(libc::M_ARENA_MAX, cores.min(1024) as i32);
    }
}

/// A parent that ignores SIGCHLD passes that on, and the system then throws each child's exit status away.
pub fn wait_for_own_children() {
    #[cfg(unix)]
    #[allow(unsafe_code, reason = "there is no safe wrapper")]
    // SAFETY: this installs no handler, and is called before any other thread starts.
    unsafe {
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
    }
}

/// On Linux this is the running program, even after an upgrade has replaced its file.
pub fn own_program() -> io::Result<PathBuf> {
    let running = PathBuf::from("/proc/self/exe");
    if running.exists() { Ok(running) } else { std::env::current_exe() }
}

/// Has the system end this process beyond these, and without a core dump. Only Unix can, and only
/// Linux counts all of the memory.
pub fn limit_own_use(cpu_seconds: u64, memory: u64) -> io::Result<()> {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        for (resource, most) in
            [(Resource::Cpu, cpu_seconds), (Resource::Data, memory), (Resource::Core, 0)]
        {
            let most =
                Some(getrlimit(resource).current.map_or(most, |inherited| inherited.min(most)));
            setrlimit(resource, Rlimit { current: most, maximum: most })?;
        }
    }
    Ok(())
}

/// Calls `act` at each SIGHUP. Call this within the runtime.
pub fn on_hangup(act: impl Fn() + Send + 'static) -> io::Result<()> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let mut hangups = signal(SignalKind::hangup())?;
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                act();
            }
        });
    }
    Ok(())
}
