//! The grid encoding in the fused loops: its features, and their gradients in the point and in the table.

use crate::density::grids::{FEATURES, FeatureGrid, MOST_DIMENSIONS, Ruler};
use crate::learning::tensors::values;
use crate::numeric::lanes::{LANES, Lanes, load};
use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16};

/// One level, laid out for the CPU.
pub(super) struct FusedGrid {
    rulers: Vec<Ruler>,
    table: Vec<[f32; FEATURES]>,
}

/// Where 16 points lie in a level.
struct Located<S: Simd> {
    /// The cell at each one's lowest corner.
    cells: [i32; LANES],
    /// Along each axis, how far on they are towards the next, and the derivative of that.
    ahead: [f32x16<S>; MOST_DIMENSIONS],
    gains: [f32x16<S>; MOST_DIMENSIONS],
}

impl FusedGrid {
    pub fn new(grid: &FeatureGrid) -> Self {
        let axes = 0..grid.lattice.dim();
        Self {
            rulers: axes.map(|axis| Ruler::new(&grid.lattice, axis)).collect(),
            table: values(grid.table.val()).as_chunks().0.to_vec(),
        }
    }

    pub fn cells(&self) -> usize {
        self.table.len()
    }

    #[inline(always)]
    fn locate<S: Simd>(&self, simd: S, x: &[Lanes]) -> Located<S> {
        let zero = f32x16::splat(simd, 0.0);
        let (mut ahead, mut gains) = ([zero; MOST_DIMENSIONS], [zero; MOST_DIMENSIONS]);
        let mut cells = zero;
        for (axis, (ruler, x)) in self.rulers.iter().zip(x).enumerate() {
            let free = (load(simd, x) - ruler.first) * ruler.gain;
            // A chain that has diverged may be at NaN.
            let place = free.simd_gt(0.0).select(free.min(ruler.last), zero);
            let below = place.floor().min(ruler.last_below);
            ahead[axis] = place - below;
            gains[axis] = place.simd_eq(free).select(zero + ruler.gain, zero);
            cells = below.mul_add(ruler.stride as f32, cells);
        }
        Located {
            cells: cells.to_int::<i32x16<S>>().to_array(),
            ahead,
            gains,
        }
    }

    /// How far from the lowest corner's cell that of a `corner` lies. Its bits are the axes.
    #[inline(always)]
    fn offset(&self, corner: usize) -> usize {
        let steps = self.rulers.iter().enumerate();
        steps
            .map(|(axis, ruler)| (corner >> axis & 1) * ruler.stride)
            .sum()
    }

    /// The weight of a `corner`, or its derivative `along` an axis.
    #[inline(always)]
    fn weight<S: Simd>(
        &self,
        simd: S,
        at: &Located<S>,
        corner: usize,
        along: Option<usize>,
    ) -> f32x16<S> {
        let mut weight = f32x16::splat(simd, 1.0);
        for axis in 0..self.rulers.len() {
            weight *= match (along == Some(axis), corner >> axis & 1 == 1) {
                (false, false) => -at.ahead[axis] + 1.0,
                (false, true) => at.ahead[axis],
                (true, false) => -at.gains[axis],
                (true, true) => at.gains[axis],
            };
        }
        weight
    }

    #[inline(always)]
    fn corner_features(&self, cells: &[i32; LANES], corner: usize) -> [Lanes; FEATURES] {
        let table = &self.table[self.offset(corner)..];
        let mut features = [[0.0; LANES]; FEATURES];
        for (lane, &cell) in cells.iter().enumerate() {
            for (feature, value) in features.iter_mut().zip(table[cell as usize]) {
                feature[lane] = value;
            }
        }
        features
    }

    #[inline(always)]
    pub fn encode<S: Simd>(&self, simd: S, x: &[Lanes], features: &mut [Lanes]) {
        let at = self.locate(simd, x);
        let mut sums = [f32x16::splat(simd, 0.0); FEATURES];
        for corner in 0..1 << self.rulers.len() {
            let weight = self.weight(simd, &at, corner, None);
            for (sum, feature) in sums
                .iter_mut()
                .zip(&self.corner_features(&at.cells, corner))
            {
                *sum = weight.mul_add(load(simd, feature), *sum);
            }
        }
        for (feature, sum) in features.iter_mut().zip(sums) {
            *feature = sum.to_array();
        }
    }

    /// Adds to the `scores` the gradient in `x`, given that `by_feature`.
    #[inline(always)]
    pub fn add_scores<S: Simd>(
        &self,
        simd: S,
        x: &[Lanes],
        by_feature: &[Lanes],
        scores: &mut [Lanes],
    ) {
        let at = self.locate(simd, x);
        for corner in 0..1 << self.rulers.len() {
            let mut pull = f32x16::splat(simd, 0.0);
            for (feature, slope) in self
                .corner_features(&at.cells, corner)
                .iter()
                .zip(by_feature)
            {
                pull = load(simd, feature).mul_add(load(simd, slope), pull);
            }
            for (axis, score) in scores[..self.rulers.len()].iter_mut().enumerate() {
                let slope = self.weight(simd, &at, corner, Some(axis));
                *score = pull.mul_add(slope, load(simd, score)).to_array();
            }
        }
    }

    /// Adds to the table's `gradient`, given that `by_feature`.
    #[inline(always)]
    pub fn add_gradient<S: Simd>(
        &self,
        simd: S,
        x: &[Lanes],
        by_feature: &[Lanes],
        gradient: &mut [[f32; FEATURES]],
    ) {
        let at = self.locate(simd, x);
        for corner in 0..1 << self.rulers.len() {
            let weights = self.weight(simd, &at, corner, None).to_array();
            let gradient = &mut gradient[self.offset(corner)..];
            for (lane, &cell) in at.cells.iter().enumerate() {
                for (sum, slope) in gradient[cell as usize].iter_mut().zip(by_feature) {
                    *sum += weights[lane] * slope[lane];
                }
            }
        }
    }
}
