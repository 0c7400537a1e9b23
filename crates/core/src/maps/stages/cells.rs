//! A map between the cells of two summaries, carried on to the points around and beyond them.

use super::chance::Chance;
use super::preimages::{improved, undoing};
use crate::measure::{Cloud, Summary};
use crate::numeric::linalg::{Matrix, factor, gaussian_map, linear_map, spectral};
use crate::numeric::nearest::nearest;
use crate::numeric::points::{Points, add_product};
use crate::numeric::quantile::quantile;
use crate::transport::{Plan, Simplex};
use nalgebra::DMatrix;
use rand::RngExt;

/// How far a cell reaches, in the deviations inside cells. Nothing was measured beyond that.
const REACH: f32 = 3.0;
/// With `o` a point's offset from the nearest centre, it goes to that centre's destination plus
/// `linear o + bend clamp(whitening o)`. Both sides have mean zero.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Cells {
    pub centres: Points<f32>,
    pub destinations: Points<f32>,
    /// The optimal linear map between the two sides as wholes.
    pub linear: DMatrix<f32>,
    /// From an offset to deviations inside cells.
    pub whitening: DMatrix<f32>,
    /// What the slope inside cells adds to `linear`.
    pub bend: DMatrix<f32>,
    /// For the cells that are one repeated row and that the plan splits, in order.
    pub splits: Vec<Split>,
}

/// Where a share of a repeated row goes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Split {
    pub cell: usize,
    /// The share of the cell's mass that goes here or to an earlier split.
    pub level: f32,
    pub destination: Vec<f32>,
}

/// A factor `G` with `G G' = covariance`, and its inverse. Both are zero for a single point.
fn axes_of(covariance: &Matrix) -> [Matrix; 2] {
    // Keeps a flat direction from failing the factorisation.
    let floor = covariance
        .diagonal()
        .map(|variance| 1e-9 * variance + 1e-30);
    factor(&(covariance + Matrix::from_diagonal(&floor)))
        .filter(|_| covariance.trace() > 0.0)
        .unwrap_or_else(|| [covariance * 0.0, covariance * 0.0])
}

/// The splits of the cells that are one point of more than a `row`'s mass.
fn splits(plan: &Plan, source: &Summary, target: &Summary, row: f64) -> Vec<Split> {
    let mut splits = Vec::new();
    for flows in plan.flows.chunk_by(|a, b| a.source == b.source) {
        let cell = flows[0].source;
        let mass: f64 = flows.iter().map(|flow| flow.mass).sum();
        if flows.len() > 1 && mass > 1.5 * row && source.covariances[cell].trace() == 0.0 {
            let mut reached = 0.0;
            for flow in flows {
                reached += flow.mass / mass;
                let destination = target.centres.points.row(flow.target).to_vec();
                splits.push(Split {
                    cell,
                    level: reached as f32,
                    destination,
                });
            }
        }
    }
    splits
}

impl Cells {
    /// From the summary of `rows`.
    pub fn new(rows: &Cloud<f32>, source: &Summary, target: &Summary) -> Self {
        let plan = Simplex::default().solve(&source.centres, &target.centres);
        let mut destinations = plan.destinations(&source.centres, &target.centres);
        let within = source.within();
        let mut slope = gaussian_map(&within, &target.within());
        let row = if rows.is_even() { rows.masses[0] } else { 0.0 };
        let splits = splits(&plan, source, target, row);

        // A point that stands for several goes to their mean, which narrows a small file.
        if splits.is_empty() && destinations.len() > 2 * destinations.dim() {
            let between = Cloud {
                points: destinations.clone(),
                masses: source.centres.masses.clone(),
            };
            let reached = between.moments().covariance + &slope * &within * &slope;
            let widening = spectral(&gaussian_map(&reached, &target.covariance()), |gain| {
                gain.clamp(1.0, 2.0)
            });

            destinations = destinations.multiplied(&widening.clone().cast());
            slope = widening * slope;
        }

        let dim = destinations.dim();
        for own in splits.chunk_by(|a, b| a.cell == b.cell) {
            let below = [0.0].into_iter().chain(own.iter().map(|split| split.level));
            let shares: Vec<f32> = own
                .iter()
                .zip(below)
                .map(|(split, below)| split.level - below)
                .collect();
            for axis in 0..dim {
                let ends = own.iter().map(|split| split.destination[axis]);
                let median = quantile(ends.zip(shares.iter().copied()).collect(), 0.5);
                destinations.values_mut()[own[0].cell * dim + axis] = median;
            }
        }

        let linear = linear_map(&source.covariance(), &target.covariance());
        let [axes, whitening] = axes_of(&within);
        Self {
            centres: source.centres.points.clone(),
            destinations,
            bend: ((slope - &linear) * axes).cast(),
            whitening: whitening.cast(),
            linear: linear.cast(),
            splits,
        }
    }

    /// Replaces the destinations of tied `cells` with draws from the plan.
    fn split(&self, cells: &[usize], destinations: &mut Points<f32>, chance: Chance) {
        for (row, (out, &cell)) in destinations.rows_mut().zip(cells).enumerate() {
            let own = &self.splits[self.splits.partition_point(|split| split.cell < cell)..];
            let own = &own[..own.partition_point(|split| split.cell == cell)];
            if let Some(last) = own.last() {
                let level: f32 = chance.of_row(row).random();
                let reached = own.iter().find(|split| split.level > level);
                out.copy_from_slice(&reached.unwrap_or(last).destination);
            }
        }
    }

    pub fn apply(&self, points: &Points<f32>, chance: Option<Chance>) -> Points<f32> {
        let cells = nearest(points, &self.centres);
        let mut moved = self.destinations.select(cells.iter().copied());
        if let Some(chance) = chance {
            self.split(&cells, &mut moved, chance);
        }

        let mut offset = vec![0.0; points.dim()];
        let mut deviations = offset.clone();
        for ((out, point), cell) in moved.rows_mut().zip(points.rows()).zip(cells) {
            let centre = self.centres.row(cell);
            for axis in 0..offset.len() {
                offset[axis] = point[axis] - centre[axis];
            }

            deviations.fill(0.0);
            add_product(&mut deviations, self.whitening.as_slice(), &offset, 1.0);
            for x in &mut deviations {
                *x = x.clamp(-REACH, REACH);
            }

            add_product(out, self.linear.as_slice(), &offset, 1.0);
            add_product(out, self.bend.as_slice(), &deviations, 1.0);
        }
        moved
    }

    /// Cells' images can overlap or leave gaps, so a point comes from the cell whose centre it would
    /// then be nearest. One that is nearest to a share of a tied row gives that row.
    pub fn invert(&self, points: &Points<f32>) -> Points<f32> {
        let back = undoing(&(&self.linear + &self.bend * &self.whitening));
        let mut ends = self.destinations.clone();
        let mut owners = Vec::from_iter(0..ends.len());
        for split in &self.splits {
            ends.append(&split.destination);
            owners.push(split.cell);
        }
        let (ends, offsets) = (ends.multiplied(&back), points.multiplied(&back));
        let found = nearest(&offsets, &ends);
        let is_tied = |row: usize| {
            let cell = owners[found[row]];
            self.splits
                .binary_search_by_key(&cell, |split| split.cell)
                .is_ok()
        };

        let mut guesses = self.centres.select(found.iter().map(|&end| owners[end]));
        for (row, guess) in guesses.rows_mut().enumerate().filter(|own| !is_tied(own.0)) {
            for ((x, offset), end) in guess
                .iter_mut()
                .zip(offsets.row(row))
                .zip(ends.row(found[row]))
            {
                *x += offset - end;
            }
        }
        let step = |row: usize, miss: &[f32], x: &mut [f32], size: f32| {
            if !is_tied(row) {
                add_product(x, back.as_slice(), miss, size);
            }
        };
        improved(guesses, points, |x| self.apply(x, None), step)
    }
}
