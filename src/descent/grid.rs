//! A grid as mirror descent's iterate. Its buffer is the cell centres, so no regression is needed.

use super::potential::Target;
use super::problem::Geometry;
use super::{Input, Settings};
use crate::density::Buffer;
use crate::error::{Result, ensure};
use crate::measure::{Histogram, Lattice, Measure};
use crate::points::{Bounds, Frame, Points};
use crate::transport::BackAndForth;
use std::sync::Arc;

/// Up to this many cells, histograms are transported exactly.
const SMALL: usize = 1600;
const MOST_CELLS: usize = 1 << 24;
/// How far below the uniform density a cell may fall, in nats. Deeper cells could not come back.
const DEPTH: f32 = 16.0;

fn histogram(input: &Input) -> Option<&Histogram> {
    if let Measure::Histogram(histogram) = &input.measure { Some(histogram) } else { None }
}

fn entered(histogram: &Histogram, frame: &Frame) -> Histogram {
    let lattice =
        Lattice { bounds: frame.enter_bounds(&histogram.lattice.bounds), shape: histogram.lattice.shape.clone() };
    Histogram { lattice, masses: histogram.masses.clone() }
}

/// The barycenter's lattice, in the frame.
pub(super) struct Grid {
    pub lattice: Lattice,
    /// Whether it is the inputs' own, common lattice.
    inherited: bool,
}

impl Grid {
    /// The inputs' common lattice if they have one; else one over `walls` and every histogram.
    pub fn new(inputs: &[&Input], geometry: &Geometry, walls: &Bounds, settings: &Settings) -> Result<Self> {
        let dim = walls.dim();
        let common = histogram(inputs[0]).filter(|first| {
            inputs.iter().all(|input| histogram(input).is_some_and(|other| other.lattice == first.lattice))
        });
        let longest = |histogram: &Histogram| histogram.lattice.shape.iter().copied().max().unwrap_or(1);
        let grid = if let Some(first) = common.filter(|first| {
            settings.grid == 0 && first.masses.len() <= 1 << 18 || first.lattice.shape == vec![settings.grid; dim]
        }) {
            Self { lattice: entered(first, &geometry.frame).lattice, inherited: true }
        } else {
            let histograms =
                || inputs.iter().zip(&geometry.members).filter_map(|(input, member)| Some((histogram(input)?, member)));
            let bounds = histograms().fold(walls.clone(), |bounds, (histogram, member)| {
                bounds.union(&member.centred.enter_bounds(&histogram.support()))
            });
            let (usual, most) = [(1024, 4096), (128, 256), (50, 64)][dim - 1];
            let side = histograms().map(|(histogram, _)| longest(histogram).min(most)).fold(usual, usize::max);
            Self {
                lattice: Lattice { bounds, shape: vec![if settings.grid == 0 { side } else { settings.grid }; dim] },
                inherited: false,
            }
        };
        let cells = grid.lattice.cells();
        ensure!(cells <= MOST_CELLS, "solver.grid gives {cells} cells, past the limit of {MOST_CELLS}");
        let stored = cells * inputs.iter().filter_map(|input| histogram(input)).count();
        ensure!(
            stored <= 1 << 29,
            "solver.grid gives {cells} cells for each density, {stored} in all, past the limit of {}",
            1 << 29
        );
        Ok(grid)
    }

    /// A grid solver for each input that is a histogram.
    pub fn targets(&self, inputs: &[&Input], geometry: &Geometry) -> Vec<Option<Target>> {
        let solver = Arc::new(BackAndForth::new(self.lattice.clone()));
        let target = |histogram: &Histogram, centred: &Frame| {
            let atoms = histogram.atoms();
            if self.lattice.cells() <= SMALL && atoms.points.len() <= 2 * SMALL {
                return Target::Exact(atoms.enter(centred));
            }
            let masses =
                entered(histogram, if self.inherited { &geometry.frame } else { centred }).masses_on(&self.lattice);
            let on_grid = Histogram { lattice: self.lattice.clone(), masses };
            Target::OnGrid { solver: solver.clone(), moments: on_grid.atoms().moments(), masses: on_grid.masses }
        };
        inputs
            .iter()
            .zip(&geometry.members)
            .map(|(input, member)| Some(target(histogram(input)?, &member.centred)))
            .collect()
    }

    pub fn buffer(&self) -> Buffer {
        Buffer {
            points: self.lattice.centres().map(|_, x| x as f32),
            log_q: vec![-self.lattice.bounds.log_volume() as f32; self.lattice.cells()],
        }
    }

    /// The log-density of `draws`, counted by cell and lightly smoothed.
    pub fn count(&self, draws: &Points<f32>) -> Vec<f32> {
        let mut counts = vec![0.0; self.lattice.cells()];
        draws.rows().for_each(|x| counts[self.lattice.cell_of(x)] += 1.0);
        for (axis, &side) in self.lattice.shape.iter().enumerate() {
            counts = Lattice::map_lines(&self.lattice.shape, axis, &counts, side, |line, out| {
                (0..side).for_each(|i| {
                    out[i] = 0.9 * line[i] + 0.05 * (line[i.saturating_sub(1)] + line[(i + 1).min(side - 1)])
                });
            });
        }
        let mut log_density: Vec<f32> =
            counts.iter().map(|count| (count / draws.len() as f64 / self.lattice.cell_volume()).ln() as f32).collect();
        self.floor(&mut log_density);
        log_density
    }

    pub fn floor(&self, log_density: &mut [f32]) {
        let lowest = -self.lattice.bounds.log_volume() as f32 - DEPTH;
        log_density.iter_mut().for_each(|value| *value = value.max(lowest));
    }
}
