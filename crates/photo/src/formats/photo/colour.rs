//! ICC profiles for colours that a file states in some other way.

use crate::photo::profile::encoded;
use frbary_core::{Error, Result, ensure};
use moxcms::{Chromaticity, CicpProfile, ColorPrimaries, ColorProfile, ToneReprCurve};

fn with_curve(mut profile: ColorProfile, curve: Option<ToneReprCurve>) -> Vec<u8> {
    profile.red_trc.clone_from(&curve);
    profile.green_trc.clone_from(&curve);
    profile.blue_trc = curve;
    encoded(profile, "Source RGB")
}

fn power(exponent: f32) -> Option<ToneReprCurve> {
    Some(ToneReprCurve::Parametric(vec![exponent]))
}

pub(super) fn adobe_rgb() -> Vec<u8> {
    encoded(ColorProfile::new_adobe_rgb(), "Adobe RGB compatible")
}

/// From the code points of ITU-T H.273. `None` is sRGB.
pub(super) fn from_codes(primaries: u16, transfer: u16) -> Result<Option<Vec<u8>>> {
    ensure!(
        ![16, 18].contains(&transfer),
        "HDR in PQ or HLG is not read; export a standard-range picture"
    );
    let unknown = || {
        Error::invalid(format!(
            "the colour codes {primaries} and {transfer} are not read; export it as sRGB"
        ))
    };

    // Viewers show stills that have video's curves by sRGB's.
    let is_srgb_curve = [1, 2, 6, 13, 14, 15].contains(&transfer);
    let curve = match transfer {
        _ if is_srgb_curve => ColorProfile::new_srgb().red_trc,
        4 => power(2.2),
        5 => power(2.8),
        8 => power(1.0),
        _ => return Err(unknown()),
    };

    let profile = match primaries {
        1 | 2 if is_srgb_curve => return Ok(None),
        1 | 2 => ColorProfile::new_srgb(),
        4..=7 | 9 | 11 | 12 | 22 => ColorProfile::new_from_cicp(CicpProfile {
            color_primaries: (primaries as u8).try_into().map_err(|_| unknown())?,
            transfer_characteristics: moxcms::TransferCharacteristics::Srgb,
            matrix_coefficients: moxcms::MatrixCoefficients::Identity,
            full_range: true,
        }),
        _ => return Err(unknown()),
    };
    Ok(Some(with_curve(profile, curve)))
}

/// From PNG's encoding gamma, and its white, red, green and blue. `None` is sRGB, which most
/// programs write as a gamma of 1/2.2.
pub(super) fn from_gamma(gamma: Option<f32>, chromaticities: Option<[f32; 8]>) -> Option<Vec<u8>> {
    const SRGB: [f32; 8] = [0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06];
    let gamma = gamma.filter(|gamma| (0.05..20.0).contains(gamma));
    let other_colours = chromaticities.filter(|found| {
        found
            .iter()
            .zip(SRGB)
            .any(|(found, srgb)| (found - srgb).abs() > 0.002)
            && found[1] > 0.0
    });

    if other_colours.is_none() && gamma.is_none_or(|gamma| (gamma * 2.2 - 1.0).abs() < 0.02) {
        return None;
    }

    let mut profile = ColorProfile::new_srgb();
    if let Some(found) = other_colours {
        let [white, red, green, blue] =
            [0, 2, 4, 6].map(|at| Chromaticity::new(found[at], found[at + 1]));
        profile.update_rgb_colorimetry(white.to_xyyb(), ColorPrimaries { red, green, blue });
    }
    let curve = gamma.map_or(profile.red_trc.clone(), |gamma| power(gamma.recip()));
    Some(with_curve(profile, curve))
}
