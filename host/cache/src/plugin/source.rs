//! From the bytes that a user gave to a binary core module.

use std::borrow::Cow;
use std::path::Path;

use super::log::printable;
use crate::base::plugin_error::PluginError;

const WASM_MAGIC: &[u8] = b"\0asm";
/// The header's last two bytes tell a component from a core module.
const COMPONENT_LAYER: &[u8] = &[1, 0];
/// Of a parser's message, which may repeat much of the module.
const MAX_QUOTE: usize = 520;

/// Accepts `.wasm`, and gives what may be `.wat` to `assemble`.
pub(super) fn to_binary(
    bytes: &[u8],
    assemble: impl FnOnce() -> Result<Vec<u8>, PluginError>,
) -> Result<Cow<'_, [u8]>, PluginError> {
    let binary = match bytes {
        _ if bytes.starts_with(WASM_MAGIC) => Cow::Borrowed(bytes),
        [] => return Err(PluginError::invalid("is empty; expected a .wasm or .wat module")),
        [0x7f, b'E', b'L', b'F', ..] => {
            return Err(PluginError::invalid(
                "is native or precompiled code, which is never accepted; give the .wasm or .wat module",
            ));
        }
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] => {
            return Err(PluginError::invalid(
                "is compressed; unpack the .wasm or .wat module first",
            ));
        }
        _ => Cow::Owned(assemble()?),
    };
    if binary.get(6..8) == Some(COMPONENT_LAYER) {
        return Err(PluginError::invalid(
            "is a component; build a core module instead (in Rust, for wasm32-unknown-unknown or \
             wasm32-wasip1)",
        ));
    }
    Ok(binary)
}

pub(super) fn malformed(why: &str) -> PluginError {
    PluginError::invalid(format!(
        "is damaged, or uses a WebAssembly feature that Wane does not run: {}",
        printable(why.as_bytes(), MAX_QUOTE)
    ))
}

/// `name` stands for the file in a syntax error.
pub(super) fn assemble(name: &str, text: &[u8]) -> Result<Vec<u8>, PluginError> {
    wat::Parser::new().parse_str(Some(Path::new(name)), decode(text)?).map_err(|error| {
        // The error quotes the line and points into it.
        let lines: Vec<_> =
            error.to_string().lines().take(5).map(|l| printable(l.as_bytes(), MAX_QUOTE)).collect();
        PluginError::invalid(format!(
            "is neither a .wasm module nor valid .wat: {}",
            lines.join("\n")
        ))
    })
}

/// Text as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, PluginError> {
    let text = match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => return utf8(rest),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // A .wat file starts with ASCII, so its zero bytes give the order away.
        [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => return utf8(bytes),
    };
    text.map(Cow::Owned).ok_or_else(|| not_text("it is not UTF-8 or UTF-16"))
}

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>, PluginError> {
    str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| {
        let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
        not_text(&format!("line {line} is not UTF-8"))
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    let text: String =
        char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()?;
    // UTF-32 reads as UTF-16 with a NUL after every letter.
    (!text.contains('\0')).then_some(text)
}

fn not_text(why: &str) -> PluginError {
    PluginError::invalid(format!(
        "is not a .wasm module, and {why}; if it is .wat, save it as UTF-8"
    ))
}
