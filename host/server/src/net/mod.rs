//! What the listeners do alike, and what the clients do.

mod stall;
mod stream;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use ureq::http::Uri;

pub use stall::Stall;
pub use stream::Stream;

use crate::tls::Identity;

/// How many connections over the limit are told so at one time. The rest are just closed.
pub const MAX_REFUSALS: usize = 64;
pub const REFUSAL_TIMEOUT: Duration = Duration::from_secs(1);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// Whether `url` has a host, and no port that is not a number, which would be read as the default.
pub fn has_sound_authority(url: &Uri) -> bool {
    url.authority().is_some_and(|at| {
        !at.host().is_empty() && (at.port_u16().is_some() || at.as_str() == at.host())
    })
}

pub struct Listener {
    pub socket: TcpListener,
    pub identity: Option<Arc<Identity>>,
}

/// A connection whose handshake is still to come, in a task of its own.
pub struct Arrival {
    socket: TcpStream,
    identity: Option<Arc<Identity>>,
}

impl Listener {
    /// Outlasts errors such as running out of file descriptors.
    pub async fn accept(&self) -> Arrival {
        loop {
            match self.socket.accept().await {
                Ok((socket, _)) => return Arrival { socket, identity: self.identity.clone() },
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    sleep(ACCEPT_RETRY).await;
                }
            }
        }
    }
}

impl Arrival {
    /// The client's, and the server's.
    pub fn addresses(&self) -> io::Result<[std::net::SocketAddr; 2]> {
        Ok([self.socket.peer_addr()?, self.socket.local_addr()?])
    }

    pub async fn greet(self, patience: Duration) -> io::Result<Stream> {
        self.socket.set_nodelay(true)?;
        let Some(identity) = self.identity else { return Ok(Stream::Plain(self.socket)) };
        // Boxed, or every connection's task would have room for a handshake.
        let handshake =
            Box::pin(timeout(patience.min(HANDSHAKE_TIMEOUT), identity.accept(self.socket)));
        Ok(Stream::Tls(Box::new(handshake.await??)))
    }
}
