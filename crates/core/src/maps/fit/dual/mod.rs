//! Maps that are gradients of trained potentials. They serve smooth shapes in any dimension.
//!
//! Input `i` gets a potential `f_i`, with `sum_i w_i f_i = |x|^2 / 2`. The dual of the barycenter
//! problem is then to minimise `sum_i w_i E f_i*(y)`, and `grad f_i*` maps input `i` to the
//! barycenter. Training starts from the linear maps, and leaves them only if rows that it has not
//! seen show a clear gain.

mod inputs;
mod neural;
mod quadratics;
mod ridges;
#[cfg(test)]
mod tests;
mod trainer;

pub use trainer::MapFit;
pub(crate) use trainer::{Trained, Training};

use crate::density::Engine;
use crate::maps::MapKind;
use crate::maps::groups::{Groups, Split};
use crate::numeric::seed::Seed;
use inputs::Inputs;
use neural::NeuralDual;
use ridges::RidgeDual;
use trainer::Trainer;

/// How much work a dual may take.
#[derive(Clone, Copy)]
pub(crate) struct DualEffort {
    /// The most optimiser steps, and the rows in each.
    pub steps: usize,
    pub batch: usize,
    /// Neurons in each layer of a network.
    pub width: usize,
}

pub struct DualFit<'a> {
    pub effort: DualEffort,
    pub seed: Seed,
    pub engine: &'a Engine,
    /// With the held-out rows. Saved training is in the axes of their barycenter.
    pub whole: &'a Groups<'a>,
    /// Whether these maps align the held-out rows about as well as the best so far, or better.
    pub is_promising: &'a dyn Fn(&Trained) -> bool,
}

impl DualFit<'_> {
    /// `None` unless the held-out rows show a clear gain over linear maps.
    pub fn fit(&self, kind: MapKind, split: &Split, training: &mut Training) -> Option<Trained> {
        if split.held_out.iter().any(|rows| rows.points.is_empty()) {
            return None;
        }
        let inputs = Inputs::new(split, self.whole);
        let trainer = Trainer {
            inputs: &inputs,
            groups: &split.training,
            steps: self.effort.steps,
            shards: self.effort.batch.div_ceil(inputs::SHARD),
            seed: self.seed,
            engine: self.engine,
            is_promising: self.is_promising,
        };
        match kind {
            MapKind::Ridges => trainer.run(RidgeDual::new(&inputs, self.seed), training),
            _ => trainer.run(
                NeuralDual::new(&inputs, self.effort.width, self.seed),
                training,
            ),
        }
    }
}
