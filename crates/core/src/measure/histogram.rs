//! Regular grids, and piecewise-constant densities on them.

use super::{Cloud, Gaussian, normalised};
use crate::error::{Result, ensure};
use crate::numeric::points::{Bounds, Frame, Points, Real};
use crate::numeric::seed::{Seed, Sobol, systematic};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

/// A box cut into equal cells. Cells are numbered with the last axis running fastest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lattice {
    pub(crate) bounds: Bounds,
    pub(crate) shape: Vec<usize>,
}

impl Lattice {
    /// The most cells a lattice may have.
    pub const MAX_CELLS: usize = 1 << 26;

    /// `shape[axis]` cells along each axis of `bounds`.
    pub fn new(bounds: Bounds, shape: Vec<usize>) -> Result<Self> {
        ensure!(!shape.is_empty(), "a grid needs at least one axis");
        bounds.check(shape.len())?;
        let cells = shape
            .iter()
            .fold(1usize, |cells, &side| cells.saturating_mul(side));
        ensure!(
            (1..=Self::MAX_CELLS).contains(&cells),
            "a grid of {shape:?} is outside the limit of 1 to {} cells",
            Self::MAX_CELLS
        );

        ensure!(
            cells * shape.len() <= 3 * Self::MAX_CELLS,
            "a grid of {shape:?} has too many cells for so many axes"
        );
        Ok(Self { bounds, shape })
    }

    /// The box that the cells fill.
    pub fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    /// The number of cells along each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The number of axes.
    pub fn dim(&self) -> usize {
        self.shape.len()
    }

    /// The number of cells.
    pub fn cells(&self) -> usize {
        self.shape.iter().product()
    }

    /// The volume of one cell.
    pub fn cell_volume(&self) -> f64 {
        (0..self.dim()).map(|axis| self.spacing(axis)).product()
    }

    /// The centre of every cell.
    pub fn centres(&self) -> Points {
        let mut centres = Points::zeros(self.cells(), self.dim());
        centres
            .rows_mut()
            .enumerate()
            .for_each(|(cell, row)| self.locate(cell, |_| 0.5, row));
        centres
    }

    pub(crate) fn spacing(&self, axis: usize) -> f64 {
        self.bounds.width(axis) / self.shape[axis] as f64
    }

    /// How far apart in the numbering two neighbours along `axis` are.
    pub(crate) fn stride(&self, axis: usize) -> usize {
        self.shape[axis + 1..].iter().product()
    }

    /// The cells' centres along `axis`.
    pub(crate) fn ticks(&self, axis: usize) -> impl Iterator<Item = f64> + use<> {
        let (lower, spacing) = (self.bounds.lower[axis], self.spacing(axis));
        (0..self.shape[axis]).map(move |cell| lower + (cell as f64 + 0.5) * spacing)
    }

    /// Where they begin and end.
    pub(crate) fn edges(&self, axis: usize) -> Vec<f64> {
        let edge = |cell: usize| self.bounds.lower[axis] + cell as f64 * self.spacing(axis);
        (0..=self.shape[axis]).map(edge).collect()
    }

    pub(crate) fn entered(&self, frame: &Frame) -> Self {
        Self {
            bounds: frame.enter_bounds(&self.bounds),
            shape: self.shape.clone(),
        }
    }

    /// The cells that a box reaches into, by more than rounding.
    pub(crate) fn cropped(&self, bounds: &Bounds) -> Self {
        let mut cropped = self.clone();
        for axis in 0..self.dim() {
            let edges = self.edges(axis);
            let cells = |x: f64| (x - edges[0]) / self.spacing(axis);
            let first = ((cells(bounds.lower[axis]) + 1e-6) as usize).min(self.shape[axis] - 1);
            let end = (cells(bounds.upper[axis]) - 1e-6).ceil() as usize;
            let end = end.clamp(first + 1, self.shape[axis]);
            (cropped.bounds.lower[axis], cropped.bounds.upper[axis]) = (edges[first], edges[end]);
            cropped.shape[axis] = end - first;
        }
        cropped
    }

    /// With its narrowest cells joined in pairs, unless it is a single cell. An odd axis grows by a cell.
    pub(crate) fn coarser(&self) -> Option<Self> {
        let axes = (0..self.dim()).filter(|&axis| self.shape[axis] > 1);
        let narrowest = axes
            .clone()
            .map(|axis| self.spacing(axis))
            .reduce(f64::min)?;
        let mut coarse = self.clone();
        for axis in axes.filter(|&axis| self.spacing(axis) < 1.5 * narrowest) {
            coarse.shape[axis] = self.shape[axis].div_ceil(2);
            coarse.bounds.upper[axis] += (self.shape[axis] % 2) as f64 * self.spacing(axis);
        }
        Some(coarse)
    }

    /// The point `fraction(axis)` of the way across `cell`.
    fn locate(&self, mut cell: usize, fraction: impl Fn(usize) -> f64, out: &mut [f64]) {
        for axis in (0..self.dim()).rev() {
            out[axis] = self.bounds.lower[axis]
                + ((cell % self.shape[axis]) as f64 + fraction(axis)) * self.spacing(axis);
            cell /= self.shape[axis];
        }
    }

    /// The cell that holds `point`, or the nearest one.
    #[doc(hidden)]
    pub fn cell_of<T: Real>(&self, point: &[T]) -> usize {
        point.iter().enumerate().fold(0, |cell, (axis, &x)| {
            let step = ((x.into() - self.bounds.lower[axis]) / self.spacing(axis)) as usize;
            cell * self.shape[axis] + step.min(self.shape[axis] - 1)
        })
    }

    /// Draws from `masses`: cells by systematic resampling, in order, and uniform inside each.
    pub(crate) fn draw(&self, masses: &[f64], count: usize, seed: Seed) -> Points {
        let sobol = Sobol::new(seed.child("inside"));
        let mut inside = vec![0.0; self.dim()];
        let mut points = Points::zeros(count, self.dim());
        for (index, (row, cell)) in points
            .rows_mut()
            .zip(systematic(masses, count, seed))
            .enumerate()
        {
            sobol.uniform(index, &mut inside);
            self.locate(cell, |axis| inside[axis].into(), row);
        }
        points
    }

    /// Along `axis`, each own cell and cell of `other` that overlap, and the share of the own cell there.
    fn overlaps(&self, other: &Self, axis: usize) -> Vec<(usize, usize, f64)> {
        /// An edge that lies within this share of a cell from another is that edge.
        const ROUNDING: f64 = 1e-6;
        let mut edges = self.edges(axis);
        for edge in &mut edges {
            *edge = (*edge - other.bounds.lower[axis]) / other.spacing(axis);
            if (*edge - edge.round()).abs()
                < ROUNDING * (self.spacing(axis) / other.spacing(axis)).min(1.0)
            {
                *edge = edge.round();
            }
        }
        let mut overlaps = Vec::new();
        for (own, pair) in edges.windows(2).enumerate() {
            let (low, high) = (pair[0], pair[1]);
            for cell in low as usize..(high.ceil() as usize).min(other.shape[axis]) {
                let length = high.min(cell as f64 + 1.0) - low.max(cell as f64);
                overlaps.push((own, cell, length / (high - low)));
            }
        }
        overlaps
    }

    /// Replaces every line of `values` along `axis` by `change(line, out)`, of length `length`.
    pub(crate) fn map_lines(
        shape: &[usize],
        axis: usize,
        values: &[f64],
        length: usize,
        mut change: impl FnMut(&mut [f64], &mut [f64]),
    ) -> Vec<f64> {
        let side = shape[axis];
        let stride = shape[axis + 1..].iter().product::<usize>();
        let mut result = vec![0.0; values.len() / side * length];
        let mut line = vec![0.0; side];
        let mut out = vec![0.0; length];
        for (from, to) in values
            .chunks_exact(side * stride)
            .zip(result.chunks_exact_mut(length * stride))
        {
            for start in 0..stride {
                line.iter_mut()
                    .zip(from[start..].iter().step_by(stride))
                    .for_each(|(x, &value)| *x = value);
                change(&mut line, &mut out);
                to[start..]
                    .iter_mut()
                    .step_by(stride)
                    .zip(&out)
                    .for_each(|(x, &value)| *x = value);
            }
        }
        result
    }
}

/// A mass for each cell of a [`Lattice`], spread evenly over the cell.
#[derive(Clone, Debug, PartialEq)]
pub struct Histogram {
    pub(crate) lattice: Lattice,
    pub(crate) masses: Vec<f64>,
}

impl Histogram {
    /// From one value per cell, in the lattice's order. Values are normalised.
    pub fn new(lattice: Lattice, values: Vec<f64>) -> Result<Self> {
        ensure!(
            values.len() == lattice.cells(),
            "there are {} values for {} cells",
            values.len(),
            lattice.cells()
        );

        Ok(Self {
            lattice,
            masses: normalised(values, "cell")?,
        })
    }

    /// The grid.
    pub fn lattice(&self) -> &Lattice {
        &self.lattice
    }

    /// The mass of each cell.
    pub fn masses(&self) -> &[f64] {
        &self.masses
    }

    /// The occupied cells, as weighted centres.
    pub(crate) fn atoms(&self) -> Cloud {
        let occupied = || {
            self.masses
                .iter()
                .copied()
                .enumerate()
                .filter(|&(_, mass)| mass > 0.0)
        };

        let mut points = Points::zeros(occupied().count(), self.lattice.dim());
        points
            .rows_mut()
            .zip(occupied())
            .for_each(|(row, (cell, _))| self.lattice.locate(cell, |_| 0.5, row));
        Cloud {
            points,
            masses: occupied().map(|(_, mass)| mass).collect(),
        }
    }

    /// The smallest box that holds every occupied cell.
    pub(crate) fn support(&self) -> Bounds {
        let mut support = self.lattice.bounds.clone();
        for (axis, &side) in self.lattice.shape.iter().enumerate() {
            let mut is_occupied = vec![false; side];
            let slabs = self.masses.chunks(self.lattice.stride(axis));
            for (slab, cell) in slabs.zip((0..side).cycle()) {
                is_occupied[cell] |= slab.iter().any(|&mass| mass > 0.0);
            }
            let edges = self.lattice.edges(axis);
            support.lower[axis] = edges[is_occupied.iter().position(|&is| is).unwrap_or(0)];
            support.upper[axis] = edges[is_occupied.iter().rposition(|&is| is).unwrap_or(0) + 1];
        }
        support
    }

    /// Without the empty cells around that box.
    pub(crate) fn cropped(&self) -> Self {
        self.on(self.lattice.cropped(&self.support()))
    }

    pub(crate) fn entered(self, frame: &Frame) -> Self {
        Self {
            lattice: self.lattice.entered(frame),
            masses: self.masses,
        }
    }

    /// On another `lattice`, which must hold all its mass.
    pub(crate) fn on(&self, lattice: Lattice) -> Self {
        Self {
            masses: self.masses_on(&lattice),
            lattice,
        }
    }

    /// The share of its mass that other `masses` on its lattice have elsewhere.
    pub(crate) fn misplaced(&self, masses: &[f64]) -> f64 {
        let pairs = self.masses.iter().zip(masses);
        pairs.map(|(own, other)| (own - other).max(0.0)).sum()
    }

    pub(crate) fn moments(&self) -> Gaussian {
        let mut moments = self.atoms().moments();
        (0..self.lattice.dim()).for_each(|axis| {
            moments.covariance[(axis, axis)] += self.lattice.spacing(axis).powi(2) / 12.0
        });
        moments
    }

    pub(crate) fn draw(&self, count: usize, seed: Seed) -> Points {
        self.lattice.draw(&self.masses, count, seed)
    }

    /// The mass that falls in each cell of another lattice, by exact overlap.
    pub(crate) fn masses_on(&self, onto: &Lattice) -> Vec<f64> {
        let mut masses = Cow::Borrowed(&self.masses[..]);
        for axis in 0..onto.dim() {
            let (from, to) = (self.lattice.shape[axis], onto.shape[axis]);
            let stride = self.lattice.stride(axis);
            let overlaps = self.lattice.overlaps(onto, axis);
            let mut out = vec![0.0; masses.len() / from * to];
            for (slab, out) in masses
                .chunks(from * stride)
                .zip(out.chunks_mut(to * stride))
            {
                for &(own, other, share) in &overlaps {
                    let row = &slab[own * stride..][..stride];
                    for (out, mass) in out[other * stride..].iter_mut().zip(row) {
                        *out += share * mass;
                    }
                }
            }
            masses = out.into();
        }
        masses.into_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example() -> Histogram {
        let bounds = Bounds {
            lower: vec![0.0, 1.0],
            upper: vec![2.0, 4.0],
        };
        Histogram::new(
            Lattice::new(bounds, vec![2, 3]).unwrap(),
            vec![1.0, 0.0, 3.0, 0.0, 4.0, 0.0],
        )
        .unwrap()
    }

    #[test]
    fn draws_have_the_closed_form_moments() {
        let exact = example().moments();
        assert_eq!(exact.mean(), [1.0, 2.75]);
        assert!((exact.covariance()[0] - 1.0 / 3.0).abs() < 1e-12);
        assert!(
            Cloud::even(example().draw(8192, Seed(0)))
                .moments()
                .distance(&exact)
                < 2e-3
        );
    }

    #[test]
    fn regridding_splits_mass_by_overlap() {
        let onto = Lattice::new(
            Bounds {
                lower: vec![0.0, 1.0],
                upper: vec![4.0, 4.0],
            },
            vec![2, 2],
        )
        .unwrap();
        let masses = example().masses_on(&onto);
        for (mass, expected) in masses.iter().zip([3.0 / 8.0, 5.0 / 8.0, 0.0, 0.0]) {
            assert!((mass - expected).abs() < 1e-12, "{masses:?}");
        }
    }
}
