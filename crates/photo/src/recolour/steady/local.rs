//! Flicker that differs across the frame.
//!
//! What the whole frame's shift leaves unexplained is fitted by smooth gains. Those are added up
//! along each place's own way through the frames, so a thing is only ever compared with itself.

use super::motion::Pair;
use super::shift::{self, Shift, displacement, halfway};
use super::smooth::nearest;
use crate::recolour::appearance::ramp;
use crate::recolour::gains::{Gains, Mesh, Place};
use frbary_core::colour::{Colour, luma};
use frbary_core::numeric::quantile::quantile;
use nalgebra::{DMatrix, DVector};

/// What the priors weigh beside an average node's patches: on neighbours' differences, and on any gain.
const EVEN: f32 = 0.03;
const NONE: f32 = 0.002;
const ROUNDS: usize = 3;
/// The root mean square of gains from which they would mislead the whole frame's fit.
const MISLEADING: f32 = 0.015;
/// The median miss from which a step is no change of light, and that up to which it wholly is. Fog
/// is part of the scene, and a correction that tried to undo it would invent colours.
const NOT_LIGHT: [f32; 2] = [7.5, 4.5];
/// The flicker at a place, in levels of 255, at which it begins to be removed and at which it wholly is.
const FLICKER: [f32; 2] = [0.7, 1.4];

/// How one frame differs from the one before, node by node.
#[derive(Clone)]
pub(super) struct Step {
    mesh: Mesh,
    /// The logs of the gains.
    gains: Vec<Colour>,
    motions: Vec<Place>,
}

/// The weighted mean of `value` over the `pairs` about each node.
fn means<const N: usize>(
    mesh: Mesh,
    pairs: &[Pair],
    value: impl Fn(&Pair) -> [f32; N],
) -> Vec<[f32; N]> {
    let mut sums = vec![(1e-12, [0.0; N]); mesh.len()];
    let mut all = (1e-9, [0.0; N]);
    let add = |sum: &mut (f32, [f32; N]), weight: f32, value: [f32; N]| {
        *sum = (
            sum.0 + weight,
            std::array::from_fn(|k| sum.1[k] + weight * value[k]),
        );
    };
    for pair in pairs {
        let weight: f32 = pair.weights.iter().sum();
        add(&mut all, weight, value(pair));
        for (node, share) in mesh.weights(pair.place) {
            add(&mut sums[node], weight * share, value(pair));
        }
    }
    // A node with no patches about it takes the whole frame's mean.
    for sum in &mut sums {
        add(sum, 1e-3, all.1.map(|total| total / all.0));
    }
    sums.into_iter()
        .map(|(weight, sum)| sum.map(|total| total / weight))
        .collect()
}

fn prior(mesh: Mesh) -> DMatrix<f32> {
    let mut prior = DMatrix::identity(mesh.len(), mesh.len()) * NONE;
    for node in 0..mesh.len() {
        let right = (node % mesh.columns + 1 < mesh.columns).then_some(node + 1);
        let below = Some(node + mesh.columns).filter(|&below| below < mesh.len());
        for other in right.into_iter().chain(below) {
            for (a, b, sign) in [
                (node, node, 1.0),
                (other, other, 1.0),
                (node, other, -1.0),
                (other, node, -1.0),
            ] {
                prior[(a, b)] += sign * EVEN;
            }
        }
    }
    prior
}

/// The gains that explain most of what `shift` leaves of the `pairs`.
fn fit_gains(mesh: Mesh, pairs: &[Pair], shift: &Shift) -> Vec<Colour> {
    let levels = Vec::from_iter(pairs.iter().map(halfway));
    let left = |(pair, &level): (&Pair, &Colour)| -> Colour {
        let moved = displacement(shift, level);
        std::array::from_fn(|c| pair.to[c] - pair.from[c] - moved[c])
    };
    let left = Vec::from_iter(pairs.iter().zip(&levels).map(left));
    let nodes = Vec::from_iter(pairs.iter().map(|pair| mesh.weights(pair.place)));
    let prior = prior(mesh);
    let mut gains = vec![[0.0; 3]; mesh.len()];
    for _ in 0..ROUNDS {
        let mut misses = Vec::with_capacity(pairs.len());
        for (index, pair) in pairs.iter().enumerate() {
            let gain = mesh.at(&gains, pair.place);
            let counted = (0..3).filter(|&c| pair.weights[c] > 0.0);
            let square: f32 = counted
                .map(|c| (left[index][c] - gain[c] * levels[index][c]).powi(2))
                .sum();
            misses.push((square, pair.weights.iter().sum::<f32>() + 1e-6));
        }
        // Wide enough that a part of the frame which flickers alone is not set aside as a whole.
        let scale = quantile(misses.clone(), 0.8).max(1e-12);

        for c in 0..3 {
            let mut gram = DMatrix::<f32>::zeros(mesh.len(), mesh.len());
            let mut right = DVector::<f32>::zeros(mesh.len());
            for (index, pair) in pairs.iter().enumerate() {
                let level = levels[index][c];
                let weight = level * pair.weights[c] / (1.0 + misses[index].0 / scale);
                for (row, share) in nodes[index] {
                    right[row] += weight * share * left[index][c];
                    for (column, other) in nodes[index] {
                        gram[(column, row)] += weight * level * share * other;
                    }
                }
            }
            let usual = gram.sum() / mesh.len() as f32 + 1e-20;
            if let Some(factor) = (gram / usual + &prior).cholesky() {
                for (gain, found) in gains.iter_mut().zip(&factor.solve(&(right / usual))) {
                    gain[c] = *found;
                }
            }
        }
    }
    gains
}

/// How far the usual pair is missed by `shift` and `gains` together, in levels of 255.
fn median_miss(mesh: Mesh, pairs: &[Pair], shift: &Shift, gains: &[Colour]) -> f32 {
    let miss = |pair: &Pair| {
        let (level, gain) = (halfway(pair), mesh.at(gains, pair.place));
        let moved = displacement(shift, level);
        let left = |c: usize| pair.to[c] - pair.from[c] - moved[c] - gain[c] * level[c];
        let counted = (0..3).filter(|&c| pair.weights[c] > 0.0);
        let square: f32 = counted.map(|c| left(c).powi(2)).sum();
        (
            255.0 * square.sqrt(),
            pair.weights.iter().sum::<f32>() + 1e-6,
        )
    };
    quantile(pairs.iter().map(miss).collect(), 0.5)
}

/// The whole frame's shift, and the gains that it leaves.
pub(super) fn fit(mesh: Mesh, pairs: &[Pair]) -> (Shift, Step) {
    let mut shift = shift::fit(pairs);
    let mut gains = vec![[0.0; 3]; mesh.len()];
    if !pairs.is_empty() {
        gains = fit_gains(mesh, pairs, &shift);
    }
    if gains.iter().map(|&gain| luma(gain).powi(2)).sum::<f32>()
        > MISLEADING.powi(2) * mesh.len() as f32
    {
        // A sky that flickers alone would pass for a change of all that is as light as the sky.
        let plain = fit_gains(mesh, pairs, &Shift::zeros());
        let mean: Colour = std::array::from_fn(|c| {
            plain.iter().map(|gain| gain[c]).sum::<f32>() / plain.len() as f32
        });
        let evened = |pair: &Pair| {
            let (gain, level) = (mesh.at(&plain, pair.place), halfway(pair));
            let half: Colour = std::array::from_fn(|c| 0.5 * (gain[c] - mean[c]) * level[c]);
            Pair {
                from: std::array::from_fn(|c| pair.from[c] + half[c]),
                to: std::array::from_fn(|c| pair.to[c] - half[c]),
                ..*pair
            }
        };
        shift = shift::fit(&Vec::from_iter(pairs.iter().map(evened)));
        gains = fit_gains(mesh, pairs, &shift);
    }
    if !pairs.is_empty() {
        let share = ramp(median_miss(mesh, pairs, &shift, &gains), NOT_LIGHT);
        shift *= share;
        gains = gains
            .iter()
            .map(|gain| gain.map(|own| share * own))
            .collect();
    }
    (
        shift,
        Step {
            mesh,
            gains,
            motions: means(mesh, pairs, |pair| pair.motion),
        },
    )
}

/// The logs of the gains from `frame` to the frames about it, for what lies at `node` there.
fn trace(steps: &[&Step], frame: usize, near: &std::ops::Range<usize>, node: usize) -> Vec<Colour> {
    let start = steps[frame].mesh.place(node);
    let mut path = vec![[0.0; 3]; near.len()];
    // The outer nodes lie outside the frame, and keep their offsets from the spline inside it.
    let gain_at = |step: &Step, place: Place| -> Colour {
        let [here, there] = [start, place].map(|place| step.mesh.at(&step.gains, place));
        let own = step.gains.get(node).copied().unwrap_or(here);
        std::array::from_fn(|c| own[c] + there[c] - here[c])
    };
    let mut place = start;
    for later in frame + 1..near.end {
        let motion = steps[later].mesh.at(&steps[later].motions, place);
        place = [place[0] + motion[0], place[1] + motion[1]];
        let gain = gain_at(steps[later], place);
        path[later - near.start] =
            std::array::from_fn(|c| path[later - near.start - 1][c] + gain[c]);
    }
    place = start;
    for earlier in (near.start..frame).rev() {
        let step = steps[earlier + 1];
        let (gain, motion) = (gain_at(step, place), step.mesh.at(&step.motions, place));
        path[earlier - near.start] =
            std::array::from_fn(|c| path[earlier - near.start + 1][c] - gain[c]);
        place = [place[0] - motion[0], place[1] - motion[1]];
    }
    path
}

/// The deviation of what comes and goes within a frame or two. That makes one step undo the one
/// before, which neither a change of light nor an error of tracking does.
fn flicker(path: &[Colour]) -> f32 {
    let steps = Vec::from_iter(path.windows(2).map(|pair| luma(pair[1]) - luma(pair[0])));
    let products = |lag: usize| {
        steps
            .iter()
            .zip(&steps[lag.min(steps.len())..])
            .map(|(a, b)| a * b)
            .sum::<f32>()
    };
    ((-products(1) - products(2)) / steps.len().max(1) as f32)
        .max(0.0)
        .sqrt()
}

/// The gains that take `frame` to the mean of the frames about it, where it flickers. `steps` lead
/// into each frame of a run, and `level` is the frame's brightness in levels of 255.
pub(super) fn correction(steps: &[&Step], frame: usize, window: f32, level: f32) -> Option<Gains> {
    /// Places leave the frame or are hidden, so they are followed no further than this.
    const LONGEST: f32 = 50.0;
    let window = window.min(LONGEST);
    let near = nearest(frame, 2 * (window as usize).max(4) + 1, steps.len());
    let shares = super::smooth::line_shares(near.clone(), frame, |other| {
        (-4.5 * (other.abs_diff(frame) as f32 / window).powi(2)).exp()
    });
    let mesh = steps[frame].mesh;
    let mut nodes = Vec::new();
    for node in 0..mesh.len() {
        let path = trace(steps, frame, &near, node);
        let gate =
            ((level * flicker(&path) - FLICKER[0]) / (FLICKER[1] - FLICKER[0])).clamp(0.0, 1.0);
        let aim = |c: usize| {
            path.iter()
                .zip(&shares)
                .map(|(gain, share)| gain[c] * share)
                .sum::<f32>()
        };
        nodes.push(std::array::from_fn(|c| {
            (gate * aim(c)).clamp(-0.7, 0.7).exp_m1()
        }));
    }
    nodes
        .iter()
        .any(|node| *node != [0.0; 3])
        .then_some(Gains { mesh, nodes })
}
