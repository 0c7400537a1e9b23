//! HEIC and AVIF, which share a container and differ in their codec.

mod av1;
mod hevc;

use super::colour;
use super::raster::{Decoded, MOTION_VIDEO, damaged};
use crate::photo::pixels::{unpremultiply, with_samples};
use crate::photo::{MAX_PIXELS, Pixels, check_size};
use frbary_core::{Error, Result, ensure};
use heic_rs::context::Context;
use heic_rs::hevc::Frame;
use heic_rs::meta::iref::RefKind;
use heic_rs::props::simple::Mirror;
use heic_rs::props::{ItemProps, Transform};
use heic_rs::{Brand, DecodeOptions, MatrixCoefficients, Nclx, PixelLayout, Range};
use image::metadata::Orientation;

/// The code of a colour property that is not stated.
const UNSPECIFIED: u16 = 2;
const BT_601: u16 = 6;

/// Colours as ITU-T H.273 numbers them.
fn coded_colours(primaries: u16, transfer: u16, matrix_code: u16, is_full_range: bool) -> Nclx {
    Nclx {
        primaries,
        transfer,
        matrix: MatrixCoefficients::from_code(matrix_code),
        matrix_code,
        range: if is_full_range {
            Range::Full
        } else {
            Range::Limited
        },
    }
}

/// The container. Its own way in refuses AVIF, whose boxes are the same.
fn open(bytes: &[u8]) -> Result<Context<'_>> {
    let ftyp = heic_rs::ftyp::FileType {
        major: Brand::Mif1,
        effective: Brand::Mif1,
        minor_version: 0,
        compatible_count: 0,
    };

    Ok(Context {
        file: bytes,
        ftyp,
        meta: heic_rs::meta::parse(bytes).map_err(damaged)?,
    })
}

pub(super) fn has_alpha(bytes: &[u8]) -> bool {
    open(bytes).is_ok_and(|context| matches!(alpha_of(&context), Ok(Some(_))))
}

/// An item's picture, whole or from its tiles, and the colours that its data states.
fn decode_item(context: &Context, item: u32) -> Result<(Frame, Option<Nclx>)> {
    let coded = |item: u32| -> Result<(Frame, Option<Nclx>)> {
        let data = context.item_data(item).map_err(damaged)?;
        let properties = context.props(item).map_err(damaged)?;
        match (
            context.meta.item(item).map(|info| &info.item_type),
            &properties.hvcc,
        ) {
            (Some(b"av01"), _) => {
                let payload = |code: &[u8; 4]| {
                    context
                        .meta
                        .props
                        .find(item, code)
                        .map(|property| property.payload)
                };
                let layers = av1::Layers::new(payload(b"a1op"), payload(b"lsel"));
                let (frame, nclx) = av1::decode(data.into_owned(), layers)?;
                Ok((frame, properties.nclx.or(Some(nclx))))
            }
            (_, Some(config)) => Ok((
                hevc::decode(config, &data)?,
                properties.nclx.or_else(|| hevc::colours(config)),
            )),
            _ => Err(Error::invalid(
                "its picture is coded neither as HEVC nor as AV1; convert it with `heif-convert FILE out.png`",
            )),
        }
    };

    let Some((grid, tiles)) = context.grid(item).map_err(damaged)? else {
        return coded(item);
    };
    use rayon::prelude::*;
    let (frames, colours): (Vec<Frame>, Vec<Option<Nclx>>) = tiles
        .into_par_iter()
        .map(coded)
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .unzip();
    Ok((
        heic_rs::grid::compose(&grid, &frames, MAX_PIXELS as u64).map_err(damaged)?,
        colours.first().copied().flatten(),
    ))
}

/// The item that has the picture of `item`, and its properties with those of the identity items
/// that lead to it. Such an item only crops, turns or mirrors another.
fn source_of<'a>(context: &Context<'a>, mut item: u32) -> Result<(u32, ItemProps<'a>)> {
    let mut properties = context.props(item).map_err(damaged)?;
    for _ in &context.meta.items {
        let info = context.meta.item(item);
        if info.is_none_or(|info| &info.item_type != b"iden") {
            return Ok((item, properties));
        }
        let mut links = context.meta.refs.iter();
        let link = links.find(|link| link.kind == RefKind::Dimg && link.from == item);
        let Some(&source) = link.and_then(|link| link.to.first()) else {
            break;
        };
        let mut own = context.props(source).map_err(damaged)?;
        own.transforms.extend(properties.transforms);
        own.nclx = properties.nclx.or(own.nclx);
        own.icc = properties.icc.or(own.icc);
        (item, properties) = (source, own);
    }
    Err(damaged("its picture is derived from none"))
}

/// The opacity of the primary picture, or else of the one that it is derived from.
fn alpha_of(context: &Context) -> Result<Option<u32>> {
    let primary = context.meta.primary;
    let mut alpha = context.alpha_item(primary).map_err(damaged)?;
    if alpha.is_none() {
        alpha = context
            .alpha_item(source_of(context, primary)?.0)
            .map_err(damaged)?;
    }
    alpha
        .map(|item| Ok(source_of(context, item)?.0))
        .transpose()
}

/// heic-rs has the axes of an early draft of the standard, which are the other way round.
fn corrected(transform: &Transform) -> Transform {
    match *transform {
        Transform::Mirror(Mirror::LeftRight) => Transform::Mirror(Mirror::TopBottom),
        Transform::Mirror(Mirror::TopBottom) => Transform::Mirror(Mirror::LeftRight),
        other => other,
    }
}

/// Opacity in its full range. Early AVIF encoders stored it in video's.
fn decode_alpha(context: &Context, item: u32, is_avif: bool) -> Result<Frame> {
    let (mut frame, colours) = decode_item(context, item)?;
    if is_avif && colours.is_some_and(|colours| colours.range == Range::Limited) {
        let level = f32::from(1u16 << (frame.bit_depth - 8));
        let full = 256.0 * level - 1.0;
        for sample in &mut frame.y {
            let share = (f32::from(*sample) / level - 16.0) / 219.0;
            *sample = (share.clamp(0.0, 1.0) * full).round() as u16;
        }
    }
    Ok(frame)
}

/// Whether a box at the top of the file holds a Motion Photo's video.
fn has_video(mut bytes: &[u8]) -> bool {
    while let Some((size, rest)) = bytes.split_first_chunk() {
        if rest.starts_with(b"mpvd") {
            return true;
        }
        let long = rest
            .get(4..)
            .and_then(<[u8]>::first_chunk)
            .map(|long| u64::from_be_bytes(*long));
        let size = match u32::from_be_bytes(*size) {
            1 => long.unwrap_or_default() as usize,
            size => size as usize,
        };
        bytes = bytes.get(size..).filter(|_| size >= 8).unwrap_or_default();
    }
    false
}

pub(super) fn decode(bytes: &[u8]) -> Result<Decoded> {
    let context = open(bytes)?;
    let primary = context.meta.primary;
    let (source, properties) = source_of(&context, primary)?;
    let (width, height) = context.coded_size(source, &properties).map_err(damaged)?;
    check_size(width as usize, height as usize)?;

    let (mut frame, stated) = decode_item(&context, source)?;
    let is_smaller = frame.width < width || frame.height < height;
    frame.width = frame.width.min(width);
    frame.height = frame.height.min(height);
    let alpha_item = alpha_of(&context)?;
    let is_avif = context
        .meta
        .items
        .iter()
        .any(|item| &item.item_type == b"av01");
    let alpha = alpha_item
        .map(|item| decode_alpha(&context, item, is_avif))
        .transpose()?;
    // The container outranks the coded data. Where neither can say, the default is JPEG's.
    let stated = properties.nclx.or(stated);
    let mut nclx = stated.unwrap_or(coded_colours(UNSPECIFIED, UNSPECIFIED, UNSPECIFIED, true));
    if nclx.matrix_code == UNSPECIFIED {
        nclx.matrix = MatrixCoefficients::from_code(BT_601);
    }
    ensure!(
        [0, 1, 2, 5, 6, 9].contains(&nclx.matrix_code),
        "the colour matrix {} is not read; convert it with `heif-convert FILE out.png`",
        nclx.matrix_code
    );

    let layout = [
        [PixelLayout::Rgb8, PixelLayout::Rgba8],
        [PixelLayout::Rgb16, PixelLayout::Rgba16],
    ][usize::from(frame.bit_depth > 8)][usize::from(alpha.is_some())];
    let image = heic_rs::color::convert(
        &frame,
        alpha.as_ref(),
        nclx,
        layout,
        MAX_PIXELS as u64,
        DecodeOptions::default().threads,
    )
    .map_err(damaged)?;
    let transforms = Vec::from_iter(properties.transforms.iter().map(corrected));
    let image = heic_rs::transform::apply_all(image, &transforms).map_err(damaged)?;
    let mut pixels = if frame.bit_depth > 8 {
        Pixels::Sixteen(
            image
                .data
                .as_chunks()
                .0
                .iter()
                .map(|&pair| u16::from_ne_bytes(pair))
                .collect(),
        )
    } else {
        Pixels::Eight(image.data)
    };

    let mut links = context.meta.refs.iter();
    if alpha.is_some()
        && links.any(|link| {
            link.kind == RefKind::Other(*b"prem") && [primary, source].contains(&link.from)
        })
    {
        with_samples!(&mut pixels, samples => unpremultiply(samples, 4));
    }

    let mut decoded = Decoded::new(
        image.width as usize,
        image.height as usize,
        layout.channels(),
        pixels,
    );
    decoded.orientation = Some(Orientation::NoTransforms);
    decoded.icc = match context.icc(&properties) {
        Some(icc) if ![16, 18].contains(&nclx.transfer) => Some(icc.to_vec()),
        _ => colour::from_codes(nclx.primaries, nclx.transfer)?,
    };
    decoded.metadata.is_lossy = true;
    decoded.metadata.exif = context.exif(primary).ok().flatten().map(<[u8]>::to_vec);
    decoded.metadata.xmp = context
        .xmp_item(primary)
        .and_then(|item| Some(context.item_data(item).ok()?.into_owned()));

    // Any picture that is no tile or thumbnail of another is a second one.
    let is_part = |item: u32| {
        context.meta.refs.iter().any(|link| {
            (link.kind == RefKind::Dimg && link.to.contains(&item))
                || (link.kind == RefKind::Thmb && link.from == item)
        })
    };

    let mut pictures = context
        .meta
        .items
        .iter()
        .filter(|item| [b"hvc1", b"av01", b"grid", b"tmap"].contains(&&item.item_type));
    if pictures.any(|item| item.id != primary && Some(item.id) != alpha_item && !is_part(item.id)) {
        decoded.note_dropped("its gain map, depth map or other second picture");
    }

    if has_video(bytes) {
        decoded.note_dropped(MOTION_VIDEO);
    }
    if is_smaller {
        decoded.notes.push(format!("its picture is coded smaller than the {width} by {height} pixels that it states, and was not enlarged"));
    }
    if stated.is_none() {
        decoded
            .notes
            .push("its colour range could not be read, and was taken to be full".into());
    }
    if matches!(bytes.get(8..12), Some(b"avis" | b"msf1")) {
        decoded.note_dropped(super::plain::LATER_FRAMES);
    }
    Ok(decoded)
}
