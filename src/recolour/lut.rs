//! A colour table, as it is applied to one photo: through its profile, and perhaps filtered.

use super::table::Table;
use crate::photo::{Colour, Profile, Srgb, luma};
use nalgebra::Matrix3;

/// How far below full scale a channel begins to count as clipped.
pub(super) const HEADROOM: f32 = 0.03;

/// Whether a channel is at or near full scale, so that it holds no detail.
pub(super) fn is_clipped(colour: Colour) -> bool {
    colour.iter().any(|&level| level > 1.0 - HEADROOM)
}

/// A colour map on one photo's stored values.
#[derive(Clone, Debug)]
pub struct Lut {
    pub(crate) table: Table,
    pub(crate) storage: Storage,
    pub(crate) filtering: Option<Filtering>,
    /// Whether a plain backdrop changes too, as it does under a table that was given whole.
    pub(crate) changes_backdrop: bool,
}

/// How a photo stores the sRGB colours that a table acts on.
#[derive(Clone, Debug)]
pub(crate) struct Storage {
    pub profile: Profile,
    /// The share that is kept of what a colour has beyond sRGB.
    pub beyond: f32,
}

/// The settings of the edge-aware filter.
#[derive(Clone, Debug)]
pub(crate) struct Filtering {
    pub smoothness: f32,
    /// The linear map that detail goes through.
    pub slope: Matrix3<f32>,
    /// Whether the filter is the same for every photo.
    pub is_steady: bool,
    /// Whether each pixel must keep the luminance that the table gives it.
    pub keeps_luminance: bool,
}

/// The same map, stretching no direction by more than `most`.
pub(super) fn capped(slope: Matrix3<f32>, most: f32) -> Matrix3<f32> {
    let mut factors = slope.svd(true, true);
    factors.singular_values.apply(|gain| *gain = gain.min(most));
    factors.recompose().expect("both factors were asked for")
}

impl Storage {
    /// If the `table` brings the primaries to nearly one tint, as a grey or flat target does, what
    /// lies beyond sRGB shrinks with them, as far as `strength` says.
    pub(super) fn new(profile: &Profile, table: &Table, strength: f32) -> Self {
        let primaries = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
            .map(|colour| colour.map(|c| c / table.zoom));
        let mapped = table.look_up(primaries.into());
        let tint = |[red, green, blue]: Colour| [red - green, blue - green];
        let apart = |a: usize| {
            let [here, there] = [a, (a + 1) % 3].map(|index| tint(mapped[index]));
            (here[0] - there[0]).hypot(here[1] - there[1])
        };

        // Unchanged primaries lie about 2 apart, so all is kept until they have come far closer.
        let kept = (2.0 * (0..3).map(apart).fold(0.0, f32::max)).min(1.0);
        Self {
            profile: profile.clone(),
            beyond: 1.0 - strength * (1.0 - kept),
        }
    }

    /// What to add to `stored` values, whose sRGB colours go from `before` to `after`.
    pub(super) fn changes(
        &self,
        stored: &[Colour],
        before: &[Colour],
        after: &[Colour],
    ) -> Vec<Colour> {
        let before = self.profile.encode(before);
        let mut changes = self.profile.encode(after);
        for ((change, before), stored) in changes.iter_mut().zip(before).zip(stored) {
            for c in 0..3 {
                change[c] -= self.beyond * before[c] + (1.0 - self.beyond) * stored[c].min(1.0);
            }
        }
        changes
    }
}

/// The slope for detail: the table's mean over these colours, but gaining no more in any direction
/// than brightness does, so that detail follows contrast and tints stay quiet.
pub(super) fn detail_slope(table: &Table, colours: &[Srgb], masses: &[f64]) -> Matrix3<f32> {
    // Clipped colours have no detail, and count only if there are no others.
    let say = |(colour, mass): (&Srgb, &f64)| mass * if is_clipped(colour.0) { 1e-3 } else { 1.0 };
    let masses: Vec<f64> = colours.iter().zip(masses).map(say).collect();
    let total: f64 = masses.iter().sum();
    let step = table.spacing();
    let low = |colour: &Srgb| colour.0.map(|c| (c - 0.5 * step).clamp(0.0, 1.0 - step));
    let lows: Vec<Colour> = colours.iter().map(low).collect();
    let before = table.look_up(lows.clone());
    let mut slope = Matrix3::zeros();
    for along in 0..3 {
        let mut highs = lows.clone();
        for colour in &mut highs {
            colour[along] += step;
        }
        for ((after, before), &mass) in table.look_up(highs).iter().zip(&before).zip(&masses) {
            for c in 0..3 {
                slope[(c, along)] += (mass / total) as f32 * (after[c] - before[c]) / step;
            }
        }
    }
    capped(slope, luma(slope.column_sum().into()).max(1.0))
}

impl From<Table> for Lut {
    /// It acts on every stored value as it is, as in other programs.
    fn from(table: Table) -> Self {
        Self {
            table,
            storage: Storage {
                profile: Profile::default(),
                beyond: 1.0,
            },
            filtering: None,
            changes_backdrop: true,
        }
    }
}

impl Lut {
    /// Uses one filter for every photo, in place of choosing for each, so that frames match.
    #[must_use]
    pub fn steady(mut self) -> Self {
        if let Some(filtering) = &mut self.filtering {
            filtering.is_steady = true;
        }
        self
    }

    /// Whether a pixel's result depends on its neighbours.
    pub(crate) fn is_filtered(&self) -> bool {
        self.filtering.is_some()
    }

    /// Maps a row of sRGB reds, of greens and of blues, without the filter.
    pub(crate) fn map_planes(&self, planes: &mut [Vec<f32>; 3]) {
        self.table.look_up_planes(planes);
    }

    /// The mapped colours, without the filter.
    pub fn map(&self, stored: Vec<[f32; 3]>) -> Vec<[f32; 3]> {
        if self.storage.profile.is_srgb() {
            return self.table.look_up(stored);
        }
        let before = self.storage.profile.decode(&stored);
        let changes = self
            .storage
            .changes(&stored, &before, &self.table.look_up(before.clone()));
        let sum = |(colour, change): (&Colour, Colour)| {
            std::array::from_fn(|c| (colour[c] + change[c]).clamp(0.0, 1.0))
        };
        stored.iter().zip(changes).map(sum).collect()
    }
}
