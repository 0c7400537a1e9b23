//! The pixels of the formats that the `image` crate reads well: PNG, WebP, BMP and GIF.

use super::raster::{Decoded, damaged};
use crate::photo::pixels::with_samples;
use crate::photo::{MAX_PIXELS, Pixels, check_size};
use frbary_core::Result;
use image::{AnimationDecoder, ImageDecoder, ImageFormat, ImageReader};
use std::io::Cursor;

pub(super) const LATER_FRAMES: &str = "every frame after the first";

pub(super) fn decode(bytes: &[u8], format: ImageFormat) -> Result<Decoded> {
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut limits = image::Limits::default();
    limits.max_alloc = Some(10 * MAX_PIXELS as u64);
    reader.limits(limits);
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    let width = decoder.dimensions().0 as usize;
    let height = decoder.dimensions().1 as usize;
    check_size(width, height)?;

    let icc = decoder.icc_profile().map_err(damaged)?;
    let colour = decoder.color_type();
    let channels = colour.channel_count().into();
    let count = width * height * channels;
    let mut pixels = if colour.bytes_per_pixel() == colour.channel_count() {
        Pixels::Eight(vec![0; count])
    } else {
        Pixels::Sixteen(vec![0; count])
    };
    decoder
        .read_image(with_samples!(&mut pixels, samples => bytemuck::cast_slice_mut(samples)))
        .map_err(damaged)?;
    Ok(Decoded {
        icc,
        ..Decoded::new(width, height, channels, pixels)
    })
}

pub(super) fn decode_gif(bytes: &[u8]) -> Result<Decoded> {
    let mut decoded = decode(bytes, ImageFormat::Gif)?;
    if image::codecs::gif::GifDecoder::new(Cursor::new(bytes))
        .map_err(damaged)?
        .into_frames()
        .nth(1)
        .is_some()
    {
        decoded.note_dropped(LATER_FRAMES);
    }
    Ok(decoded)
}

pub(super) fn decode_bmp(bytes: &[u8]) -> Result<Decoded> {
    let mut decoded = decode(bytes, ImageFormat::Bmp)?;
    let word = |at: usize| {
        bytes
            .get(at..)?
            .first_chunk()
            .copied()
            .map(u32::from_le_bytes)
    };

    // The oldest header, of 12 bytes, has no resolution.
    if let (Some(40..), Some(across @ 1..), Some(down @ 1..)) = (word(14), word(38), word(42)) {
        decoded.metadata.resolution = Some([across, down].map(per_inch));
    }
    Ok(decoded)
}

/// From pixels per metre, which cannot hold a round number per inch exactly.
pub(super) fn per_inch(per_metre: u32) -> f64 {
    let exact = f64::from(per_metre) * 0.0254;
    if (exact - exact.round()).abs() < 0.0254 {
        exact.round()
    } else {
        exact
    }
}
