//! A JPEG file's segments: how its pixels are laid out, and its metadata.

use crate::formats::photo::directory::Structure;
use crate::formats::photo::raster::{Decoded, MOTION_VIDEO, damaged};
use frbary_core::{Result, ensure};

pub(super) const START_OF_SCAN: u8 = 0xda;
pub(super) const EXIF: &[u8] = b"Exif\0\0";
pub(super) const XMP: &[u8] = b"http://ns.adobe.com/xap/1.0/\0";
pub(super) const ICC: &[u8] = b"ICC_PROFILE\0";
pub(super) const PHOTOSHOP: &[u8] = b"Photoshop 3.0\0";

pub(super) struct Segment<'a> {
    pub marker: u8,
    pub body: &'a [u8],
    /// For a scan, the coded data after its header.
    pub data: &'a [u8],
}

pub(super) fn put(out: &mut Vec<u8>, marker: u8, parts: &[&[u8]]) {
    let body = parts.concat();
    out.extend([0xff, marker]);
    out.extend((body.len() as u16 + 2).to_be_bytes());
    out.extend(body);
}

/// The length of the coded data at the start of `bytes`, restart markers included.
fn coded_length(bytes: &[u8]) -> usize {
    let mut at = 0;
    while let Some(found) = bytes[at..].iter().position(|&byte| byte == 0xff) {
        at += found + 1;
        if !matches!(bytes.get(at), Some(0 | 0xd0..=0xd7 | 0xff)) {
            return at - 1;
        }
    }
    bytes.len()
}

pub(super) struct Segments<'a> {
    pub all: Vec<Segment<'a>>,
    /// What follows the end marker, if there is one.
    pub trailer: Option<&'a [u8]>,
}

/// The frame header.
pub(super) struct Frame {
    pub marker: u8,
    pub bits: u8,
    pub width: usize,
    pub height: usize,
    /// Each channel's id and its sampling factors.
    pub channels: Vec<[u8; 2]>,
}

impl<'a> Segments<'a> {
    /// Stray bytes between segments are passed over, as libjpeg does.
    pub fn new(bytes: &'a [u8]) -> Self {
        let mut all = Vec::new();
        let mut rest = bytes;
        loop {
            rest = match *rest {
                [0xff, 0xd9, ref trailer @ ..] => {
                    return Self {
                        all,
                        trailer: Some(trailer),
                    };
                }
                [
                    0xff,
                    marker @ (0xc0..=0xcf | 0xda..=0xfe),
                    high,
                    low,
                    ref after @ ..,
                ] => {
                    let length = usize::from(u16::from_be_bytes([high, low])).saturating_sub(2);
                    let Some((body, after)) = after.split_at_checked(length) else {
                        break;
                    };
                    let (data, after) = after.split_at(if marker == START_OF_SCAN {
                        coded_length(after)
                    } else {
                        0
                    });
                    all.push(Segment { marker, body, data });
                    after
                }
                [_, ref after @ ..] => after,
                [] => break,
            };
        }
        Self { all, trailer: None }
    }

    /// What follows `prefix` in each segment of this kind that has it.
    pub fn bodies(&self, marker: u8, prefix: &[u8]) -> Vec<&'a [u8]> {
        self.all
            .iter()
            .filter(|segment| segment.marker == marker)
            .filter_map(|segment| segment.body.strip_prefix(prefix))
            .collect()
    }

    pub fn frame(&self) -> Result<Frame> {
        let is_frame = |segment: &&Segment| {
            matches!(segment.marker, 0xc0..=0xcf) && ![0xc4, 0xc8, 0xcc].contains(&segment.marker)
        };
        let Some(&Segment {
            marker,
            body: &[bits, h1, h0, w1, w0, _, ref channels @ ..],
            ..
        }) = self.all.iter().find(is_frame)
        else {
            return Err(damaged("it has no frame header"));
        };

        let [width, height] = [[w1, w0], [h1, h0]].map(|side| u16::from_be_bytes(side).into());
        Ok(Frame {
            marker,
            bits,
            width,
            height,
            channels: channels
                .chunks_exact(3)
                .map(|channel| [channel[0], channel[1]])
                .collect(),
        })
    }

    /// The colour transform that an Adobe marker names.
    pub fn adobe_transform(&self) -> Option<u8> {
        self.bodies(0xee, b"Adobe").last()?.get(6).copied()
    }

    /// Refuses a file that lacks scans. Without an end marker, every coefficient must be there in full.
    pub fn check_scans(&self, frame: &Frame) -> Result<()> {
        let is_progressive = frame.marker & 3 == 2;
        for [id, _] in &frame.channels {
            let mut seen = false;
            let mut finished = 0u64;
            for header in self.bodies(START_OF_SCAN, b"") {
                if let [_, members @ .., first, last, bits] = header
                    && members.iter().step_by(2).any(|member| member == id)
                {
                    seen = true;
                    if bits & 15 == 0 {
                        (*first..=(*last).min(63))
                            .for_each(|coefficient| finished |= 1 << coefficient);
                    }
                }
            }

            ensure!(
                seen && (self.trailer.is_some() || !is_progressive || finished == u64::MAX),
                "the image is truncated: some of its scans are missing"
            );
        }
        // An arithmetic decoder reads on past the end without complaint.
        ensure!(
            self.trailer.is_some() || frame.marker < 0xc8,
            "the image is truncated: it has no end marker"
        );
        Ok(())
    }

    pub fn read_metadata(&self, decoded: &mut Decoded) {
        let mut profile = self.bodies(0xe2, ICC);
        profile.sort_by_key(|part| part.first().copied());
        decoded.icc = (!profile.is_empty()).then(|| {
            profile
                .iter()
                .flat_map(|part| part.iter().skip(2))
                .copied()
                .collect()
        });

        let metadata = &mut decoded.metadata;
        metadata.is_lossy = true;
        metadata.exif = self.bodies(0xe1, EXIF).first().map(|block| block.to_vec());
        metadata.xmp = self.bodies(0xe1, XMP).first().map(|packet| packet.to_vec());
        metadata.comments = self
            .bodies(0xfe, b"")
            .into_iter()
            .map(<[u8]>::to_vec)
            .collect();
        if let Some(&&[_, _, unit @ (1 | 2), x1, x0, y1, y0, ..]) =
            self.bodies(0xe0, b"JFIF\0").first()
        {
            let per_inch = [[x1, x0], [y1, y0]].map(|value| {
                f64::from(u16::from_be_bytes(value)) * if unit == 2 { 2.54 } else { 1.0 }
            });
            metadata.resolution = per_inch
                .iter()
                .all(|&value| value > 0.0)
                .then_some(per_inch);
        }
        read_photoshop(&self.bodies(0xed, PHOTOSHOP).concat(), decoded);

        let mut blocks = self.bodies(0xe2, b"MPF\0").into_iter();
        if blocks.any(|block| holds_only_previews(block) != Some(true)) {
            decoded.note_dropped("its gain map or other second picture");
        }
        for (marker, prefix, what) in [
            (
                0xe1,
                &b"http://ns.adobe.com/xmp/extension/"[..],
                "its extended XMP",
            ),
            (0xeb, b"JP", "its content credential"),
        ] {
            if !self.bodies(marker, prefix).is_empty() {
                decoded.note_dropped(what);
            }
        }

        let has_trailer = self.trailer.is_some_and(|trailer| {
            trailer
                .iter()
                .filter(|&&byte| byte != 0 && byte != 0xff)
                .nth(256)
                .is_some()
        });

        let is_video = |run: &[u8]| run.starts_with(b"\0\0\0") && run.ends_with(b"ftyp");
        if self
            .trailer
            .is_some_and(|trailer| trailer.windows(8).any(is_video))
        {
            decoded.note_dropped(MOTION_VIDEO);
        } else if has_trailer && self.bodies(0xe2, b"MPF\0").is_empty() {
            decoded.note_dropped("the video or other data after its picture");
        }
    }
}

/// Whether every picture after the first in a multi-picture block (CIPA DC-007) is a large thumbnail.
fn holds_only_previews(block: &[u8]) -> Option<bool> {
    const ENTRIES: u16 = 0xb002;
    const THUMBNAIL: u8 = 1;
    let structure = Structure::new(block)?;
    let first = structure.first()?;
    // Each entry begins with four bytes: flags, the class of picture, and its kind within that.
    let class = if structure.is_big_endian { 1 } else { 2 };
    let mut entries = first.get(ENTRIES)?.bytes.chunks_exact(16).skip(1);
    Some(entries.all(|entry| entry[class] == THUMBNAIL))
}

/// Takes the IPTC records from Photoshop's resources. The rest describe the old pixels.
pub(in crate::formats::photo) fn read_photoshop(
    mut resources: &[u8],
    decoded: &mut Decoded,
) -> Option<()> {
    while let [b'8', b'B', b'I', b'M', high, low, name, ..] = *resources {
        let (length, rest) = resources
            .get(6 + (usize::from(name) + 1).next_multiple_of(2)..)?
            .split_first_chunk()?;
        let length = u32::from_be_bytes(*length) as usize;
        match u16::from_be_bytes([high, low]) {
            0x0404 => decoded.metadata.iptc = Some(rest.get(..length)?.to_vec()),
            2000..=2997 => decoded.note_dropped("its clipping path"),
            _ => {}
        }
        resources = rest.get(length.next_multiple_of(2)..)?;
    }
    Some(())
}
