//! The random choices that split ties.

use crate::numeric::seed::{Rng, Seed};

/// A stream for each row, which depends only on the seed and the row's number in its file.
#[derive(Clone, Copy)]
pub(crate) struct Chance<'a> {
    pub seed: Seed,
    pub numbers: &'a [usize],
}

impl Chance<'_> {
    pub fn child(self, purpose: &str) -> Self {
        Self {
            seed: self.seed.child(purpose),
            ..self
        }
    }

    pub fn of_row(&self, row: usize) -> Rng {
        self.seed.at(self.numbers[row]).rng()
    }
}
