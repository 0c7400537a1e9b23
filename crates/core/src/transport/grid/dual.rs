//! Descent on the dual of a barycenter, on one lattice.
//!
//! Input `i` has a potential `f_i` on the barycenter's cells, with `sum w_i f_i = |x|^2 / 2`. Its
//! image is the input pushed along the gradient of `f_i*`. Where all images agree, they are the
//! barycenter. A step moves each image towards their mean, by the Poisson problem that linearises
//! the push. Transport from a known density is the same descent, with that in place of the mean.

use super::legendre::Legendre;
use super::multigrid::{Multigrid, gathered, refined};
use crate::measure::{Histogram, Lattice};
use rayon::prelude::*;

/// The share of the Poisson problem's answer that a step takes, and Nesterov's momentum.
const RATE: f64 = 0.7;
const MOMENTUM: f32 = 0.6;
/// The descent ends once the images misplace so little of the mass.
const AGREEMENT: f64 = 1e-3;
/// Empty cells conduct as if they had this share of a typical cell's mass.
const LEAKAGE: f32 = 0.1;
/// The slope that is left along a step, as a share of the slope before it, at which it counts as
/// too short. At minus this it was too long.
const SLACK: f64 = 0.3;

/// One input, and its potential.
pub(in crate::transport) struct Dual {
    /// The input's own lattice.
    pub lattice: Lattice,
    masses: Vec<f32>,
    weight: f64,
    pub potential: Vec<f64>,
    /// The length of its steps, up to 1. An input that is narrower than the barycenter needs short ones.
    pub gain: f64,
    /// Its image, less the density.
    excess: Vec<f32>,
    velocity: Vec<f32>,
    /// The direction of the last step, if there was one, and the slope along it then.
    last: Option<(Vec<f32>, f64)>,
}

fn inner(a: &[f32], b: &[f32]) -> f64 {
    let parts = a.chunks(1024).zip(b.chunks(1024));
    parts
        .map(|(a, b)| f64::from(a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>()))
        .sum()
}

fn add_scaled(sum: &mut [f32], factor: f32, terms: &[f32]) {
    for (sum, term) in sum.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

/// The images' mean excess. A narrow input's image is the least sure, so each counts by its gain.
/// Steps towards this mean also keep the sum of the potentials.
fn mean_excess(duals: &[Dual]) -> Vec<f32> {
    let total: f64 = duals.iter().map(|dual| dual.weight * dual.gain).sum();
    let mut mean = vec![0.0; duals[0].excess.len()];
    for dual in duals {
        add_scaled(
            &mut mean,
            (dual.weight * dual.gain / total) as f32,
            &dual.excess,
        );
    }
    mean
}

fn subtract(duals: &mut [Dual], masses: &[f32]) {
    (duals.par_iter_mut()).for_each(|dual| add_scaled(&mut dual.excess, -1.0, masses));
}

/// The Poisson problem for moving mass about within a density of these `masses`.
fn linearised(lattice: &Lattice, masses: &[f32]) -> Multigrid {
    let coarse = lattice.coarser().unwrap_or_else(|| lattice.clone());
    let mut nearby = gathered(masses, lattice, &coarse);
    let share = (lattice.cell_volume() / coarse.cell_volume()) as f32;
    let entropy: f64 = (nearby.iter().filter(|&&mass| mass > 0.0))
        .map(|mass| -f64::from(mass * mass.ln()))
        .sum();
    let least = LEAKAGE * (-entropy).exp() as f32;
    for mass in &mut nearby {
        *mass = share * mass.max(least);
    }
    let mut weights = refined(nearby, &coarse, lattice);
    for (weight, &mass) in weights.iter_mut().zip(masses) {
        *weight = weight.max(mass);
    }
    Multigrid::new(lattice, weights)
}

impl Dual {
    pub fn new(input: &Histogram, weight: f64, potential: Vec<f64>, gain: f64) -> Self {
        Self {
            lattice: input.lattice.clone(),
            masses: input.masses.iter().map(|&mass| mass as f32).collect(),
            weight,
            potential,
            gain,
            excess: Vec::new(),
            velocity: Vec::new(),
            last: None,
        }
    }

    /// Adapts the gain to how the last step went, and says whether that was too long.
    fn adapt_gain(&mut self) -> bool {
        let Some((direction, before)) = &self.last else {
            return false;
        };
        let slope = inner(direction, &self.excess);
        let was_too_long = slope < -SLACK * before;
        if was_too_long {
            self.gain *= 0.5;
        } else if slope > SLACK * before {
            self.gain = (1.2 * self.gain).min(1.0);
        }
        was_too_long
    }

    fn step(&mut self, poisson: &Multigrid, rate: f64, restarts: bool) {
        let direction = poisson.solve(&self.excess);
        if restarts {
            self.velocity.clear();
        }
        self.velocity.resize(direction.len(), 0.0);
        let cells = self.potential.iter_mut().zip(&mut self.velocity);
        for ((value, velocity), change) in cells.zip(&direction) {
            let change = self.gain as f32 * change;
            *velocity = MOMENTUM * *velocity + change;
            *value += rate * f64::from(change + MOMENTUM * *velocity);
        }
        let slope = inner(&direction, &self.excess);
        self.last = Some((direction, slope));
    }

    /// Takes up to so many `steps` on the `lattice`, towards the `known` density or else the
    /// barycenter, for as long as it `goes_on`. Returns that density, and the share of the mass
    /// that the images misplace.
    pub fn descend(
        duals: &mut [Self],
        lattice: &Lattice,
        known: Option<&[f32]>,
        steps: usize,
        goes_on: &dyn Fn() -> bool,
    ) -> (Vec<f32>, f64) {
        let (mut density, mut misplaced) = (Vec::new(), 1.0);
        for step in 0..steps {
            duals.par_iter_mut().for_each(|dual| {
                dual.excess =
                    Legendre::new(&dual.potential, lattice, &dual.lattice).push(&dual.masses);
            });
            density = known.map_or_else(|| mean_excess(duals), <[f32]>::to_vec);
            subtract(duals, &density);
            let shares = duals.par_iter().map(|dual| {
                0.5 * dual.weight
                    * dual
                        .excess
                        .iter()
                        .map(|mass| f64::from(mass.abs()))
                        .sum::<f64>()
            });
            misplaced = shares.collect::<Vec<f64>>().iter().sum();
            if misplaced < AGREEMENT || !goes_on() {
                break;
            }

            let overshoots: Vec<bool> = duals.par_iter_mut().map(Self::adapt_gain).collect();
            let shift = mean_excess(duals);
            let mut halfway = density.clone();
            add_scaled(&mut halfway, 0.5, &shift);
            if known.is_none() {
                subtract(duals, &shift);
            }
            let poisson = linearised(lattice, &halfway);
            // Thin inputs give the dual kinks, at which only a falling step comes to rest.
            let rate = RATE * (2.0 * (1.0 - step as f64 / steps as f64)).min(1.0);
            let restarts = overshoots.contains(&true);
            (duals.par_iter_mut()).for_each(|dual| dual.step(&poisson, rate, restarts));
        }
        (density, misplaced)
    }
}
