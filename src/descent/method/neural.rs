//! A network as mirror descent's iterate: each step moves the buffer, and the network follows it.

use super::{Descent, Hooks, Measured, Run, Starting, Step, foreign};
use crate::density::Density;
use crate::descent::check::{self, Checked};
use crate::descent::maps::Maps;
use crate::descent::mirror::Mirror;
use crate::descent::regression::{Context, NeuralIterate};
use crate::descent::start::Initialiser;
use crate::descent::state::Iterate;
use crate::descent::{Problem, Start};
use crate::error::{Result, ensure};
use crate::numeric::linalg::Matrix;
use crate::numeric::points::Bounds;
use crate::numeric::seed::Seed;
use crate::transport::{MapTrainer, ToMoments, Transport};
use rayon::prelude::*;

/// Every summary cell holds a covariance, so memory grows with the square of this.
const MOST_DIMENSIONS: usize = 64;

pub(super) struct NeuralDescent {
    initialiser: Initialiser,
    targets: Vec<Box<dyn Transport>>,
}

impl NeuralDescent {
    pub fn new(problem: &Problem, run: &Run) -> Result<Self> {
        let dim = problem.dim();
        ensure!(
            dim <= MOST_DIMENSIONS,
            "the neural method takes up to {MOST_DIMENSIONS} dimensions, not {dim}; use the gaussian method"
        );

        let mut initialiser = Initialiser::new(problem, run)?;
        if run.settings.start == Start::Auto && problem.space.is_none() {
            initialiser.smooth(run.seed.child("smoothing"));
        }
        initialiser.summarise(run.settings.atoms);
        let inputs = (0..initialiser.pools.len()).into_par_iter();
        let targets = inputs
            .map(|input| initialiser.transport(input, &run.settings))
            .collect();
        Ok(Self {
            initialiser,
            targets,
        })
    }

    fn context<'a>(run: &'a Run, walls: &'a Bounds) -> Context<'a> {
        Context {
            settings: &run.settings,
            walls,
            engine: &run.engine,
        }
    }

    /// The inputs' maps, if the start is made from them.
    fn maps(&self, run: &Run, seed: Seed, hooks: &mut Hooks) -> Option<Maps> {
        let Initialiser {
            pools, covariance, ..
        } = &self.initialiser;
        match run.settings.start {
            Start::Affine => return Some(self.initialiser.linear_maps(run)),
            Start::Auto if self.initialiser.is_coarse() => {}
            _ => return None,
        }

        let linear = self.initialiser.linear_maps(run);
        let trainer = MapTrainer::new(
            pools,
            &run.geometry.weights(),
            &linear.potentials,
            covariance,
            seed,
        );

        let saved = hooks.saved.take().filter(|fit| trainer.accepts(fit));
        let fit = saved.unwrap_or_else(|| trainer.begin(run.settings.map_steps));
        let trained = trainer.run(fit, &run.engine, &mut |fit| {
            (hooks.progress)(Starting::Maps(fit))
        });
        Some(trained.map_or(linear, |potentials| Maps::new(run, pools, potentials)))
    }

    fn open<'a>(
        &self,
        iterate: &'a mut Iterate,
    ) -> Result<(&'a mut NeuralIterate, &'a mut Mirror, Option<&'a Maps>)> {
        match iterate {
            Iterate::Neural(network, mirror, maps)
                if mirror.buffer.points.dim() == self.initialiser.walls.dim() =>
            {
                Ok((network, mirror, maps.as_ref()))
            }
            _ => Err(foreign()),
        }
    }
}

impl Descent for NeuralDescent {
    fn covariance(&self) -> &Matrix {
        &self.initialiser.covariance
    }

    fn initialiser(&self) -> Option<&Initialiser> {
        Some(&self.initialiser)
    }

    fn start(&self, run: &Run, seed: Seed, mut hooks: Hooks) -> Iterate {
        let maps = self.maps(run, seed.child("maps"), &mut hooks);
        let (domain, draws) = self.initialiser.draw(
            run,
            maps.as_ref(),
            2 * run.settings.buffer,
            seed.child("draws"),
        );

        let (network, buffer, log_density) = NeuralIterate::new(
            &draws,
            self.initialiser.gaussianises(maps.as_ref()),
            Self::context(run, &domain.walls),
            seed,
            &mut |done| (hooks.progress)(Starting::Network(done)),
        );

        let mirror = Mirror::new(
            domain,
            (buffer, log_density),
            Mirror::first_radius(run.settings.start),
        );
        Iterate::Neural(Box::new(network), mirror, maps)
    }

    fn step(&self, run: &Run, iterate: &mut Iterate, mut step: Step) -> Result<Measured> {
        let (network, mirror, maps) = self.open(iterate)?;
        let walls = mirror.domain.walls.clone();
        let context = Self::context(run, &walls);
        if let Some(placed) = network.refresh(mirror, context, step.seed.child("refresh")) {
            *mirror = Mirror::new(mirror.domain.clone(), placed, mirror.radius);
        }

        let draws = network.draw(
            mirror,
            run.settings.chains,
            context,
            step.seed.child("draws"),
        );
        let measured = match maps {
            None => step.take(run, mirror, draws, &self.targets),
            Some(maps) => {
                let target: Box<dyn Transport> = Box::new(ToMoments {
                    covariance: maps.covariance.clone(),
                });
                let measured = step.take_towards(run, mirror, draws, &[target], &[1.0]);
                // The density's own error adds to each input's distance, nearly at right angles.
                let squared_distances = maps
                    .squared_distances
                    .iter()
                    .map(|own| own + measured.squared_distances[0])
                    .collect();
                Measured {
                    squared_distances,
                    ..measured
                }
            }
        };
        network.fit(mirror, step.cooling, context, step.seed.child("fit"));
        Ok(measured)
    }

    fn finish(&self, run: &Run, mut iterate: Iterate) -> Result<(Density, Checked)> {
        let (network, mirror, maps) = self.open(&mut iterate)?;
        let context = Self::context(run, &mirror.domain.walls);
        let mut neural = network
            .clone()
            .finish(mirror, context, run.seed.child("finish"));
        neural.cut_to(
            &self.initialiser.walls,
            run.seed.child("support"),
            &run.engine,
        );

        let density = Density::Neural(Box::new(neural));
        let checked = match maps {
            Some(maps) => maps.check(
                run,
                &self.initialiser.pools,
                &mirror.domain.chart,
                &check::draws(run, &density),
            ),
            None => self.initialiser.check(run, &density),
        };
        Ok((density, checked))
    }
}
