//! When two replies are the same: byte for byte, but for order, cursors, identities and the clock.

use std::time::Duration;

use super::commands::{FAR_SECONDS, Words, innermost};
use crate::resp::client::Frame;

/// `age` bounds how far apart the two servers can have run any one command.
pub fn agree(command: &Words, ours: &Frame, theirs: &Frame, age: Duration) -> bool {
    let command = &innermost(command);
    let name = String::from_utf8_lossy(&command[0]).to_lowercase();
    let (units_a_second, slack) = match &*name {
        "ttl" | "expiretime" => (1, age.as_secs() + 2),
        "pttl" | "pexpiretime" => (1000, age.as_millis() as u64 + 100),
        _ => {
            return essence(&name, command, ours.clone())
                == essence(&name, command, theirs.clone());
        }
    };
    match ours.integer().zip(theirs.integer()) {
        Some((ours, theirs)) if theirs < 0 => ours == theirs,
        Some((ours, theirs))
            if name.ends_with("time") && theirs / units_a_second >= FAR_SECONDS =>
        {
            ours == theirs
        }
        Some((ours, theirs)) => ours > 0 && ours.abs_diff(theirs) <= slack,
        None => ours == theirs,
    }
}

/// The reply without what may rightly differ.
fn essence(name: &str, command: &Words, mut reply: Frame) -> Frame {
    match (name, &mut reply) {
        ("keys" | "smembers" | "spop" | "sinter" | "sunion" | "sdiff", Frame::List(_, names)) => {
            names.sort()
        }
        ("sscan", Frame::List(_, parts)) => {
            if let [_, Frame::List(_, members)] = &mut parts[..] {
                members.sort();
            }
        }
        ("srandmember" | "hrandfield", Frame::List(_, chosen)) => chosen.iter_mut().for_each(blank),
        ("srandmember" | "hrandfield", Frame::Blob(..))
        | ("object" | "memory", Frame::Line(':', _)) => blank(&mut reply),
        ("pubsub", Frame::List(_, names)) if command[1] == b"CHANNELS" => names.sort(),
        ("scan", Frame::List(_, parts)) => {
            let is_whole = command.get(3).is_some_and(|count| count == b"1000");
            match &mut parts[..] {
                [_, Frame::List(_, keys)] if is_whole => keys.sort(),
                parts => parts.iter_mut().for_each(blank),
            }
        }
        ("config", Frame::List(_, settings)) => settings.as_chunks_mut::<2>().0.sort(),
        ("randomkey", Frame::Blob(..)) | ("client", Frame::Line(':', _)) => blank(&mut reply),
        ("time", Frame::List(_, parts)) => parts.iter_mut().for_each(blank),
        ("hello", Frame::List(_, fields)) => {
            // The version and the client's id.
            fields.iter_mut().skip(3).step_by(4).take(2).for_each(blank);
        }
        ("info", Frame::Blob(_, text)) if command.len() == 1 => text.clear(),
        ("info", Frame::Blob(_, text)) => {
            let lines = str::from_utf8(text).unwrap().split("\r\n");
            let counts = lines.filter_map(|line| line.split("avg_ttl=").next());
            *text = Vec::from_iter(counts).join("\r\n").into();
        }
        // Redis has more commands.
        ("command", Frame::List(..)) if command.len() <= 2 => blank(&mut reply),
        _ => {}
    }
    reply
}

/// Leaves only the type.
pub fn blank(frame: &mut Frame) {
    match frame {
        Frame::Line(_, bytes) | Frame::Blob(_, bytes) => bytes.clear(),
        Frame::List(_, items) => items.clear(),
    }
}
