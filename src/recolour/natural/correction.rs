//! A smooth table of what a grade leaves unexplained, as when a look turns single hues.
//!
//! Its nodes minimise the pairs' weighted misses, plus a penalty on bending and a slight pull to
//! zero, so that colours far from every pair fall back to the grade. Noisy pairs get a stiff table.

use super::change::Change;
use super::grade::{LEAST_MISFIT, Pair, contrast_gain, squared_gap};
use super::whites::CLIPPED;
use crate::numeric::quantile::quantile;
use crate::photo::{Colour, luma};
use crate::recolour::table::corners;
use rayon::prelude::*;
use std::sync::Arc;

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
const WILD: f32 = 0.15;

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

/// One pair's wish for the table.
struct Wish {
    corners: Corners,
    value: Node,
    weight: f32,
}

/// The normal equations of some wishes and the penalties.
struct Equations<'a> {
    wishes: &'a [Wish],
    stiffness: f32,
    pull: f32,
}

impl Equations<'_> {
    fn times(&self, nodes: &[Node]) -> Vec<Node> {
        let mut product: Vec<Node> = nodes
            .iter()
            .map(|node| node.map(|x| x * self.pull))
            .collect();
        for wish in self.wishes {
            wish.corners
                .spread(&mut product, wish.corners.read(nodes), wish.weight);
        }
        for stride in STRIDES {
            for block in (0..NODES).step_by(stride * SIDE) {
                for node in block + stride..block + stride * (SIDE - 1) {
                    let bend: Node = std::array::from_fn(|c| {
                        nodes[node - stride][c] - 2.0 * nodes[node][c] + nodes[node + stride][c]
                    });
                    add(&mut product[node - stride], bend, self.stiffness);
                    add(&mut product[node], bend, -2.0 * self.stiffness);
                    add(&mut product[node + stride], bend, self.stiffness);
                }
            }
        }
        product
    }

    /// Conjugate gradients from `nodes`, preconditioned by each node's weight.
    fn solve(&self, nodes: &mut [Node]) {
        let mut weights = vec![[self.pull + 18.0 * self.stiffness; 4]; NODES];
        let mut lacking: Vec<Node> = self
            .times(nodes)
            .into_iter()
            .map(|node| node.map(|x| -x))
            .collect();
        for wish in self.wishes {
            wish.corners.spread(&mut weights, [1.0; 4], wish.weight);
            wish.corners.spread(&mut lacking, wish.value, wish.weight);
        }

        let mut direction = vec![[0.0; 4]; NODES];
        let mut earlier = f32::INFINITY;
        for _ in 0..STEPS {
            let eased: Vec<Node> = (lacking.iter().zip(&weights))
                .map(|(own, weight)| own.map(|x| x / weight[0]))
                .collect();
            let size = dot(&lacking, &eased);
            if size < 1e-12 {
                return;
            }
            for (direction, mut eased) in direction.iter_mut().zip(eased) {
                add(&mut eased, *direction, size / earlier);
                *direction = eased;
            }

            let product = self.times(&direction);
            let step = size / dot(&direction, &product);
            for node in 0..NODES {
                add(&mut nodes[node], direction[node], step);
                add(&mut lacking[node], product[node], -step);
            }
            earlier = size;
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

    /// `change`, corrected towards `pairs` that are worth `evidence` independent ones.
    pub fn after(change: Change, pairs: &[Pair], evidence: f32) -> Change {
        if pairs.is_empty() {
            return change;
        }
        let parts = |pair: &Pair| {
            Vec::from_iter(
                pair.textures[0]
                    .parts(pair.from)
                    .map(|part| (part, change.apply(part))),
            )
        };
        let changed: Vec<Vec<(Colour, Colour)>> = pairs.par_iter().map(parts).collect();
        let total: f32 = pairs.iter().map(|pair| pair.weight).sum();
        let gain = contrast_gain(pairs);
        let mut correction = Self(vec![[0.0; 4]; NODES]);
        for _ in 0..ROUNDS {
            let reach = |parts: &Vec<(Colour, Colour)>| -> Colour {
                let mut mean = [0.0; 3];
                for &(part, changed) in parts {
                    let added = correction.at(part);
                    for c in 0..3 {
                        mean[c] += (changed[c] + added[c]).clamp(0.0, 1.0) / parts.len() as f32;
                    }
                }
                mean
            };
            let reached: Vec<Colour> = changed.iter().map(reach).collect();
            let misses = pairs
                .iter()
                .zip(&reached)
                .map(|(pair, &reached)| (squared_gap(reached, pair.to).sqrt(), pair.weight));
            let noise = quantile(misses.collect(), 0.5).max(LEAST_MISFIT);

            let wish = |(pair, &reached): (&Pair, &Colour)| {
                // Where a channel is clipped, what the target has beyond the grade was lost there.
                let is_lost = pair.from.iter().any(|&level| level > CLIPPED)
                    && luma(pair.to) > luma(change.apply(pair.from)) - WILD;
                let miss = squared_gap(reached, pair.to).sqrt();
                let (place, trust) = match is_lost {
                    true => (pair.from, 1.0),
                    false => (
                        pair.midway(reached, gain, 2.0 * noise),
                        (2.0 * noise / miss).min(1.0) / (1.0 + (miss / WILD).powi(4)),
                    ),
                };
                let corners = Corners::of(pair.textures[0].parts(place));
                let mut value = corners.read(&correction.0);
                for c in 0..3 {
                    value[c] += pair.to[c] - reached[c];
                }
                Wish {
                    corners,
                    value,
                    weight: evidence * trust * pair.weight / total,
                }
            };
            let wishes: Vec<Wish> = pairs.iter().zip(&reached).map(wish).collect();
            let equations = Equations {
                wishes: &wishes,
                stiffness: (noise / BEND).powi(2),
                pull: (noise / SIZE).powi(2),
            };
            equations.solve(&mut correction.0);
        }
        Change::Corrected(Arc::new(change), Arc::new(correction))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::{Seed, normal};
    use crate::recolour::natural::grade::Texture;
    use rand::RngExt;

    fn bent([red, green, blue]: Colour) -> Colour {
        [red, green + 0.4 * (blue - 0.5).powi(2), 0.1 + 0.8 * blue]
    }

    fn fitted(pair: impl Fn(Colour, &mut crate::numeric::seed::Rng) -> Pair) -> Change {
        let mut rng = Seed(0).rng();
        let mut one = |_| pair([0; 3].map(|_| rng.random_range(0.2..0.8)), &mut rng);
        Correction::after(
            Change::None,
            &Vec::from_iter((0..4000).map(&mut one)),
            600.0,
        )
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
