//! Writing TIFF, in strips that are deflated in parallel.

use crate::formats::photo::directory::{BYTE, LONG, SHORT, UNDEFINED};
use crate::formats::photo::exif;
use crate::formats::photo::raster::Image;
use crate::formats::photo::tag::{
    self, colour_model, compression, extra_sample, planes, predictor, sample_format,
};
use crate::photo::{Pixels, Tag};
use flate2::Compression;
use flate2::write::ZlibEncoder;
use rayon::prelude::*;
use std::io::{self, Write};

/// Rows of a strip: enough for Deflate to work on, and few enough for readers to seek.
const ROWS: usize = 64;

/// Some rows as little-endian bytes. Integers are stored as steps from the pixel before.
fn stored(image: &Image, rows: std::ops::Range<usize>) -> Vec<u8> {
    let stride = image.width * image.channels;
    let places = rows.flat_map(|row| {
        (0..stride).map(move |column| (row * stride + column, column >= image.channels))
    });
    let back = image.channels;
    match &*image.pixels {
        Pixels::Eight(all) => places
            .map(|(at, follows)| all[at].wrapping_sub(if follows { all[at - back] } else { 0 }))
            .collect(),
        Pixels::Sixteen(all) => places
            .flat_map(|(at, follows)| {
                all[at]
                    .wrapping_sub(if follows { all[at - back] } else { 0 })
                    .to_le_bytes()
            })
            .collect(),
        Pixels::Float(all) => places.flat_map(|(at, _)| all[at].to_le_bytes()).collect(),
    }
}

pub(in crate::formats::photo) fn encode(mut out: impl Write, image: &Image) -> io::Result<()> {
    let strip = |first: usize| {
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::new(3));
        encoder.write_all(&stored(image, first..(first + ROWS).min(image.height)))?;
        encoder.finish()
    };
    let strips: Vec<Vec<u8>> = (0..image.height)
        .into_par_iter()
        .step_by(ROWS)
        .map(strip)
        .collect::<io::Result<_>>()?;
    let lengths: Vec<usize> = strips.iter().map(Vec::len).collect();

    let metadata = &image.metadata;
    let mut tree = exif::tree(metadata.exif.as_deref());
    metadata
        .resolution
        .into_iter()
        .for_each(|resolution| exif::set_resolution(&mut tree, resolution));
    let is_float = matches!(*image.pixels, Pixels::Float(_));
    let bits = 8 * image.pixels.bytes().len() / image.pixels.len();
    let short = |number: u16, value: usize| Tag::integers(number, SHORT, &[value]);
    tree.tags.extend([
        Tag::integers(tag::WIDTH, LONG, &[image.width]),
        Tag::integers(tag::HEIGHT, LONG, &[image.height]),
        Tag::integers(tag::BITS_PER_SAMPLE, SHORT, &vec![bits; image.channels]),
        short(tag::COMPRESSION, compression::DEFLATE),
        short(
            tag::COLOUR_MODEL,
            if image.channels < 3 {
                colour_model::BLACK_IS_ZERO
            } else {
                colour_model::RGB
            },
        ),
        Tag::integers(tag::STRIP_OFFSETS, LONG, &lengths),
        short(tag::SAMPLES_PER_PIXEL, image.channels),
        short(tag::ROWS_PER_STRIP, ROWS),
        Tag::integers(tag::STRIP_LENGTHS, LONG, &lengths),
        short(tag::PLANAR_CONFIGURATION, planes::INTERLEAVED),
        short(
            tag::PREDICTOR,
            if is_float {
                predictor::NONE
            } else {
                predictor::HORIZONTAL
            },
        ),
        Tag::integers(
            tag::SAMPLE_FORMAT,
            SHORT,
            &vec![
                if is_float {
                    sample_format::FLOAT
                } else {
                    sample_format::UNSIGNED
                };
                image.channels
            ],
        ),
    ]);
    tree.tags.extend(
        image
            .channels
            .is_multiple_of(2)
            .then(|| short(tag::EXTRA_SAMPLES, extra_sample::ALPHA)),
    );
    for (number, kind, bytes) in [
        (tag::ICC, UNDEFINED, &image.icc),
        (tag::XMP, BYTE, &metadata.xmp),
        (tag::IPTC, UNDEFINED, &metadata.iptc),
    ] {
        tree.tags.extend(bytes.clone().map(|bytes| Tag {
            number,
            kind,
            bytes,
        }));
    }
    tree.tags.extend(metadata.geo.iter().cloned());

    // The strips follow the directory, whose length does not depend on their offsets.
    let mut end = tree.to_bytes().len();
    let offsets: Vec<usize> = lengths
        .iter()
        .map(|length| {
            end += length;
            end - length
        })
        .collect();
    u32::try_from(end).map_err(|_| io::Error::other("a TIFF holds up to 4 GB; use png"))?;
    tree.set(Tag::integers(tag::STRIP_OFFSETS, LONG, &offsets));
    out.write_all(&tree.to_bytes())?;
    strips.iter().try_for_each(|strip| out.write_all(strip))
}
