//! A photo's style: where its blacks, whites, greys and hues lie, whatever it shows of each.
//!
//! All but the cast itself is measured with the cast taken off. Every figure is a mean over the
//! photo, so the style of several photos is the mean of theirs.

use crate::recolour::appearance::Appearance;
use crate::recolour::skin::{self, SkinShares};
use frbary_core::colour::Colour;
use frbary_core::numeric::quantile::quantiles;
use nalgebra::{Complex, RowSVector, SMatrix};

/// The shares at which quantiles are taken: close together near black and white, where looks differ most.
pub const SHARES: [f32; 9] = [0.003, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.997];
/// Greys are found among the shadows, the middle tones and the highlights.
pub const ZONES: usize = 3;
pub const HUES: usize = 12;
/// Colours are counted in a lattice of this side. Each cell weighs as its count to this power, so
/// that a wall does not outvote a face.
const CELLS: usize = 16;
const TEMPERING: f32 = 0.6;
/// The most colours that greys and hues are measured from.
const MOST_COLOURS: usize = 8192;
/// The chroma within about which a colour is a grey, and that at which its hue counts half.
const GREY: f32 = 0.02;
const COLOURFUL: f32 = 0.26;
/// The concentration of the von Mises window about each hue.
const CONCENTRATION: f32 = 13.0;
/// Under an edit of tone, chroma follows lightness by about this power.
pub const CHROMA_POWER: f32 = 0.4;

/// A weighted sum over colours: of 1, of some value, and of a tint's two coordinates.
type Sums<const COUNT: usize> = SMatrix<f32, 4, COUNT>;

/// The weighted mean of some colours' value and tint, and their share of the photo.
#[derive(Clone, Copy)]
pub struct Mean {
    pub share: f32,
    pub value: f32,
    pub tint: Complex<f32>,
}

fn means<const COUNT: usize>(sums: &Sums<COUNT>) -> [Mean; COUNT] {
    std::array::from_fn(|column| {
        let [share, value, a, b] = sums.column(column).into();
        Mean {
            share,
            value: value / (share + 1e-6),
            tint: Complex::new(a, b) / (share + 1e-6),
        }
    })
}

fn terms(value: f32, tint: Complex<f32>) -> Sums<1> {
    [1.0, value, tint.re, tint.im].into()
}

/// For each of the hues, the von Mises window of this `concentration` at a `tint`. Its peak is 1.
pub fn hue_windows(tint: Complex<f32>, concentration: f32) -> [f32; HUES] {
    let (hue, step) = (tint.arg(), std::f32::consts::TAU / HUES as f32);
    std::array::from_fn(|sector| (concentration * ((hue - step * sector as f32).cos() - 1.0)).exp())
}

/// The `colours`, with less weight for those that the photo has much of.
fn tempered(colours: &[(Colour, f32)]) -> Vec<(Colour, f32)> {
    let cell = |colour: Colour| {
        let steps = colour.map(|level| ((level * CELLS as f32) as usize).min(CELLS - 1));
        (steps[0] * CELLS + steps[1]) * CELLS + steps[2]
    };
    let mut counts = vec![f32::MIN_POSITIVE; CELLS.pow(3)];
    for &(colour, weight) in colours {
        counts[cell(colour)] += weight;
    }
    let factors = Vec::from_iter(counts.iter().map(|count| count.powf(TEMPERING - 1.0)));
    let tempered = |&(colour, weight): &(Colour, f32)| (colour, weight * factors[cell(colour)]);
    colours.iter().map(tempered).collect()
}

#[derive(Clone, Debug)]
pub struct Style {
    /// The log of each channel's gain in the photo's light.
    pub cast: Colour,
    /// For each of the [`SHARES`], the colour that has each channel's quantile.
    quantiles: Sums<{ SHARES.len() }>,
    greys: Sums<ZONES>,
    hues: Sums<HUES>,
    pub skin: SkinShares,
}

impl Style {
    /// Of weighted `colours` that have this `cast`.
    pub fn new(colours: &[(Colour, f32)], cast: Colour) -> Self {
        let (colours, balancing) = (tempered(colours), cast.map(|gain| -gain));
        let mut style = Self::empty(cast);
        let channels = [0, 1, 2].map(|c| {
            let levels = colours.iter().map(|(colour, weight)| (colour[c], *weight));
            quantiles(levels.collect(), SHARES)
        });
        for (share, mut sums) in style.quantiles.column_iter_mut().enumerate() {
            let colour = Appearance::under(channels.map(|own| own[share]), balancing);
            sums.copy_from(&terms(colour.lightness, colour.tint));
        }

        let [black, .., white] = style.quantiles().map(|quantile| quantile.value);
        let picks = (colours.iter()).step_by(colours.len().div_ceil(MOST_COLOURS) | 1);
        let total: f32 = picks.clone().map(|pick| pick.1).sum();
        for &(colour, weight) in picks {
            let (shot, balanced) = (Appearance::of(colour), Appearance::under(colour, balancing));
            let height = (balanced.lightness - black) / (white - black + 0.02);
            style.count(balanced, height.clamp(0.0, 1.0), weight / total);
            let likeness = skin::likeness(shot).max(skin::likeness(balanced));
            style.skin.add(shot.lightness, likeness * weight / total);
        }
        style
    }

    fn empty(cast: Colour) -> Self {
        Self {
            cast,
            quantiles: Sums::zeros(),
            greys: Sums::zeros(),
            hues: Sums::zeros(),
            skin: SkinShares::default(),
        }
    }

    /// Adds a colour that lies at this `height` between the photo's black and its white.
    fn count(&mut self, Appearance { lightness, tint }: Appearance, height: f32, share: f32) {
        let chroma = tint.norm().max(1e-4);
        let zones = [
            (1.0 - height).powi(2),
            2.0 * height * (1.0 - height),
            height * height,
        ];
        let greyness = (-0.5 * (chroma / GREY).powi(2)).exp();
        self.greys += terms(lightness, tint) * RowSVector::from(zones) * (share * greyness);

        let saturation = (chroma / lightness.powf(CHROMA_POWER) + 0.01).ln();
        let colourfulness = 1.0 / (1.0 + (COLOURFUL / chroma).powi(2));
        let windows = RowSVector::from(hue_windows(tint, CONCENTRATION));
        self.hues += terms(saturation, tint / chroma) * windows * (share * colourfulness);
    }

    /// Of several, by weights that need not sum to 1.
    pub fn mean<'a>(parts: impl Iterator<Item = (&'a Self, f32)> + Clone) -> Self {
        let total: f32 = parts.clone().map(|part| part.1).sum();
        let mut mean = Self::empty([0.0; 3]);
        for (own, weight) in parts {
            let share = weight / total;
            mean.cast = [0, 1, 2].map(|c| mean.cast[c] + share * own.cast[c]);
            mean.quantiles += own.quantiles * share;
            mean.greys += own.greys * share;
            mean.hues += own.hues * share;
            mean.skin.0 = std::array::from_fn(|band| mean.skin.0[band] + share * own.skin.0[band]);
        }
        mean
    }

    /// The lightness and tint at each of the [`SHARES`].
    pub fn quantiles(&self) -> [Mean; SHARES.len()] {
        means(&self.quantiles)
    }

    /// The lightness and tint of the greys in each zone.
    pub fn greys(&self) -> [Mean; ZONES] {
        means(&self.greys)
    }

    /// For the colours about each hue, the log of their saturation, and their mean direction.
    pub fn hues(&self) -> [Mean; HUES] {
        means(&self.hues)
    }
}
