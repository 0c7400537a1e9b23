//! JPEG. Ordinary files go through the quick zune-jpeg, and every other layout through libjpeg.

mod segments;

pub(super) use segments::read_photoshop;

use super::raster::{Decoded, Image, damaged};
use crate::photo::{Pixels, check_size};
use frbary_core::{Result, ensure};
use jpeg_encoder::{ChromaSubsamplingMethod, ColorType, Encoder};
use mozjpeg::ColorSpace;
use mozjpeg_sys::{jpeg_common_struct, jpeg_error_mgr};
use rayon::prelude::*;
use segments::{Frame, START_OF_SCAN, Segments, put};
use std::io::{self, Write};
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace;
use zune_jpeg::zune_core::options::DecoderOptions;

/// The longest side that libjpeg reads.
pub(super) const LONGEST_SIDE: usize = 65_500;
/// The most that one segment holds of EXIF, of XMP, and of IPTC.
pub(super) const MOST_EXIF: usize = 65_533 - segments::EXIF.len();
pub(super) const MOST_XMP: usize = 65_533 - segments::XMP.len();
pub(super) const MOST_IPTC: usize = 65_500;

/// Whether the layout is one that cameras and editors write, which zune-jpeg reads as libjpeg does.
fn is_ordinary(segments: &Segments, frame: &Frame) -> bool {
    let is_usual_colour = matches!(
        frame.channels[..],
        [[_, 0x11]] | [[1, 0x11 | 0x21 | 0x22], [2, 0x11], [3, 0x11]]
    );
    let scans = segments.bodies(START_OF_SCAN, b"");
    let is_interleaved = scans
        .first()
        .is_some_and(|scan| scan.first() == Some(&(frame.channels.len() as u8)));
    let has_restarts = !segments.bodies(0xdd, b"").is_empty();
    is_usual_colour
        && is_interleaved
        && ((frame.marker == 0xc0 && scans.len() == 1) || (frame.marker == 0xc2 && !has_restarts))
        && frame.width.min(frame.height) >= 256
        && segments
            .adobe_transform()
            .is_none_or(|transform| transform == 1)
        && segments.trailer.is_some()
        && !segments.bodies(0xc4, b"").is_empty()
}

fn with_zune(stream: &[u8], frame: &Frame) -> Option<Vec<u8>> {
    let space = if frame.channels.len() == 1 {
        colorspace::ColorSpace::Luma
    } else {
        colorspace::ColorSpace::RGB
    };
    let options = DecoderOptions::default()
        .set_strict_mode(true)
        .set_max_width(usize::MAX)
        .set_max_height(usize::MAX)
        .jpeg_set_out_colorspace(space);
    // At an early end marker zune-jpeg makes up the rest. No Huffman code is all ones, so a scan
    // that runs into these is an error, and a whole one never reads them.
    let (coded, end) = stream.split_last_chunk::<2>()?;
    let guarded = [coded, [[0xff, 0]; 16].as_flattened(), end].concat();
    zune_jpeg::JpegDecoder::new_with_options(ZCursor::new(guarded), options)
        .decode()
        .ok()
}

extern "C-unwind" fn stop(_: &mut jpeg_common_struct) {
    std::panic::resume_unwind(Box::new(()));
}

extern "C-unwind" fn stop_at_warning(info: &mut jpeg_common_struct, level: std::ffi::c_int) {
    if level < 0 {
        stop(info);
    }
}

extern "C-unwind" fn ignore(_: &mut jpeg_common_struct) {}

/// libjpeg only warns of damaged data, and goes on with grey blocks. Here a warning stops it.
fn with_libjpeg(stream: &[u8], space: ColorSpace) -> Option<Vec<u8>> {
    let errors = jpeg_error_mgr {
        error_exit: Some(stop),
        emit_message: Some(stop_at_warning),
        output_message: Some(ignore),
        format_message: None,
        reset_error_mgr: Some(ignore),
        msg_code: 0,
        msg_parm: Default::default(),
        trace_level: 0,
        num_warnings: 0,
        jpeg_message_table: std::ptr::null(),
        last_jpeg_message: 0,
        addon_message_table: std::ptr::null(),
        first_addon_message: 0,
        last_addon_message: 0,
    };

    let decode = || {
        mozjpeg::Decompress::with_err(errors)
            .from_mem(stream)?
            .to_colorspace(space)?
            .read_scanlines()
    };
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(decode))
        .ok()?
        .ok()
}

/// Some programs pad the last scan with a run of one byte, at which libjpeg warns as it does at
/// damage. The scan's own last bytes may belong to the run, so a few lengths of it are tried.
fn without_padding(stream: &[u8], space: ColorSpace) -> Option<Vec<u8>> {
    let (coded, end) = stream.split_last_chunk::<2>()?;
    let run = coded.chunk_by(u8::eq).next_back()?.len();
    (0..run.min(4))
        .find_map(|kept| with_libjpeg(&[&coded[..coded.len() - run + kept], end].concat(), space))
}

/// The samples: grey, RGB, or four inks as stored. `is_ycc` overrides what the markers say.
fn samples(segments: &Segments, frame: &Frame, is_ycc: Option<bool>) -> Result<Vec<u8>> {
    ensure!(
        matches!(frame.marker, 0xc0..=0xc2 | 0xc9 | 0xca),
        "lossless and hierarchical JPEG are not read; convert it to TIFF"
    );
    ensure!(
        frame.bits == 8,
        "JPEG of {} bits is not read; convert it to a 16-bit TIFF",
        frame.bits
    );
    check_size(frame.width, frame.height)?;
    segments.check_scans(frame)?;
    let count = frame.channels.len();
    let space = match count {
        1 => ColorSpace::JCS_GRAYSCALE,
        3 => ColorSpace::JCS_RGB,
        4 => ColorSpace::JCS_CMYK,
        _ => return Err(damaged(format!("it has {count} channels"))),
    };

    // Only the coding segments go on, so that no harmless oddity elsewhere draws a warning.
    // As in libjpeg, JFIF outranks Adobe's marker, and that outranks the channels' names.
    let is_jfif = count == 3 && !segments.bodies(0xe0, b"JFIF\0").is_empty();
    let is_ycc = is_ycc
        .or(is_jfif.then_some(true))
        .or(segments.adobe_transform().map(|transform| transform != 0));
    let mut stream = vec![0xff, 0xd8];
    if let Some(is_ycc) = is_ycc.filter(|_| count > 1) {
        put(
            &mut stream,
            0xee,
            &[
                b"Adobe\0\x64\0\0\0\0",
                &[u8::from(is_ycc) * (count as u8 - 2)],
            ],
        );
    }

    for segment in segments.all.iter().filter(|segment| segment.marker < 0xe0) {
        // Some cameras leave a sequential scan's range of coefficients at zero.
        let is_sequential = segment.marker == START_OF_SCAN && frame.marker & 3 != 2;
        match segment
            .body
            .split_last_chunk::<3>()
            .filter(|_| is_sequential)
        {
            Some((members, _)) => put(&mut stream, segment.marker, &[members, &[0, 63, 0]]),
            None => put(&mut stream, segment.marker, &[segment.body]),
        }
        stream.extend(segment.data);
    }
    stream.extend([0xff, 0xd9]);

    let quick = (is_ordinary(segments, frame) && is_ycc != Some(false))
        .then(|| std::panic::catch_unwind(|| with_zune(&stream, frame)));
    let found = quick
        .and_then(|quick| quick.ok()?)
        .or_else(|| with_libjpeg(&stream, space))
        .or_else(|| without_padding(&stream, space));
    found
        .filter(|samples| samples.len() == frame.width * frame.height * count)
        .ok_or_else(|| damaged("its coded data cannot be read"))
}

pub(super) fn decode(bytes: &[u8]) -> Result<Decoded> {
    let segments = Segments::new(bytes);
    let frame = segments.frame()?;
    let inks = frame.channels.len();
    let mut samples = samples(&segments, &frame, None)?;
    if inks == 4 {
        // Adobe stores inks inverted, and other programs have followed.
        samples.iter_mut().for_each(|ink| *ink = !*ink);
    }

    let mut decoded = Decoded {
        inks,
        alpha: false,
        ..Decoded::new(frame.width, frame.height, inks, Pixels::Eight(samples))
    };
    segments.read_metadata(&mut decoded);
    Ok(decoded)
}

/// A TIFF's strip or tile of `channels` samples, whose `tables` lie elsewhere. Gives its width too.
pub(super) fn decode_chunk(
    tables: &[u8],
    bytes: &[u8],
    channels: usize,
    is_ycc: bool,
) -> Result<(Vec<u8>, usize)> {
    let mut segments = Segments::new(bytes);
    segments.all.splice(..0, Segments::new(tables).all);
    let frame = segments.frame()?;
    ensure!(
        frame.channels.len() == channels,
        "its JPEG data has {} channels, not {channels}",
        frame.channels.len()
    );
    Ok((samples(&segments, &frame, Some(is_ycc))?, frame.width))
}

fn put_metadata(out: &mut Vec<u8>, image: &Image) {
    let metadata = &image.metadata;
    let density = metadata
        .resolution
        .unwrap_or([1.0; 2])
        .map(|per_inch| (per_inch.round() as u16).to_be_bytes());
    put(
        out,
        0xe0,
        &[
            b"JFIF\0\x01\x02",
            &[metadata.resolution.is_some().into()],
            density.as_flattened(),
            &[0, 0],
        ],
    );
    metadata
        .exif
        .iter()
        .for_each(|exif| put(out, 0xe1, &[segments::EXIF, exif]));
    metadata
        .xmp
        .iter()
        .for_each(|xmp| put(out, 0xe1, &[segments::XMP, xmp]));
    let parts: Vec<&[u8]> = image
        .icc
        .iter()
        .flat_map(|icc| icc.chunks(65_519))
        .collect();
    for (part, number) in parts.iter().zip(1..=u8::MAX) {
        put(
            out,
            0xe2,
            &[segments::ICC, &[number, parts.len() as u8], part],
        );
    }

    if let Some(iptc) = &metadata.iptc {
        put(
            out,
            0xed,
            &[
                segments::PHOTOSHOP,
                b"8BIM\x04\x04\0\0",
                &(iptc.len() as u32).to_be_bytes(),
                iptc,
                &[0][..iptc.len() % 2],
            ],
        );
    }
    metadata
        .comments
        .iter()
        .for_each(|comment| put(out, 0xfe, &[comment]));
}

/// Encodes bands of rows in parallel, and joins them with restart markers.
pub(super) fn encode(mut out: impl Write, image: &Image, quality: u8) -> io::Result<()> {
    // The encoder halves the chroma below quality 90, which doubles the side of a block.
    let block = if image.channels > 1 && quality < 90 {
        16
    } else {
        8
    };

    let across = image.width.div_ceil(block);
    let down = (usize::from(u16::MAX) / across).min(32);
    let stride = image.width * image.channels;
    let band = |rows: &[u8]| {
        let mut file = Vec::new();
        let mut encoder = Encoder::new(&mut file, quality);
        encoder.set_chroma_subsampling_method(ChromaSubsamplingMethod::Average);
        let kind = if image.channels == 1 {
            ColorType::Luma
        } else {
            ColorType::Rgb
        };
        encoder
            .encode(rows, image.width as u16, (rows.len() / stride) as u16, kind)
            .map(|()| file)
    };

    let bands: Vec<Vec<u8>> = image
        .pixels
        .bytes()
        .par_chunks(down * block * stride)
        .map(band)
        .collect::<std::result::Result<_, _>>()
        .map_err(io::Error::other)?;

    let mut header = vec![0xff, 0xd8];
    put_metadata(&mut header, image);
    put(
        &mut header,
        0xdd,
        &[&((across * down) as u16).to_be_bytes()],
    );

    for segment in Segments::new(&bands[0])
        .all
        .iter()
        .filter(|segment| segment.marker < 0xe0)
    {
        let mut body = segment.body.to_vec();
        if segment.marker == 0xc0 {
            body[1..3].copy_from_slice(&(image.height as u16).to_be_bytes());
        }
        put(&mut header, segment.marker, &[&body]);
    }
    out.write_all(&header)?;
    for (index, band) in bands.iter().enumerate() {
        Segments::new(band)
            .all
            .iter()
            .try_for_each(|segment| out.write_all(segment.data))?;
        out.write_all(&[
            0xff,
            if index + 1 == bands.len() {
                0xd9
            } else {
                0xd0 + (index % 8) as u8
            },
        ])?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_decoder_takes_a_whole_scan_and_no_less() {
        let samples: Vec<u8> = (0..3 * 64 * 64usize)
            .map(|index| (index * index / 97) as u8)
            .collect();
        for (restart, progressive) in [(0, false), (3, false), (0, true)] {
            let mut file = Vec::new();
            let mut encoder = Encoder::new(&mut file, 90);
            encoder.set_restart_interval(restart);
            encoder.set_progressive(progressive);
            encoder.encode(&samples, 64, 64, ColorType::Rgb).unwrap();
            let frame = Segments::new(&file).frame().unwrap();
            assert!(
                with_zune(&file, &frame).is_some(),
                "{restart} {progressive}"
            );

            for lost in [40, 300] {
                let cut = [&file[..file.len() - lost], &[0xff, 0xd9]].concat();
                assert!(
                    with_zune(&cut, &frame).is_none(),
                    "{restart} {progressive} {lost}"
                );
            }
        }
    }
}
