//! TIFF, in the layouts that the `image` crate leaves out, and with its EXIF.

use super::raster::{Decoded, Image, RAW_ADVICE, damaged};
use crate::error::{Error, Result, ensure};
use crate::photo::check_size;
use crate::photo::pixels::{Pixels, Sample, map_samples};
use exif::{Context, Field, In, Value, experimental::Writer};
use image::metadata::Orientation;
use std::io::{self, Cursor, Seek, Write};
use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

/// Tags of the first directory that describe the photograph, not how its pixels are stored.
const DESCRIPTIVE: [u16; 10] = [270, 271, 272, 282, 283, 296, 305, 306, 315, 33432];
const DNG_VERSION: u16 = 50706;

/// Whether a TIFF structure is little-endian, and where its first directory starts.
fn first_directory(bytes: &[u8]) -> Option<(bool, usize)> {
    let little = bytes.starts_with(b"II");
    let &offset = bytes.get(4..)?.first_chunk()?;
    Some((
        little,
        if little {
            u32::from_le_bytes(offset)
        } else {
            u32::from_be_bytes(offset)
        } as usize,
    ))
}

/// Unlinks an EXIF block's thumbnail, which would go on showing the old colours.
pub(super) fn unlink_thumbnail(exif: &mut [u8]) -> Option<()> {
    let (little, directory) = first_directory(exif)?;
    let &count = exif.get(directory..)?.first_chunk()?;
    let link = directory
        + 2
        + 12 * usize::from(if little {
            u16::from_le_bytes(count)
        } else {
            u16::from_be_bytes(count)
        });
    exif.get_mut(link..link + 4).map(|link| link.fill(0))
}

/// Relabels an indexed image as grey, so that the decoder hands over the indices.
fn relabel_indexed(bytes: &mut [u8]) -> bool {
    let Some((little, directory)) = first_directory(bytes) else {
        return false;
    };
    let word = |value: u16| {
        if little {
            value.to_le_bytes()
        } else {
            value.to_be_bytes()
        }
    };

    let count = if little {
        1u32.to_le_bytes()
    } else {
        1u32.to_be_bytes()
    };
    let entry = [&word(262)[..], &word(3), &count, &word(3)].concat();
    let mut entries = bytes
        .get_mut(directory + 2..)
        .unwrap_or_default()
        .chunks_exact_mut(12)
        .take(16);
    entries
        .find(|found| found.starts_with(&entry))
        .map(|found| found[8..10].copy_from_slice(&word(1)))
        .is_some()
}

fn unpack(packed: &[u8], row_bytes: usize, width: usize, bits: usize) -> Vec<u8> {
    let value =
        |row: &[u8], x: usize| row[x * bits / 8] >> (8 - bits - x * bits % 8) & ((1 << bits) - 1);
    packed
        .chunks_exact(row_bytes)
        .flat_map(|row| (0..width).map(move |x| value(row, x)))
        .collect()
}

fn unpremultiply<T: Sample>(mut samples: Vec<T>, channels: usize) -> Vec<T> {
    for pixel in samples.chunks_exact_mut(channels) {
        let alpha = pixel[channels - 1].unit();
        pixel[..channels - 1]
            .iter_mut()
            .filter(|_| alpha > 0.0)
            .for_each(|sample| *sample = T::nearest(sample.unit() / alpha));
    }
    samples
}

fn from_ycbcr<T: Sample>(mut samples: Vec<T>) -> Vec<T> {
    for pixel in samples.as_chunks_mut::<3>().0 {
        let luma = pixel[0].unit();
        let blue = pixel[1].unit() - 128.0 / 255.0;
        let red = pixel[2].unit() - 128.0 / 255.0;
        *pixel = [
            luma + 1.402 * red,
            luma - 0.344_136 * blue - 0.714_136 * red,
            luma + 1.772 * blue,
        ]
        .map(T::nearest);
    }
    samples
}

pub(super) fn decode(mut bytes: Vec<u8>) -> Result<Decoded> {
    let indexed = relabel_indexed(&mut bytes);
    let mut limits = Limits::default();
    (
        limits.decoding_buffer_size,
        limits.intermediate_buffer_size,
        limits.ifd_value_size,
    ) = (usize::MAX, usize::MAX, bytes.len().max(1 << 20));
    let mut decoder = Decoder::new(Cursor::new(&bytes))
        .map_err(damaged)?
        .with_limits(limits);
    let mut numbers = |tag: Tag| {
        decoder
            .find_tag_unsigned_vec::<u16>(tag)
            .ok()
            .flatten()
            .unwrap_or_default()
    };

    ensure!(
        numbers(Tag::Unknown(DNG_VERSION)).is_empty(),
        "{RAW_ADVICE}"
    );
    let extras = numbers(Tag::ExtraSamples);
    let colour_map = numbers(Tag::ColorMap);
    let orientation = numbers(Tag::Orientation);
    let (width, height) = decoder
        .dimensions()
        .map(|(width, height)| (width as usize, height as usize))
        .map_err(damaged)?;
    check_size(width, height)?;
    let kind = decoder.colortype().map_err(damaged)?;
    let unsupported = || {
        Error::invalid(format!(
            "TIFF pixels of the kind {kind:?} are not read; save as 8- or 16-bit RGB"
        ))
    };

    let (mut inks, alpha, bits) = match kind {
        ColorType::Gray(bits) => (1, false, bits),
        ColorType::GrayA(bits)
        | ColorType::Multiband {
            bit_depth: bits,
            num_samples: 2,
        } => (1, true, bits),
        ColorType::RGB(bits) | ColorType::YCbCr(bits @ 8) => (3, false, bits),
        ColorType::RGBA(bits) => (3, true, bits),
        ColorType::CMYK(bits) => (4, false, bits),
        ColorType::CMYKA(bits) => (4, true, bits),
        _ => return Err(unsupported()),
    };

    let channels = inks + usize::from(alpha);
    let area = width * height;
    let mut buffer = DecodingResult::U8(Vec::new());
    let layout = decoder.read_image_to_buffer(&mut buffer).map_err(damaged)?;
    let mut pixels = match (buffer, bits) {
        (DecodingResult::U8(packed), 1 | 2 | 4) if channels == 1 => {
            let scale = if indexed { 1 } else { 255 / ((1 << bits) - 1) };
            Pixels::Eight(
                unpack(
                    &packed,
                    (width * usize::from(bits)).div_ceil(8),
                    width,
                    bits.into(),
                )
                .into_iter()
                .map(|level| level * scale)
                .collect(),
            )
        }
        (DecodingResult::U8(samples), 8) => Pixels::Eight(samples),
        (DecodingResult::U16(samples), 16) => Pixels::Sixteen(samples),
        (DecodingResult::F16(samples), _) => Pixels::Sixteen(
            samples
                .into_iter()
                .map(|x| u16::nearest(x.into()))
                .collect(),
        ),
        (DecodingResult::F32(samples), _) => {
            Pixels::Sixteen(samples.into_iter().map(u16::nearest).collect())
        }
        _ => return Err(unsupported()),
    };

    ensure!(
        pixels.len() >= area * channels,
        "the image is truncated: some of its planes are missing"
    );
    if layout.planes > 1 {
        pixels = map_samples!(pixels, planes => (0..area * channels).map(|index| planes[index % channels * area + index / channels]).collect());
    }

    if indexed {
        let entries = colour_map.len() / 3;
        let (Pixels::Eight(indices), true) =
            (&pixels, channels == 1 && entries >> bits.min(8) == 1)
        else {
            return Err(unsupported());
        };

        let colour = |&index: &u8| {
            [0, 1, 2].map(|channel| (colour_map[channel * entries + usize::from(index)] >> 8) as u8)
        };
        (pixels, inks) = (Pixels::Eight(indices.iter().flat_map(colour).collect()), 3);
    }
    if matches!(kind, ColorType::YCbCr(_)) {
        pixels = map_samples!(pixels, samples => from_ycbcr(samples));
    }

    if alpha && extras.first() == Some(&1) {
        pixels = map_samples!(pixels, samples => unpremultiply(samples, channels));
    }
    let icc = decoder.get_tag_u8_vec(Tag::IccProfile).ok();
    let orientation = orientation
        .first()
        .and_then(|&code| Orientation::from_exif(code as u8));
    Ok(Decoded {
        width,
        height,
        inks,
        alpha,
        pixels,
        icc,
        exif: exif_block(&descriptive_fields(bytes)),
        orientation,
    })
}

/// The readable fields of an EXIF block, or a whole TIFF file, that describe the photograph.
fn descriptive_fields(bytes: Vec<u8>) -> Vec<Field> {
    let parsed = exif::Reader::new()
        .continue_on_error(true)
        .read_raw(bytes)
        .or_else(|error| error.distill_partial_result(drop));
    let describes = |field: &&Field| {
        field.ifd_num == In::PRIMARY
            && !matches!(field.value, Value::Unknown(..))
            && (field.tag.context() != Context::Tiff || DESCRIPTIVE.contains(&field.tag.number()))
    };
    parsed
        .iter()
        .flat_map(exif::Exif::fields)
        .filter(describes)
        .cloned()
        .collect()
}

fn exif_block(fields: &[Field]) -> Option<Vec<u8>> {
    let mut writer = Writer::new();
    let mut block = Cursor::new(Vec::new());
    fields.iter().for_each(|field| writer.push_field(field));
    writer
        .write(&mut block, true)
        .ok()
        .map(|()| block.into_inner())
}

/// An EXIF block without its bulk: the thumbnail and the camera maker's private notes.
pub(super) fn without_maker_notes(exif: &[u8]) -> Option<Vec<u8>> {
    exif_block(
        &descriptive_fields(exif.to_vec())
            .into_iter()
            .filter(|field| field.tag != exif::Tag::MakerNote)
            .collect::<Vec<_>>(),
    )
}

pub(super) fn encode(mut out: impl Write + Seek, image: &Image) -> io::Result<()> {
    const ROWS: usize = 64;
    let bytes = image.pixels.bytes();
    let short = |value: usize| Value::Short(vec![value as u16]);
    let long = |value: usize| Value::Long(vec![value as u32]);
    let bits = Value::Short(vec![
        (8 * bytes.len() / image.pixels.len()) as u16;
        image.channels
    ]);

    let photometric = if image.channels < 3 { 1 } else { 2 };
    let mut tags = vec![
        (256, long(image.width)),
        (257, long(image.height)),
        (258, bits),
        (259, short(1)),
        (262, short(photometric)),
    ];
    tags.extend([
        (277, short(image.channels)),
        (278, long(ROWS)),
        (284, short(1)),
    ]);
    tags.extend(image.channels.is_multiple_of(2).then(|| (338, short(2))));
    tags.extend(
        image
            .icc
            .clone()
            .map(|icc| (34675, Value::Undefined(icc, 0))),
    );

    let mut fields = image
        .exif
        .map(|exif| descriptive_fields(exif.to_vec()))
        .unwrap_or_default();
    fields.extend(tags.into_iter().map(|(number, value)| Field {
        tag: exif::Tag(Context::Tiff, number),
        ifd_num: In::PRIMARY,
        value,
    }));

    let strips: Vec<&[u8]> = bytes.chunks(ROWS * bytes.len() / image.height).collect();
    let mut writer = Writer::new();
    fields.iter().for_each(|field| writer.push_field(field));
    writer.set_strips(&strips, In::PRIMARY);
    writer
        .write(&mut out, cfg!(target_endian = "little"))
        .map_err(|error| {
            if let exif::Error::Io(error) = error {
                error
            } else {
                io::Error::other(error)
            }
        })
}
