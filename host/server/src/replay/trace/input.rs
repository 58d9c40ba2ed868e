//! The bytes of a trace, decompressed, with a look at their start.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Context, Result, bail};
use flate2::read::MultiGzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::lines::Lines;

pub const DAMAGED: &str = "the file is damaged, cut short or unreadable";
const HEAD_LEN: usize = 128 * 1024;
/// What `zstd --long=31` needs, as published traces do.
const MAX_ZSTD_WINDOW: u64 = 1 << 31;

pub struct Input {
    head: Vec<u8>,
    rest: Box<dyn Read>,
}

impl Input {
    pub fn open(mut input: impl Read + 'static) -> Result<Self> {
        let mut magic = Vec::new();
        input.by_ref().take(10).read_to_end(&mut magic)?;
        let input = Cursor::new(magic.clone()).chain(input);
        let pipe = |name, command| format!("it is {name}; use `{command} FILE | wane replay -`");
        let mut rest: Box<dyn Read> = match magic[..] {
            [0x1f, 0x8b, 8, ..] => Box::new(MultiGzDecoder::new(input)),
            // pzstd starts with a frame to skip.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Box::new(Zstd::new(BufReader::new(input)))
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => bail!(pipe("compressed with xz", "xz -dc")),
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => {
                bail!(pipe("compressed with bzip2", "bzip2 -dc"))
            }
            [0x04, 0x22, 0x4d, 0x18, ..] => bail!(pipe("compressed with lz4", "lz4 -dc")),
            [b'P', b'K', 3, 4, ..] => {
                bail!("{}, or save a workbook as CSV", pipe("a zip archive", "unzip -p"))
            }
            _ => Box::new(input),
        };
        let mut head = Vec::new();
        rest.by_ref().take(HEAD_LEN as u64).read_to_end(&mut head).context(DAMAGED)?;
        Ok(Input { head, rest })
    }

    pub fn head(&self) -> &[u8] {
        &self.head
    }

    /// Whether the trace may go on after its head.
    pub fn has_more(&self) -> bool {
        self.head.len() == HEAD_LEN
    }

    pub fn bytes(self) -> impl Read {
        // A terminal would wait for a second end of input.
        let limit = if self.has_more() { u64::MAX } else { 0 };
        Cursor::new(self.head).chain(self.rest.take(limit))
    }

    pub fn lines(self, max_len: usize) -> Lines {
        Lines::new(self.bytes(), max_len)
    }
}

/// Reads every frame and compares its checksum, which ruzstd's own reader leaves to its caller.
struct Zstd<R> {
    input: R,
    decoder: FrameDecoder,
    is_in_frame: bool,
}

impl<R: BufRead> Zstd<R> {
    fn new(input: R) -> Self {
        let mut decoder = FrameDecoder::new();
        decoder.set_max_window_size(MAX_ZSTD_WINDOW);
        Zstd { input, decoder, is_in_frame: false }
    }

    fn start_frame(&mut self) -> io::Result<()> {
        match self.decoder.reset(&mut self.input) {
            Ok(()) => self.is_in_frame = true,
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                let mut frame = self.input.by_ref().take(length.into());
                if io::copy(&mut frame, &mut io::sink())? < length.into() {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
            }
            Err(error) => return Err(io::Error::other(error.to_string())),
        }
        Ok(())
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if !self.is_in_frame {
                if self.input.fill_buf()?.is_empty() {
                    return Ok(0);
                }
                self.start_frame()?;
            } else if self.decoder.can_collect() > 0 {
                return self.decoder.read(buffer);
            } else if self.decoder.is_finished() {
                let sent = self.decoder.get_checksum_from_data();
                if sent.is_some() && sent != self.decoder.get_calculated_checksum() {
                    return Err(io::Error::other("its checksum is wrong"));
                }
                self.is_in_frame = false;
            } else {
                self.decoder
                    .decode_blocks(&mut self.input, BlockDecodingStrategy::UptoBlocks(1))
                    .map_err(|error| io::Error::other(error.to_string()))?;
            }
        }
    }
}
