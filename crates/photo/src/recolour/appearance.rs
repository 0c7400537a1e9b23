//! Colours as a lightness and a tint, for grading.

use frbary_core::colour::{Colour, decode_gamma, encode_gamma, light_of_oklab, oklab_of_light};
use nalgebra::Complex;

/// Light that is added before Oklab's cube root, as a screen's flare is. Without it the noise of
/// deep shadows would look strongly coloured.
const FLARE: f32 = 0.005;
/// The lightness of black, which is the cube root of that. White's is about 1.
pub const BLACK: f32 = 0.171;

/// A colour in Oklab.
#[derive(Clone, Copy, Debug)]
pub struct Appearance {
    pub lightness: f32,
    /// Its length is the chroma, and its angle the hue.
    pub tint: Complex<f32>,
}

impl Appearance {
    pub fn of(colour: Colour) -> Self {
        Self::under(colour, [0.0; 3])
    }

    /// After the log of each channel's light has been raised by these `gains`.
    pub fn under(colour: Colour, gains: Colour) -> Self {
        let light = [0, 1, 2].map(|c| decode_gamma(colour[c].max(0.0)) * gains[c].exp() + FLARE);
        let [lightness, a, b] = oklab_of_light(light.map(f64::from)).map(|x| x as f32);
        Self {
            lightness,
            tint: Complex::new(a, b),
        }
    }

    /// The sRGB colour, clipped to the gamut after these `gains`.
    pub fn colour_under(self, gains: Colour) -> Colour {
        let light = light_of_oklab([self.lightness, self.tint.re, self.tint.im].map(f64::from));
        [0, 1, 2]
            .map(|c| encode_gamma(((light[c] as f32 - FLARE) * gains[c].exp()).clamp(0.0, 1.0)))
    }

    pub fn colour(self) -> Colour {
        self.colour_under([0.0; 3])
    }
}

/// Rises in a straight line from 0 at `from` to 1 at `to`, and is level beyond them.
pub fn ramp(value: f32, [from, to]: [f32; 2]) -> f32 {
    ((value - from) / (to - from)).clamp(0.0, 1.0)
}

/// Nearly `value` while that is small, and never beyond plus or minus `limit`.
pub fn soft_limit(value: f32, limit: f32) -> f32 {
    limit * (value / limit).tanh()
}
