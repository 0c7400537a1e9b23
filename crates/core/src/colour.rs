//! The colour spaces in which palettes are averaged.

use crate::numeric::points::{Bounds, Points};
use serde::{Deserialize, Serialize};

/// Red, green and blue, from 0 to 1.
pub type Colour = [f32; 3];

/// The linear light of an sRGB level. Both curves continue past 0 and 1.
pub fn decode_gamma(level: f32) -> f32 {
    if level <= 0.04045 {
        level / 12.92
    } else {
        ((level + 0.055) / 1.055).powf(2.4)
    }
}

/// The sRGB level of some linear light.
pub fn encode_gamma(light: f32) -> f32 {
    if light <= 0.003_130_8 {
        12.92 * light
    } else {
        1.055 * light.powf(1.0 / 2.4) - 0.055
    }
}

/// Brightness, by the weights of Rec. 709. It is exact for a grey.
pub fn luma([red, green, blue]: Colour) -> f32 {
    green + 0.2126 * (red - green) + 0.0722 * (blue - green)
}

/// A colour as gamma-encoded sRGB, each channel in `[0, 1]`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Srgb(pub [f32; 3]);

/// The coordinates in which distances between colours are measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum ColourSpace {
    /// Gamma-encoded sRGB in the unit cube.
    #[default]
    Srgb,
    /// Oklab, where equal distances look about equally different.
    Oklab,
}

// The matrices of Bjorn Ottosson's definition of Oklab.
const RGB_TO_CONES: [[f64; 3]; 3] = [
    [0.4122214708, 0.5363325363, 0.0514459929],
    [0.2119034982, 0.6806995451, 0.1073969566],
    [0.0883024619, 0.2817188376, 0.6299787005],
];
const CONES_TO_LAB: [[f64; 3]; 3] = [
    [0.2104542553, 0.7936177850, -0.0040720468],
    [1.9779984951, -2.4285922050, 0.4505937099],
    [0.0259040371, 0.7827717662, -0.8086757660],
];
const LAB_TO_CONES: [[f64; 3]; 3] = [
    [1.0, 0.3963377774, 0.2158037573],
    [1.0, -0.1055613458, -0.0638541728],
    [1.0, -0.0894841775, -1.2914855480],
];
const CONES_TO_RGB: [[f64; 3]; 3] = [
    [4.0767416621, -3.3077115913, 0.2309699292],
    [-1.2684380046, 2.6097574011, -0.3413193965],
    [-0.0041960863, -0.7034186147, 1.7076147010],
];

fn multiply(matrix: &[[f64; 3]; 3], v: [f64; 3]) -> [f64; 3] {
    matrix.map(|row| row[0] * v[0] + row[1] * v[1] + row[2] * v[2])
}

/// Oklab's coordinates of linear sRGB light, which may lie outside the gamut.
pub fn oklab_of_light(light: [f64; 3]) -> [f64; 3] {
    multiply(&CONES_TO_LAB, multiply(&RGB_TO_CONES, light).map(f64::cbrt))
}

/// The inverse of [`oklab_of_light`].
pub fn light_of_oklab(point: [f64; 3]) -> [f64; 3] {
    multiply(
        &CONES_TO_RGB,
        multiply(&LAB_TO_CONES, point).map(|c| c.powi(3)),
    )
}

impl Srgb {
    /// Linear light.
    pub(crate) fn linear(self) -> [f64; 3] {
        self.0.map(|level| decode_gamma(level).into())
    }

    pub(crate) fn from_linear(light: [f64; 3]) -> Self {
        Self(light.map(|light| encode_gamma(light as f32).clamp(0.0, 1.0)))
    }

    /// The nearest 8-bit value.
    pub fn bytes(self) -> [u8; 3] {
        self.0.map(|c| (c * 255.0).round() as u8)
    }
}

impl ColourSpace {
    /// The colour's coordinates in this space.
    pub fn encode(self, colour: Srgb) -> [f64; 3] {
        match self {
            Self::Srgb => colour.0.map(f64::from),
            Self::Oklab => oklab_of_light(colour.linear()),
        }
    }

    /// The colour at a point of this space, clipped to the sRGB gamut.
    pub fn decode(self, point: [f64; 3]) -> Srgb {
        match self {
            Self::Srgb => Srgb(point.map(|c| c.clamp(0.0, 1.0) as f32)),
            Self::Oklab => Srgb::from_linear(light_of_oklab(point)),
        }
    }

    /// The colours at three-dimensional `points`.
    #[doc(hidden)]
    pub fn colours(self, points: &Points) -> Vec<Srgb> {
        points
            .values()
            .as_chunks()
            .0
            .iter()
            .map(|&point| self.decode(point))
            .collect()
    }

    /// Whether the point could be the mean of some colours.
    #[doc(hidden)]
    pub fn is_near(self, point: &[f64]) -> bool {
        self.gamut().map(|_, x| 1.02 * x - 0.01).contains(point)
    }

    /// A box that holds every sRGB colour.
    pub(crate) fn gamut(self) -> Bounds {
        match self {
            Self::Srgb => Bounds::unit(3),
            Self::Oklab => Bounds {
                lower: vec![0.0, -0.4, -0.4],
                upper: vec![1.0, 0.4, 0.4],
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::colour::*;

    #[test]
    fn oklab_has_the_published_red_and_round_trips() {
        let red = ColourSpace::Oklab.encode(Srgb([1.0, 0.0, 0.0]));
        assert!(
            red.iter()
                .zip([0.62796, 0.22486, 0.12585])
                .all(|(a, b)| (a - b).abs() < 1e-4),
            "{red:?}"
        );

        for code in (0..1u32 << 24).step_by(9973) {
            let [r, g, b, _] = code.to_le_bytes();
            let colour = Srgb([r, g, b].map(|c| f32::from(c) / 255.0));
            assert_eq!(
                ColourSpace::Oklab
                    .decode(ColourSpace::Oklab.encode(colour))
                    .bytes(),
                [r, g, b]
            );
        }
    }
}
