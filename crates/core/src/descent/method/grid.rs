//! A grid as mirror descent's iterate. Its buffer is the cell centres, so no regression is needed.

use super::interface::{Descent, foreign};
use crate::alignment::Pushforwards;
use crate::density::chart::{Chart, Domain};
use crate::density::{Buffer, Density};
use crate::descent::check::Checked;
use crate::descent::start::Starting;
use crate::descent::start::envelope::Drawn;
use crate::descent::start::gridded::{self, Gridded};
use crate::descent::start::initialiser::Initialiser;
use crate::descent::state::Iterate;
use crate::descent::steps::algorithms::{algorithm_2_point_clouds, algorithm_3_histograms};
use crate::descent::steps::mirror::Mirror;
use crate::descent::steps::step::{Ending, Measured, Step, Targets};
use crate::descent::steps::trust::TrustRadius;
use crate::error::{Result, ensure};
use crate::measure::{Histogram, Lattice};
use crate::model::StoredMap;
use crate::numeric::linalg::Matrix;
use crate::numeric::points::{Bounds, Points};
use crate::problem::{Run, Start};
use crate::transport::{ToCells, ToGrid, ToQuantiles, Transport};
use rayon::prelude::*;
use std::sync::OnceLock;

/// Up to this many cells, exact transport is quick enough for every step.
const SMALL: usize = 1600;
/// How far below the uniform density a cell may fall, in nats. Deeper cells could not come back.
const DEPTH: f32 = 16.0;

fn buffer(lattice: &Lattice) -> Buffer {
    Buffer {
        points: lattice.centres().map(|_, x| x as f32),
        log_q: vec![-lattice.bounds.log_volume() as f32; lattice.cells()],
    }
}

/// The lattice whose centres are a mirror's buffer. An earlier release may have chosen it.
fn lattice_of(mirror: &Mirror) -> Lattice {
    let centres = &mirror.buffer.points;
    let (mut shape, mut stride) = (Vec::new(), 1);
    for axis in (0..centres.dim()).rev() {
        let along = centres.column(axis).step_by(stride).skip(1);
        let side = 1 + along.take_while(|&x| x > centres.row(0)[axis]).count();
        shape.insert(0, side);
        stride *= side;
    }
    Lattice {
        bounds: mirror.domain.walls.clone(),
        shape,
    }
}

/// The shares of the `draws` in each cell, lightly smoothed.
fn count(lattice: &Lattice, draws: &Points<f32>) -> Vec<f64> {
    let mut shares = vec![0.0; lattice.cells()];
    for x in draws.rows() {
        shares[lattice.cell_of(x)] += 1.0 / draws.len() as f64;
    }
    for (axis, &side) in lattice.shape.iter().enumerate() {
        shares = Lattice::map_lines(&lattice.shape, axis, &shares, side, |line, out| {
            for (i, out) in out.iter_mut().enumerate() {
                *out = 0.9 * line[i]
                    + 0.05 * (line[i.saturating_sub(1)] + line[(i + 1).min(side - 1)]);
            }
        });
    }
    shares
}

fn floor(lattice: &Lattice, log_density: &mut [f32]) {
    let lowest = -lattice.bounds.log_volume() as f32 - DEPTH;
    for value in log_density {
        *value = value.max(lowest);
    }
}

/// The smallest box that can hold the barycenter of histograms and other inputs.
fn hull(run: &Run, initialiser: &Initialiser) -> Bounds {
    let mut boxes = Vec::new();
    for (index, input) in run.problem.active().into_iter().enumerate() {
        boxes.push(match input.measure.histogram() {
            Some(own) => run.geometry.marginals[index]
                .centred
                .enter_bounds(&own.support()),
            None => initialiser.pools[index].points.bounds(),
        });
    }
    Bounds::mean(run.geometry.weights().into_iter().zip(&boxes))
}

pub(super) struct GridDescent {
    initialiser: Initialiser,
    shape: Vec<usize>,
    /// Made at the first step.
    targets: OnceLock<Targets>,
}

impl GridDescent {
    pub fn new(run: &Run) -> Result<Self> {
        let dim = run.problem.dim();
        ensure!(
            dim <= 3,
            "the grid method takes 1 to 3 dimensions, not {dim}; use the neural method"
        );
        let shape = gridded::lattice_shape(run)?;
        let mut initialiser = Initialiser::new(run)?;
        let inputs = run.problem.active();
        if inputs
            .iter()
            .any(|input| input.measure.histogram().is_some())
        {
            let lattice = gridded::inherited_lattice(run).unwrap_or_else(|| Lattice {
                bounds: hull(run, &initialiser),
                shape: shape.clone(),
            });
            // A histogram's detail is as fine as its cells, and the start must not blur it away.
            let finest = (0..dim)
                .map(|axis| lattice.spacing(axis))
                .fold(f64::MAX, f64::min);
            initialiser.blur = initialiser.blur.min(0.1 * finest);
            initialiser.fixed = Some(lattice.bounds);
        }
        if dim <= 2 {
            // A fine grid would show the start's cells as ripples, which a network cannot resolve.
            initialiser.blend = 2.2;
        }
        if !gridded::are_densities(run) || run.settings.start == Start::Particles {
            initialiser.atoms = Some(run.settings.atoms);
            // The transport solvers would otherwise all wait for these.
            initialiser.summaries();
        }
        run.engine.proceed()?;
        Ok(Self {
            initialiser,
            shape,
            targets: OnceLock::new(),
        })
    }

    /// The barycenter of histograms, if the run starts from that.
    fn gridded_start(&self, run: &Run) -> Option<&Gridded> {
        let is_wanted = run.settings.start == Start::Auto;
        is_wanted.then(|| self.initialiser.gridded(run))?
    }

    /// Whether the steps take a histogram's cells for points, and solve transport to them exactly.
    fn is_exact(&self, run: &Run, histogram: &Histogram, lattice: &Lattice) -> bool {
        let is_wide = |axis: usize| {
            histogram.lattice.spacing(axis) > 1.5 * run.geometry.frame.scale * lattice.spacing(axis)
        };
        lattice.dim() > 1
            && lattice.cells() <= SMALL
            && histogram.masses.iter().filter(|&&mass| mass > 0.0).count() <= 2 * SMALL
            && !(0..lattice.dim()).any(is_wide)
    }

    /// Whether they do for any input, if all are histograms. They then sharpen what the dual has spread over a cell.
    fn takes_cells_for_points(&self, run: &Run, lattice: &Lattice) -> bool {
        let inputs = gridded::histograms(run).unwrap_or_default();
        inputs
            .iter()
            .any(|input| self.is_exact(run, input, lattice))
    }

    /// The solver that suits input number `index`.
    fn transport(&self, run: &Run, index: usize, lattice: &Lattice) -> Box<dyn Transport> {
        let Some(histogram) = run.problem.active()[index].measure.histogram() else {
            return self.initialiser.transport(index, &run.settings);
        };
        let centred = histogram
            .cropped()
            .entered(&run.geometry.marginals[index].centred);
        if lattice.dim() == 1 {
            return Box::new(ToQuantiles::new(&centred, lattice.spacing(0)));
        }
        if self.is_exact(run, histogram, lattice) {
            return Box::new(ToCells(
                histogram
                    .atoms()
                    .enter(&run.geometry.marginals[index].centred),
            ));
        }
        let start = self.gridded_start(run).map(|start| &start.solution);
        let first = start
            .filter(|start| start.density.lattice == *lattice)
            .map(|start| start.potentials[index].clone());
        Box::new(ToGrid::new(
            &centred,
            lattice.clone(),
            first,
            run.settings.grid_rounds,
        ))
    }

    fn targets(&self, run: &Run, lattice: &Lattice) -> &Targets {
        // The inputs' solvers would otherwise all wait for it.
        self.gridded_start(run);
        self.targets.get_or_init(|| {
            let inputs = (0..run.geometry.marginals.len()).into_par_iter();
            Targets {
                transports: inputs
                    .map(|index| self.transport(run, index, lattice))
                    .collect(),
                weights: run.geometry.weights(),
            }
        })
    }

    /// The first density's domain, lattice and masses.
    fn first_masses(&self, run: &Run) -> (Domain, Histogram) {
        if let Some(start) = self.gridded_start(run) {
            let density = start.solution.density.clone();
            let domain = Domain {
                chart: Chart::default(),
                walls: density.lattice.bounds.clone(),
            };
            return (domain, density);
        }
        let images = (run.settings.start == Start::Affine)
            .then(|| Pushforwards::linear(run, run.settings.pool));
        let draws = (32 * self.shape.iter().product::<usize>()).clamp(1 << 18, 1 << 21);
        let seed = run.seed.child("start").child("draws");
        let Drawn { domain, draws, .. } = self.initialiser.draw(run, images.as_ref(), draws, seed);
        let lattice = Lattice {
            bounds: domain.walls.clone(),
            shape: self.shape.clone(),
        };
        let masses = if self.starts_exactly(run) {
            let edges = domain.chart.leave(&Points::collect(1, lattice.edges(0)));
            gridded::on_a_line(run).0.masses(edges.values())
        } else if run.settings.start == Start::Uniform {
            vec![1.0 / lattice.cells() as f64; lattice.cells()]
        } else {
            count(&lattice, &draws)
        };
        (domain, Histogram { lattice, masses })
    }

    fn open<'a>(&self, iterate: &'a mut Iterate) -> Result<&'a mut Mirror> {
        match iterate {
            Iterate::Grid(mirror) if mirror.buffer.points.dim() == self.shape.len() => Ok(mirror),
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

    /// Exact steps sharpen thin histograms by more than the check can see.
    fn may_skip_steps(&self, run: &Run) -> bool {
        let mut inputs = run.problem.inputs().iter();
        inputs.all(|input| input.measure.histogram().is_none())
    }

    fn starts_exactly(&self, run: &Run) -> bool {
        run.problem.dim() == 1 && run.settings.start == Start::Auto
    }

    fn start(
        &self,
        run: &Run,
        _: Option<&[StoredMap]>,
        _: &mut dyn FnMut(Starting),
    ) -> Result<Iterate> {
        let (domain, Histogram { lattice, masses }) = self.first_masses(run);
        run.engine.proceed()?;
        let volume = lattice.cell_volume();
        let mut log_density = Vec::from_iter(masses.iter().map(|mass| (mass / volume).ln() as f32));
        floor(&lattice, &mut log_density);
        Ok(Iterate::Grid(Mirror::new(
            domain,
            (buffer(&lattice), log_density),
            TrustRadius::first(run.settings.start),
        )))
    }

    fn step(&self, run: &Run, iterate: &mut Iterate, mut step: Step) -> Result<Measured> {
        let mirror = self.open(iterate)?;
        let lattice = lattice_of(mirror);
        let targets = self.targets(run, &lattice);
        let mut measured = if gridded::histograms(run).is_some() {
            algorithm_3_histograms(mirror, targets, &mut step, &run.settings)
        } else {
            algorithm_2_point_clouds(mirror, &lattice, targets, &mut step, &run.settings)
        };
        floor(&lattice, &mut mirror.log_density);
        if self.gridded_start(run).is_some() {
            measured.ending = if self.takes_cells_for_points(run, &lattice) {
                Ending::AtTheLimit
            } else {
                Ending::AtOnce
            };
        }
        Ok(measured)
    }

    fn finish(
        &self,
        run: &Run,
        mut iterate: Iterate,
        _: Option<&Pushforwards>,
    ) -> Result<(Density, Checked)> {
        let mirror = self.open(&mut iterate)?;
        let is_sampled = gridded::histograms(run).is_none() && !self.starts_exactly(run);
        if is_sampled && !run.settings.raw_step {
            mirror.recentre(run.settings.blur);
        }
        let mut grid = Histogram {
            lattice: lattice_of(mirror),
            masses: mirror.weights().masses,
        };
        let mut chart = mirror.domain.chart.clone();
        if chart.is_linear() {
            grid.lattice.bounds = chart.leave_bounds(&grid.lattice.bounds);
            chart = Chart::default();
        }

        // How far from the barycenter its rounding to the inputs' own cells can lie: a spike between two cells fills both.
        let mut rounding = 0.0;
        let are_points = self.takes_cells_for_points(run, &grid.lattice);
        if let Some(whole) = gridded::inherited_lattice(run) {
            let in_cell = (0..whole.dim()).map(|axis| whole.spacing(axis).powi(2) / 12.0);
            rounding = in_cell.sum::<f64>().sqrt();
            let least = f64::from(-DEPTH).exp() / whole.cells() as f64;
            let masses = grid
                .masses_on(&whole)
                .into_iter()
                .map(|mass| mass.max(least));
            grid = Histogram::new(whole, masses.collect())?;
        }

        let known = self.initialiser.gridded(run).map(|known| {
            let reference = &known.solution.density;
            let own = if are_points {
                0.0
            } else {
                reference.misplaced(&grid.masses_on(&reference.lattice))
            };
            own + known.solution.misplaced
        });
        let density = Density::Grid(grid, chart);
        let mut checked = self.initialiser.check(run, &density);
        checked.raise_floor(run, rounding);
        checked.see_density(known);
        Ok((density, checked))
    }
}
