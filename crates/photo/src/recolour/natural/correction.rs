//! A smooth table of what a grade leaves unexplained, as when a look turns single hues.
//!
//! Its nodes minimise the pairs' weighted misses, plus a penalty on bending and a slight pull to
//! zero, so that colours far from every pair fall back to the grade. Noisy pairs get a stiff table.

use super::grade::LEAST_MISFIT;
use super::pair::{Pair, contrast_gain, squared_gap};
use crate::recolour::highlights::CLIPPED;
use crate::recolour::table::corners;
use frbary_core::colour::{Colour, luma};
use frbary_core::numeric::quantile::quantile;
use rayon::prelude::*;

const SIDE: usize = 17;
const STRIDES: [usize; 3] = [1, SIDE, SIDE * SIDE];
const NODES: usize = SIDE * SIDE * SIDE;
/// The deviations that looks have: of a second difference between nodes, and of a node itself.
const BEND: f32 = 0.03;
const SIZE: f32 = 0.5;
/// Rounds that weigh the pairs again, and the conjugate gradient steps in each.
const ROUNDS: usize = 4;
const STEPS: usize = 40;
/// A pair that is missed by this much is likelier wrong than a look.
const OUTLIER: f32 = 0.15;

/// Red, green and blue, padded to a SIMD word.
type Node = [f32; 4];

#[derive(Debug)]
pub struct Correction(Vec<Node>);

/// The nodes around some colours, and the trilinear weights of their mean.
struct Corners(Vec<(u32, f32)>);

impl Corners {
    fn of(colours: impl ExactSizeIterator<Item = Colour>) -> Self {
        let share = 1.0 / colours.len() as f32;
        let mut all: Vec<(u32, f32)> = Vec::with_capacity(8 * colours.len());
        for (node, weight) in colours.flat_map(|colour| corners(colour, SIDE)) {
            match all.iter_mut().find(|known| known.0 == node as u32) {
                Some(known) => known.1 += share * weight,
                None => all.push((node as u32, share * weight)),
            }
        }
        Self(all)
    }

    fn read(&self, nodes: &[Node]) -> Node {
        let mut sum = [0.0; 4];
        for &(node, weight) in &self.0 {
            add(&mut sum, nodes[node as usize], weight);
        }
        sum
    }

    fn spread(&self, nodes: &mut [Node], value: Node, factor: f32) {
        for &(node, weight) in &self.0 {
            add(&mut nodes[node as usize], value, weight * factor);
        }
    }
}

fn add(sum: &mut Node, value: Node, factor: f32) {
    for c in 0..4 {
        sum[c] += factor * value[c];
    }
}

fn dot(a: &[Node], b: &[Node]) -> f32 {
    let mut sums = [0.0f32; 4];
    for (a, b) in a.iter().zip(b) {
        for c in 0..4 {
            sums[c] += a[c] * b[c];
        }
    }
    sums.iter().sum()
}

/// One row of the least-squares problem: the table should be `value` at these corners.
struct Observation {
    corners: Corners,
    value: Node,
    weight: f32,
}

/// The normal equations `A x = b` of the observations and the two penalties.
struct NormalEquations {
    observations: Vec<Observation>,
    /// The weights of the penalties on second differences and on the nodes themselves.
    smoothness: f32,
    ridge: f32,
}

impl NormalEquations {
    /// `A x`.
    fn apply(&self, x: &[Node]) -> Vec<Node> {
        let mut product = Vec::from_iter(x.iter().map(|node| node.map(|x| x * self.ridge)));
        for Observation {
            corners, weight, ..
        } in &self.observations
        {
            corners.spread(&mut product, corners.read(x), *weight);
        }
        for stride in STRIDES {
            for block in (0..NODES).step_by(stride * SIDE) {
                for node in block + stride..block + stride * (SIDE - 1) {
                    let bend: Node = std::array::from_fn(|c| {
                        x[node - stride][c] - 2.0 * x[node][c] + x[node + stride][c]
                    });
                    add(&mut product[node - stride], bend, self.smoothness);
                    add(&mut product[node], bend, -2.0 * self.smoothness);
                    add(&mut product[node + stride], bend, self.smoothness);
                }
            }
        }
        product
    }

    /// `b - A x`.
    fn residual(&self, x: &[Node]) -> Vec<Node> {
        let mut residual = Vec::from_iter(self.apply(x).iter().map(|node| node.map(|x| -x)));
        for Observation {
            corners,
            value,
            weight,
        } in &self.observations
        {
            corners.spread(&mut residual, *value, *weight);
        }
        residual
    }

    /// The diagonal of `A`, with each observation lumped onto it. A second difference along each
    /// of three axes puts 1 + 4 + 1 there.
    fn diagonal(&self) -> Vec<Node> {
        let mut diagonal = vec![[self.ridge + 18.0 * self.smoothness; 4]; NODES];
        for Observation {
            corners, weight, ..
        } in &self.observations
        {
            corners.spread(&mut diagonal, [1.0; 4], *weight);
        }
        diagonal
    }

    /// Conjugate gradients from `x`, with the diagonal as the preconditioner.
    fn solve(&self, x: &mut [Node]) {
        let diagonal = self.diagonal();
        let mut residual = self.residual(x);
        let mut direction = vec![[0.0; 4]; NODES];
        let mut last_norm = f32::INFINITY;
        for _ in 0..STEPS {
            let mut preconditioned = residual.clone();
            for (node, scale) in preconditioned.iter_mut().zip(&diagonal) {
                *node = node.map(|x| x / scale[0]);
            }
            let norm = dot(&residual, &preconditioned);
            if norm < 1e-12 {
                return;
            }
            for (node, last) in preconditioned.iter_mut().zip(&direction) {
                add(node, *last, norm / last_norm);
            }
            direction = preconditioned;

            let product = self.apply(&direction);
            let step = norm / dot(&direction, &product);
            for node in 0..NODES {
                add(&mut x[node], direction[node], step);
                add(&mut residual[node], product[node], -step);
            }
            last_norm = norm;
        }
    }
}

/// A pair, with the grade applied to its first side.
struct GradedPair<'a> {
    pair: &'a Pair,
    /// The colours that stand for that side, before and after the grade.
    parts: Vec<[Colour; 2]>,
    /// Whether the target has detail here that clipping has taken from the source.
    is_clipped: bool,
}

impl<'a> GradedPair<'a> {
    fn new(pair: &'a Pair, grade: &(dyn Fn(Colour) -> Colour + Sync)) -> Self {
        let parts = pair.textures[0].parts(pair.from);
        Self {
            pair,
            parts: parts.map(|part| [part, grade(part)]).collect(),
            is_clipped: pair.from.iter().any(|&level| level > CLIPPED)
                && luma(pair.to) > luma(grade(pair.from)) - OUTLIER,
        }
    }

    /// What the grade and `correction` make of the first side.
    fn prediction(&self, correction: &Correction) -> Colour {
        let mut mean = [0.0; 3];
        for &[part, graded] in &self.parts {
            let added = correction.at(part);
            for c in 0..3 {
                mean[c] += (graded[c] + added[c]).clamp(0.0, 1.0) / self.parts.len() as f32;
            }
        }
        mean
    }

    /// What the pair asks of the table, with a robust weight from 0 to 1. `noise` is the median
    /// miss, and `gain` the pairs' [`contrast_gain`].
    fn observation(
        &self,
        correction: &Correction,
        predicted: Colour,
        noise: f32,
        gain: f32,
    ) -> Observation {
        let pair = self.pair;
        let (mut place, mut weight) = (pair.from, 1.0);
        if !self.is_clipped {
            let miss = squared_gap(predicted, pair.to).sqrt();
            place = pair.midway(predicted, gain, 2.0 * noise);
            weight = (2.0 * noise / miss).min(1.0) / (1.0 + (miss / OUTLIER).powi(4));
        }
        let corners = Corners::of(pair.textures[0].parts(place));
        let mut value = corners.read(&correction.0);
        for c in 0..3 {
            value[c] += pair.to[c] - predicted[c];
        }
        Observation {
            corners,
            value,
            weight,
        }
    }
}

impl Correction {
    pub fn at(&self, colour: Colour) -> Colour {
        let mut sum = [0.0; 4];
        for (node, weight) in corners(colour, SIDE) {
            add(&mut sum, self.0[node], weight);
        }
        [sum[0], sum[1], sum[2]]
    }

    /// What `grade` leaves of `pairs` that are worth `evidence` independent ones, by iteratively
    /// reweighted least squares.
    pub fn fit(grade: &(dyn Fn(Colour) -> Colour + Sync), pairs: &[Pair], evidence: f32) -> Self {
        let graded: Vec<GradedPair> = pairs
            .par_iter()
            .map(|pair| GradedPair::new(pair, grade))
            .collect();
        let total: f32 = pairs.iter().map(|pair| pair.weight).sum();
        let gain = contrast_gain(pairs);
        let mut correction = Self(vec![[0.0; 4]; NODES]);
        for _ in 0..ROUNDS {
            let predictions =
                Vec::from_iter(graded.iter().map(|pair| pair.prediction(&correction)));
            let mut misses = Vec::new();
            for (pair, &predicted) in pairs.iter().zip(&predictions) {
                misses.push((squared_gap(predicted, pair.to).sqrt(), pair.weight));
            }
            let noise = quantile(misses, 0.5).max(LEAST_MISFIT);

            let mut equations = NormalEquations {
                observations: Vec::new(),
                smoothness: (noise / BEND).powi(2),
                ridge: (noise / SIZE).powi(2),
            };
            for (graded, predicted) in graded.iter().zip(predictions) {
                let mut observation = graded.observation(&correction, predicted, noise, gain);
                observation.weight = evidence * observation.weight * graded.pair.weight / total;
                equations.observations.push(observation);
            }
            equations.solve(&mut correction.0);
        }
        correction
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recolour::natural::Change;
    use crate::recolour::natural::pair::Texture;
    use frbary_core::Seed;
    use frbary_core::numeric::seed::normal;
    use rand::RngExt;

    fn bent([red, green, blue]: Colour) -> Colour {
        [red, green + 0.4 * (blue - 0.5).powi(2), 0.1 + 0.8 * blue]
    }

    fn fitted(pair: impl Fn(Colour, &mut frbary_core::Rng) -> Pair) -> Change {
        let mut rng = Seed(0).rng();
        let mut one = |_| pair([0; 3].map(|_| rng.random_range(0.2..0.8)), &mut rng);
        Change::None.corrected(&Vec::from_iter((0..4000).map(&mut one)), 600.0)
    }

    #[test]
    fn a_bend_is_found_from_the_means_of_busy_patches() {
        let change = fitted(|from, rng| {
            let spread = rng.random_range(0.1..0.2);
            let texture = Texture([[-spread; 3], [0.0; 3], [spread; 3]]);
            Pair {
                textures: [texture; 2],
                ..Pair::new(from, texture.through(from, bent), 1.0)
            }
        });
        // Means alone would put green 0.006 too high.
        for colour in [[0.5; 3], [0.3, 0.6, 0.7]] {
            let found = change.apply(colour);
            assert!((found[1] - bent(colour)[1]).abs() < 0.002, "{found:?}");
        }
    }

    #[test]
    fn noise_on_both_sides_does_not_flatten_contrast() {
        let change = fitted(|colour, rng| {
            let [from, to] = [0; 2].map(|_| colour.map(|level| level + 0.06 * normal(rng)));
            Pair::new(from, to, 1.0)
        });
        // Plain least squares gives a slope of 0.89.
        let slope = (change.apply([0.75; 3])[1] - change.apply([0.25; 3])[1]) / 0.5;
        assert!((slope - 1.0).abs() < 0.03, "{slope}");
    }
}
