//! Undoes the content and transfer codings of a reply, which some origins apply although none was asked for.

use std::io::{self, Read};

use anyhow::{Result, anyhow, bail};
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use hyper::header::{CONTENT_ENCODING, HeaderMap, TRANSFER_ENCODING};
use ruzstd::decoding::StreamingDecoder;

/// Each is a pass over the whole body.
const MAX_CODINGS: usize = 4;

/// `body` has been de-chunked. `None` if it grows beyond `limit` bytes.
pub fn decode(headers: &HeaderMap, mut body: Vec<u8>, limit: u64) -> Result<Option<Vec<u8>>> {
    let fields = headers.get_all(CONTENT_ENCODING).iter().chain(headers.get_all(TRANSFER_ENCODING));
    let names = fields.flat_map(|field| field.as_bytes().split(|&byte| byte == b','));
    let mut codings = Vec::from_iter(names.map(|name| name.trim_ascii().to_ascii_lowercase()));
    codings.pop_if(|last| last == b"chunked");
    codings.retain(|name| !matches!(&name[..], b"" | b"identity") && !body.is_empty());
    if codings.len() > MAX_CODINGS {
        bail!("sent a body with more than {MAX_CODINGS} codings");
    }
    for coding in codings.iter().rev() {
        let (name, coded, mut plain) =
            (coding[..coding.len().min(32)].escape_ascii(), &body[..], Vec::new());
        let mut read = |decoder: &mut dyn Read| {
            decoder
                .take(limit.saturating_add(1).saturating_sub(plain.len() as u64))
                .read_to_end(&mut plain)?;
            Ok(plain.len() as u64 <= limit)
        };
        let fits = match &coding[..] {
            b"gzip" | b"x-gzip" => read(&mut MultiGzDecoder::new(coded)),
            b"deflate" if is_zlib(coded) => read(&mut ZlibDecoder::new(coded)),
            // Some servers leave out the wrapper that the name calls for.
            b"deflate" => read(&mut DeflateDecoder::new(coded)),
            b"br" => read(&mut brotli_decompressor::Decompressor::new(coded, 4096)),
            b"zstd" => read_zstd(coded, read),
            _ => bail!(
                "sent a body in the coding `{name}`, and only gzip, deflate, br and zstd can be decoded"
            ),
        };
        if !fits.map_err(|error| anyhow!("sent a body that is not sound {name}: {error}"))? {
            return Ok(None);
        }
        body = plain;
    }
    Ok(Some(body))
}

fn is_zlib(bytes: &[u8]) -> bool {
    bytes
        .first_chunk()
        .is_some_and(|&head| head[0] & 0x0F == 8 && u16::from_be_bytes(head).is_multiple_of(31))
}

/// The decoder reads one frame, and leaves its checksum to the caller.
fn read_zstd(
    mut coded: &[u8],
    mut read: impl FnMut(&mut dyn Read) -> io::Result<bool>,
) -> io::Result<bool> {
    while !coded.is_empty() {
        let mut frame = StreamingDecoder::new(&mut coded).map_err(io::Error::other)?;
        if !read(&mut frame)? {
            return Ok(false);
        }
        let sent = frame.decoder.get_checksum_from_data();
        if sent.is_some() && sent != frame.decoder.get_calculated_checksum() {
            return Err(io::Error::other("its checksum is wrong"));
        }
    }
    Ok(true)
}
