//! JPEG, decoded directly so that truncation is an error and CMYK keeps its inks.

use super::raster::{Decoded, Image, damaged};
use crate::error::{Result, ensure};
use crate::photo::{Pixels, check_size};
use jpeg_encoder::{ColorType, Encoder, EncodingError};
use std::io::{self, Write};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::{bytestream::ZCursor, colorspace::ColorSpace, options::DecoderOptions};

/// The most EXIF that one JPEG segment holds.
const MOST_EXIF: usize = 65_527;

/// Whether the end marker follows the image data. Segments are skipped whole, since a thumbnail
/// inside one has an end marker of its own.
fn is_whole(bytes: &[u8]) -> bool {
    let mut at = 2;
    while let Some(&[lead, marker]) = bytes.get(at..at + 2) {
        at += match (lead, marker, bytes.get(at + 2..at + 4)) {
            (0xff, 0xd9, _) => return true,
            (0xff, 0xc0..=0xcf | 0xda..=0xfe, Some(&[high, low])) => {
                2 + usize::from(u16::from_be_bytes([high, low]))
            }
            _ => 1,
        };
    }
    false
}

pub(super) fn decode(bytes: &[u8]) -> Result<Decoded> {
    let options = DecoderOptions::default()
        .set_strict_mode(false)
        .set_max_width(usize::MAX)
        .set_max_height(usize::MAX);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    decoder.decode_headers().map_err(damaged)?;
    let (width, height) = decoder.dimensions().unwrap_or_default();
    check_size(width, height)?;
    ensure!(
        is_whole(bytes),
        "the image is truncated: it has no end marker"
    );

    let stored = decoder.input_colorspace().unwrap_or(ColorSpace::RGB);
    let wanted = if matches!(
        stored,
        ColorSpace::Luma | ColorSpace::CMYK | ColorSpace::YCCK
    ) {
        stored
    } else {
        ColorSpace::RGB
    };

    // Stray bytes between headers are harmless; faults in the image data are not.
    decoder.set_options(
        options
            .set_strict_mode(true)
            .jpeg_set_out_colorspace(wanted),
    );
    let mut samples = decoder.decode().map_err(damaged)?;
    ensure!(
        samples.len() == width * height * wanted.num_components(),
        "the image has an unsupported layout of channels"
    );

    if wanted.num_components() == 4 {
        for pixel in samples.as_chunks_mut::<4>().0 {
            let luma = f32::from(pixel[0]) + 0.5;
            let blue = f32::from(pixel[1]) - 128.0;
            let red = f32::from(pixel[2]) - 128.0;
            // Adobe stores inks inverted, and YCCK inverts the first three once more.
            *pixel = match stored {
                ColorSpace::YCCK => [
                    (luma + 1.402 * red) as u8,
                    (luma - 0.344_136 * blue - 0.714_136 * red) as u8,
                    (luma + 1.772 * blue) as u8,
                    !pixel[3],
                ],
                _ => pixel.map(|ink| !ink),
            };
        }
    }

    let icc = decoder.icc_profile();
    let exif = decoder.exif().cloned();
    Ok(Decoded {
        width,
        height,
        inks: wanted.num_components(),
        alpha: false,
        pixels: Pixels::Eight(samples),
        icc,
        exif,
        orientation: None,
    })
}

pub(super) fn encode(out: impl Write, image: &Image, quality: u8) -> io::Result<()> {
    let attempt = || {
        let mut encoder = Encoder::new(out, quality);
        if let Some(exif) = image.exif {
            let trimmed = (exif.len() > MOST_EXIF)
                .then(|| super::tiff::without_maker_notes(exif))
                .flatten();
            encoder.add_exif_metadata(trimmed.as_deref().unwrap_or(exif))?;
        }
        image
            .icc
            .as_ref()
            .map_or(Ok(()), |icc| encoder.add_icc_profile(icc))?;
        encoder.encode(
            image.pixels.bytes(),
            image.width as u16,
            image.height as u16,
            if image.channels == 1 {
                ColorType::Luma
            } else {
                ColorType::Rgb
            },
        )
    };
    attempt().map_err(|error| {
        if let EncodingError::IoError(error) = error {
            error
        } else {
            io::Error::other(error)
        }
    })
}
