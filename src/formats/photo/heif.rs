//! HEIC and AVIF, which share a container and differ in their codec.

use super::colour;
use super::raster::{Decoded, damaged};
use crate::error::{Error, Result, ensure};
use crate::photo::{MAX_PIXELS, Pixels, check_size};
use heic_rs::context::Context;
use heic_rs::hevc::Frame;
use heic_rs::meta::iref::RefKind;
use heic_rs::{Brand, ChromaFormat, DecodeOptions, MatrixCoefficients, Nclx, PixelLayout, Range};
use image::metadata::Orientation;
use re_rav1d::dav1d::{self, PlanarImageComponent};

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
    open(bytes).is_ok_and(|context| matches!(context.alpha_item(context.meta.primary), Ok(Some(_))))
}

/// An AV1 picture, and the colours that its own header states.
fn decode_av1(data: Vec<u8>) -> Result<(Frame, Nclx)> {
    let mut settings = dav1d::Settings::new();
    settings.set_n_threads(1);
    settings.set_frame_size_limit(MAX_PIXELS as u32);
    let mut decoder = dav1d::Decoder::with_settings(&settings).map_err(damaged)?;
    decoder.send_data(data, None, None, None).map_err(damaged)?;
    let picture = decoder.get_picture().map_err(damaged)?;

    let chroma = match picture.pixel_layout() {
        dav1d::PixelLayout::I400 => ChromaFormat::Monochrome,
        dav1d::PixelLayout::I420 => ChromaFormat::Yuv420,
        dav1d::PixelLayout::I422 => ChromaFormat::Yuv422,
        dav1d::PixelLayout::I444 => ChromaFormat::Yuv444,
    };
    let is_deep = picture.bit_depth() > 8;
    let plane = |which: PlanarImageComponent| -> (Vec<u16>, u32) {
        if chroma == ChromaFormat::Monochrome && which != PlanarImageComponent::Y {
            return (Vec::new(), 0);
        }

        let bytes = picture.plane(which);
        if is_deep {
            (
                bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&pair| u16::from_ne_bytes(pair))
                    .collect(),
                picture.stride(which) / 2,
            )
        } else {
            (
                bytes.iter().map(|&byte| byte.into()).collect(),
                picture.stride(which),
            )
        }
    };

    let [(y, y_stride), (cb, c_stride), (cr, _)] = [
        PlanarImageComponent::Y,
        PlanarImageComponent::U,
        PlanarImageComponent::V,
    ]
    .map(plane);
    let matrix_code = picture.matrix_coefficients() as u16;
    let nclx = Nclx {
        primaries: picture.color_primaries() as u16,
        transfer: picture.transfer_characteristic() as u16,
        matrix: MatrixCoefficients::from_code(matrix_code),
        matrix_code,
        range: if picture.color_range() == dav1d::pixel::YUVRange::Full {
            Range::Full
        } else {
            Range::Limited
        },
    };

    Ok((
        Frame {
            width: picture.width(),
            height: picture.height(),
            bit_depth: picture.bit_depth() as u8,
            chroma,
            y,
            cb,
            cr,
            y_stride,
            c_stride,
        },
        nclx,
    ))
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
            (Some(b"av01"), _) => decode_av1(data.into_owned())
                .map(|(frame, nclx)| (frame, properties.nclx.or(Some(nclx)))),
            (_, Some(config)) => {
                let frame = heic_rs::hevc::decode_still(
                    &config.parameter_sets(),
                    &config.split_nals(&data).map_err(damaged)?,
                );
                Ok((frame.map_err(damaged)?, properties.nclx))
            }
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

pub(super) fn decode(bytes: &[u8]) -> Result<Decoded> {
    let context = open(bytes)?;
    let primary = context.meta.primary;
    let properties = context.props(primary).map_err(damaged)?;
    let (width, height) = context.coded_size(primary, &properties).map_err(damaged)?;
    check_size(width as usize, height as usize)?;

    let (mut frame, coded_colours) = decode_item(&context, primary)?;
    frame.width = frame.width.min(width);
    frame.height = frame.height.min(height);
    let alpha_item = context.alpha_item(primary).map_err(damaged)?;
    let alpha = alpha_item
        .map(|item| decode_item(&context, item))
        .transpose()?
        .map(|alpha| alpha.0);
    // Where nothing is stated, the standard's default is JPEG's: BT.601 in full range.
    let mut nclx = properties.nclx.or(coded_colours).unwrap_or(Nclx {
        matrix_code: 2,
        range: Range::Full,
        ..Nclx::default()
    });

    if nclx.matrix_code == 2 {
        nclx.matrix = MatrixCoefficients::from_code(6);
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
    let image = heic_rs::transform::apply_all(image, &properties.transforms).map_err(damaged)?;
    let pixels = if frame.bit_depth > 8 {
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

    if matches!(bytes.get(8..12), Some(b"avis" | b"msf1")) {
        decoded.note_dropped(super::plain::LATER_FRAMES);
    }
    Ok(decoded)
}
