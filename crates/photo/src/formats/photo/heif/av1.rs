//! AVIF's codec.

use super::coded_colours;
use crate::formats::photo::raster::damaged;
use crate::photo::MAX_PIXELS;
use frbary_core::Result;
use heic_rs::hevc::Frame;
use heic_rs::{ChromaFormat, Nclx};
use re_rav1d::dav1d::{self, PlanarImageComponent};

/// Which picture of a layered stream is meant.
#[derive(Clone, Copy)]
pub(super) struct Layers {
    operating_point: u8,
    /// Counted from the coarsest. `None` means the finest.
    chosen: Option<u16>,
}

impl Layers {
    /// From the contents of an item's `a1op` and `lsel` properties.
    pub fn new(operating_point: Option<&[u8]>, selector: Option<&[u8]>) -> Self {
        let chosen = selector
            .and_then(<[u8]>::first_chunk)
            .map(|layer| u16::from_be_bytes(*layer));
        Self {
            operating_point: operating_point
                .and_then(<[u8]>::first)
                .copied()
                .unwrap_or(0),
            chosen: chosen.filter(|&layer| layer != u16::MAX),
        }
    }
}

fn picture(data: Vec<u8>, layers: Layers) -> std::result::Result<dav1d::Picture, dav1d::Error> {
    let mut settings = dav1d::Settings::new();
    settings.set_n_threads(1);
    settings.set_frame_size_limit(MAX_PIXELS as u32);
    settings.set_operating_point(layers.operating_point.into());
    settings.set_all_layers(true);
    let mut decoder = dav1d::Decoder::with_settings(&settings)?;
    decoder.send_data(data, None, None, None)?;

    // Each layer comes out as a picture of its own.
    let mut picture = decoder.get_picture()?;
    for _ in 0..layers.chosen.unwrap_or(u16::MAX) {
        match decoder.get_picture() {
            Err(dav1d::Error::Again) => break,
            finer => picture = finer?,
        }
    }
    Ok(picture)
}

/// An AV1 picture, and the colours that its own header states.
pub(super) fn decode(data: Vec<u8>, layers: Layers) -> Result<(Frame, Nclx)> {
    let picture = picture(data, layers).map_err(damaged)?;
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
    let nclx = coded_colours(
        picture.color_primaries() as u16,
        picture.transfer_characteristic() as u16,
        picture.matrix_coefficients() as u16,
        picture.color_range() == dav1d::pixel::YUVRange::Full,
    );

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
