//! A network as mirror descent's iterate: each step moves the buffer, and the network follows it.

use super::{Descent, Measured, Run, Step, foreign};
use crate::density::Density;
use crate::descent::Problem;
use crate::descent::check::Checked;
use crate::descent::mirror::Mirror;
use crate::descent::regression::{Context, NeuralIterate};
use crate::descent::start::Initialiser;
use crate::descent::state::Iterate;
use crate::error::{Result, ensure};
use crate::numeric::linalg::Matrix;
use crate::numeric::points::Bounds;
use crate::numeric::seed::Seed;
use crate::transport::Transport;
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

    fn open<'a>(
        &self,
        iterate: &'a mut Iterate,
    ) -> Result<(&'a mut NeuralIterate, &'a mut Mirror)> {
        match iterate {
            Iterate::Neural(network, mirror)
                if mirror.buffer.points.dim() == self.initialiser.walls.dim() =>
            {
                Ok((network, mirror))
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

    fn start(&self, run: &Run, seed: Seed, progress: &mut dyn FnMut(usize)) -> Iterate {
        let (domain, draws) =
            self.initialiser
                .draw(run, 2 * run.settings.buffer, seed.child("draws"));
        let (network, buffer, log_density) =
            NeuralIterate::new(&draws, Self::context(run, &domain.walls), seed, progress);
        let mirror = Mirror::new(
            domain,
            (buffer, log_density),
            Mirror::first_radius(run.settings.start),
        );
        Iterate::Neural(Box::new(network), mirror)
    }

    fn step(&self, run: &Run, iterate: &mut Iterate, mut step: Step) -> Result<Measured> {
        let (network, mirror) = self.open(iterate)?;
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
        let measured = step.take(run, mirror, draws, &self.targets);
        network.fit(mirror, step.cooling, context, step.seed.child("fit"));
        Ok(measured)
    }

    fn finish(&self, run: &Run, mut iterate: Iterate) -> Result<(Density, Checked)> {
        let (network, mirror) = self.open(&mut iterate)?;
        let context = Self::context(run, &mirror.domain.walls);
        let density = Density::Neural(Box::new(network.clone().finish(
            mirror,
            context,
            run.seed.child("finish"),
        )));

        let checked = self.initialiser.check(run, &density);
        Ok((density, checked))
    }
}
