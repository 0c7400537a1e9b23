//! Drawing from a model's density.

use super::{Method, Model, parts};
use crate::density::Engine;
use crate::error::Result;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use rand::seq::SliceRandom;
use rayon::prelude::*;

/// Samples drawn at once: enough to stratify well, and little memory.
pub(super) const BLOCK: usize = 16_384;

impl Model {
    /// `count` samples in random order. Fails if the model has no density, or if the engine is cancelled.
    pub fn try_sample(&self, count: usize, seed: Seed, engine: &Engine) -> Result<Points> {
        let mut samples = Points::zeros(0, self.dim());
        for block in self.try_samples(count, seed, engine)? {
            engine.proceed()?;
            samples.append(block.values());
        }
        Ok(samples)
    }

    /// The same samples as [`Self::try_sample`], a block at a time, in constant memory.
    pub fn try_samples(&self, count: usize, seed: Seed, engine: &Engine) -> Result<Samples<'_>> {
        self.check_density()?;
        Ok(self.blocks(count, seed, engine))
    }

    /// As [`Self::try_sample`], but a model without a density gives no points.
    #[deprecated(note = "a model of maps only has no samples; use `try_sample`, which says so")]
    pub fn sample(&self, count: usize, seed: Seed, engine: &Engine) -> Points {
        self.blocks(count, seed, engine).joined()
    }

    /// As [`Self::try_samples`], but a model without a density gives no blocks.
    #[deprecated(note = "a model of maps only has no samples; use `try_samples`, which says so")]
    pub fn samples(&self, count: usize, seed: Seed, engine: &Engine) -> Samples<'_> {
        self.blocks(count, seed, engine)
    }

    pub(super) fn blocks(&self, count: usize, seed: Seed, engine: &Engine) -> Samples<'_> {
        Samples {
            model: self,
            engine: engine.clone(),
            seed: seed.child("samples"),
            blocks: 0,
            left: if self.has_density() { count } else { 0 },
            ready: Vec::new().into_iter(),
        }
    }

    /// Samples in the order that they are drawn in. The model must have a density.
    pub(super) fn draw(&self, count: usize, seed: Seed, engine: &Engine) -> Points {
        let Some(density) = self.density() else {
            return parts::draw(self.parts(), count, seed, engine);
        };
        let points = density
            .draw(count, seed, engine)
            .map(|axis, x| self.leave(axis, x));
        if self.method() == Method::Gaussian {
            return points;
        }
        // Rounding on the way out of the frame must not carry a point past a wall.
        let bounds = self.bounds();
        let mut points = points.map(|axis, x| x.clamp(bounds.lower[axis], bounds.upper[axis]));
        self.keep_atoms(&mut points, density, engine);
        points
    }
}

/// An iterator over blocks of samples.
pub struct Samples<'a> {
    model: &'a Model,
    engine: Engine,
    seed: Seed,
    blocks: usize,
    left: usize,
    ready: std::vec::IntoIter<Points>,
}

impl Samples<'_> {
    fn block(&self, number: usize, count: usize) -> Points {
        let seed = self.seed.at(number);
        let mut order: Vec<usize> = (0..count).collect();
        order.shuffle(&mut seed.child("order").rng());
        self.model.draw(count, seed, &self.engine).select(order)
    }

    pub(super) fn joined(self) -> Points {
        let mut points = Points::zeros(0, self.model.dim());
        for block in self {
            points.append(block.values());
        }
        points
    }
}

impl Iterator for Samples<'_> {
    type Item = Points;

    /// Parts of a block's drawing use one core, so two blocks for each core are drawn side by side.
    fn next(&mut self) -> Option<Points> {
        if self.ready.len() == 0 {
            let count = self
                .left
                .div_ceil(BLOCK)
                .min(2 * rayon::current_num_threads());
            let block = |index: usize| {
                self.block(self.blocks + index, (self.left - index * BLOCK).min(BLOCK))
            };
            self.ready = (0..count)
                .into_par_iter()
                .map(block)
                .collect::<Vec<_>>()
                .into_iter();
            self.blocks += count;
            self.left = self.left.saturating_sub(count * BLOCK);
        }
        self.ready.next()
    }
}
