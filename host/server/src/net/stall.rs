//! Telling a client that has stopped reading from one that reads slowly.
//!
//! A socket counts as writable only when a third of its buffer is free. That is over a megabyte, which
//! takes a slow reader minutes. So a blocked write watches what the kernel has still to deliver.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};

const LOOKS: u32 = 4;

/// A wait for a client, which is over when it has taken nothing for a time.
pub struct Stall {
    next_look: Pin<Box<Sleep>>,
    interval: Duration,
    undelivered: Option<usize>,
    looks_left: u32,
}

impl Stall {
    pub fn new(patience: Duration) -> Self {
        let interval = patience / LOOKS;
        Stall {
            next_look: Box::pin(sleep(interval)),
            interval,
            undelivered: None,
            looks_left: LOOKS,
        }
    }

    pub fn poll_over(&mut self, cx: &mut Context<'_>, socket: &TcpStream) -> Poll<()> {
        while self.looks_left > 0 {
            ready!(self.next_look.as_mut().poll(cx));
            let (now, before) = (undelivered(socket), self.undelivered);
            self.looks_left = if now < before { LOOKS } else { self.looks_left - 1 };
            self.undelivered = now;
            self.next_look.as_mut().reset(Instant::now() + self.interval);
        }
        Poll::Ready(())
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "there is no safe wrapper")]
fn undelivered(socket: &TcpStream) -> Option<usize> {
    let mut bytes: libc::c_int = 0;
    let socket = std::os::fd::AsRawFd::as_raw_fd(socket);
    // SAFETY: the socket is open, and this request writes one int.
    let status = unsafe { libc::ioctl(socket, libc::TIOCOUTQ, &raw mut bytes) };
    usize::try_from(bytes).ok().filter(|_| status == 0)
}

#[cfg(not(target_os = "linux"))]
fn undelivered(_: &TcpStream) -> Option<usize> {
    None
}
