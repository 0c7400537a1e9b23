//! A 33-node colour lookup table with tetrahedral interpolation.

use super::LookOptions;
use crate::numeric::lanes::{LANES, gather, load};
use fearless_simd::{Level, dispatch, f32x4, f32x16, i32x16, prelude::*};
use nalgebra::Matrix3;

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
    /// The change at each node, red fastest, padded to a SIMD word.
    table: Vec<[f32; 4]>,
    /// The strength of the edge-aware filter; 0 is off.
    pub(super) smoothing: f32,
    /// What the filter adds to detail, as a matrix on it.
    pub(super) detail_change: [[f32; 3]; 3],
    /// Whether the filter is the same for every photo.
    pub(super) steady: bool,
    pub(crate) srgb: bool,
}

impl Lut {
    /// From the mapped colour at each node, and the slope that detail is mapped by.
    pub(super) fn new(
        mapped: &[[f32; 3]],
        slope: Matrix3<f32>,
        options: LookOptions,
        srgb: bool,
    ) -> Self {
        let change = |(node, mapped): ([f32; 3], &[f32; 3])| {
            std::array::from_fn(|c| {
                if c < 3 {
                    options.strength * (mapped[c] - node[c])
                } else {
                    0.0
                }
            })
        };

        Self {
            table: Self::nodes().into_iter().zip(mapped).map(change).collect(),
            smoothing: if options.filter {
                options.smoothness
            } else {
                0.0
            },
            detail_change: ((slope - Matrix3::identity()) * options.strength)
                .transpose()
                .into(),
            steady: false,
            srgb,
        }
    }

    /// A bare table, for looking colours up.
    pub(super) fn plain(mapped: &[[f32; 3]]) -> Self {
        Self::new(mapped, Matrix3::identity(), LookOptions::default(), true)
    }

    /// Uses one filter for every photo, in place of choosing for each, so that frames match.
    #[must_use]
    pub fn steady(self) -> Self {
        Self {
            steady: true,
            ..self
        }
    }

    /// The colour of every node.
    pub(crate) fn nodes() -> Vec<[f32; 3]> {
        lattice(SIDE)
    }

    /// What the map adds to each of 16 colours.
    #[inline(always)]
    pub(super) fn changes<S: Simd>(&self, simd: S, colours: [f32x16<S>; 3]) -> [[f32; 4]; LANES] {
        let strides = STRIDES.map(|stride| stride as f32);
        let mut first = f32x16::splat(simd, 0.0);
        let mut inside = colours;
        for c in 0..3 {
            let place = colours[c].max(0.0).min(1.0) * (SIDE - 1) as f32;
            let cell = place.floor().min((SIDE - 2) as f32);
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
    pub fn map(&self, mut colours: Vec<[f32; 3]>) -> Vec<[f32; 3]> {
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
