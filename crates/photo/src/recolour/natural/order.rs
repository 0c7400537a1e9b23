//! The order of tones, which a grade keeps: what is darker in one photo is darker in the other.

use crate::recolour::highlights::CLIPPED;
use frbary_core::colour::{Colour, luma};

/// How far a look may take one hue out of order, as a share of the range of tones.
const LEEWAY: f32 = 0.3;
/// The share of places at each end whose tones may be wrong.
const STRAY: f32 = 0.01;
/// The brightness below which a look may have crushed unlike tones to one black.
pub const CRUSHED: f32 = 0.06;

/// The brightness of the same places in two photos, each in rising order.
pub struct ToneOrder([Vec<f32>; 2]);

impl ToneOrder {
    /// From the colours of places that are known to show the same.
    pub fn new(places: impl Iterator<Item = [Colour; 2]>) -> Self {
        let (first, second): (Vec<f32>, Vec<f32>) = places.map(|[a, b]| (luma(a), luma(b))).unzip();
        Self([first, second].map(|mut tones| {
            tones.sort_by(f32::total_cmp);
            let stray = (STRAY * tones.len() as f32) as usize;
            tones[stray..tones.len() - stray].to_vec()
        }))
    }

    /// Whether one thing could have these two `colours`: whether they rank about alike.
    pub fn admits(&self, colours: [Colour; 2]) -> bool {
        self.0[0].is_empty() || !(self.is_too_dark(1, colours) || self.is_too_dark(0, colours))
    }

    /// Whether the colour on one `side` ranks far below that on the other.
    fn is_too_dark(&self, side: usize, colours: [Colour; 2]) -> bool {
        // A clipped colour may be any amount brighter than it shows, and a crushed one darker.
        let is_clipped = colours[side].iter().any(|&level| level > CLIPPED);
        if is_clipped || luma(colours[1 - side]) < CRUSHED {
            return false;
        }
        let (tones, others) = (&self.0[side], &self.0[1 - side]);
        let rank = others.partition_point(|&tone| tone < luma(colours[1 - side]));
        let leeway = LEEWAY * (tones[tones.len() - 1] - tones[0]);
        rank > 0 && luma(colours[side]) < tones[rank - 1] - leeway
    }
}
