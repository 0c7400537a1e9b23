//! Draws of the first density. Mirror descent repairs fine detail slowly, so a start that already
//! has the right shape saves most of the steps.

use super::check::{self, Checked};
use super::maps::Maps;
use super::method::Run;
use super::problem::Geometry;
use super::{Problem, Settings, Start};
use crate::density::Density;
use crate::density::chart::{Chart, Domain, mean_and_deviation};
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Gaussian, Summary};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::linalg::{Matrix, root};
use crate::numeric::nearest::gaps;
use crate::numeric::points::{Bounds, Points, add_product};
use crate::numeric::seed::{Seed, Sobol, normal, systematic};
use crate::transport::{Plan, Sgd, Simplex, ToFreshAtoms, ToSummary, Transport, linear_maps};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// A start from maps smooths an input fully up to the first count of points, and not at all from the second.
const FEW: f64 = 1000.0;
const PLENTY: f64 = 20_000.0;
/// The mean squared gap between centres, as a share of the variance, beyond which they are lone spikes.
const SCATTERED: f64 = 0.16;
/// Gaussians of a cell's own covariance leave dips between cells, which this widening fills.
const BLEND: f64 = 1.25;
/// The room left for the blur around a constant column or a palette, in its deviations.
const MARGIN: f64 = 2.0;

/// The centred inputs, as the starts and the transport solvers use them.
pub(super) struct Initialiser {
    pub pools: Vec<Cloud<f32>>,
    pub summaries: Vec<Summary>,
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

fn is_scattered(summary: &Summary) -> bool {
    let centres = &summary.centres;
    let spacing: f64 = gaps(&centres.points)
        .iter()
        .zip(&centres.masses)
        .map(|(gap, mass)| gap * mass)
        .sum();
    spacing > SCATTERED * (summary.within().trace() + centres.moments().variance())
}

impl Initialiser {
    /// Draws each input's pool. There are no summaries yet.
    pub fn new(problem: &Problem, run: &Run) -> Result<Self> {
        let Run {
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
        let walls = walls(geometry, &pools);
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
            summaries: Vec::new(),
            covariance: geometry.gaussian_barycenter(),
            blend: BLEND,
            blur: settings.blur,
        })
    }

    /// Puts a density in the place of each small sample. In more dimensions the maps' kernel does.
    pub fn smooth(&mut self, seed: Seed) {
        if self.walls.dim() <= LOW_DIMENSIONS {
            let pools = self.pools.par_iter_mut().enumerate();
            pools.for_each(|(index, pool)| {
                if let Some(smooth) = pool.smoothed(seed.at(index)) {
                    *pool = smooth;
                }
            });
        }
    }

    pub fn summarise(&mut self, atoms: usize) {
        self.summaries = self
            .pools
            .par_iter()
            .map(|pool| Summary::new(pool, atoms))
            .collect();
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
            Box::new(ToSummary::new(&self.summaries[input], sgd))
        }
    }

    /// Whether some input's cells are too large to show its shape, or in high dimensions too far apart.
    pub fn is_coarse(&self) -> bool {
        self.summaries.iter().any(|summary| {
            summary.is_coarse() || (self.walls.dim() > LOW_DIMENSIONS && is_scattered(summary))
        })
    }

    /// Checks a finished density against the inputs.
    pub fn check(&self, run: &Run, density: &Density) -> Checked {
        // Summaries stand in for their pools, unless their cells leave out too much.
        let input = |(index, pool)| {
            self.summaries
                .get(index)
                .filter(|summary: &&Summary| !summary.is_coarse())
                .map_or(pool, |summary| &summary.centres)
        };

        let inputs: Vec<&Cloud<f32>> = self.pools.iter().enumerate().map(input).collect();
        Checked::by_transport(run, &check::draws(run, density), &inputs)
    }

    pub fn linear_maps(&self, run: &Run) -> Maps {
        Maps::new(
            run,
            &self.pools,
            linear_maps(&self.covariance, &run.geometry.covariances()),
        )
    }

    pub fn gaussianises(&self, maps: Option<&Maps>) -> bool {
        maps.is_some() && self.walls.dim() > LOW_DIMENSIONS
    }

    /// The domain that the density will live in, and draws of the start in its chart.
    pub fn draw(
        &self,
        run: &Run,
        maps: Option<&Maps>,
        count: usize,
        seed: Seed,
    ) -> (Domain, Points<f32>) {
        let Run {
            settings, geometry, ..
        } = run;
        let weights = geometry.weights();
        let dim = self.walls.dim();
        let mut draws = match (maps, settings.start) {
            (Some(maps), _) => self.mapped(maps, &weights, count, seed),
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
            _ => self.particles(&weights, settings, count, seed),
        };

        draws.rows_mut().for_each(|row| self.walls.fold(row));

        let mut chart = if self.fixed.is_some() {
            Chart::default()
        } else {
            Chart::around(&draws, &self.walls)
        };
        if self.gaussianises(maps) {
            chart = Chart::gaussianising(&draws, chart);
        }

        let mut draws = chart.enter(&draws).0;
        let margin = |axis: usize| {
            if self.walls.width(axis) > 0.0 {
                0.0
            } else {
                MARGIN * settings.blur
            }
        };

        let walls = match (&self.fixed, &chart.mixing) {
            (Some(fixed), _) => fixed.clone(),
            (None, Some(_)) => draws.bounds(),
            (None, None) => chart.enter_bounds(&self.walls).grown(margin),
        };

        let mut rng = seed.child("blur").rng();
        for row in draws.rows_mut() {
            row.iter_mut()
                .for_each(|x| *x += self.blur as f32 * normal(&mut rng));
            walls.fold(row);
        }
        (Domain { chart, walls }, draws)
    }

    /// The mapped inputs, mixed.
    fn mapped(&self, maps: &Maps, weights: &[f64], count: usize, seed: Seed) -> Points<f32> {
        let spread = root(&maps.covariance).cast::<f32>();
        let mut noise = vec![0.0; self.walls.dim()];
        let mut rng = seed.child("kernel").rng();
        let mut draws = Points::zeros(0, self.walls.dim());
        for picks in systematic(weights, count, seed).chunk_by(|a, b| a == b) {
            let input = picks[0];
            let width = self.bandwidth(input);
            let mut images = maps.potentials[input]
                .backward(&self.pools[input].draw(picks.len(), seed.at(input)));
            for row in images.rows_mut().filter(|_| width > 0.0) {
                noise.fill_with(|| normal(&mut rng));
                row.iter_mut()
                    .for_each(|x| *x *= (1.0 - width * width).sqrt());
                add_product(row, spread.as_slice(), &noise, width);
            }
            draws.append(images.values());
        }
        self.fold_keeping_moments(&draws)
    }

    /// Folds in what a wide kernel has put beyond the walls. That narrows and shifts the draws, so
    /// they are first stretched and moved by as much as it takes back.
    fn fold_keeping_moments(&self, draws: &Points<f32>) -> Points<f32> {
        /// Enough for the variance to come within a few percent, where the walls allow it.
        const ROUNDS: usize = 5;
        let moments = |points: &Points<f32>| -> Vec<(f64, f64)> {
            (0..points.dim())
                .map(|axis| {
                    mean_and_deviation(
                        &points
                            .rows()
                            .map(|row| f64::from(row[axis]))
                            .collect::<Vec<_>>(),
                    )
                })
                .collect()
        };

        let wanted = moments(draws);
        let mut lines = vec![(0.0, 1.0); draws.dim()];
        let mut folded = draws.clone();
        for _ in 0..ROUNDS {
            folded = draws.map(|axis, x| (lines[axis].0 + lines[axis].1 * f64::from(x)) as f32);
            folded.rows_mut().for_each(|row| self.walls.fold(row));
            for (((shift, gain), wanted), found) in
                lines.iter_mut().zip(&wanted).zip(moments(&folded))
            {
                *shift += wanted.0 - found.0;
                if found.1 > 0.0 {
                    *gain = (*gain * (wanted.1 / found.1).powf(1.5)).clamp(1.0, 2.0);
                }
            }
        }
        folded
    }

    /// The kernel width, in deviations, that turns an input of few points into a density: Scott's
    /// rule, fading out where there are too many points for a network to learn one by one.
    fn bandwidth(&self, input: usize) -> f32 {
        // Small grids have no summaries. One with nothing inside its cells lists the distinct points.
        let exact = self
            .summaries
            .get(input)
            .filter(|summary| summary.within().trace() == 0.0);
        let distinct = exact.map_or(&self.pools[input], |summary| &summary.centres);
        let count = distinct
            .masses
            .iter()
            .map(|mass| mass * mass)
            .sum::<f64>()
            .recip()
            .max(1.0);
        let fade = ((PLENTY / count).ln() / (PLENTY / FEW).ln()).clamp(0.0, 1.0);
        (fade * count.powf(-1.0 / (self.walls.dim() as f64 + 4.0))) as f32
    }

    /// Couples every summary to one set of particles, moves the mass to the weighted mean of where
    /// it goes, and summarises that as the next particles. With two inputs one round is exact.
    fn particles(
        &self,
        weights: &[f64],
        settings: &Settings,
        count: usize,
        seed: Seed,
    ) -> Points<f32> {
        let richness =
            |index: usize| weights[index] * self.summaries[index].covariances.len() as f64;
        let first = (0..weights.len())
            .max_by(|&a, &b| richness(a).total_cmp(&richness(b)))
            .unwrap_or(0);
        let roots: Vec<Vec<DMatrix<f32>>> = self
            .summaries
            .par_iter()
            .map(|summary| {
                summary
                    .covariances
                    .iter()
                    .map(|cell| (root(cell) * self.blend).cast())
                    .collect()
            })
            .collect();
        let couple = |particles: &Cloud<f32>, count: usize, seed: Seed| {
            let plans: Vec<Plan> = self
                .summaries
                .par_iter()
                .map(|summary| Simplex::default().solve(particles, &summary.centres))
                .collect();
            let mut noise = Points::zeros(count, self.walls.dim());
            let sobol = Sobol::new(seed);
            noise
                .rows_mut()
                .enumerate()
                .for_each(|(index, row)| sobol.normal(index, row));
            let mut draws = Points::zeros(count, self.walls.dim());
            for (input, plan) in plans.iter().enumerate() {
                // Flows are ordered by particle, so one systematic comb meets the same particle in every plan.
                let masses: Vec<f64> = plan.flows.iter().map(|flow| flow.mass).collect();
                for ((row, noise), pick) in draws.rows_mut().zip(noise.rows()).zip(systematic(
                    &masses,
                    count,
                    seed.child("comb"),
                )) {
                    let cell = plan.flows[pick].target;
                    let weight = weights[input] as f32;
                    add_product(
                        row,
                        self.summaries[input].centres.points.row(cell),
                        &[weight],
                        1.0,
                    );
                    add_product(row, roots[input][cell].as_slice(), noise, weight);
                }
            }
            draws
        };

        let mut particles = self.summaries[first].centres.clone();
        for round in 1..if weights.len() > 2 {
            settings.start_rounds
        } else {
            1
        } {
            particles = Summary::new(
                &Cloud::even(couple(
                    &particles,
                    24 * settings.atoms.max(256),
                    seed.at(round),
                )),
                settings.atoms,
            )
            .centres;
        }
        couple(&particles, count, seed)
    }
}

fn walls(geometry: &Geometry, pools: &[Cloud<f32>]) -> Bounds {
    let mut walls = Bounds::unit(geometry.frame.origin.len()).map(|_, _| 0.0);
    for (pool, marginal) in pools.iter().zip(&geometry.marginals) {
        let bounds = pool.points.bounds();
        for axis in 0..bounds.dim() {
            walls.lower[axis] += marginal.weight * bounds.lower[axis];
            walls.upper[axis] += marginal.weight * bounds.upper[axis];
        }
    }
    walls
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
