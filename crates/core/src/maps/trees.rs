//! Whether boosted trees can tell two groups of rows apart.
//!
//! A map of all columns at once turns each group's grid of repeated values its own way. No
//! projection shows that, but trees find it, and they are what an analyst will fit next.

use crate::numeric::points::Points;

const BINS: usize = 128;
const ROUNDS: usize = 40;
const DEPTH: usize = 4;
const RATE: f64 = 0.3;
/// Added to each leaf's curvature, so that a few rows cannot make it sure.
const DAMPING: f64 = 5.0;

/// The area under the ROC curve on held-out rows. Guessing gives 0.5.
#[derive(Clone, Copy, Debug)]
pub(super) struct Auc {
    pub score: f64,
    /// Its deviation by chance.
    pub noise: f64,
}

/// The first and second derivatives of some rows' logistic loss.
#[derive(Clone, Copy, Default)]
struct Sums {
    slope: f64,
    curvature: f64,
}

impl Sums {
    fn add(&mut self, other: Self) {
        self.slope += other.slope;
        self.curvature += other.curvature;
    }

    fn less(self, other: Self) -> Self {
        Self {
            slope: self.slope - other.slope,
            curvature: self.curvature - other.curvature,
        }
    }

    fn newton_step(self) -> f64 {
        -self.slope / (self.curvature + DAMPING)
    }

    fn gain(self) -> f64 {
        -self.slope * self.newton_step()
    }
}

/// Each row's bin, of equal mass among the first `training` rows. Equal values share one.
fn binned(values: &[f64], training: usize) -> Vec<u8> {
    let mut sorted = values[..training].to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let edges = Vec::from_iter((1..BINS).map(|edge| sorted[edge * training / BINS]));
    values
        .iter()
        .map(|x| edges.partition_point(|edge| edge < x) as u8)
        .collect()
}

/// For each of the `count` nodes that the training rows are in, the column and the last bin of its best cut.
fn best_cuts(
    columns: &[Vec<u8>],
    nodes: &[usize],
    count: usize,
    losses: &[Sums],
) -> Vec<(usize, u8)> {
    let mut gains = vec![0.0; count];
    let mut cuts = vec![(0, u8::MAX); count];
    for (axis, bins) in columns.iter().enumerate() {
        let mut histograms = vec![[Sums::default(); BINS]; count];
        for ((&loss, &node), &bin) in losses.iter().zip(nodes).zip(bins) {
            histograms[node][usize::from(bin)].add(loss);
        }
        for (node, histogram) in histograms.iter().enumerate() {
            let (mut whole, mut lower) = (Sums::default(), Sums::default());
            for &sums in histogram {
                whole.add(sums);
            }
            for (&sums, bin) in histogram.iter().zip(0..) {
                lower.add(sums);
                let gain = lower.gain() + whole.less(lower).gain() - whole.gain();
                if gain > gains[node] {
                    (gains[node], cuts[node]) = (gain, (axis, bin));
                }
            }
        }
    }
    cuts
}

/// Each row's log-odds of being of the second group, from the first rows, whose groups are `known`.
fn boosted(columns: &[Vec<u8>], known: &[bool]) -> Vec<f64> {
    let seconds = known.iter().filter(|&&is_second| is_second).count() as f64;
    let mut odds = vec![(seconds / (known.len() as f64 - seconds)).ln(); columns[0].len()];
    for _ in 0..ROUNDS {
        let mut losses = Vec::with_capacity(known.len());
        for (&is_second, odds) in known.iter().zip(&odds) {
            let chance = (1.0 + (-odds).exp()).recip();
            losses.push(Sums {
                slope: chance - f64::from(is_second),
                curvature: chance * (1.0 - chance),
            });
        }
        let mut nodes = vec![0; odds.len()];
        for level in 0..DEPTH {
            let cuts = best_cuts(columns, &nodes, 1 << level, &losses);
            for (row, node) in nodes.iter_mut().enumerate() {
                let (axis, last) = cuts[*node];
                *node = 2 * *node + usize::from(columns[axis][row] > last);
            }
        }
        let mut leaves = [Sums::default(); 1 << DEPTH];
        for (&loss, &node) in losses.iter().zip(&nodes) {
            leaves[node].add(loss);
        }
        for (odds, &node) in odds.iter_mut().zip(&nodes) {
            *odds += RATE * leaves[node].newton_step();
        }
    }
    odds
}

/// Trains on two groups' `training` rows, and scores on their `held_out` ones. None may be empty.
pub(super) fn held_out_auc(training: [&Points; 2], held_out: [&Points; 2]) -> Auc {
    let known = [
        vec![false; training[0].len()],
        vec![true; training[1].len()],
    ]
    .concat();
    let mut columns = Vec::new();
    for axis in 0..training[0].dim() {
        let values = Vec::from_iter(
            training
                .iter()
                .chain(&held_out)
                .flat_map(|rows| rows.column(axis)),
        );
        columns.push(binned(&values, known.len()));
    }
    let mut odds = boosted(&columns, &known);
    let (firsts, seconds) = odds[known.len()..].split_at_mut(held_out[0].len());
    firsts.sort_unstable_by(f64::total_cmp);
    let mut wins = 0;
    for second in &*seconds {
        // A draw counts half.
        wins += firsts.partition_point(|first| first < second)
            + firsts.partition_point(|first| first <= second);
    }
    let [m, n] = [firsts.len() as f64, seconds.len() as f64];
    Auc {
        score: 0.5 * wins as f64 / (m * n),
        noise: ((m + n + 1.0) / (12.0 * m * n)).sqrt(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::{Seed, normal};

    /// Normal rows that are `d` apart are told with an area of `Phi(d / sqrt 2)` at best.
    #[test]
    fn the_score_nears_the_best_possible_and_sees_a_shifted_grid() {
        let mut rng = Seed(0).rng();
        let mut score = |change: fn(f64) -> f64, usual: fn(f64) -> f64| {
            let [a, b, c, d] = [usual, change, usual, change].map(|change| {
                Points::collect(1, (0..4000).map(|_| change(normal(&mut rng).into())))
            });
            held_out_auc([&a, &b], [&c, &d]).score
        };
        assert!((score(|x| x, |x| x) - 0.5).abs() < 0.02);
        assert!((score(|x| x + 1.0, |x| x) - 0.760).abs() < 0.025);
        assert!(score(|x| (3.0 * x + 0.5).round() - 0.5, |x| (3.0 * x).round()) > 0.98);
    }
}
