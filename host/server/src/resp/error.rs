//! Error replies. Where Redis has the same error, the text is Redis's: clients match on it.

use std::borrow::Cow;

use super::protocol::Request;
use crate::redact;

pub type Result<T = (), E = Refusal> = std::result::Result<T, E>;

/// The text of an error reply, starting with its code. It is bytes because it may quote the client.
#[derive(Debug)]
pub struct Refusal(pub Cow<'static, [u8]>);

impl Refusal {
    pub const SYNTAX: Refusal = Refusal::new("ERR syntax error");
    pub const NOT_AN_INTEGER: Refusal = Refusal::new("ERR value is not an integer or out of range");
    pub const NO_SUCH_DB: Refusal = Refusal::new("ERR DB index is out of range");
    pub const WRONG_TYPE: Refusal =
        Refusal::new("WRONGTYPE Operation against a key holding the wrong kind of value");

    pub const fn new(text: &'static str) -> Self {
        Refusal(Cow::Borrowed(text.as_bytes()))
    }

    pub fn arity(command: &str) -> Self {
        format!("ERR wrong number of arguments for '{command}' command").into()
    }

    pub fn subcommand_arity(request: Request<'_>) -> Self {
        let family = String::from_utf8_lossy(&request[0]).to_ascii_uppercase();
        let before = "ERR unknown subcommand or wrong number of arguments for '";
        Refusal::quoting(before, &request[1], &format!("'. Try {family} HELP."))
    }

    /// An error with some of the client's bytes in the middle.
    pub fn quoting(before: &str, quoted: &[u8], after: &str) -> Self {
        Refusal([before.as_bytes(), excerpt(quoted, 128), after.as_bytes()].concat().into())
    }

    pub fn unknown_command<'a>(name: &[u8], arguments: impl Iterator<Item = &'a [u8]>) -> Self {
        let mut quoted = Vec::new();
        for argument in arguments {
            let Some(room) = 128usize.checked_sub(quoted.len()).filter(|&room| room > 0) else {
                break;
            };
            quoted.extend([b"'", excerpt(argument, room), b"' "].concat());
        }
        let start =
            Refusal::quoting("ERR unknown command '", name, "', with args beginning with: ");
        Refusal([&start.0[..], &quoted].concat().into())
    }
}

/// As much as Redis quotes, which stops at a zero byte.
fn excerpt(bytes: &[u8], most: usize) -> &[u8] {
    &bytes[..bytes.iter().take(most).take_while(|&&byte| byte != 0).count()]
}

impl From<String> for Refusal {
    fn from(text: String) -> Self {
        Refusal(text.into_bytes().into())
    }
}

impl From<wane::Error> for Refusal {
    fn from(error: wane::Error) -> Self {
        use wane::Error::{ClusterFull, CrossPartition, DiskFull, EntryTooLarge, MemoryFull};
        let code = match error {
            EntryTooLarge { .. } | DiskFull { .. } | ClusterFull | MemoryFull => "OOM",
            CrossPartition => "CROSSSLOT",
            _ => "ERR",
        };
        format!("{code} {}", redact::for_data_client(&error)).into()
    }
}
