//! Just enough of NUT, ffmpeg's own container, to find the frames in a pipe of one raw video stream.
//! Everything between them is kept byte for byte, so timestamps and aspect need no handling.

use std::io::{self, Read};

const SIGNATURE: usize = "nut/multimedia container\0".len();
/// Every packet that is no frame begins with an `N`, and then one of these.
const MAIN_HEADER: u8 = b'M';
const STREAM_HEADER: u8 = b'S';
/// A packet longer than this has a checksum of its length too.
const LONG_PACKET: u64 = 4096;

/// The flags that say which fields a frame's header has, in their order.
const CODED_FLAGS: u64 = 4096;
const STREAM_ID: u64 = 16;
const TIMESTAMP: u64 = 8;
const SIZE: u64 = 32;
const MATCH_TIME: u64 = 2048;
const ELISION: u64 = 1024;
const RESERVED: u64 = 128;
const CHECKSUM: u64 = 64;

/// What a frame's first byte stands for.
#[derive(Clone, Copy, Default)]
struct Code {
    flags: u64,
    size_unit: u64,
    size_rest: u64,
    reserved: u64,
}

/// Reads, and keeps a copy of all that it reads.
struct Recorder<R> {
    reader: R,
    kept: Vec<u8>,
}

fn malformed() -> io::Error {
    io::Error::other("ffmpeg's frames are not as expected")
}

impl<R: Read> Recorder<R> {
    fn bytes(&mut self, count: u64) -> io::Result<&[u8]> {
        let start = self.kept.len();
        if (&mut self.reader).take(count).read_to_end(&mut self.kept)? as u64 != count {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(&self.kept[start..])
    }

    /// Seven bits to a byte, the highest first.
    fn number(&mut self) -> io::Result<u64> {
        let mut value = 0;
        loop {
            let byte = self.bytes(1)?[0];
            value = value << 7 | u64::from(byte & 127);
            if byte < 128 {
                return Ok(value);
            }
        }
    }

    fn skip_numbers(&mut self, count: u64) -> io::Result<()> {
        (0..count).try_for_each(|_| self.number().map(drop))
    }

    fn frame_codes(&mut self) -> io::Result<Vec<Code>> {
        let version = self.number()?;
        self.skip_numbers(2 + u64::from(version > 3))?;
        let time_bases = self.number()?;
        self.skip_numbers(2 * time_bases)?;

        let mut codes = Vec::new();
        let mut size_unit = 1;
        while codes.len() < 256 {
            let flags = self.number()?;
            let count = self.number()?;
            let fields: Vec<u64> = (0..count)
                .map(|_| self.number())
                .collect::<io::Result<_>>()?;
            size_unit = fields.get(1).copied().unwrap_or(size_unit);
            let [size_rest, reserved] = [3, 4].map(|field| fields.get(field).copied().unwrap_or(0));
            let run = fields
                .get(5)
                .copied()
                .unwrap_or(size_unit.saturating_sub(size_rest));
            for step in 0..run.min(256) {
                codes.extend((codes.len() == usize::from(b'N')).then(Code::default));
                codes.push(Code {
                    flags,
                    size_unit,
                    size_rest: size_rest + step,
                    reserved,
                });
            }
        }
        Ok(codes)
    }

    /// The width and height in a video stream's header.
    fn frame_size(&mut self) -> io::Result<(usize, usize)> {
        self.skip_numbers(2)?;
        let tag = self.number()?;
        self.bytes(tag)?;
        self.skip_numbers(5)?;
        let extra = self.number()?;
        self.bytes(extra)?;
        Ok((self.number()? as usize, self.number()? as usize))
    }
}

pub(super) struct Demuxer<R> {
    source: Recorder<R>,
    codes: Vec<Code>,
    /// Known once the first frame has been found.
    pub size: (usize, usize),
}

impl<R: Read> Demuxer<R> {
    pub fn new(reader: R) -> Self {
        Self {
            source: Recorder {
                reader,
                kept: Vec::new(),
            },
            codes: Vec::new(),
            size: (0, 0),
        }
    }

    fn packet(&mut self) -> io::Result<()> {
        let kind = self.source.bytes(7)?[0];
        let length = self.source.number()?;
        self.source
            .bytes(if length > LONG_PACKET { 4 } else { 0 })?;
        let mut body = Recorder {
            reader: self.source.bytes(length)?,
            kept: Vec::new(),
        };
        match kind {
            MAIN_HEADER => self.codes = body.frame_codes()?,
            STREAM_HEADER => self.size = body.frame_size()?,
            _ => {}
        }
        Ok(())
    }

    /// Reads the rest of a frame's header, and returns the length of its data.
    fn frame_header(&mut self, first: u8) -> io::Result<u64> {
        let Code {
            mut flags,
            size_unit,
            size_rest,
            mut reserved,
        } = *self.codes.get(usize::from(first)).ok_or_else(malformed)?;
        let mut field = |flags: u64, flag: u64| {
            if flags & flag == 0 {
                Ok(0)
            } else {
                self.source.number()
            }
        };
        flags ^= field(flags, CODED_FLAGS)?;
        field(flags, STREAM_ID)?;
        field(flags, TIMESTAMP)?;
        let size = field(flags, SIZE)? * size_unit + size_rest;
        field(flags, MATCH_TIME)?;
        // Only a frame of a few pixels can have its first bytes left out.
        if field(flags, ELISION)? != 0 {
            return Err(io::Error::other("its frames are too small"));
        }
        if flags & RESERVED != 0 {
            reserved = self.source.number()?;
        }
        self.source.skip_numbers(reserved)?;
        self.source
            .bytes(if flags & CHECKSUM == 0 { 0 } else { 4 })?;
        Ok(size)
    }

    /// Puts the next frame in `data`, and returns the bytes that came before it. None at the end.
    pub fn next(&mut self, data: &mut Vec<u8>) -> io::Result<Option<Vec<u8>>> {
        if self.codes.is_empty() {
            self.source.bytes(SIGNATURE as u64)?;
        }
        let length = loop {
            match self.source.bytes(1).map(|first| first[0]) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
                Ok(b'N') => self.packet()?,
                first => break self.frame_header(first?)?,
            }
        };
        data.resize(length as usize, 0);
        self.source.reader.read_exact(data)?;
        Ok(Some(std::mem::take(&mut self.source.kept)))
    }
}
