//! WebP's container, and its lossy and lossless encoders.

use super::plain;
use super::raster::{Decoded, Image};
use frbary_core::Result;
use std::io::{self, Write};

fn chunks(bytes: &[u8]) -> impl Iterator<Item = (&[u8; 4], &[u8])> {
    let mut rest = bytes.get(12..).unwrap_or_default();
    std::iter::from_fn(move || {
        let (kind, after) = rest.split_first_chunk()?;
        let (length, after) = after.split_first_chunk()?;
        let (content, after) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        rest = after.get(content.len() % 2..).unwrap_or_default();
        Some((kind, content))
    })
}

fn chunk(kind: &[u8; 4], content: &[u8]) -> Vec<u8> {
    [
        kind,
        &(content.len() as u32).to_le_bytes(),
        content,
        &[0][..content.len() % 2],
    ]
    .concat()
}

pub(super) fn decode(bytes: &[u8]) -> Result<Decoded> {
    let mut decoded = plain::decode(bytes, image::ImageFormat::WebP)?;
    for (kind, content) in chunks(bytes) {
        match kind {
            b"VP8 " => decoded.metadata.is_lossy = true,
            b"EXIF" => decoded.metadata.exif = Some(content.to_vec()),
            b"XMP " => decoded.metadata.xmp = Some(content.to_vec()),
            b"ANIM" => decoded.note_dropped(plain::LATER_FRAMES),
            _ => {}
        }
    }
    Ok(decoded)
}

/// Writes RGB or RGBA, losslessly unless there is a `quality`.
pub(super) fn encode(mut out: impl Write, image: &Image, quality: Option<u8>) -> io::Result<()> {
    let [width, height] = [image.width, image.height].map(|side| side as u32);
    let has_alpha = image.channels == 4;
    let mut bare = Vec::new();
    if let Some(quality) = quality {
        let layout = if has_alpha {
            webp::PixelLayout::Rgba
        } else {
            webp::PixelLayout::Rgb
        };

        let encoded = webp::Encoder::new(image.pixels.bytes(), layout, width, height)
            .encode_simple(false, quality.into());
        bare = encoded
            .map_err(|error| io::Error::other(format!("WebP cannot hold this picture: {error:?}")))?
            .to_vec();
    } else {
        let kind = if has_alpha {
            image::ExtendedColorType::Rgba8
        } else {
            image::ExtendedColorType::Rgb8
        };
        image::codecs::webp::WebPEncoder::new_lossless(&mut bare)
            .encode(image.pixels.bytes(), width, height, kind)
            .map_err(io::Error::other)?;
    }

    let has_alpha = has_alpha && chunks(&bare).any(|own| [b"ALPH", b"VP8L"].contains(&own.0));
    let flags = [
        image.icc.is_some(),
        has_alpha,
        image.metadata.exif.is_some(),
        image.metadata.xmp.is_some(),
        false,
        false,
    ];

    let flags = flags
        .into_iter()
        .fold(0, |flags, flag| flags << 1 | u8::from(flag));
    let mut body = b"WEBP".to_vec();
    body.extend(chunk(
        b"VP8X",
        &[
            &[flags, 0, 0, 0],
            &(width - 1).to_le_bytes()[..3],
            &(height - 1).to_le_bytes()[..3],
        ]
        .concat(),
    ));
    body.extend(image.icc.iter().flat_map(|icc| chunk(b"ICCP", icc)));
    body.extend(
        chunks(&bare)
            .filter(|own| own.0 != b"VP8X")
            .flat_map(|(kind, content)| chunk(kind, content)),
    );
    body.extend(
        image
            .metadata
            .exif
            .iter()
            .flat_map(|exif| chunk(b"EXIF", exif)),
    );
    body.extend(
        image
            .metadata
            .xmp
            .iter()
            .flat_map(|xmp| chunk(b"XMP ", xmp)),
    );
    out.write_all(&chunk(b"RIFF", &body))
}
