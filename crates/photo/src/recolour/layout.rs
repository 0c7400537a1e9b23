//! Whether two photos that share a palette have its colours in like places.

use super::table::zoom;
use crate::photo::Photo;
use crate::photo::window::gap;
use frbary_core::colour::Colour;

/// The longest side of the copy that is compared.
const SIDE: usize = 40;
/// A colour is out of place if the other photo has none within this of it at a like height,
/// which is one within this share of the photo's.
const NEAR_COLOUR: f32 = 0.08;
const NEAR_HEIGHT: f32 = 0.15;
/// The share of a photo out of place from which that is seen.
const NOTICEABLE: f32 = 0.05;

/// A photo's colours, each with its height.
#[derive(Clone, Debug, Default)]
pub struct Layout(Vec<(Colour, f32)>);

impl Layout {
    /// Of the picture inside any border.
    pub fn new(photo: &Photo) -> Self {
        if photo.is_blank() {
            return Self::default();
        }
        let (width, pixels) = photo.shrunk(SIDE, None);
        let rows = (pixels.len() / width) as f32;
        let mut placed = Vec::new();
        for (index, (colour, opacity)) in pixels.into_iter().enumerate() {
            if opacity > 0.5 {
                placed.push((colour, ((index / width) as f32 + 0.5) / rows));
            }
        }
        Self(placed)
    }

    /// Whether much of this photo has colours that the `other` has only higher up or lower down.
    /// Then the sky's have gone to the ground, or the like, and matching by subject would help.
    pub fn differs_from(&self, other: &Self) -> bool {
        let near = NEAR_COLOUR / zoom(&Vec::from_iter(other.0.iter().map(|own| own.0)));
        let mut misplaced = 0;
        for &(colour, height) in &self.0 {
            let alike = other.0.iter().filter(|own| gap(own.0, colour) < near);
            let apart = alike.map(|own| (own.1 - height).abs()).reduce(f32::min);
            misplaced += usize::from(apart.is_some_and(|apart| apart > NEAR_HEIGHT));
        }
        misplaced as f32 > NOTICEABLE * self.0.len() as f32
    }
}
