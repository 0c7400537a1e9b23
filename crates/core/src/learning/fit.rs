//! Fitting a module to minibatches by SOAP.

use super::optimiser::{Optimiser, OptimiserState, learning_rate};
use super::parameters::{Parameters, gradient};
use crate::numeric::seed::Seed;
use burn::module::Module;
use burn::tensor::Tensor;

/// Minibatches that are taken side by side in each step.
const SHARDS: usize = 2;

pub(crate) struct Fit<'a> {
    pub steps: usize,
    /// The peak learning rate of the parameter of each number.
    pub rates: &'a dyn Fn(usize) -> f64,
    /// Steps between reviews. The weights that are reviewed are a running mean over about half as many.
    pub round: usize,
    pub seed: Seed,
}

impl Fit<'_> {
    /// Minimises the `loss`, which takes the step and a minibatch's seed. `review` sees the module and the
    /// steps done after each round, and says whether to go on.
    pub fn run<M: Module + Sync>(
        &self,
        mut module: M,
        loss: impl Fn(&M, usize, Seed) -> Tensor<1> + Sync,
        mut review: impl FnMut(M, usize) -> bool,
    ) {
        let mut optimiser = OptimiserState::default();
        let mut mean = Parameters::of(&module);
        for step in 0..self.steps {
            let seed = self.seed.at(step);
            let gradient = gradient(&module, SHARDS, |module, shard| {
                loss(module, step, seed.at(shard))
            });
            let rates = |parameter: usize| learning_rate((self.rates)(parameter), step, self.steps);
            module = optimiser.step_at_rates(Optimiser::Soap, &rates, module, gradient);
            mean.approach(Parameters::of(&module), (2.0 / self.round as f32).min(1.0));

            let done = step + 1;
            let is_due = done.is_multiple_of(self.round) || done == self.steps;
            if is_due && !review(mean.clone().put_in(module.clone()), done) {
                return;
            }
        }
    }
}
