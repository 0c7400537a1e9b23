//! An optimiser for a whole module.
//!
//! Burn's `ModuleOptimizer` takes the same steps. This one takes them side by side, and its state
//! can be stored in a format that does not change with Burn's version.

use super::parameters::Parameters;
use super::soap::{Soap, SoapState};
use burn::module::Module;
use burn::optim::Optimizer;
use burn::tensor::Tensor;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::panic::{RefUnwindSafe, UnwindSafe};

/// The steps over which the learning rate rises to its peak.
const WARM_UP: f64 = 20.0;

/// How the network's weights are updated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Optimiser {
    /// Adam in the eigenbasis of each layer's gradient covariance.
    #[default]
    Soap,
    /// Plain Adam.
    Adam,
}

/// At `step` of a fit of so many `steps`. It holds its `peak` for the first third, and then falls to zero.
pub(crate) fn learning_rate(peak: f64, step: usize, steps: usize) -> f64 {
    let rising = (step + 1) as f64 / WARM_UP;
    let falling = 1.5 * (1.0 - step as f64 / steps as f64);
    peak * rising.min(falling).min(1.0)
}

/// One state for each parameter, or none before the first step.
#[derive(Clone, Default)]
pub(crate) struct OptimiserState(pub Vec<SoapState>);

impl UnwindSafe for OptimiserState {}
impl RefUnwindSafe for OptimiserState {}

impl std::fmt::Debug for OptimiserState {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_list()
            .entries(self.0.iter().map(SoapState::shape))
            .finish()
    }
}

impl OptimiserState {
    /// The `module` after one step against its `gradient`. Parameters beyond the end of that stay as they are.
    pub fn step<M: Module>(
        &mut self,
        kind: Optimiser,
        rate: f64,
        module: M,
        gradient: Parameters,
    ) -> M {
        self.step_at_rates(kind, &|_| rate, module, gradient)
    }

    /// The same, with a learning rate for the parameter of each number.
    pub(super) fn step_at_rates<M: Module>(
        &mut self,
        kind: Optimiser,
        rates: &dyn Fn(usize) -> f64,
        module: M,
        gradient: Parameters,
    ) -> M {
        let optimiser = match kind {
            Optimiser::Soap => Soap::new(),
            Optimiser::Adam => Soap::adam(),
        };
        let mut states = self.0.drain(..);
        let mut tasks = Vec::new();
        let mut trained = Parameters::of(&module).0;
        let fixed = trained.split_off(gradient.0.len());
        for (weights, gradient) in trained.into_iter().zip(gradient.0) {
            let state = states.next();
            let state = state.map(|state| Soap::to_device::<2>(state, &weights.device()));
            tasks.push((rates(tasks.len()), weights, gradient, state));
        }
        drop(states);

        let (weights, states): (Vec<Tensor<2>>, Vec<Option<SoapState>>) = tasks
            .into_par_iter()
            .map(|(rate, weights, gradient, state)| optimiser.step(rate, weights, gradient, state))
            .unzip();
        self.0.extend(states.into_iter().flatten());
        Parameters([weights, fixed].concat()).put_in(module)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learning::gradient;
    use crate::learning::tensors::{layer, layer_matrix, upload};
    use crate::numeric::seed::{Seed, normal};
    use burn::nn::Linear;
    use burn::optim::{GradientsParams, ModuleOptimizer};
    use burn::tensor::Device;
    use nalgebra::DMatrix;

    /// Least squares with inputs that are nearly collinear.
    struct Regression {
        truth: DMatrix<f32>,
        inputs: Tensor<2>,
    }

    impl Regression {
        fn new() -> Self {
            let mut rng = Seed(0).rng();
            let mut random =
                |rows, columns| DMatrix::from_fn(rows, columns, |_, _| normal(&mut rng));
            let inputs =
                random(8, 8).add_scalar(1.0) * random(8, 64) + random(8, 64) * 0.3f32.sqrt();
            Self {
                truth: random(4, 9),
                inputs: upload(&inputs, &Device::flex()),
            }
        }

        fn loss(&self, model: &Linear) -> Tensor<1> {
            let wanted = layer(&self.truth).forward(self.inputs.clone());
            (model.forward(self.inputs.clone()) - wanted)
                .square()
                .mean()
        }

        fn fit(&self, kind: Optimiser, steps: usize) -> DMatrix<f32> {
            let mut model = layer(&(&self.truth * 0.0));
            let mut state = OptimiserState::default();
            for step in 0..steps {
                let gradient = gradient(&model, 1, |model, _| self.loss(model));
                model = state.step(kind, learning_rate(0.1, step, steps), model, gradient);
            }
            layer_matrix(&model)
        }
    }

    #[test]
    fn both_reach_a_least_squares_solution_and_soap_gets_closer() {
        let problem = Regression::new();
        let [adam, soap] = [Optimiser::Adam, Optimiser::Soap]
            .map(|kind| (problem.fit(kind, 300) - &problem.truth).norm() / problem.truth.norm());
        assert!(adam < 0.2 && soap < 0.5 * adam, "Adam {adam}, SOAP {soap}");
    }

    #[test]
    fn burns_own_loop_takes_the_same_steps_with_soap() {
        let problem = Regression::new();
        let mut model = layer(&(&problem.truth * 0.0)).train();
        let mut optimiser = ModuleOptimizer::from(Soap::new());
        for step in 0..30 {
            let gradients = GradientsParams::from_grads(problem.loss(&model).backward(), &model);
            model = optimiser.step(learning_rate(0.1, step, 30), model, gradients);
        }
        let ours = problem.fit(Optimiser::Soap, 30);
        assert!((layer_matrix(&model) - &ours).norm() < 1e-4 * ours.norm());
    }
}
