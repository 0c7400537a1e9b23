//! HEIC's codec. heic-rs reads the 4:2:0 of phones, with its tiles and slices, and heic-decoder
//! the 4:2:2 and 4:4:4 of cameras.

use super::coded_colours;
use crate::formats::photo::raster::damaged;
use crate::photo::check_size;
use frbary_core::{Error, Result, ensure};
use heic_decoder::HeifError;
use heic_decoder::hevc::ctu::Plane;
use heic_decoder::isobmff::{HevcDecoderConfig, HevcNalArray, ResolvedImage};
use heic_rs::hevc::Frame;
use heic_rs::props::hvcc::{HevcConfig, NAL_SPS};
use heic_rs::{ChromaFormat, Nclx};

/// The colours that the stream states, or that H.265 implies where it is silent.
pub(super) fn colours(config: &HevcConfig) -> Option<Nclx> {
    let sets = config
        .arrays
        .iter()
        .find(|array| array.nal_type == NAL_SPS)?;
    let set = scuffle_h265::SpsNALUnit::parse(*sets.nals.first()?)
        .ok()?
        .rbsp;
    let signal = set
        .vui_parameters
        .map(|usability| usability.video_signal_type)
        .unwrap_or_default();
    Some(coded_colours(
        signal.colour_primaries.into(),
        signal.transfer_characteristics.into(),
        signal.matrix_coeffs.into(),
        signal.video_full_range_flag,
    ))
}

fn decode_full_chroma(config: &HevcConfig, data: &[u8], chroma: ChromaFormat) -> Result<Frame> {
    let arrays = config.arrays.iter().map(|array| HevcNalArray {
        nal_unit_type: array.nal_type,
        nalus: array.nals.iter().map(|unit| unit.to_vec()).collect(),
    });
    let image = ResolvedImage {
        hevc_config: HevcDecoderConfig {
            length_size_minus_one: config.length_size - 1,
            arrays: arrays.collect(),
            ..HevcDecoderConfig::default()
        },
        data: data.into(),
    };
    let is_halved = chroma == ChromaFormat::Yuv422;
    let (set, picture) = heic_decoder::decode_one_image(&image).map_err(|error| match error {
        HeifError::Unsupported(tool) => Error::invalid(format!(
            "this {} HEIC uses a coding tool that is not read ({tool}); convert it with `heif-convert FILE out.png`",
            if is_halved { "4:2:2" } else { "4:4:4" }
        )),
        other => damaged(other),
    })?;
    ensure!(
        set.bit_depth_luma == set.bit_depth_chroma,
        "HEIC whose brightness and colour differ in depth is not read; convert it with `heif-convert FILE out.png`"
    );

    let [left, right, top, bottom] = set.conformance_window;
    let y_stride = picture.y.width as u32;
    let c_stride = picture.cb.width as u32;
    let cropped = |plane: Plane, left: u32| {
        let first = top as usize * plane.width + left as usize;
        let mut samples =
            Vec::from_iter(plane.into_samples().into_iter().map(|sample| sample as u16));
        let first = first.min(samples.len());
        samples.rotate_left(first);
        samples
    };
    let chroma_left = left >> u32::from(is_halved);
    Ok(Frame {
        width: y_stride.saturating_sub(left + right),
        height: (picture.y.height as u32).saturating_sub(top + bottom),
        bit_depth: set.bit_depth_luma as u8,
        chroma,
        y: cropped(picture.y, left),
        cb: cropped(picture.cb, chroma_left),
        cr: cropped(picture.cr, chroma_left),
        y_stride,
        c_stride,
    })
}

pub(super) fn decode(config: &HevcConfig, data: &[u8]) -> Result<Frame> {
    let sets = config.parameter_sets();
    let coded = heic_rs::hevc::probe(&sets).map_err(damaged)?;
    check_size(coded.width as usize, coded.height as usize)?;
    match coded.chroma {
        ChromaFormat::Yuv422 | ChromaFormat::Yuv444 => {
            decode_full_chroma(config, data, coded.chroma)
        }
        _ => heic_rs::hevc::decode_still(&sets, &config.split_nals(data).map_err(damaged)?)
            .map_err(damaged),
    }
}
