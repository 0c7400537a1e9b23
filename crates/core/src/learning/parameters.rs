//! A module's parameters as a list, and a loss's gradient in them.

use super::tensors::values;
use burn::module::{Module, ModuleMapper, ModuleVisitor, Param};
use burn::tensor::{Gradients, Tensor};
use rayon::prelude::*;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A matrix for each parameter of a module, in the order of its fields. A bias is one row.
#[derive(Clone, Debug)]
pub(crate) struct Parameters(pub Vec<Tensor<2>>);

// Tensors are never changed in place where a clone could see it.
impl UnwindSafe for Parameters {}
impl RefUnwindSafe for Parameters {}

impl PartialEq for Parameters {
    fn eq(&self, other: &Self) -> bool {
        let mut pairs = self.0.iter().zip(&other.0);
        self.shapes() == other.shapes()
            && pairs.all(|(a, b)| values(a.clone()) == values(b.clone()))
    }
}

/// All axes but the last become one.
pub(super) fn as_matrix<const D: usize>(tensor: Tensor<D>) -> Tensor<2> {
    let dims = tensor.dims();
    tensor.reshape([dims[..D - 1].iter().product(), dims[D - 1]])
}

struct Reader(Vec<Tensor<2>>);

impl ModuleVisitor for Reader {
    fn visit_float<const D: usize>(&mut self, parameter: &Param<Tensor<D>>) {
        self.0.push(as_matrix(parameter.val()));
    }
}

struct Writer(std::vec::IntoIter<Tensor<2>>);

impl ModuleMapper for Writer {
    fn map_float<const D: usize>(&mut self, parameter: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let new = self.0.next().expect("there is a matrix for each parameter");
        parameter.map(|old| new.reshape(old.dims()).to_device(&old.device()))
    }
}

struct GradientReader {
    tape: Gradients,
    found: Vec<Tensor<2>>,
}

impl ModuleVisitor for GradientReader {
    fn visit_float<const D: usize>(&mut self, parameter: &Param<Tensor<D>>) {
        let gradient = parameter.val().grad_remove(&mut self.tape);
        self.found.push(as_matrix(
            gradient.expect("the loss depends on every parameter"),
        ));
    }
}

impl Parameters {
    pub fn of(module: &impl Module) -> Self {
        let mut reader = Reader(Vec::new());
        module.visit(&mut reader);
        Self(reader.0)
    }

    /// The `module` with these in the place of its own, which have the same shapes.
    pub fn put_in<M: Module>(self, module: M) -> M {
        module.map(&mut Writer(self.0.into_iter()))
    }

    pub fn shapes(&self) -> Vec<[usize; 2]> {
        self.0.iter().map(Tensor::dims).collect()
    }

    /// Moves this `share` of the way to `target`.
    pub fn approach(&mut self, target: Self, share: f32) {
        for (mean, target) in self.0.iter_mut().zip(target.0) {
            *mean = (target - mean.clone()) * share + mean.clone();
        }
    }
}

/// The gradient of the mean of `loss(module, shard)` over so many `shards`, by automatic
/// differentiation. Shards run side by side and are added in order, so the result does not depend
/// on the number of threads.
pub(crate) fn gradient<M: Module + Sync>(
    module: &M,
    shards: usize,
    loss: impl Fn(&M, usize) -> Tensor<1> + Sync,
) -> Parameters {
    let of_shard = |shard: usize| {
        let tracked = module.clone().train();
        let mut reader = GradientReader {
            tape: (loss(&tracked, shard) / shards as f32).backward(),
            found: Vec::new(),
        };
        tracked.visit(&mut reader);
        reader.found
    };
    let mut parts: Vec<Vec<Tensor<2>>> = (0..shards).into_par_iter().map(of_shard).collect();
    let mut total = parts.remove(0);
    for part in parts {
        total = total
            .into_iter()
            .zip(part)
            .map(|(sum, term)| sum + term)
            .collect();
    }
    Parameters(total)
}

#[cfg(test)]
impl Parameters {
    /// The same with normal noise of this `deviation` added to every entry.
    pub fn jittered(&self, deviation: f32, seed: crate::numeric::seed::Seed) -> Self {
        let mut rng = seed.rng();
        let mut jittered = Vec::new();
        for matrix in &self.0 {
            let noise = |x: f32| x + deviation * crate::numeric::seed::normal(&mut rng);
            let noisy = values(matrix.clone()).into_iter().map(noise).collect();
            jittered.push(super::tensors::tensor(
                noisy,
                matrix.dims(),
                &matrix.device(),
            ));
        }
        Self(jittered)
    }

    /// Checks that these are the gradient of `function` at `place`, along a few random directions.
    pub fn assert_gradient_of(&self, function: impl Fn(Self) -> f64, place: &Self, step: f32) {
        for seed in (0..3).map(crate::numeric::seed::Seed) {
            let [behind, ahead] = [-step, step].map(|by| place.jittered(by, seed));
            let mut expected = 0.0;
            for ((slope, behind), ahead) in self.0.iter().zip(&behind.0).zip(&ahead.0) {
                expected +=
                    f64::from(values(((ahead.clone() - behind.clone()) * slope.clone()).sum())[0]);
            }
            let found = function(ahead) - function(behind);
            assert!(
                (found - expected).abs() < 0.03 * expected.abs() + 2e-6,
                "{found} against {expected}"
            );
        }
    }
}
