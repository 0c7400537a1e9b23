//! SOAP (Vyas et al., 2024) as a Burn optimiser: Adam, run in the eigenbases of `E[G G']` and
//! `E[G' G]` for each weight matrix's gradient `G`.

use super::parameters::as_matrix;
use super::tensors::{fetch, tensor, upload};
use burn::optim::{
    Adam, AdamConfig, AdamState, AdaptiveMomentumState, LearningRate, Optimizer, RecordState,
    StateSink, StateSource,
};
use burn::tensor::{Device, Tensor};

/// Adam's second decay rate, and that of the moments whose eigenvectors are followed. It is short
/// because many fits take only hundreds of steps.
const MEMORY: f32 = 0.98;
/// Steps between updates of the eigenbases.
const TURN_EVERY: usize = 10;
/// A longer side of a matrix keeps its own axes, since turning it costs its length cubed.
const LONGEST_SIDE: usize = 256;
/// A turned basis can pair a large mean with a stale variance. Adam itself never goes so far.
const LONGEST_STEP: f32 = 3.0;

#[derive(Clone)]
pub(super) struct Soap {
    adam: Adam,
    longest_side: usize,
}

/// A running second moment, and its approximate eigenvectors as columns.
#[derive(Clone)]
struct Basis {
    moment: Tensor<2>,
    axes: Tensor<2>,
}

/// What is remembered of one parameter.
#[derive(Clone)]
pub(crate) struct SoapState {
    /// In the bases.
    adam: AdamState<2>,
    bases: Bases,
}

#[derive(Clone, Default)]
struct Bases {
    left: Option<Basis>,
    right: Option<Basis>,
}

impl Basis {
    fn new(size: usize, device: &Device) -> Self {
        Self {
            moment: Tensor::zeros([size, size], device),
            axes: Tensor::eye(size, device),
        }
    }

    /// Adds `G G'` to the moment.
    fn observe(&mut self, gradient: Tensor<2>) {
        let product = gradient.clone().matmul(gradient.transpose());
        self.moment = product * (1.0 - MEMORY) + self.moment.clone() * MEMORY;
    }

    /// One power iteration follows the slowly turning eigenvectors, and keeps their order.
    fn turn(&mut self) {
        let size = fetch(self.moment.clone()).trace();
        if size > 1e-30 {
            let axes = self.axes.clone();
            let pulled = (self.moment.clone() / size).matmul(axes.clone()) + axes * 1e-7;
            let axes = fetch(pulled.transpose()).qr().q();
            self.axes = upload(&axes.transpose(), &self.axes.device());
        }
    }

    fn moved_to(self, device: &Device) -> Self {
        Self {
            moment: self.moment.to_device(device),
            axes: self.axes.to_device(device),
        }
    }
}

impl Bases {
    fn enter(&self, mut matrix: Tensor<2>) -> Tensor<2> {
        if let Some(left) = &self.left {
            matrix = left.axes.clone().transpose().matmul(matrix);
        }
        if let Some(right) = &self.right {
            matrix = matrix.matmul(right.axes.clone());
        }
        matrix
    }

    fn leave(&self, mut matrix: Tensor<2>) -> Tensor<2> {
        if let Some(left) = &self.left {
            matrix = left.axes.clone().matmul(matrix);
        }
        if let Some(right) = &self.right {
            matrix = matrix.matmul(right.axes.clone().transpose());
        }
        matrix
    }
}

impl Soap {
    pub fn new() -> Self {
        Self {
            longest_side: LONGEST_SIDE,
            ..Self::adam()
        }
    }

    /// With no bases, which is Burn's Adam.
    pub fn adam() -> Self {
        let config = AdamConfig::new().with_beta_2(MEMORY).with_epsilon(1e-9);
        Self {
            adam: config.build(),
            longest_side: 0,
        }
    }

    fn basis(&self, known: Option<Basis>, size: usize, device: &Device) -> Option<Basis> {
        let is_turned = (2..=self.longest_side).contains(&size);
        known.or_else(|| is_turned.then(|| Basis::new(size, device)))
    }

    fn step_matrix(
        &self,
        rate: LearningRate,
        weights: Tensor<2>,
        gradient: Tensor<2>,
        state: Option<SoapState>,
    ) -> (Tensor<2>, Option<SoapState>) {
        let ([rows, columns], device) = (weights.dims(), weights.device());
        let (adam, known) = state.map(|state| (state.adam, state.bases)).unzip();
        let known = known.unwrap_or_default();
        let mut bases = Bases {
            left: self.basis(known.left, rows, &device),
            right: self.basis(known.right, columns, &device),
        };
        if bases.left.is_none() && bases.right.is_none() {
            let (weights, adam) = self.adam.step(rate, weights, gradient, adam);
            return (weights, adam.map(|adam| SoapState { adam, bases }));
        }

        let turned = bases.enter(gradient.clone());
        let (step, adam) = self.adam.step(1.0, weights.zeros_like(), turned, adam);
        let weights = bases.leave(step.clamp(-LONGEST_STEP, LONGEST_STEP) * rate) + weights;

        if let Some(left) = &mut bases.left {
            left.observe(gradient.clone());
        }
        if let Some(right) = &mut bases.right {
            right.observe(gradient.transpose());
        }
        (
            weights,
            adam.map(|adam| SoapState { adam, bases }.turned_if_due()),
        )
    }
}

impl Optimizer for Soap {
    type State<const D: usize> = SoapState;

    fn step<const D: usize>(
        &self,
        rate: LearningRate,
        weights: Tensor<D>,
        gradient: Tensor<D>,
        state: Option<SoapState>,
    ) -> (Tensor<D>, Option<SoapState>) {
        let dims = weights.dims();
        let (weights, state) =
            self.step_matrix(rate, as_matrix(weights), as_matrix(gradient), state);
        (weights.reshape(dims), state)
    }

    fn to_device<const D: usize>(state: SoapState, device: &Device) -> SoapState {
        SoapState {
            adam: Adam::to_device(state.adam, device),
            bases: Bases {
                left: state.bases.left.map(|basis| basis.moved_to(device)),
                right: state.bases.right.map(|basis| basis.moved_to(device)),
            },
        }
    }
}

impl SoapState {
    /// Adam's, after so many `steps`, with the running `mean` and mean `square` of the gradient.
    pub fn of_adam(steps: usize, mean: Tensor<2>, square: Tensor<2>) -> Self {
        Self {
            adam: AdamState::new(AdaptiveMomentumState::new(steps, mean, square)),
            bases: Bases::default(),
        }
    }

    pub(super) fn shape(&self) -> [usize; 2] {
        self.adam.momentum.moment_1.dims()
    }

    /// The bases are updated at each of the first steps, and then now and again.
    fn turned_if_due(mut self) -> Self {
        let momentum = &mut self.adam.momentum;
        if momentum.time < TURN_EVERY || momentum.time.is_multiple_of(TURN_EVERY) {
            let mean = self.bases.leave(momentum.moment_1.clone());
            for basis in self.bases.left.iter_mut().chain(&mut self.bases.right) {
                basis.turn();
            }
            momentum.moment_1 = self.bases.enter(mean);
        }
        self
    }
}

/// Checkpoints hold these names.
impl RecordState for SoapState {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        let momentum = &self.adam.momentum;
        let steps = tensor(vec![momentum.time as f32], [1, 1], &Device::flex());
        out.push_tensor(prefix, "steps", steps.into_data());
        out.push_tensor(prefix, "mean", momentum.moment_1.to_data());
        out.push_tensor(prefix, "square", momentum.moment_2.to_data());
        for (side, basis) in [("left", &self.bases.left), ("right", &self.bases.right)] {
            if let Some(Basis { moment, axes }) = basis {
                out.push_tensor(prefix, &format!("{side}.moment"), moment.to_data());
                out.push_tensor(prefix, &format!("{side}.axes"), axes.to_data());
            }
        }
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, device: &Device) -> Option<Self> {
        let mut take = |name: &str| -> Option<Tensor<2>> {
            Some(Tensor::from_data(source.take_tensor(prefix, name)?, device))
        };
        let steps = *fetch(take("steps")?).get(0)? as usize;
        let mut state = Self::of_adam(steps, take("mean")?, take("square")?);
        for (side, basis) in [
            ("left", &mut state.bases.left),
            ("right", &mut state.bases.right),
        ] {
            if let Some(moment) = take(&format!("{side}.moment")) {
                let axes = take(&format!("{side}.axes"))?;
                *basis = Some(Basis { moment, axes });
            }
        }
        Some(state)
    }
}
