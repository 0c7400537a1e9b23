//! ICC profiles. An RGB photo keeps its own profile and gamut; its change is worked out in sRGB.

use super::pixels::{Pixels, Sample, map_samples};
use frbary_core::colour::{Colour, decode_gamma, encode_gamma, luma};
use frbary_core::{Error, Result};
use moxcms::{
    ColorProfile, DataColorSpace, Layout, LocalizableString, ProfileText, TransformF32Executor,
    TransformOptions, Xyzd,
};
use rayon::prelude::*;
use std::sync::Arc;

type Transform = Arc<TransformF32Executor>;

/// What a photo's RGB values mean. The default is sRGB.
#[derive(Clone, Default)]
pub struct Profile {
    icc: Option<Vec<u8>>,
    /// To sRGB and back, unless the profile is sRGB.
    transforms: Option<[Transform; 2]>,
}

fn transform(from: &ColorProfile, layout: Layout, to: &ColorProfile) -> Result<Transform> {
    from.create_transform_f32(
        layout,
        to,
        Layout::Rgb,
        TransformOptions {
            prefer_fixed_point: false,
            allow_use_cicp_transfer: false,
            ..TransformOptions::default()
        },
    )
    .map_err(Error::invalid)
}

fn run(transform: &Transform, values: &[f32], count: usize) -> Result<Vec<[f32; 3]>> {
    let mut out = vec![[0.0f32; 3]; count];
    transform
        .transform(values, out.as_flattened_mut())
        .map_err(Error::invalid)?;
    Ok(out
        .into_iter()
        .map(|colour| colour.map(|c| c.clamp(0.0, 1.0)))
        .collect())
}

impl Profile {
    /// From the bytes of an RGB ICC profile that converts both ways.
    pub fn from_icc(icc: &[u8]) -> Result<Self> {
        let own = parse(icc, DataColorSpace::Rgb)?;
        let srgb = ColorProfile::new_srgb();
        let transforms = [
            transform(&own, Layout::Rgb, &srgb)?,
            transform(&srgb, Layout::Rgb, &own)?,
        ];

        let probes: Vec<f32> = (0..125)
            .flat_map(|i| [i % 5, i / 5 % 5, i / 25])
            .map(|step| 0.1 + 0.2 * step as f32)
            .collect();
        let is_srgb = run(&transforms[0], &probes, 125)?
            .as_flattened()
            .iter()
            .zip(&probes)
            .all(|(a, b)| (a - b).abs() < 1.0 / 255.0);
        Ok(Self {
            icc: Some(icc.to_vec()),
            transforms: (!is_srgb).then_some(transforms),
        })
    }

    /// Whether the values are sRGB.
    pub fn is_srgb(&self) -> bool {
        self.transforms.is_none()
    }

    /// The profile as ICC bytes.
    pub fn icc(&self) -> Vec<u8> {
        self.icc.clone().unwrap_or_else(srgb_icc)
    }

    /// Stored values as sRGB. Colours outside it are clipped.
    pub(crate) fn decode(&self, stored: &[Colour]) -> Vec<Colour> {
        self.convert(0, stored)
    }

    /// sRGB colours as stored values.
    pub(crate) fn encode(&self, colours: &[Colour]) -> Vec<Colour> {
        self.convert(1, colours)
    }

    fn convert(&self, direction: usize, colours: &[Colour]) -> Vec<Colour> {
        let clipped: Vec<Colour> = colours
            .iter()
            .map(|colour| colour.map(super::pixels::clipped))
            .collect();
        match &self.transforms {
            Some(transforms) => run(
                &transforms[direction],
                clipped.as_flattened(),
                colours.len(),
            )
            .expect("it converts RGB to RGB"),
            None => clipped,
        }
    }
}

impl std::fmt::Debug for Profile {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Profile")
            .field("is_srgb", &self.is_srgb())
            .finish()
    }
}

fn srgb_icc() -> Vec<u8> {
    encoded(ColorProfile::new_srgb(), "sRGB")
}

/// A profile's bytes, mended so that strict readers such as libpng accept them.
pub(crate) fn encoded(mut profile: ColorProfile, name: &str) -> Vec<u8> {
    // Texts of even length keep every tag on a four-byte boundary.
    let text = |text: &str| {
        Some(ProfileText::Localizable(vec![LocalizableString::new(
            "en".into(),
            "US".into(),
            text.into(),
        )]))
    };

    profile.cicp = None;
    profile.description = text(name);
    profile.copyright = text("No copyright");
    profile.media_white_point = Some(Xyzd {
        x: 0.9642,
        y: 1.0,
        z: 0.8249,
    });

    let mut bytes = profile.encode().expect("a matrix profile encodes");
    // A fixed date, or every output would differ, and the D50 illuminant to the last bit.
    bytes[24..36].copy_from_slice(&[0x07, 0xd0, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0]);
    bytes[68..80].copy_from_slice(
        [0xf6d6u32, 0x1_0000, 0xd32d]
            .map(u32::to_be_bytes)
            .as_flattened(),
    );
    bytes
}

fn parse(icc: &[u8], space: DataColorSpace) -> Result<ColorProfile> {
    let profile = ColorProfile::new_from_slice(icc).map_err(Error::invalid)?;
    frbary_core::ensure!(
        profile.color_space == space,
        "it is for {:?} pixels, not {space:?}",
        profile.color_space
    );
    Ok(profile)
}

/// Converts pixels of `inks` colour channels (1 grey, 3 RGB, 4 CMYK), and alpha if any, to sRGB.
/// Without a profile grey and RGB are sRGB already, and CMYK is taken as ideal inks.
pub(crate) fn flatten(
    pixels: &Pixels,
    inks: usize,
    alpha: bool,
    icc: Option<&[u8]>,
) -> Result<Pixels> {
    let (space, layout) = match inks {
        1 => (DataColorSpace::Gray, Layout::Gray),
        3 => (DataColorSpace::Rgb, Layout::Rgb),
        _ => (DataColorSpace::Cmyk, Layout::Rgba),
    };

    let transform = icc
        .map(|icc| transform(&parse(icc, space)?, layout, &ColorProfile::new_srgb()))
        .transpose()?;
    // Full ink is only a dark grey. As editors do, that is stretched to black.
    let black = match &transform {
        Some(transform) if inks == 4 => {
            luma(run(transform, &[1.0; 4], 1)?[0].map(decode_gamma)).min(0.18)
        }
        _ => 0.0,
    };

    let deepened = |level: f32| {
        if black > 0.0 {
            encode_gamma(((decode_gamma(level) - black) / (1.0 - black)).max(0.0))
        } else {
            level
        }
    };

    let plain = |ink: &[f32]| {
        std::array::from_fn(|c| {
            if inks == 4 {
                (1.0 - ink[c]) * (1.0 - ink[3])
            } else {
                ink[c % inks]
            }
        })
    };

    let (from, to) = (inks + usize::from(alpha), 3 + usize::from(alpha));
    Ok(map_samples!(pixels, samples => {
        let mut result = vec![Default::default(); samples.len() / from * to];
        result.par_chunks_mut(4096 * to).zip(samples.par_chunks(4096 * from)).try_for_each(|(result, samples)| -> Result<()> {
            let values: Vec<f32> = samples.chunks_exact(from).flat_map(|pixel| &pixel[..inks]).map(|sample| sample.unit()).collect();
            let colours = transform.as_ref().map_or_else(|| Ok(values.chunks_exact(inks).map(plain).collect()), |transform| run(transform, &values, values.len() / inks))?;
            for ((out, pixel), colour) in result.chunks_exact_mut(to).zip(samples.chunks_exact(from)).zip(colours) {
                out[..3].copy_from_slice(&colour.map(deepened).map(Sample::nearest));
                out[3..].copy_from_slice(&pixel[inks..]);
            }
            Ok(())
        })?;
        result
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_embedded_srgb_profile_is_srgb_with_aligned_tags() {
        let icc = srgb_icc();
        assert!(Profile::from_icc(&icc).unwrap().is_srgb());
        let offsets = icc[132..]
            .chunks(12)
            .take(icc[131].into())
            .map(|tag| tag[7]);
        assert!(
            offsets
                .chain([icc.len() as u8])
                .all(|offset| offset % 4 == 0)
        );
    }
}
