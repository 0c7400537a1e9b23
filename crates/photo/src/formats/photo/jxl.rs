//! JPEG XL.

use super::raster::{Decoded, damaged};
use crate::photo::{Pixels, check_size};
use frbary_core::{Result, ensure};
use image::metadata::Orientation;
use jxl_oxide::{AuxBoxData, JxlImage};

/// Whether it is lossy and opaque, so that JPEG loses nothing that it has.
pub(super) fn suits_jpeg(bytes: &[u8]) -> bool {
    JxlImage::read_with_defaults(bytes)
        .is_ok_and(|image| is_lossy(&image) && !image.pixel_format().has_alpha())
}

fn is_lossy(image: &JxlImage) -> bool {
    image.image_header().metadata.xyb_encoded
        || image.frame_header(0).is_some_and(|frame| frame.do_ycbcr)
}

pub(super) fn decode(bytes: &[u8]) -> Result<Decoded> {
    let image = JxlImage::read_with_defaults(bytes).map_err(damaged)?;
    check_size(image.width() as usize, image.height() as usize)?;
    ensure!(
        image.is_loading_done() && image.num_loaded_keyframes() > 0,
        "the image is truncated"
    );

    ensure!(
        image.hdr_type().is_none(),
        "HDR in PQ or HLG is not read; export a standard-range picture"
    );
    ensure!(
        !image.pixel_format().has_black(),
        "JPEG XL in CMYK is not read; convert it to RGB"
    );

    let header = &image.image_header().metadata;
    ensure!(
        header
            .ec_info
            .iter()
            .all(|channel| channel.alpha_associated() != Some(true)),
        "JPEG XL with premultiplied alpha is not read; convert it to PNG"
    );

    let render = image.render_frame(0).map_err(damaged)?;
    let mut stream = render.stream();
    let [width, height, channels] =
        [stream.width(), stream.height(), stream.channels()].map(|size| size as usize);
    let count = width * height * channels;
    let mut pixels = match header.bit_depth.bits_per_sample() {
        _ if matches!(
            header.bit_depth,
            jxl_oxide::image::BitDepth::FloatSample { .. }
        ) =>
        {
            Pixels::Float(vec![0.0; count])
        }
        ..=8 => Pixels::Eight(vec![0; count]),
        _ => Pixels::Sixteen(vec![0; count]),
    };
    crate::photo::pixels::with_samples!(&mut pixels, samples => stream.write_to_buffer(samples));

    let mut decoded = Decoded::new(width, height, channels, pixels);
    decoded.orientation = Some(Orientation::NoTransforms);
    decoded.icc = Some(image.rendered_icc());
    decoded.metadata.is_lossy = is_lossy(&image);
    if let Ok(AuxBoxData::Data(exif)) = image.aux_boxes().first_exif() {
        decoded.metadata.exif = exif
            .payload()
            .get(exif.tiff_header_offset() as usize..)
            .map(<[u8]>::to_vec);
    }

    if let AuxBoxData::Data(xmp) = image.aux_boxes().first_xml() {
        decoded.metadata.xmp = Some(xmp.to_vec());
    }
    if image.num_loaded_keyframes() > 1 {
        decoded.note_dropped(super::plain::LATER_FRAMES);
    }
    if header.ec_info.len() > usize::from(decoded.alpha) {
        decoded.note_dropped("every channel but colour and alpha");
    }
    Ok(decoded)
}
