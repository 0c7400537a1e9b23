//! The curves between linear light and an RGB table's levels.

use frbary_core::colour::{decode_gamma, encode_gamma};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Gamma {
    Linear,
    Srgb,
    /// A power, but for a cubic that limits its slope near black.
    Power(f32),
    Rec709,
}

/// By their numbers in a table.
pub(super) const GAMMAS: [Gamma; 5] = [
    Gamma::Linear,
    Gamma::Srgb,
    Gamma::Power(1.8),
    Gamma::Power(2.2),
    Gamma::Rec709,
];
const SLOPE_AT_BLACK: f32 = 32.0;

impl Gamma {
    pub fn encode(self, light: f32) -> f32 {
        match self {
            Self::Linear => light,
            Self::Srgb => encode_gamma(light),
            Self::Rec709 if light < 0.018_054 => 4.5 * light,
            Self::Rec709 => 1.099_297 * light.powf(0.45) - 0.099_297,
            Self::Power(power) => {
                // Twice as far as where the first slope would meet the power.
                let knee = 2.0 * SLOPE_AT_BLACK.powf(power / (1.0 - power));
                if light >= knee {
                    return light.powf(power.recip());
                }
                let (t, top) = (light / knee, knee.powf(power.recip()));
                SLOPE_AT_BLACK * light * (1.0 - t).powi(2)
                    + top * t * t * (3.0 - 2.0 * t + (t - 1.0) / power)
            }
        }
    }

    pub fn decode(self, level: f32) -> f32 {
        match self {
            Self::Linear => level,
            Self::Srgb => decode_gamma(level),
            Self::Power(_) | Self::Rec709 => {
                let [mut low, mut high] = [0.0f32, 1.0];
                for _ in 0..26 {
                    let middle = low.midpoint(high);
                    if self.encode(middle) < level {
                        low = middle;
                    } else {
                        high = middle;
                    }
                }
                low.midpoint(high)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_curve_rises_from_black_to_white_without_a_jump_and_is_undone() {
        for gamma in GAMMAS {
            let mut last = 0.0;
            for light in (1..=4000u16).map(|step| (f32::from(step) / 4000.0).powi(2)) {
                let level = gamma.encode(light);
                assert!(level > last && level - last < 0.001, "{light}");
                assert!((gamma.decode(level) - light).abs() < 1e-5, "{light}");
                last = level;
            }
            assert!((last - 1.0).abs() < 1e-5);
        }
        assert!((Gamma::Power(2.2).encode(1e-6) / 32e-6 - 1.0).abs() < 1e-3);
    }
}
