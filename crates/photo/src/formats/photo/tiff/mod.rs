//! TIFF: which page is the photo, and what its samples mean. What is not understood is refused.

mod chunks;
mod write;

pub(super) use write::encode;

use super::directory::{Directory, Structure};
use super::raster::{Decoded, RAW_ADVICE, damaged};
use super::tag::{self, colour_model, extra_sample, sample_format, subfile};
use super::{exif, jpeg};
use crate::photo::Sample;
use crate::photo::pixels::{Pixels, unpremultiply, with_samples};
use chunks::Storage;
use frbary_core::{Error, Result, ensure};
use image::metadata::Orientation;

/// What places a GeoTIFF on the earth.
const GEO: [u16; 8] = [
    tag::PIXEL_SCALE,
    tag::TIE_POINTS,
    tag::GEO_TRANSFORM,
    tag::GEO_KEYS,
    tag::GEO_DOUBLES,
    tag::GEO_TEXT,
    tag::NODATA,
    tag::RPC_COEFFICIENTS,
];
/// Pages that are looked at. One more than the first is enough to refuse a stack.
const MOST_PAGES: usize = 64;

/// The one page that is no preview or mask, and whether any other holds a mask.
fn main_page(structure: &Structure, first: &Directory) -> Result<(Directory, bool)> {
    let mut pages = vec![first.clone()];
    while let Some(next) = pages.last().map(|page| page.next).filter(|&next| {
        next > 0 && pages.len() < MOST_PAGES && pages.iter().all(|page| page.span.start != next)
    }) {
        pages.push(
            structure
                .directory(next)
                .ok_or_else(|| damaged("a later page cannot be read"))?,
        );
    }
    pages.extend(
        first
            .words(tag::SUB_DIRECTORIES)
            .into_iter()
            .take(MOST_PAGES)
            .filter_map(|at| structure.directory(at)),
    );

    let is_mask = |page: &Directory| page.word(tag::SUBFILE_TYPE).unwrap_or(0) & subfile::MASK != 0;
    let has_mask = pages.iter().any(is_mask);
    pages.retain(|page| !is_mask(page));

    let size = |page: &Directory| {
        [tag::WIDTH, tag::HEIGHT].map(|number| page.word(number).unwrap_or(0) as f64)
    };
    let largest = pages
        .iter()
        .rev()
        .max_by(|a, b| size(a)[0].total_cmp(&size(b)[0]))
        .ok_or_else(|| damaged("it holds only a mask"))?;
    let [width, height] = size(largest);
    let is_preview = |page: &&Directory| {
        let [own_width, own_height] = size(page);
        page.word(tag::SUBFILE_TYPE).unwrap_or(0) & subfile::PREVIEW != 0
            || (2.0 * own_width <= width + 1.0
                && (own_height - own_width * height / width).abs() <= 2.0)
    };

    let described = first
        .get(tag::DESCRIPTION)
        .map(|tag| String::from_utf8_lossy(&tag.bytes).into_owned())
        .unwrap_or_default();
    let is_stack = (described.starts_with("ImageJ=") && described.contains("\nimages="))
        || largest
            .word(tag::IMAGE_DEPTH)
            .is_some_and(|depth| depth > 1);
    let others = pages
        .iter()
        .filter(|page| page.span != largest.span && !is_preview(page))
        .count();
    ensure!(
        others == 0 && !is_stack,
        "the TIFF holds several pages; split it first, as `tiffsplit FILE` does"
    );
    Ok((largest.clone(), has_mask))
}

fn read_samples(
    storage: &Storage,
    page: &Directory,
    kept: &[usize],
    nodata: Option<f64>,
) -> Result<Pixels> {
    let fill = nodata.unwrap_or(0.0);
    let formats = page.words(tag::SAMPLE_FORMAT);
    ensure!(
        formats.iter().all(|format| *format == formats[0]),
        "TIFF whose bands differ in type is not read"
    );

    Ok(
        match (
            formats.first().copied().unwrap_or(sample_format::UNSIGNED),
            storage.bits,
        ) {
            (sample_format::UNSIGNED | sample_format::UNDEFINED, 1..=8) => {
                Pixels::Eight(storage.read(kept, fill as u8)?)
            }
            (sample_format::UNSIGNED | sample_format::UNDEFINED, 9..=16) => {
                Pixels::Sixteen(storage.read(kept, fill as u16)?)
            }
            (sample_format::FLOAT, 16) => Pixels::Float(
                storage
                    .read(kept, 0u16)?
                    .into_iter()
                    .map(|bits| half::f16::from_bits(bits).into())
                    .collect(),
            ),
            (sample_format::FLOAT, 32) => Pixels::Float(storage.read(kept, fill as f32)?),
            (sample_format::FLOAT, 64) => Pixels::Float(
                storage
                    .read(kept, fill)?
                    .into_iter()
                    .map(|value| value as f32)
                    .collect(),
            ),
            (format, bits) => {
                let kind = ["unsigned", "signed", "floating-point"]
                    .get(format.wrapping_sub(1))
                    .unwrap_or(&"complex");
                return Err(Error::invalid(format!(
                    "TIFF of {kind} {bits}-bit samples is not read; save it as 8 or 16 bits unsigned, or as 32-bit float"
                )));
            }
        },
    )
}

/// Spreads samples of `bits` over their type's range, and turns the first of each pixel over if `inverts`.
fn rescale<T: Sample>(samples: &mut [T], bits: usize, channels: usize, inverts: bool) {
    let full = if T::FULL == 1.0 {
        1.0
    } else {
        ((1u32 << bits) - 1) as f32
    };

    if full != T::FULL || inverts {
        for (index, sample) in samples.iter_mut().enumerate() {
            let unit = (*sample).into() / full;
            *sample = T::nearest(if inverts && index % channels == 0 {
                1.0 - unit
            } else {
                unit
            });
        }
    }
}

/// By the page's own coefficients and range, which may be video's.
fn from_ycbcr(samples: &mut [u8], channels: usize, page: &Directory) {
    let reals = |number: u16| {
        page.get(number).map(|tag| {
            tag.reals()
                .into_iter()
                .map(|value| value as f32)
                .collect::<Vec<_>>()
        })
    };

    let [red, green, blue] = reals(tag::YCBCR_COEFFICIENTS)
        .and_then(|found| found.try_into().ok())
        .unwrap_or([0.299, 0.587, 0.114]);
    let range: [f32; 6] = reals(tag::REFERENCE_BLACK_WHITE)
        .and_then(|found| found.try_into().ok())
        .unwrap_or([0.0, 255.0, 128.0, 255.0, 128.0, 255.0]);
    for pixel in samples.chunks_exact_mut(channels) {
        let [luma, to_blue, to_red] = [0, 1, 2].map(|c| {
            (f32::from(pixel[c]) - range[2 * c]) / (range[2 * c + 1] - range[2 * c])
                * if c == 0 { 1.0 } else { 127.0 / 255.0 }
        });

        let r = luma + to_red * (2.0 - 2.0 * red);
        let b = luma + to_blue * (2.0 - 2.0 * blue);
        pixel[..3].copy_from_slice(&[r, (luma - red * r - blue * b) / green, b].map(u8::nearest));
    }
}

fn from_palette(indices: &Pixels, bits: usize, page: &Directory) -> Result<Pixels> {
    let map = page.words(tag::COLOUR_MAP);
    ensure!(
        bits <= 16 && map.len() == 3 << bits,
        "the image is damaged: its palette does not fit its depth"
    );
    // Some programs write 8-bit colours where 16 belong.
    let shift = if map.iter().all(|&level| level < 256) {
        0
    } else {
        8
    };

    let colour = |index: f32| [0, 1, 2].map(|c| (map[(c << bits) + index as usize] >> shift) as u8);
    Ok(Pixels::Eight(
        with_samples!(indices, samples => samples.iter().flat_map(|&index| colour(Into::<f32>::into(index))).collect()),
    ))
}

fn read_metadata(
    structure: &Structure,
    first: &Directory,
    page: &Directory,
    decoded: &mut Decoded,
) {
    let bytes = |number: u16| {
        page.get(number)
            .or(first.get(number))
            .map(|tag| structure.stored(tag))
    };
    decoded.icc = bytes(tag::ICC);
    if let Some(resources) = bytes(tag::PHOTOSHOP) {
        jpeg::read_photoshop(&resources, decoded);
    }

    let mut tree = exif::descriptive(structure, page);
    let of_first = exif::descriptive(structure, first);
    if tree.children.is_empty() {
        tree.children = of_first.children;
    }
    tree.tags.extend(
        of_first
            .tags
            .into_iter()
            .filter(|tag| page.get(tag.number).is_none()),
    );

    // These programs describe the array's shape there, which may no longer hold.
    tree.tags.retain(|tag| {
        tag.number != tag::DESCRIPTION
            || !(tag.bytes.starts_with(b"{\"shape\"") || tag.bytes.starts_with(b"ImageJ="))
    });

    let metadata = &mut decoded.metadata;
    metadata.exif = (!tree.tags.is_empty() || !tree.children.is_empty()).then(|| tree.to_bytes());
    metadata.xmp = bytes(tag::XMP);
    metadata.iptc = bytes(tag::IPTC).or(metadata.iptc.take());
    metadata.geo = GEO
        .iter()
        .filter_map(|&number| page.get(number).cloned())
        .collect();
    decoded.orientation = page
        .word(tag::ORIENTATION)
        .and_then(|code| Orientation::from_exif(code as u8));
    for (is_there, what) in [
        (exif::has_maker_note(structure, page), "its maker note"),
        (
            page.get(tag::PHOTOSHOP_LAYERS).is_some(),
            "its set of Photoshop layers",
        ),
        (
            page.get(tag::GDAL_METADATA).is_some(),
            "GDAL's description of its old values",
        ),
    ] {
        if is_there {
            decoded.note_dropped(what);
        }
    }
}

pub(super) fn decode(bytes: &[u8]) -> Result<Decoded> {
    let opened = Structure::new(bytes).and_then(|structure| Some((structure, structure.first()?)));
    let (structure, first) = opened.ok_or_else(|| damaged("its directory cannot be read"))?;
    ensure!(first.get(tag::DNG_VERSION).is_none(), "{RAW_ADVICE}");
    let (page, has_mask) = main_page(&structure, &first)?;
    ensure!(
        page.broken.is_empty(),
        "the image is truncated: the values of its tags {:?} are missing",
        page.broken
    );
    let storage = Storage::new(structure, &page)?;

    let model = page
        .word(tag::COLOUR_MODEL)
        .ok_or_else(|| damaged("it does not say what its samples mean"))?;
    let inks = match model {
        colour_model::WHITE_IS_ZERO | colour_model::BLACK_IS_ZERO | colour_model::PALETTE => 1,
        colour_model::RGB | colour_model::YCBCR => 3,
        colour_model::INKS
            if page
                .word(tag::INK_SET)
                .is_none_or(|set| set == tag::CMYK_INKS) =>
        {
            4
        }
        colour_model::SENSOR_MOSAIC | colour_model::LINEAR_RAW => {
            return Err(Error::invalid(RAW_ADVICE));
        }
        _ => {
            let name = if colour_model::LAB.contains(&model) {
                "Lab".into()
            } else {
                format!("the colour model {model}")
            };
            return Err(Error::invalid(format!(
                "TIFF in {name} is not read; save it as RGB"
            )));
        }
    };

    let extras = storage
        .bands
        .checked_sub(inks)
        .ok_or_else(|| damaged("it has too few bands for its colours"))?;
    // One band more that the file does not explain has always been taken for alpha.
    let kinds = if page.get(tag::EXTRA_SAMPLES).is_none() && extras == 1 {
        vec![extra_sample::ALPHA]
    } else {
        page.words(tag::EXTRA_SAMPLES)
    };

    let alpha = kinds
        .iter()
        .take(extras)
        .position(|kind| [extra_sample::PREMULTIPLIED, extra_sample::ALPHA].contains(kind));
    let unused = extras - usize::from(alpha.is_some());
    ensure!(
        inks > 1 || unused < 2,
        "the TIFF has {} bands and does not say which are colours; save it as RGB",
        storage.bands
    );

    ensure!(
        model != colour_model::PALETTE || alpha.is_none(),
        "indexed TIFF with alpha is not read; save it as RGB"
    );

    let kept: Vec<usize> = (0..inks).chain(alpha.map(|place| inks + place)).collect();
    let nodata: Option<f64> = page.get(tag::NODATA).and_then(|tag| {
        String::from_utf8_lossy(&tag.bytes)
            .trim_matches(['\0', ' '])
            .parse()
            .ok()
    });

    let mut pixels = read_samples(&storage, &page, &kept, nodata)?;
    let is_plain = matches!(model, colour_model::BLACK_IS_ZERO | colour_model::RGB)
        && [8, 16, 32, 64].contains(&storage.bits);
    ensure!(
        nodata.is_none() || is_plain || storage.gives_rgb(),
        "nodata is read only for grey and RGB of 8, 16 or 32 bits"
    );
    match &mut pixels {
        indices if model == colour_model::PALETTE => {
            *indices = from_palette(indices, storage.bits, &page)?
        }
        Pixels::Eight(samples) if model == colour_model::YCBCR && storage.bits == 8 => {
            if !storage.gives_rgb() {
                from_ycbcr(samples, kept.len(), &page);
            }
        }
        _ if model == colour_model::YCBCR => {
            return Err(Error::invalid(
                "YCbCr TIFF is read only at 8 bits; save it as RGB",
            ));
        }
        other => {
            with_samples!(other, samples => rescale(samples, storage.bits, kept.len(), model == colour_model::WHITE_IS_ZERO))
        }
    }

    if alpha.is_some_and(|place| kinds[place] == extra_sample::PREMULTIPLIED) {
        with_samples!(&mut pixels, samples => unpremultiply(samples, kept.len()));
    }

    let mut decoded = Decoded {
        inks: if model == colour_model::PALETTE {
            3
        } else {
            inks
        },
        alpha: alpha.is_some(),
        nodata: nodata.map(|value| value as f32),
        ..Decoded::new(storage.width, storage.height, kept.len(), pixels)
    };
    decoded.metadata.is_lossy = storage.is_lossy();
    read_metadata(&structure, &first, &page, &mut decoded);
    if unused > 0 {
        decoded.notes.push(format!(
            "{unused} of its {} bands held neither colour nor alpha, and were dropped",
            storage.bands
        ));
    }

    if has_mask {
        decoded.note_dropped("its mask page");
    }
    Ok(decoded)
}
