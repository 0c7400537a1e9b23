//! One seed, and an independent random stream for every use of it.
//!
//! Streams are named by what they are for, never by which thread or in which order they run, so
//! results do not depend on the thread count and a resumed run needs no generator state.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

/// The generator behind every stream.
pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// A position in the tree of random streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seed(pub u64);

impl Seed {
    /// The stream for one named purpose.
    #[must_use]
    pub fn child(self, purpose: &str) -> Self {
        purpose
            .bytes()
            .fold(self, |seed, byte| seed.at(byte.into()))
    }

    /// The stream for one member of a family: an input, an iteration, a block of chains.
    #[must_use]
    pub fn at(self, index: usize) -> Self {
        Self(
            Self(self.rng().random::<u64>() ^ index as u64)
                .rng()
                .random(),
        )
    }

    /// A generator at the start of this stream.
    pub fn rng(self) -> Rng {
        Rng::seed_from_u64(self.0)
    }
}

/// One draw of the standard normal distribution.
pub fn normal(rng: &mut Rng) -> f32 {
    rng.sample(StandardNormal)
}

/// An Owen-scrambled Sobol sequence of any length: each run of 2^16 points has its own scramble.
#[derive(Clone, Copy)]
pub(crate) struct Sobol(u32);

impl Sobol {
    pub fn new(seed: Seed) -> Self {
        Self(seed.rng().random())
    }

    /// Four coordinates of point `index`, strictly inside the unit cube.
    fn four(self, index: usize, group: usize) -> [f32; 4] {
        let groups = sobol_burley::NUM_DIMENSION_SETS_4D as usize;
        let scramble = self
            .0
            .wrapping_add(((index >> 16) + ((group / groups) << 20)) as u32);
        sobol_burley::sample_4d(index as u32 & 0xffff, (group % groups) as u32, scramble)
            .map(|u| u.max(6e-8))
    }

    /// Point `index`, uniform on the unit cube.
    pub fn uniform(self, index: usize, out: &mut [f32]) {
        for (group, chunk) in out.chunks_mut(4).enumerate() {
            chunk.copy_from_slice(&self.four(index, group)[..chunk.len()]);
        }
    }

    /// Point `index`, standard normal by the Box-Muller transform.
    pub fn normal(self, index: usize, out: &mut [f32]) {
        for (group, chunk) in out.chunks_mut(4).enumerate() {
            for (pair, u) in chunk.chunks_mut(2).zip(self.four(index, group).chunks(2)) {
                let radius = (-2.0 * u[0].ln()).sqrt();
                let (sin, cos) = (std::f32::consts::TAU * u[1]).sin_cos();
                pair.copy_from_slice(&[radius * cos, radius * sin][..pair.len()]);
            }
        }
    }
}

/// Systematic resampling: `count` indices in rising order, each within one of its expected count.
pub fn systematic(masses: &[f64], count: usize, seed: Seed) -> Vec<usize> {
    let spacing = masses.iter().sum::<f64>() / count as f64;
    let offset: f64 = seed.rng().random();
    let last = masses.iter().rposition(|&mass| mass > 0.0).unwrap_or(0);
    let mut index = 0;
    let mut reached = masses[0];
    (0..count)
        .map(|draw| {
            while index < last && reached <= (draw as f64 + offset) * spacing {
                index += 1;
                reached += masses[index];
            }
            index
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn systematic_counts_are_within_one_of_their_expectation() {
        for case in 0..50 {
            let mut rng = Seed(case).rng();
            let mut masses: Vec<f64> = (0..20)
                .map(|_| (rng.random::<f64>() - 0.3).max(0.0))
                .collect();
            masses[0] = 0.0;
            let total: f64 = masses.iter().sum();
            let picks = systematic(&masses, 333, Seed(case));
            for (index, mass) in masses.iter().enumerate() {
                let count = picks.iter().filter(|&&pick| pick == index).count();
                assert!((count as f64 - 333.0 * mass / total).abs() < 1.0);
            }
        }
    }

    #[test]
    fn sobol_normals_have_unit_variance_and_do_not_repeat_past_one_scramble() {
        let sobol = Sobol::new(Seed(1));
        let point = |index: usize| {
            let mut out = [0.0; 5];
            sobol.normal(index, &mut out);
            out
        };

        for axis in 0..5 {
            let variance = (0..4096)
                .map(|index| point(index)[axis].powi(2))
                .sum::<f32>()
                / 4096.0;
            assert!((variance - 1.0).abs() < 0.01, "{variance}");
        }
        assert_ne!(point(7), point(7 + (1 << 16)));
    }
}
