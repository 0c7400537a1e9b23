//! A network as mirror descent's iterate: each step moves the buffer, and the network follows it.

use super::interface::{Descent, foreign};
use crate::alignment::{MomentTarget, PROBES, Pushforwards};
use crate::density::chart::{Chart, Domain};
use crate::density::{Density, grids};
use crate::descent::check::{self, Checked};
use crate::descent::start::Starting;
use crate::descent::start::envelope::{Drawn, Envelope};
use crate::descent::start::initialiser::{Initialiser, smooth};
use crate::descent::start::likelihood::autoregressive_start;
use crate::descent::state::Iterate;
use crate::descent::steps::algorithms::algorithm_4_neural_network;
use crate::descent::steps::mirror::Mirror;
use crate::descent::steps::regression::{Context, NeuralIterate};
use crate::descent::steps::step::{Measured, Step, Targets};
use crate::descent::steps::trust::TrustRadius;
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Histogram};
use crate::model::StoredMap;
use crate::numeric::linalg::Matrix;
use crate::numeric::points::Bounds;
use crate::problem::Run;
use crate::problem::Start;
use crate::transport::ToMoments;
use rayon::prelude::*;
use std::sync::OnceLock;

/// Every summary cell holds a covariance, so memory grows with the square of this.
const MOST_DIMENSIONS: usize = 64;
/// Fewer rows than this are a small sample, whose density is meant to be smooth.
const FEWEST_ROWS: f64 = 5000.0;

/// The independent ones of the `mapped` rows, in the `domain`'s chart and blurred as the start is.
fn rows_in(domain: &Domain, mapped: &Pushforwards, run: &Run) -> Cloud<f32> {
    let mut rows = mapped.independent(run);
    rows.points = domain.chart.enter(&rows.points).0;
    domain.blur(
        &mut rows.points,
        run.settings.blur,
        &mut run.seed.child("detail").rng(),
    );
    rows
}

pub(super) struct NeuralDescent {
    initialiser: Initialiser,
    /// Made at the first step that needs them.
    targets: OnceLock<Targets>,
    /// How many rows the inputs of a start from tables have between them.
    rows: Option<f64>,
}

impl NeuralDescent {
    pub fn new(run: &Run) -> Result<Self> {
        let problem = run.problem;
        let dim = problem.dim();
        ensure!(
            dim <= MOST_DIMENSIONS,
            "the neural method takes up to {MOST_DIMENSIONS} dimensions, not {dim}; use the gaussian method"
        );

        let mut initialiser = Initialiser::new(run)?;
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

    fn targets(&self, run: &Run) -> &Targets {
        self.targets.get_or_init(|| {
            let inputs = (0..self.initialiser.summaries().len()).into_par_iter();
            Targets {
                transports: inputs
                    .map(|input| self.initialiser.transport(input, &run.settings))
                    .collect(),
                weights: run.geometry.weights(),
            }
        })
    }

    /// The mapped rows that the start is made of, if it is made of those. Where transport cannot
    /// see the inputs' shapes, the steps aim at those rows too.
    fn mapped_start(
        &self,
        run: &Run,
        maps: Option<&[StoredMap]>,
    ) -> Option<(Pushforwards, Option<MomentTarget>)> {
        let pool = run.settings.pool;
        let exact = match (run.settings.start, maps) {
            (Start::Affine, _) => Pushforwards::linear(run, pool),
            (Start::Auto, Some(maps)) if self.initialiser.is_coarse() => {
                Pushforwards::of_stored(run, maps, pool)
            }
            // In a plane, cells are finer than the ripples that trained maps leave in a density.
            (Start::Auto, Some(maps))
                if run.problem.dim() == 2 && maps.iter().any(StoredMap::is_trained) =>
            {
                return None;
            }
            // Particles are the barycenter of cells, without the seams that their maps leave.
            (Start::Auto, Some(maps)) if !maps.iter().all(StoredMap::is_by_cells) => {
                let mut mapped = Pushforwards::of_stored(run, maps, pool);
                // Maps ignore what chance could explain, but the steps aim at the inputs as they are.
                smooth(&mut mapped.clouds, run.seed.child("smoothing"));
                return self
                    .initialiser
                    .approves(run, &mapped)
                    .then_some((mapped, None));
            }
            _ => return None,
        };
        let target = exact.moment_target(run);
        Some((exact, Some(target)))
    }

    /// The `drawn` start in its best chart, and the envelope that suits it.
    fn enveloped(
        &self,
        run: &Run,
        mut drawn: Drawn,
        mapped: Option<&Pushforwards>,
        progress: &mut dyn FnMut(Starting),
    ) -> Result<(Drawn, Envelope)> {
        let Some(rows) = self.rows else {
            return Ok((drawn, Envelope::HeavyTailed));
        };
        let simple = drawn.likeliest(rows, &run.engine)?;
        if let Some(mapped) = mapped
            && let Some(envelope) = autoregressive_start(
                run,
                &mapped.pooled(run),
                rows,
                &mut drawn,
                &simple,
                progress,
            )?
        {
            return Ok((drawn, envelope));
        }
        Ok(simple.adopted(drawn))
    }

    /// The network that is fitted to a `known` density, in a chart that only scales each axis.
    fn start_from_density(
        run: &Run,
        known: &Histogram,
        progress: &mut dyn FnMut(Starting),
    ) -> Result<Iterate> {
        let (settings, seed) = (&run.settings, run.seed.child("start"));
        let draws = known
            .draw(settings.buffer, seed.child("draws"))
            .map(|_, x| x as f32);
        let chart = Chart::around(&draws, &known.lattice.bounds).straightened(&draws);
        let (draws, mut known) = (chart.enter(&draws).0, known.clone());
        known.lattice.bounds = chart.enter_bounds(&known.lattice.bounds);
        let walls = known.lattice.bounds.clone();

        let mut network = NeuralIterate::new(&draws, Envelope::HeavyTailed, settings, seed);
        let context = Self::context(run, &walls);
        let buffer = network.fit_to_density(&known, &draws, context, seed, &mut |done| {
            progress(Starting::Network(done))
        })?;
        let mirror = Mirror::new(
            Domain { chart, walls },
            buffer,
            TrustRadius::first(settings.start),
        );
        Ok(Iterate::Neural(Box::new(network), mirror, None))
    }

    /// How many independent rows there are, if they could show detail that needs a grid encoding.
    fn rows_for_detail(&self, run: &Run) -> Option<usize> {
        let rows = self.rows.filter(|&rows| rows >= FEWEST_ROWS)?;
        (run.problem.dim() <= grids::MOST_DIMENSIONS).then_some(rows as usize)
    }

    /// The share of the mass that the finished `density` misplaces, where the inputs can tell.
    fn misplaced(
        &self,
        run: &Run,
        density: &Density,
        domain: &Domain,
        mapped: Option<&Pushforwards>,
    ) -> Option<f64> {
        if let Some(known) = self.initialiser.gridded(run) {
            let known = &known.solution;
            return Some(known.misplaced + check::misplaced_cells(&known.density, density, run));
        }
        let Density::Neural(neural) = density else {
            return None;
        };
        self.rows_for_detail(run)?;
        let mapped = mapped.filter(|mapped| !mapped.has_seams)?;
        let rows = rows_in(domain, mapped, run);
        check::misplaced_rows(neural, &rows, run).filter(|_| self.initialiser.approves(run, mapped))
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
    ) -> Result<(
        &'a mut NeuralIterate,
        &'a mut Mirror,
        Option<&'a MomentTarget>,
    )> {
        match iterate {
            Iterate::Neural(network, mirror, target)
                if mirror.buffer.points.dim() == self.initialiser.walls.dim() =>
            {
                Ok((network, mirror, target.as_ref()))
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

    fn may_skip_steps(&self, _: &Run) -> bool {
        true
    }

    fn start(
        &self,
        run: &Run,
        maps: Option<&[StoredMap]>,
        progress: &mut dyn FnMut(Starting),
    ) -> Result<Iterate> {
        let (settings, seed) = (&run.settings, run.seed.child("start"));
        if settings.start == Start::Auto
            && let Some(known) = self.initialiser.gridded(run)
        {
            return Self::start_from_density(run, &known.solution.density, progress);
        }
        let (mapped, target) = self.mapped_start(run, maps).unzip();
        run.engine.proceed()?;
        let drawn = self.initialiser.draw(
            run,
            mapped.as_ref(),
            2 * settings.buffer,
            seed.child("draws"),
        );
        run.engine.proceed()?;
        let (drawn, envelope) = self.enveloped(run, drawn, mapped.as_ref(), progress)?;

        let context = Self::context(run, &drawn.domain.walls);
        let mut network = NeuralIterate::new(&drawn.draws, envelope, settings, seed);
        let mut buffer = network.fit_to_draws(&drawn.draws, context, seed, &mut |done| {
            progress(Starting::Network(done))
        })?;
        if let Some(count) = self.rows_for_detail(run) {
            let rows = match &mapped {
                Some(mapped) => rows_in(&drawn.domain, mapped, run),
                None => Cloud::even(drawn.draws).thin(count, seed.child("rows")),
            };
            if let Some(refined) = network.refined(&rows, context, seed.child("detail"))? {
                (network, buffer) = refined;
            }
        }
        let mirror = Mirror::new(drawn.domain, buffer, TrustRadius::first(settings.start));
        Ok(Iterate::Neural(Box::new(network), mirror, target.flatten()))
    }

    fn step(&self, run: &Run, iterate: &mut Iterate, mut step: Step) -> Result<Measured> {
        let (network, mirror, target) = self.open(iterate)?;
        let walls = mirror.domain.walls.clone();
        let context = Self::context(run, &walls);
        let Some(target) = target else {
            return Ok(algorithm_4_neural_network(
                network,
                mirror,
                self.targets(run),
                &mut step,
                context,
            ));
        };

        let moments = Targets {
            transports: vec![Box::new(ToMoments {
                covariance: target.covariance.clone(),
            })],
            weights: vec![1.0],
        };
        let mut measured =
            algorithm_4_neural_network(network, mirror, &moments, &mut step, context);
        // The density's own error adds to each input's distance, nearly at right angles.
        let error = measured.squared_distances[0];
        measured.squared_distances = target
            .squared_distances
            .iter()
            .map(|square| square + error)
            .collect();
        Ok(measured)
    }

    fn finish(
        &self,
        run: &Run,
        mut iterate: Iterate,
        mapped: Option<&Pushforwards>,
    ) -> Result<(Density, Checked)> {
        let (network, mirror, target) = self.open(&mut iterate)?;
        if !run.settings.raw_step && target.is_none() {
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
        let chart = &mirror.domain.chart;
        let mut checked = match (target, mapped) {
            (Some(_), _) if run.settings.start == Start::Affine => {
                let mapped = Pushforwards::linear(run, PROBES);
                Checked::by_mapped_inputs(run, &mapped, chart, &check::draws(run, &density))
            }
            (_, Some(mapped)) if self.initialiser.is_coarse() => {
                Checked::by_mapped_inputs(run, mapped, chart, &check::draws(run, &density))
            }
            _ => self.initialiser.check(run, &density),
        };
        if checked.verdict.shape.is_none() {
            checked.see_density(self.misplaced(run, &density, &mirror.domain, mapped));
        }
        Ok((density, checked))
    }
}
