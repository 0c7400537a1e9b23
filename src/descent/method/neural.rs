//! A network as mirror descent's iterate: each step moves the buffer, and the network follows it.

use super::{Descent, Measured, Run, Step, foreign};
use crate::descent::Problem;
use crate::descent::mirror::Mirror;
use crate::descent::regression::{Context, NeuralIterate};
use crate::descent::start::Initialiser;
use crate::descent::state::Iterate;
use crate::error::{Result, ensure};
use crate::model::Density;
use crate::numeric::linalg::Matrix;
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

    fn context<'a>(&'a self, run: &'a Run) -> Context<'a> {
        Context {
            settings: &run.settings,
            walls: &self.initialiser.walls,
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
        let draws = self
            .initialiser
            .draw(run, 2 * run.settings.buffer, seed.child("draws"));
        let (network, buffer, log_density) =
            NeuralIterate::new(&draws, self.covariance(), self.context(run), seed, progress);
        Iterate::Neural(
            Box::new(network),
            Mirror::new(
                (buffer, log_density),
                Mirror::first_radius(run.settings.start),
            ),
        )
    }

    fn step(&self, run: &Run, iterate: &mut Iterate, mut step: Step) -> Result<Measured> {
        let (network, mirror) = self.open(iterate)?;
        let context = self.context(run);
        let efficiency = mirror.weights().efficiency();
        if let Some(placed) = network.refresh(
            &mirror.buffer,
            efficiency,
            context,
            step.seed.child("refresh"),
        ) {
            *mirror = Mirror::new(placed, mirror.radius);
        }

        let draws = network.draw(
            &mirror.buffer,
            run.settings.chains,
            context,
            step.seed.child("draws"),
        );
        let measured = step.take(run, mirror, draws, &self.targets);
        network.fit(
            &mirror.buffer,
            &mirror.log_density,
            step.cooling,
            context,
            step.seed.child("fit"),
        );
        Ok(measured)
    }

    fn finish(&self, run: &Run, mut iterate: Iterate) -> Result<Density> {
        let (network, mirror) = self.open(&mut iterate)?;
        let density =
            network
                .clone()
                .finish(&mirror.buffer, self.context(run), run.seed.child("finish"));
        Ok(Density::Neural(Box::new(density)))
    }
}
