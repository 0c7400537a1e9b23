//! A grid as mirror descent's iterate. Its buffer is the cell centres, so no regression is needed.

use super::interface::{Descent, foreign};
use crate::alignment::Pushforwards;
use crate::density::chart::{Chart, Domain};
use crate::density::{Buffer, Density};
use crate::descent::check::Checked;
use crate::descent::start::Starting;
use crate::descent::start::envelope::Drawn;
use crate::descent::start::initialiser::Initialiser;
use crate::descent::state::Iterate;
use crate::descent::steps::algorithms::{algorithm_2_point_clouds, algorithm_3_histograms};
use crate::descent::steps::mirror::Mirror;
use crate::descent::steps::step::{Measured, Step, Targets};
use crate::descent::steps::trust::TrustRadius;
use crate::error::{Result, ensure};
use crate::measure::{Histogram, Lattice, Measure};
use crate::model::StoredMap;
use crate::numeric::linalg::Matrix;
use crate::numeric::points::{Bounds, Frame, Points};
use crate::problem::Geometry;
use crate::problem::Run;
use crate::problem::{Input, Settings, Start};
use crate::transport::{BackAndForth, ToCells, ToGrid, ToQuantiles, Transport};
use rayon::prelude::*;
use std::sync::Arc;

/// Up to this many cells, histograms are transported exactly, which is then as quick as back-and-forth.
const SMALL: usize = 1600;
/// A step holds about ten arrays of this length.
const MOST_CELLS: usize = 1 << 24;
/// How far below the uniform density a cell may fall, in nats. Deeper cells could not come back.
const DEPTH: f32 = 16.0;

fn histogram(input: &Input) -> Option<&Histogram> {
    if let Measure::Histogram(histogram) = &input.measure {
        Some(histogram)
    } else {
        None
    }
}

fn entered(histogram: &Histogram, frame: &Frame) -> Histogram {
    let lattice = Lattice {
        bounds: frame.enter_bounds(&histogram.lattice.bounds),
        shape: histogram.lattice.shape.clone(),
    };
    Histogram {
        lattice,
        masses: histogram.masses.clone(),
    }
}

/// The barycenter's lattice, in the frame.
struct Grid {
    pub lattice: Lattice,
    /// Whether it is the inputs' own, common lattice.
    inherited: bool,
}

impl Grid {
    /// The inputs' common lattice if they have one; else one over `walls` and every histogram.
    pub fn new(
        inputs: &[&Input],
        geometry: &Geometry,
        walls: &Bounds,
        settings: &Settings,
    ) -> Result<Self> {
        let dim = walls.dim();
        let common = histogram(inputs[0]).filter(|first| {
            inputs
                .iter()
                .all(|input| histogram(input).is_some_and(|other| other.lattice == first.lattice))
        });

        let longest =
            |histogram: &Histogram| histogram.lattice.shape.iter().copied().max().unwrap_or(1);
        let grid = if let Some(first) = common.filter(|first| {
            settings.grid == 0 && first.masses.len() <= 1 << 18
                || first.lattice.shape == vec![settings.grid; dim]
        }) {
            Self {
                lattice: entered(first, &geometry.frame).lattice,
                inherited: true,
            }
        } else {
            let histograms = || {
                inputs
                    .iter()
                    .zip(&geometry.marginals)
                    .filter_map(|(input, marginal)| Some((histogram(input)?, marginal)))
            };

            let bounds = histograms().fold(walls.clone(), |bounds, (histogram, marginal)| {
                bounds.union(&marginal.centred.enter_bounds(&histogram.support()))
            });
            let (usual, most) = [(1024, 4096), (128, 256), (50, 64)][dim - 1];
            let side = histograms()
                .map(|(histogram, _)| longest(histogram).min(most))
                .fold(usual, usize::max);
            Self {
                lattice: Lattice {
                    bounds,
                    shape: vec![
                        if settings.grid == 0 {
                            side
                        } else {
                            settings.grid
                        };
                        dim
                    ],
                },
                inherited: false,
            }
        };

        let cells = grid.lattice.cells();
        ensure!(
            cells <= MOST_CELLS,
            "solver.grid gives {cells} cells, past the limit of {MOST_CELLS}"
        );
        let stored = cells * inputs.iter().filter_map(|input| histogram(input)).count();
        ensure!(
            stored <= 1 << 29,
            "solver.grid gives {cells} cells for each density, {stored} in all, past the limit of {}",
            1 << 29
        );
        Ok(grid)
    }

    fn is_small(&self, histogram: &Histogram) -> bool {
        self.lattice.cells() <= SMALL
            && histogram.masses.iter().filter(|&&mass| mass > 0.0).count() <= 2 * SMALL
    }

    /// The solver that suits a histogram, whose own centred frame is `centred`.
    fn transport(
        &self,
        histogram: &Histogram,
        centred: &Frame,
        solver: &Arc<BackAndForth>,
        run: &Run,
    ) -> Box<dyn Transport> {
        if self.lattice.dim() == 1 {
            let target = entered(histogram, centred);
            return Box::new(ToQuantiles::new(&target, self.lattice.spacing(0)));
        }

        // Cells wider than the grid's are not points: their mass is spread over them.
        let is_wide = |axis: usize| {
            histogram.lattice.spacing(axis) > 1.5 * centred.scale * self.lattice.spacing(axis)
        };

        if self.is_small(histogram) && !(0..self.lattice.dim()).any(is_wide) {
            return Box::new(ToCells(histogram.atoms().enter(centred)));
        }

        let frame = if self.inherited {
            &run.geometry.frame
        } else {
            centred
        };
        let on_grid = Histogram {
            lattice: self.lattice.clone(),
            masses: entered(histogram, frame).masses_on(&self.lattice),
        };

        if self.is_small(histogram) {
            let atoms = on_grid.atoms();
            return Box::new(ToCells(atoms.enter(&Frame {
                scale: 1.0,
                ..atoms.own_frame()
            })));
        }
        Box::new(ToGrid {
            solver: solver.clone(),
            moments: on_grid.atoms().moments(),
            masses: on_grid.masses,
            rounds: run.settings.grid_rounds,
        })
    }
}

fn buffer(lattice: &Lattice) -> Buffer {
    Buffer {
        points: lattice.centres().map(|_, x| x as f32),
        log_q: vec![-lattice.bounds.log_volume() as f32; lattice.cells()],
    }
}

/// The log-density of `draws`, counted by cell and lightly smoothed.
fn count(lattice: &Lattice, draws: &Points<f32>) -> Vec<f32> {
    let mut counts = vec![0.0; lattice.cells()];
    draws.rows().for_each(|x| counts[lattice.cell_of(x)] += 1.0);
    for (axis, &side) in lattice.shape.iter().enumerate() {
        counts = Lattice::map_lines(&lattice.shape, axis, &counts, side, |line, out| {
            (0..side).for_each(|i| {
                out[i] =
                    0.9 * line[i] + 0.05 * (line[i.saturating_sub(1)] + line[(i + 1).min(side - 1)])
            });
        });
    }

    let mut log_density: Vec<f32> = counts
        .iter()
        .map(|count| (count / draws.len() as f64 / lattice.cell_volume()).ln() as f32)
        .collect();
    floor(lattice, &mut log_density);
    log_density
}

fn floor(lattice: &Lattice, log_density: &mut [f32]) {
    let lowest = -lattice.bounds.log_volume() as f32 - DEPTH;
    log_density
        .iter_mut()
        .for_each(|value| *value = value.max(lowest));
}

pub(super) struct GridDescent {
    initialiser: Initialiser,
    shape: Vec<usize>,
    /// How far from the barycenter its rounding to the inputs' own cells can lie: a spike between two cells fills both.
    rounding: f64,
    targets: Targets,
}

impl GridDescent {
    pub fn new(run: &mut Run) -> Result<Self> {
        let problem = run.problem;
        let dim = problem.dim();
        ensure!(
            dim <= 3,
            "the grid method takes 1 to 3 dimensions, not {dim}; use the neural method"
        );

        let inputs = problem.active();
        let mut initialiser = Initialiser::new(run)?;
        // Back-and-forth needs empty cells around the mass. Stored runs rely on this exact margin.
        let walls = initialiser.fixed.clone().unwrap_or_else(|| {
            initialiser
                .walls
                .grown(|axis| 0.04 * initialiser.walls.width(axis) + 5.0 * run.settings.blur)
        });

        let grid = Grid::new(&inputs, &run.geometry, &walls, &run.settings)?;
        if inputs.iter().any(|input| histogram(input).is_some()) {
            initialiser.fixed = Some(grid.lattice.bounds.clone());
            // A histogram's detail is as fine as its cells, and the start must not blur it away.
            let finest = (0..dim)
                .map(|axis| grid.lattice.spacing(axis))
                .fold(f64::MAX, f64::min);
            initialiser.blur = initialiser.blur.min(0.1 * finest);
        }

        if dim <= 2 {
            // A fine grid would show the start's cells as ripples, which a network cannot resolve.
            initialiser.blend = 2.2;
        }

        let all_exact = inputs
            .iter()
            .all(|input| histogram(input).is_some_and(|histogram| grid.is_small(histogram)));
        // A few exact steps shape a small picture, but a line of as many cells has far finer peaks.
        if all_exact && dim > 1 && run.settings.start == Start::Auto {
            run.settings.start = Start::Gaussian;
        }

        if !all_exact || matches!(run.settings.start, Start::Auto | Start::Particles) {
            initialiser.atoms = Some(run.settings.atoms);
            // The transport solvers below would otherwise all wait for these.
            initialiser.summaries();
        }

        run.engine.proceed()?;
        let solver = Arc::new(BackAndForth::new(grid.lattice.clone()));
        let target = |index: usize| match histogram(inputs[index]) {
            Some(histogram) => grid.transport(
                histogram,
                &run.geometry.marginals[index].centred,
                &solver,
                run,
            ),
            None => initialiser.transport(index, &run.settings),
        };

        let targets = Targets {
            transports: (0..inputs.len()).into_par_iter().map(target).collect(),
            weights: run.geometry.weights(),
        };
        let in_cell = (0..dim).map(|axis| grid.lattice.spacing(axis).powi(2) / 12.0);
        Ok(Self {
            rounding: if grid.inherited {
                in_cell.sum::<f64>().sqrt()
            } else {
                0.0
            },
            initialiser,
            shape: grid.lattice.shape,
            targets,
        })
    }

    fn lattice(&self, domain: &Domain) -> Lattice {
        Lattice {
            bounds: domain.walls.clone(),
            shape: self.shape.clone(),
        }
    }

    fn needs_draws(&self) -> bool {
        self.targets
            .transports
            .iter()
            .any(|target| target.needs_draws())
    }

    fn open<'a>(&self, iterate: &'a mut Iterate) -> Result<&'a mut Mirror> {
        let size = (self.shape.iter().product(), self.shape.len());
        match iterate {
            Iterate::Grid(mirror)
                if (mirror.buffer.points.len(), mirror.buffer.points.dim()) == size =>
            {
                Ok(mirror)
            }
            _ => Err(foreign()),
        }
    }
}

impl Descent for GridDescent {
    fn covariance(&self) -> &Matrix {
        &self.initialiser.covariance
    }

    fn initialiser(&self) -> Option<&Initialiser> {
        Some(&self.initialiser)
    }

    /// The steps bring out detail in histograms that is too fine for the check to see.
    fn may_skip_steps(&self, run: &Run) -> bool {
        run.problem
            .inputs()
            .iter()
            .all(|input| histogram(input).is_none())
    }

    fn start(
        &self,
        run: &Run,
        _: Option<&[StoredMap]>,
        _: &mut dyn FnMut(Starting),
    ) -> Result<Iterate> {
        let seed = run.seed.child("start");
        let images = (run.settings.start == Start::Affine)
            .then(|| Pushforwards::linear(run, run.settings.pool));
        let draws = (32 * self.shape.iter().product::<usize>()).clamp(1 << 18, 1 << 21);
        let Drawn { domain, draws, .. } =
            self.initialiser
                .draw(run, images.as_ref(), draws, seed.child("draws"));
        run.engine.proceed()?;
        let lattice = self.lattice(&domain);
        let buffer = buffer(&lattice);
        let log_density = match run.settings.start {
            Start::Uniform => buffer.log_q.clone(),
            _ => count(&lattice, &draws),
        };
        Ok(Iterate::Grid(Mirror::new(
            domain,
            (buffer, log_density),
            TrustRadius::first(run.settings.start),
        )))
    }

    fn step(&self, run: &Run, iterate: &mut Iterate, mut step: Step) -> Result<Measured> {
        let mirror = self.open(iterate)?;
        let lattice = self.lattice(&mirror.domain);
        let measured = if self.needs_draws() {
            algorithm_2_point_clouds(mirror, &lattice, &self.targets, &mut step, &run.settings)
        } else {
            algorithm_3_histograms(mirror, &self.targets, &mut step, &run.settings)
        };
        floor(&lattice, &mut mirror.log_density);
        Ok(measured)
    }

    fn finish(
        &self,
        run: &Run,
        mut iterate: Iterate,
        _: Option<&Pushforwards>,
    ) -> Result<(Density, Checked)> {
        let mirror = self.open(&mut iterate)?;
        if !run.settings.raw_step && self.needs_draws() {
            mirror.recentre(run.settings.blur);
        }
        let mut lattice = self.lattice(&mirror.domain);
        let mut chart = mirror.domain.chart.clone();
        if chart.is_linear() {
            lattice.bounds = chart.leave_bounds(&lattice.bounds);
            chart = Chart::default();
        }

        let density = Density::Grid(
            Histogram {
                lattice,
                masses: mirror.weights().masses,
            },
            chart,
        );

        let mut checked = self.initialiser.check(run, &density);
        checked.raise_floor(run, self.rounding);
        Ok((density, checked))
    }
}
