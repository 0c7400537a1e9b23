//! A colour lookup table with tetrahedral interpolation.

use crate::numeric::lanes::{LANES, gather, load};
use crate::photo::{Colour, Profile, Srgb, luma};
use fearless_simd::{Level, dispatch, f32x4, f32x16, i32x16, prelude::*};
use nalgebra::Matrix3;
use rayon::prelude::*;

/// The size that editors and cameras expect of a `.cube` file.
pub(crate) const SIDE: usize = 33;
/// How far apart neighbours along red, green and blue are numbered.
pub(super) const STRIDES: [usize; 3] = [1, SIDE, SIDE * SIDE];
/// Evenly spaced colours, `side` along each channel, red fastest.
pub(crate) fn lattice(side: usize) -> Vec<[f32; 3]> {
    let steps = || (0..side).map(|step| step as f32 / (side - 1) as f32);
    steps()
        .flat_map(|blue| steps().flat_map(move |green| steps().map(move |red| [red, green, blue])))
        .collect()
}

/// A colour map on one photo's stored values.
#[derive(Clone, Debug)]
pub struct Lut {
    /// Nodes along each channel. They span the levels up to `1 / zoom`.
    side: usize,
    pub(super) zoom: f32,
    /// The change at each node, red fastest, padded to a SIMD word.
    table: Vec<[f32; 4]>,
    /// The table is in sRGB, and values go through this profile on their way in and out.
    pub(crate) profile: Profile,
    /// The share that is kept of what a colour has beyond sRGB.
    beyond: f32,
    /// The strength of the edge-aware filter; 0 is off.
    pub(super) smoothing: f32,
    /// The linear map that the filter takes detail through.
    pub(super) slope: Matrix3<f32>,
    /// Whether the filter is the same for every photo.
    pub(super) steady: bool,
    /// Whether the filter must leave each pixel the luminance that the table gives it.
    pub(super) exact_luminance: bool,
}

/// The same map, stretching no direction by more than `most`.
pub(super) fn capped(slope: Matrix3<f32>, most: f32) -> Matrix3<f32> {
    let mut factors = slope.svd(true, true);
    factors.singular_values.apply(|gain| *gain = gain.min(most));
    factors.recompose().expect("both factors were asked for")
}

impl Lut {
    /// From the mapped colour at each node.
    pub(crate) fn new(side: usize, zoom: f32, mapped: &[Colour]) -> Self {
        let change = |(node, mapped): (Colour, &Colour)| {
            std::array::from_fn(|c| {
                if c < 3 {
                    mapped[c] - node[c] / zoom
                } else {
                    0.0
                }
            })
        };

        Self {
            side,
            zoom,
            table: lattice(side).into_iter().zip(mapped).map(change).collect(),
            profile: Profile::default(),
            beyond: 1.0,
            smoothing: 0.0,
            slope: Matrix3::identity(),
            steady: false,
            exact_luminance: false,
        }
    }

    /// Replaces each node's result by `change(node, result)`.
    pub(super) fn amend(&mut self, change: fn(Colour, Colour) -> Colour) {
        self.table
            .par_iter_mut()
            .zip(lattice(self.side))
            .for_each(|(entry, node)| {
                let node = node.map(|c| c / self.zoom);
                let mapped = change(node, std::array::from_fn(|c| node[c] + entry[c]));
                (0..3).for_each(|c| entry[c] = mapped[c] - node[c]);
            });
    }

    /// Makes the table act on values in `profile`. If it brings the primaries to nearly one tint,
    /// as a grey or flat target does, what lies beyond sRGB shrinks with them.
    pub(super) fn store_as(&mut self, profile: &Profile) {
        let primaries = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
            .map(|colour| colour.map(|c| c / self.zoom));
        let mapped = self.look_up(primaries.into());
        let tint = |[red, green, blue]: Colour| [red - green, blue - green];
        let apart = |a: usize| {
            let [here, there] = [a, (a + 1) % 3].map(|index| tint(mapped[index]));
            (here[0] - there[0]).hypot(here[1] - there[1])
        };

        // Unchanged primaries lie about 2 apart, so all is kept until they have come far closer.
        self.beyond = (2.0 * (0..3).map(apart).fold(0.0, f32::max)).min(1.0);
        self.profile = profile.clone();
    }

    pub(super) fn weaken(&mut self, strength: f32) {
        self.table
            .as_flattened_mut()
            .iter_mut()
            .for_each(|change| *change *= strength);
        self.beyond = 1.0 - strength * (1.0 - self.beyond);
    }

    /// Turns the filter on. Detail takes the map's mean slope over these colours, and gains no
    /// more in any direction than brightness does, so that it follows contrast and tints stay quiet.
    pub(super) fn filter_for(&mut self, colours: &[Srgb], masses: &[f64], smoothing: f32) {
        let step = 1.0 / (self.side - 1) as f32 / self.zoom;
        let lows: Vec<Colour> = colours
            .iter()
            .map(|colour| colour.0.map(|c| (c - 0.5 * step).clamp(0.0, 1.0 - step)))
            .collect();
        let before = self.look_up(lows.clone());
        let mut slope = Matrix3::zeros();
        for along in 0..3 {
            let mut highs = lows.clone();
            highs.iter_mut().for_each(|colour| colour[along] += step);
            for ((after, before), &mass) in self.look_up(highs).iter().zip(&before).zip(masses) {
                (0..3)
                    .for_each(|c| slope[(c, along)] += mass as f32 * (after[c] - before[c]) / step);
            }
        }

        self.slope = capped(slope, luma(slope.column_sum().into()).max(1.0));
        self.smoothing = smoothing;
    }

    /// Uses one filter for every photo, in place of choosing for each, so that frames match.
    #[must_use]
    pub fn steady(self) -> Self {
        Self {
            steady: true,
            ..self
        }
    }

    /// What to add to `stored` values, whose sRGB colours go from `before` to `after`.
    pub(super) fn stored_changes(
        &self,
        stored: &[Colour],
        before: &[Colour],
        after: &[Colour],
    ) -> Vec<Colour> {
        let before = self.profile.encode(before);
        let mut changes = self.profile.encode(after);
        for ((change, before), stored) in changes.iter_mut().zip(before).zip(stored) {
            (0..3).for_each(|c| {
                change[c] -= self.beyond * before[c] + (1.0 - self.beyond) * stored[c].min(1.0)
            });
        }
        changes
    }

    /// What the map adds to each of 16 colours.
    #[inline(always)]
    pub(super) fn changes<S: Simd>(&self, simd: S, colours: [f32x16<S>; 3]) -> [[f32; 4]; LANES] {
        let strides = [1, self.side, self.side * self.side].map(|stride| stride as f32);
        let mut first = f32x16::splat(simd, 0.0);
        let mut inside = colours;
        for c in 0..3 {
            let place = (colours[c] * self.zoom).max(0.0).min(1.0) * (self.side - 1) as f32;
            let cell = place.floor().min((self.side - 2) as f32);
            (first, inside[c]) = (cell.mul_add(strides[c], first), place - cell);
        }

        let [r, g, b] = inside;
        let high = r.max(g).max(b);
        let low = r.min(g).min(b);
        let middle = r + g + b - high - low;
        let last = first + strides.iter().sum::<f32>();
        let second = r.simd_eq(high).select(
            first + strides[0],
            g.simd_eq(high)
                .select(first + strides[1], first + strides[2]),
        );

        let third = r.simd_eq(low).select(
            last - strides[0],
            g.simd_eq(low).select(last - strides[1], last - strides[2]),
        );
        let corners: [i32x16<S>; 4] = [
            first.to_int(),
            second.to_int(),
            third.to_int(),
            last.to_int(),
        ];

        let shares = [-high + 1.0, high - middle, middle - low, low];
        let mut changes = [[0.0; 4]; LANES];
        for (lane, change) in changes.iter_mut().enumerate() {
            let mut sum = f32x4::splat(simd, 0.0);
            for (corner, share) in corners.iter().zip(&shares) {
                sum = f32x4::load_array_ref(simd, &self.table[corner[lane] as usize])
                    .mul_add(share[lane], sum);
            }
            *change = sum.to_array();
        }
        changes
    }

    /// The mapped colours, without the filter.
    pub fn map(&self, stored: Vec<[f32; 3]>) -> Vec<[f32; 3]> {
        if self.profile.is_srgb() {
            return self.look_up(stored);
        }
        let before = self.profile.decode(&stored);
        let changes = self.stored_changes(&stored, &before, &self.look_up(before.clone()));
        let sum = |(colour, change): (&Colour, Colour)| {
            std::array::from_fn(|c| (colour[c] + change[c]).clamp(0.0, 1.0))
        };
        stored.iter().zip(changes).map(sum).collect()
    }

    pub(super) fn look_up(&self, mut colours: Vec<Colour>) -> Vec<Colour> {
        let mut planes = [[0.0; LANES]; 3];
        for colours in colours.chunks_mut(LANES) {
            gather(colours.as_flattened(), &mut planes);
            let changes = dispatch!(Level::new(), simd => self.changes(simd, planes.map(|plane| load(simd, &plane))));
            for (colour, change) in colours.iter_mut().zip(changes) {
                *colour = std::array::from_fn(|c| (colour[c] + change[c]).clamp(0.0, 1.0));
            }
        }
        colours
    }
}
