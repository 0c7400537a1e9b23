//! A network as mirror descent's iterate: each step moves the buffer, and the network follows it.

use super::{Descent, Measured, Step, foreign};
use crate::density::Density;
use crate::descent::check::{self, Checked};
use crate::descent::envelope::Envelope;
use crate::descent::images::{Aim, Images};
use crate::descent::mirror::Mirror;
use crate::descent::problem::Problem;
use crate::descent::regression::{Context, NeuralIterate};
use crate::descent::run::Run;
use crate::descent::settings::Start;
use crate::descent::start::{Initialiser, smooth};
use crate::descent::state::Iterate;
use crate::descent::trust::TrustRadius;
use crate::error::{Result, ensure};
use crate::numeric::linalg::Matrix;
use crate::numeric::points::Bounds;
use crate::numeric::seed::Seed;
use crate::transport::{ToMoments, Transport};
use rayon::prelude::*;
use std::sync::OnceLock;

/// Every summary cell holds a covariance, so memory grows with the square of this.
const MOST_DIMENSIONS: usize = 64;

pub(super) struct NeuralDescent {
    initialiser: Initialiser,
    /// Made at the first step that needs them.
    targets: OnceLock<Vec<Box<dyn Transport>>>,
    /// How many rows the inputs of a start from tables have between them.
    rows: Option<f64>,
}

impl NeuralDescent {
    pub fn new(problem: &Problem, run: &Run) -> Result<Self> {
        let dim = problem.dim();
        ensure!(
            dim <= MOST_DIMENSIONS,
            "the neural method takes up to {MOST_DIMENSIONS} dimensions, not {dim}; use the gaussian method"
        );

        let mut initialiser = Initialiser::new(problem, run)?;
        initialiser.atoms = Some(run.settings.atoms);
        let is_of_tables =
            matches!(run.settings.start, Start::Auto | Start::Affine) && problem.space.is_none();
        let parts = initialiser.pools.iter().zip(run.geometry.weights());
        let rows = parts
            .map(|(pool, weight)| weight * weight / pool.effective_rows())
            .sum::<f64>()
            .recip();
        if is_of_tables && run.settings.start == Start::Auto {
            smooth(&mut initialiser.pools, run.seed.child("smoothing"));
        }
        Ok(Self {
            initialiser,
            targets: OnceLock::new(),
            rows: is_of_tables.then_some(rows),
        })
    }

    fn targets(&self, run: &Run) -> &[Box<dyn Transport>] {
        let inputs = 0..self.initialiser.summaries().len();
        let target = |input: usize| self.initialiser.transport(input, &run.settings);
        self.targets
            .get_or_init(|| inputs.into_par_iter().map(target).collect())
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
    ) -> Result<(&'a mut NeuralIterate, &'a mut Mirror, Option<&'a Aim>)> {
        match iterate {
            Iterate::Neural(network, mirror, aim)
                if mirror.buffer.points.dim() == self.initialiser.walls.dim() =>
            {
                Ok((network, mirror, aim.as_ref()))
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

    fn start(
        &self,
        run: &Run,
        seed: Seed,
        mut images: Option<Images>,
        progress: &mut dyn FnMut(usize),
    ) -> Result<Iterate> {
        let initialiser = &self.initialiser;
        let is_aimed = |_: &&Images| run.settings.start == Start::Affine || initialiser.is_coarse();
        let aim = images
            .as_ref()
            .filter(is_aimed)
            .map(|images| images.aim(run));
        if let (Some(own), None) = (&mut images, &aim) {
            // Maps ignore what chance could explain, but the steps aim at the inputs as they are.
            smooth(&mut own.clouds, run.seed.child("smoothing"));
            images = images.filter(|own| initialiser.approves(run, own));
        }

        run.engine.proceed()?;
        let drawn = initialiser.draw(
            run,
            images.as_ref(),
            2 * run.settings.buffer,
            seed.child("draws"),
        );
        run.engine.proceed()?;
        let (drawn, envelope) = match self.rows {
            Some(rows) => drawn.enveloped(rows, &run.engine)?,
            None => (drawn, Envelope::HeavyTailed),
        };
        let context = Self::context(run, &drawn.domain.walls);
        let (network, buffer, log_density) =
            NeuralIterate::new(&drawn.draws, envelope, context, seed, progress)?;

        let mirror = Mirror::new(
            drawn.domain,
            (buffer, log_density),
            TrustRadius::first(run.settings.start),
        );
        Ok(Iterate::Neural(Box::new(network), mirror, aim))
    }

    fn step(&self, run: &Run, iterate: &mut Iterate, mut step: Step) -> Result<Measured> {
        let (network, mirror, aim) = self.open(iterate)?;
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
        let measured = match aim {
            None => step.take(run, mirror, draws, self.targets(run)),
            Some(aim) => {
                let target: Box<dyn Transport> = Box::new(ToMoments {
                    covariance: aim.covariance.clone(),
                });
                let measured = step.take_towards(run, mirror, draws, &[target], &[1.0]);
                // The density's own error adds to each input's distance, nearly at right angles.
                let squared_distances = aim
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

    fn finish(
        &self,
        run: &Run,
        mut iterate: Iterate,
        images: Option<&Images>,
    ) -> Result<(Density, Checked)> {
        let (network, mirror, aim) = self.open(&mut iterate)?;
        if !run.settings.raw_step && aim.is_none() {
            mirror.recentre(run.settings.blur);
        }
        let context = Self::context(run, &mirror.domain.walls);
        let mut neural = network
            .clone()
            .finish(mirror, context, run.seed.child("finish"));
        neural.cut_to(
            &self.initialiser.walls,
            run.seed.child("support"),
            &run.engine,
        );

        run.engine.proceed()?;
        let density = Density::Neural(Box::new(neural));
        let checked = match images.filter(|_| aim.is_some()) {
            Some(images) => images.check(run, &mirror.domain.chart, &check::draws(run, &density)),
            None => self.initialiser.check(run, &density),
        };
        Ok((density, checked))
    }
}
