//! PNG's colour and metadata chunks, before or after the pixels.

use super::raster::{Decoded, Image};
use super::{colour, plain};
use crate::photo::Pixels;
use frbary_core::{Result, ensure};
use std::borrow::Cow;
use std::io::{self, Read, Write};

const XMP_KEY: &[u8] = b"XML:com.adobe.xmp\0";
/// The most that compressed XMP may unpack to.
const MOST_XMP: u64 = 1 << 26;

fn chunks(bytes: &[u8]) -> impl Iterator<Item = ([u8; 4], &[u8])> {
    let mut rest = bytes.get(8..).unwrap_or_default();
    std::iter::from_fn(move || {
        let (length, after) = rest.split_first_chunk()?;
        let (kind, after) = after.split_first_chunk()?;
        let (content, after) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        rest = after.get(4..)?;
        (kind != b"IEND").then_some((*kind, content))
    })
}

fn words(content: &[u8]) -> Vec<u32> {
    content
        .as_chunks()
        .0
        .iter()
        .map(|&word| u32::from_be_bytes(word))
        .collect()
}

/// The text of an `iTXt` chunk, given what follows its keyword.
fn international_text(content: &[u8]) -> Option<Vec<u8>> {
    let (&[is_compressed, _], rest) = content.split_first_chunk()?;
    let text = rest.splitn(3, |&byte| byte == 0).nth(2)?;
    if is_compressed == 0 {
        return Some(text.to_vec());
    }

    let mut unpacked = Vec::new();
    flate2::read::ZlibDecoder::new(text)
        .take(MOST_XMP)
        .read_to_end(&mut unpacked)
        .ok()?;
    Some(unpacked)
}

pub(super) fn decode(bytes: &[u8]) -> Result<Decoded> {
    let mut decoded = plain::decode(bytes, image::ImageFormat::Png)?;
    for (kind, content) in chunks(bytes) {
        let metadata = &mut decoded.metadata;
        match (&kind, content) {
            (b"eXIf", _) => metadata.exif = Some(content.to_vec()),
            (b"pHYs", [.., 1]) => {
                metadata.resolution = <[u32; 2]>::try_from(words(content))
                    .ok()
                    .filter(|both| !both.contains(&0))
                    .map(|both| both.map(plain::per_inch))
            }
            (b"iTXt", _) if content.starts_with(XMP_KEY) => {
                metadata.xmp = international_text(&content[XMP_KEY.len()..])
            }

            // ImageMagick's copies of EXIF would keep the old turn and thumbnail.
            (b"tEXt" | b"zTXt", _)
                if [&b"Raw profile type exif\0"[..], b"Raw profile type APP1\0"]
                    .iter()
                    .any(|key| content.starts_with(key)) =>
            {
                decoded.note_dropped("the copy of EXIF in its text")
            }
            (b"tEXt", _) if content.starts_with(b"exif:") => {}
            (b"tEXt" | b"zTXt" | b"iTXt", _) => metadata.texts.push((kind, content.to_vec())),
            (b"acTL", _) if words(content).first() > Some(&1) => {
                decoded.note_dropped(plain::LATER_FRAMES)
            }
            (b"caBX", _) => decoded.note_dropped("its content credential"),
            _ => {}
        }
    }

    // The standard ranks them so: cICP, iCCP, sRGB, then gAMA with cHRM.
    let find = |wanted: &[u8; 4]| {
        chunks(bytes)
            .find(|chunk| chunk.0 == *wanted)
            .map(|chunk| chunk.1)
    };
    let stated = if let Some(&[primaries, transfer, _, is_full]) = find(b"cICP") {
        ensure!(
            is_full == 1,
            "PNG in video range is not read; save it in full range"
        );
        decoded.icc = None;
        colour::from_codes(primaries.into(), transfer.into())?
    } else if decoded.icc.is_none() && find(b"sRGB").is_none() {
        let fractions = |content: &[u8]| {
            words(content)
                .into_iter()
                .map(|word| word as f32 / 1e5)
                .collect::<Vec<f32>>()
        };
        colour::from_gamma(
            find(b"gAMA").and_then(|content| fractions(content).pop()),
            find(b"cHRM").and_then(|content| fractions(content).try_into().ok()),
        )
    } else {
        None
    };

    if stated.is_some() {
        // As RGB, grey keeps its stored values, which a mask or a density is read by.
        if decoded.inks == 1 {
            let channels = 1 + usize::from(decoded.alpha);
            decoded.pixels = decoded.pixels.pick(channels, &[0, 0, 0, 1][..channels + 2]);
            decoded.inks = 3;
        }
        decoded.icc = stated;
    }
    Ok(decoded)
}

pub(super) fn encode(out: impl Write, image: &Image) -> io::Result<()> {
    use png::ColorType::{Grayscale, GrayscaleAlpha, Rgb, Rgba};
    let metadata = &image.metadata;
    let mut info = png::Info::with_size(image.width as u32, image.height as u32);
    info.color_type = [Grayscale, GrayscaleAlpha, Rgb, Rgba][image.channels - 1];
    info.icc_profile = image.icc.as_deref().map(Cow::Borrowed);
    info.exif_metadata = metadata.exif.as_deref().map(Cow::Borrowed);
    info.pixel_dims = metadata.resolution.map(|resolution| {
        let [xppu, yppu] = resolution.map(|per_inch| (per_inch / 0.0254).round() as u32);
        png::PixelDimensions {
            xppu,
            yppu,
            unit: png::Unit::Meter,
        }
    });

    let bytes: Cow<[u8]> = match &*image.pixels {
        Pixels::Sixteen(samples) => {
            info.bit_depth = png::BitDepth::Sixteen;
            samples
                .iter()
                .flat_map(|sample| sample.to_be_bytes())
                .collect()
        }
        eight => eight.bytes().into(),
    };

    let mut texts = metadata.texts.clone();
    texts.extend(
        metadata
            .xmp
            .iter()
            .map(|xmp| (*b"iTXt", [XMP_KEY, &[0; 4], xmp].concat())),
    );

    let comment = |comment: &Vec<u8>| {
        [
            &b"Comment\0\0\0\0\0"[..],
            String::from_utf8_lossy(comment)
                .trim_end_matches('\0')
                .as_bytes(),
        ]
        .concat()
    };
    texts.extend(
        metadata
            .comments
            .iter()
            .map(|text| (*b"iTXt", comment(text))),
    );

    // PNG has no chunk for IPTC. This text is where ExifTool and ImageMagick look.
    let in_hex = |iptc: &Vec<u8>| {
        format!(
            "Raw profile type iptc\0\niptc\n{:8}\n{}\n",
            iptc.len(),
            iptc.iter()
                .map(|byte| format!("{byte:02x}"))
                .collect::<String>()
        )
    };
    texts.extend(
        metadata
            .iptc
            .iter()
            .map(|iptc| (*b"tEXt", in_hex(iptc).into_bytes())),
    );

    let mut encoder = png::Encoder::with_info(out, info)?;
    encoder.set_compression(png::Compression::Fast);
    let mut writer = encoder.write_header()?;
    texts.iter().try_for_each(|(kind, content)| {
        writer.write_chunk(png::chunk::ChunkType(*kind), content)
    })?;
    writer.write_image_data(&bytes)?;
    Ok(writer.finish()?)
}
