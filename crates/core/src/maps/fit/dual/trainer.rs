//! The training loop that every kind of dual shares.

use super::inputs::{Batch, Inputs};
use crate::density::Engine;
use crate::learning::{Optimiser, OptimiserState, Parameters, gradient, learning_rate};
use crate::maps::MapKind;
use crate::maps::groups::Groups;
use crate::maps::map::{Shape, TransportMap};
use crate::measure::Cloud;
use crate::numeric::linalg::half_form;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use burn::module::Module;
use burn::tensor::{Device, Tensor};

/// Looks at the held-out rows in a whole run.
const ROUNDS: usize = 20;
/// The standard errors by which the potentials must beat those of the linear maps.
const SIGNIFICANT: f64 = 1.0;

/// Weights decay by the learning rate times this over the rows for each dimension, as a Gaussian prior would have it.
const PRIOR_ROWS: f64 = 2500.0;
/// Past so many dimensions, a network needs more of its weights as well as more rows.
const PRIOR_DIMENSIONS: usize = 12;
/// With more decay than this, a network unlearns faster than it learns.
const MOST_DECAY: f64 = 0.7;

/// A potential for each input, such that their weighted mean is `|x|^2 / 2`.
pub(super) trait Dual: Module + Sync {
    const KIND: MapKind;
    const OPTIMISER: Optimiser;
    /// How many times the steps that were asked for it takes.
    const STEPS: usize;
    /// The peak learning rate.
    const RATE: f64;

    /// Its gradient estimates that of `sum_i w_i E f_i*(y)`, and of whatever else is trained.
    fn loss(&self, batch: &Batch) -> Tensor<1>;

    /// Where it is trained.
    fn device(engine: &Engine) -> Device {
        engine.device()
    }

    /// With the weights that could overfit cut to this share of their size.
    fn decayed(self, _kept: f32) -> Self {
        self
    }

    /// `f*` at each of one input's `rows`.
    fn conjugates(&self, input: usize, rows: &Points<f32>) -> Vec<f32>;

    /// One input's map to the barycenter, and on to the `anchor` if there is one.
    fn shape(&self, input: usize, anchor: Option<usize>) -> Shape;
}

/// Training in progress. Saved and restored, it continues exactly.
#[derive(Clone, Debug)]
pub struct MapFit {
    pub(crate) kind: MapKind,
    pub(crate) parameters: Parameters,
    pub(crate) optimiser: OptimiserState,
    /// Their running mean, which has less noise.
    pub(crate) mean: Parameters,
    /// The mean that held-out rows liked best, and the gain that they saw.
    pub(crate) approved: Option<Parameters>,
    pub(crate) gain: f64,
    /// The finished training of the kind that was tried before this one.
    pub(crate) earlier: Option<Box<MapFit>>,
    /// The steps taken.
    pub step: usize,
    /// The steps planned. That can fall.
    pub end: usize,
}

/// How the training of maps is resumed and followed.
pub(crate) struct Training<'a> {
    saved: Option<MapFit>,
    finished: Option<MapFit>,
    progress: Box<dyn FnMut(&MapFit) + 'a>,
}

impl<'a> Training<'a> {
    pub fn new(saved: Option<MapFit>, progress: impl FnMut(&MapFit) + 'a) -> Self {
        Self {
            saved,
            finished: None,
            progress: Box::new(progress),
        }
    }

    pub fn unwatched() -> Self {
        Self::new(None, |_| {})
    }

    /// What was saved of the training of this `kind`.
    pub fn saved(&self, kind: MapKind) -> Option<&MapFit> {
        let saved = self.saved.as_ref()?;
        if saved.kind == kind {
            return Some(saved);
        }
        saved.earlier.as_deref().filter(|fit| fit.kind == kind)
    }
}

/// Maps, and how much lower their held-out dual is than that of the linear maps.
#[derive(Clone)]
pub(crate) struct Trained {
    pub maps: Vec<TransportMap>,
    pub gain: f64,
}

pub(super) struct Trainer<'a> {
    pub inputs: &'a Inputs,
    pub groups: &'a Groups<'a>,
    pub steps: usize,
    /// Of rows, in each step.
    pub shards: usize,
    pub seed: Seed,
    pub engine: &'a Engine,
    pub is_promising: &'a dyn Fn(&Trained) -> bool,
}

/// How much lower the held-out dual is than under the linear maps.
struct Gain {
    mean: f64,
    standard_error: f64,
}

impl Trainer<'_> {
    /// Few rows get fewer steps, since they overfit sooner.
    fn begin<D: Dual>(&self, dual: &D) -> MapFit {
        let rows = self.inputs.rows();
        MapFit {
            kind: D::KIND,
            parameters: Parameters::of(dual),
            optimiser: OptimiserState::default(),
            mean: Parameters::of(dual),
            approved: None,
            gain: 0.0,
            earlier: None,
            step: 0,
            end: (D::STEPS * self.steps).min(200 + rows / 8),
        }
    }

    /// Whether `fit` has the `dual`'s sizes, and gains about what it says on these rows.
    fn accepts<D: Dual>(&self, fit: &MapFit, dual: &D) -> bool {
        if fit.parameters.shapes() != Parameters::of(dual).shapes() {
            return false;
        }
        match fit.approved.clone() {
            Some(approved) => self.gain(&approved.put_in(dual.clone())).mean > 0.5 * fit.gain,
            None => true,
        }
    }

    fn gain(&self, dual: &impl Dual) -> Gain {
        let (mut mean, mut variance) = (0.0, 0.0);
        for (index, input) in self.inputs.each.iter().enumerate() {
            let Cloud { points, masses } = &input.held_out;
            let inverse = input.inverse.clone().cast::<f64>();
            let pairs = points.rows().zip(dual.conjugates(index, points));
            let gains = pairs.map(|(y, conjugate)| half_form(&inverse, y) - f64::from(conjugate));
            let gains = Cloud::from_parts(Points::collect(1, gains), masses.clone());
            let (moments, weight) = (gains.moments(), f64::from(input.weight));
            mean += weight * moments.mean[0];
            variance += weight * weight * moments.variance() / gains.effective_rows();
        }
        Gain {
            mean,
            standard_error: variance.sqrt(),
        }
    }

    fn trained(&self, dual: &impl Dual, gain: f64) -> Trained {
        let inputs = 0..self.inputs.each.len();
        let shapes = inputs.map(|input| dual.shape(input, self.inputs.anchor));
        Trained {
            maps: self.groups.maps(shapes.collect()),
            gain,
        }
    }

    fn step<D: Dual>(&self, dual: D, fit: &mut MapFit) -> D {
        let (inputs, seed, device) = (self.inputs, self.seed.child("step"), D::device(self.engine));
        let (first, shards) = (fit.step * self.shards, self.shards);
        let gradient = gradient(&dual, shards, |dual, shard| {
            dual.loss(&inputs.batch(first + shard, shards, seed, &device))
        });
        let rate = learning_rate(D::RATE, fit.step, fit.end);
        let dual = fit.optimiser.step(D::OPTIMISER, rate, dual, gradient);
        let prior = PRIOR_ROWS * inputs.dim().min(PRIOR_DIMENSIONS) as f64;
        let decay = (prior / inputs.rows() as f64).min(MOST_DECAY);
        let dual = dual.decayed((1.0 - rate * decay) as f32);

        fit.step += 1;
        fit.parameters = Parameters::of(&dual);
        let share = (ROUNDS as f32 / fit.end as f32).min(1.0);
        fit.mean.approach(fit.parameters.clone(), share);
        dual
    }

    /// Keeps the running `mean` if held-out rows like it best. A third of the way, it ends the run
    /// unless that is better than the linear maps, and promising.
    fn review(&self, mean: &impl Dual, fit: &mut MapFit, round: usize) {
        let gain = self.gain(mean);
        // Between near ties the later is better trained.
        let is_best = gain.mean > fit.gain - 0.25 * gain.standard_error;
        if is_best && gain.mean > SIGNIFICANT * gain.standard_error {
            fit.approved = Some(fit.mean.clone());
            fit.gain = fit.gain.max(gain.mean);
        }
        let is_at_third = fit.step.div_ceil(round) == fit.end.div_ceil(3 * round);
        let has_gained = gain.mean.max(fit.gain) >= SIGNIFICANT * gain.standard_error;
        if is_at_third
            && !(has_gained && (self.is_promising)(&self.trained(mean, gain.mean.max(fit.gain))))
        {
            fit.approved = None;
            fit.end = fit.step;
        }
    }

    /// Trains `dual` to the end, or until cancelled. Returns its maps, unless the linear ones are as good.
    pub fn run<D: Dual>(&self, dual: D, training: &mut Training) -> Option<Trained> {
        let mut dual = dual.to_device(&D::device(self.engine));
        let saved = training
            .saved(D::KIND)
            .filter(|fit| self.accepts(fit, &dual))
            .cloned();
        let mut fit = saved.unwrap_or_else(|| self.begin(&dual));
        fit.earlier = training.finished.take().map(Box::new);
        dual = fit.parameters.clone().put_in(dual);
        fit.mean = Parameters::of(&fit.mean.put_in(dual.clone()));

        let round = fit.end.div_ceil(ROUNDS);
        while fit.step < fit.end {
            self.engine.proceed().ok()?;
            dual = self.step(dual, &mut fit);
            if fit.step.is_multiple_of(round) || fit.step == fit.end {
                self.review(&fit.mean.clone().put_in(dual.clone()), &mut fit, round);
                (training.progress)(&fit);
            }
        }
        let trained = fit
            .approved
            .clone()
            .map(|approved| self.trained(&approved.put_in(dual), fit.gain));
        training.finished = Some(fit);
        trained
    }
}
