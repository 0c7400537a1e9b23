//! Draws of the first density. Mirror descent repairs fine detail slowly, so a start that already
//! has the right shape saves most of the steps.

use super::envelope::Drawn;
use super::gridded::{Gridded, are_densities, lattice_shape};
use super::spreading::spread;
use crate::alignment::Pushforwards;
use crate::density::Density;
use crate::density::chart::{Chart, Domain};
use crate::descent::check::{self, Checked, SummaryBarycenter};
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Gaussian, Measure, Summary};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::linalg::Matrix;
use crate::numeric::points::{Bounds, Points};
use crate::numeric::seed::{Seed, Sobol};
use crate::problem::Run;
use crate::problem::{Geometry, Input, Problem};
use crate::problem::{Settings, Start};
use crate::transport::{Coupling, Particles, Sgd, ToFreshAtoms, ToSummary, Transport};
use nalgebra::DVector;
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

/// Gaussians of a cell's own covariance leave dips between cells, which this widening fills.
const BLEND: f64 = 1.25;
/// The room left for the blur around a constant column or a palette, in its deviations.
const MARGIN: f64 = 2.0;

/// The centred inputs, as the starts and the transport solvers use them.
pub(crate) struct Initialiser {
    pub pools: Vec<Cloud<f32>>,
    /// The cells of each summary, if the method has any.
    pub atoms: Option<usize>,
    summaries: OnceLock<Vec<Summary>>,
    /// Of the summaries, once it has been needed.
    pub coupling: OnceLock<Arc<Coupling>>,
    /// For histograms, the shape of their barycenter's lattice, and that barycenter once it has been needed.
    gridded: Option<(Vec<usize>, OnceLock<Gridded>)>,
    /// The covariance of the Gaussian barycenter.
    pub covariance: Matrix,
    /// The weighted mean of the inputs' ranges, which holds the barycenter.
    pub walls: Bounds,
    /// Where the density must live, if it is not free to choose: for colours, or on a given grid.
    pub fixed: Option<Bounds>,
    /// How much wider than they are the particle start draws its cells, so that neighbours blend.
    pub blend: f64,
    /// The deviation of the noise added to the start.
    pub blur: f64,
}

impl Initialiser {
    /// Draws each input's pool.
    pub fn new(run: &Run) -> Result<Self> {
        let Run {
            problem,
            settings,
            geometry,
            seed,
            ..
        } = run;
        let inputs = problem.active();
        let dim = problem.dim();
        let stored =
            inputs.len() * (settings.pool * (dim + 2) + settings.atoms * (4 * dim * dim + 400));
        ensure!(
            stored <= 1 << 31,
            "solver.pool and solver.atoms need over 8 GB for {} inputs; lower them",
            inputs.len()
        );

        let pool = |index: usize| {
            inputs[index]
                .measure
                .thin(settings.pool, seed.child("pool").at(index))
                .enter(&geometry.marginals[index].centred)
        };
        let pools: Vec<Cloud<f32>> = (0..inputs.len()).into_par_iter().map(pool).collect();
        let mut summaries = OnceLock::new();
        if let Some(shared) = run.shared.filter(|shared| !shared.summaries.is_empty()) {
            summaries = shared.summaries(problem, geometry.frame.scale).into();
        }
        let walls = walls(problem, geometry, &pools);
        Ok(Self {
            fixed: problem.space.map(|space| {
                within_gamut(
                    &walls,
                    &geometry.frame.enter_bounds(&space.gamut()),
                    settings.blur,
                )
            }),
            walls,
            pools,
            atoms: None,
            summaries,
            coupling: OnceLock::new(),
            gridded: if are_densities(run) {
                Some((lattice_shape(run)?, OnceLock::new()))
            } else {
                None
            },
            covariance: geometry.gaussian_barycenter(),
            blend: BLEND,
            blur: settings.blur,
        })
    }

    /// Each pool's, made when they are first asked for.
    pub fn summaries(&self) -> &[Summary] {
        self.summaries.get_or_init(|| match self.atoms {
            Some(atoms) => self
                .pools
                .par_iter()
                .map(|pool| Summary::new(pool, atoms))
                .collect(),
            None => Vec::new(),
        })
    }

    /// The barycenter on a lattice, if the inputs are histograms.
    pub fn gridded(&self, run: &Run) -> Option<&Gridded> {
        let (shape, solved) = self.gridded.as_ref()?;
        Some(solved.get_or_init(|| Gridded::new(run, shape)))
    }

    /// Semi-discrete transport to one input.
    pub fn transport(&self, input: usize, settings: &Settings) -> Box<dyn Transport> {
        let sgd = Sgd {
            atoms: settings.atoms,
            steps: settings.transport_steps,
            batch: settings.transport_batch,
            blur: settings.blur,
        };

        if settings.fresh_atoms {
            Box::new(ToFreshAtoms {
                pool: self.pools[input].clone(),
                sgd,
            })
        } else {
            Box::new(ToSummary::new(&self.summaries()[input], sgd))
        }
    }

    /// Whether some input's cells are too large for transport to see its shape.
    pub fn is_coarse(&self) -> bool {
        self.walls.dim() > LOW_DIMENSIONS || self.summaries().iter().any(Summary::is_coarse)
    }

    /// Checks a finished density against the inputs.
    pub fn check(&self, run: &Run, density: &Density) -> Checked {
        let (draws, reference) = rayon::join(
            || check::draws(run, density),
            || self.summary_barycenter(run),
        );
        Checked::by_transport(run, &draws, &self.inputs(), reference.as_ref())
    }

    /// Whether the mapped inputs are as good a start as the barycenter of the summaries.
    pub fn approves(&self, run: &Run, images: &Pushforwards) -> bool {
        let pooled = images.pooled(run);
        if pooled.points.len() < 2 {
            return false;
        }
        let inputs = self.inputs();
        let halves = [0, 1].map(|half| pooled.select(half, 2).thin(check::SAMPLES, run.seed));
        if !check::is_at_floor(&Checked::by_transport(run, &halves, &inputs, None).verdict) {
            return false;
        }
        let weights = run.geometry.weights();
        self.summary_barycenter(run)
            .is_none_or(|reference| !reference.beats(&pooled, &images.clouds, &inputs, &weights))
    }

    /// The barycenter of the summaries, if it shows the shape and costs little.
    fn summary_barycenter(&self, run: &Run) -> Option<SummaryBarycenter> {
        let is_cheap = self.coupling.get().is_some() || self.pools.len() <= Particles::FEW_INPUTS;
        if !is_cheap || self.gridded.is_some() || self.atoms.is_none() || self.is_coarse() {
            return None;
        }
        let seed = run.seed.child("rival");
        let draws = |turn: usize| self.particles(run, 1.0, check::SAMPLES, seed.at(turn));
        Some(SummaryBarycenter(
            [0, 1].map(|turn| Cloud::even(draws(turn))),
        ))
    }

    /// Summaries stand in for their pools, unless their cells leave out too much.
    fn inputs(&self) -> Vec<&Cloud<f32>> {
        let mut inputs = Vec::from_iter(&self.pools);
        for (input, summary) in inputs.iter_mut().zip(self.summaries()) {
            if !summary.is_coarse() {
                *input = &summary.centres;
            }
        }
        inputs
    }

    /// Draws of the summaries' barycenter, with cells `blend` times as wide as they are.
    fn particles(&self, run: &Run, blend: f64, count: usize, seed: Seed) -> Points<f32> {
        if let Some(draws) = run.shared_draws(blend, count, seed) {
            return draws;
        }
        let (summaries, weights) = (self.summaries(), &run.geometry.weights());
        let particles = Particles {
            summaries,
            weights,
            atoms: run.settings.atoms,
            rounds: run.settings.start_rounds,
            engine: &run.engine,
        };
        let coupling = self.coupling.get_or_init(|| {
            Arc::new(particles.couple(self.blend, run.seed.child("start").child("draws")))
        });
        coupling.draw(summaries, weights, blend, count, seed)
    }

    /// From the `images` if there are any, and else as the settings say.
    pub fn draw(
        &self,
        run: &Run,
        images: Option<&Pushforwards>,
        count: usize,
        seed: Seed,
    ) -> Drawn {
        let settings = &run.settings;
        let dim = self.walls.dim();
        let pooled = images.map(|images| images.pooled(run));
        let is_sparse = settings.start == Start::Affine || (images.is_some() && self.is_coarse());

        let mut draws = match (&pooled, settings.start) {
            (Some(pooled), _) => pooled.draw(count, seed),
            (_, Start::Uniform) => {
                let mut unit = Points::zeros(count, dim);
                let sobol = Sobol::new(seed);
                unit.rows_mut()
                    .enumerate()
                    .for_each(|(index, row)| sobol.uniform(index, row));
                unit.map(|axis, u| {
                    (self.walls.lower[axis] + f64::from(u) * self.walls.width(axis)) as f32
                })
            }
            (_, Start::Gaussian) => Gaussian {
                mean: DVector::zeros(dim),
                covariance: self.covariance.clone(),
            }
            .draw(count, seed)
            .map(|_, x| x as f32),
            _ => self.particles(run, self.blend, count, seed),
        };

        if is_sparse && let Some(pooled) = pooled {
            spread(
                &mut draws,
                &pooled,
                &self.walls,
                seed.child("kernel"),
                &run.engine,
            );
        }
        draws.rows_mut().for_each(|row| self.walls.fold(row));

        let chart = if self.fixed.is_some() {
            Chart::default()
        } else {
            Chart::around(&draws, &self.walls)
        };
        let sharp = draws;
        let mut draws = chart.enter(&sharp).0;
        let margin = |axis: usize| {
            if self.walls.width(axis) > 0.0 {
                0.0
            } else {
                MARGIN * settings.blur
            }
        };

        let walls =
            (self.fixed.clone()).unwrap_or_else(|| chart.enter_bounds(&self.walls).grown(margin));

        let domain = Domain { chart, walls };
        domain.blur(&mut draws, self.blur, &mut seed.child("blur").rng());
        Drawn {
            domain,
            draws,
            sharp,
        }
    }
}

/// Puts a density in the place of each small sample. In more dimensions [`spread`] does.
pub(crate) fn smooth(clouds: &mut [Cloud<f32>], seed: Seed) {
    // The noise of many inputs' draws averages out.
    let count = ((1 << 19) / clouds.len()).clamp(2048, 16_384);
    clouds
        .par_iter_mut()
        .enumerate()
        .for_each(|(index, cloud)| {
            if cloud.points.dim() <= LOW_DIMENSIONS
                && let Some(smooth) = cloud.smoothed(count, seed.at(index))
            {
                *cloud = smooth;
            }
        });
}

/// A table's range is that of all its rows, of which its pool may be only some.
fn walls(problem: &Problem, geometry: &Geometry, pools: &[Cloud<f32>]) -> Bounds {
    let range = |(index, input): (usize, &&Input)| match &input.measure {
        Measure::Cloud(cloud) if cloud.points.len() > pools[index].points.len() => geometry
            .marginals[index]
            .centred
            .enter_bounds(&cloud.points.bounds()),
        _ => pools[index].points.bounds(),
    };
    let ranges: Vec<Bounds> = problem.active().iter().enumerate().map(range).collect();
    Bounds::mean(geometry.weights().into_iter().zip(&ranges))
}

/// The walls with room for the blur, cut to the gamut where that leaves any.
fn within_gamut(walls: &Bounds, gamut: &Bounds, blur: f64) -> Bounds {
    let mut walls = walls.grown(|_| MARGIN * blur);
    for axis in 0..walls.dim() {
        let lower = walls.lower[axis].max(gamut.lower[axis]);
        let upper = walls.upper[axis].min(gamut.upper[axis]);
        if upper - lower > blur {
            walls.lower[axis] = lower;
            walls.upper[axis] = upper;
        }
    }
    walls
}
