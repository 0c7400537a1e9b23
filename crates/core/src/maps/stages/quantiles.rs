//! Exact transport on a line: quantile functions, their average, and the plan between two.

use crate::measure::Cloud;
use crate::numeric::points::Points;

/// Levels closer than this differ only by the rounding of sums.
const SAME_LEVEL: f64 = 1e-10;
/// A value with this share of the mass is split even if only one row has it.
const HEAVY: f64 = 1.0 / 64.0;
/// A value within this share of the way from one knot to the next is that knot, rounded otherwise.
const AT_KNOT: f64 = 1e-5;

/// One distinct value, and the share of the mass at or below it.
#[derive(Clone, Copy)]
struct Step {
    value: f64,
    level: f64,
    is_repeated: bool,
}

/// A distribution on a line.
pub struct Quantiles(Vec<Step>);

impl Quantiles {
    pub fn new(values: impl Iterator<Item = f64>, masses: &[f64]) -> Self {
        let mut sorted: Vec<(f64, f64)> = values.zip(masses.iter().copied()).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let total: f64 = sorted.iter().map(|row| row.1).sum();
        let mut reached = 0.0;
        let step = |same: &[(f64, f64)]| {
            for row in same {
                reached += row.1;
            }
            Step {
                value: same[0].0 + 0.0,
                level: reached / total,
                is_repeated: same.len() > 1,
            }
        };
        Self(sorted.chunk_by(|a, b| a.0 == b.0).map(step).collect())
    }

    /// The barycenter: at each level, the weighted mean of the parts' values.
    pub fn average(parts: &[(f64, &Self)]) -> Self {
        let parts: Vec<_> = parts.iter().filter(|part| part.0 > 0.0).collect();
        // A tree of sums has no rounding left over from earlier levels, so zeros stay exact.
        let mut sums = vec![0.0; 2 * parts.len()];
        let mut set = |part: usize, step: usize| {
            let (weight, own) = parts[part];
            let mut node = parts.len() + part;
            sums[node] = weight * own.0[step].value;
            while node > 1 {
                node /= 2;
                sums[node] = sums[2 * node] + sums[2 * node + 1];
            }
            sums[1]
        };

        let mut value = 0.0;
        let mut rises = Vec::new();
        for (part, (_, own)) in parts.iter().enumerate() {
            value = set(part, 0);
            rises.extend((1..own.0.len()).map(|step| (own.0[step - 1].level, part, step)));
        }
        rises.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut steps = Vec::new();
        for together in rises.chunk_by(|a, b| b.0 - a.0 < SAME_LEVEL) {
            steps.push(Step {
                value,
                level: together[0].0,
                is_repeated: false,
            });
            for &(_, part, step) in together {
                value = set(part, step);
            }
        }
        steps.push(Step {
            value,
            level: 1.0,
            is_repeated: false,
        });
        Self(steps)
    }

    /// The number of distinct values.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The distance from a typical row's value to the nearest other one.
    pub fn spacing(&self) -> f64 {
        let mut gaps = Vec::new();
        for (index, step) in self.0.iter().enumerate() {
            let neighbours = [index.wrapping_sub(1), index + 1].map(|other| self.0.get(other));
            let gap = neighbours
                .into_iter()
                .flatten()
                .map(|other| (other.value - step.value).abs())
                .reduce(f64::min);
            let [low, high] = self.span(index);
            gaps.push((gap.unwrap_or(0.0), high - low));
        }
        let (gaps, masses): (Vec<f64>, Vec<f64>) = gaps.into_iter().unzip();
        Self::new(gaps.into_iter(), &masses).at(0.5)
    }

    /// The levels between which step number `index` lies.
    fn span(&self, index: usize) -> [f64; 2] {
        let below = index
            .checked_sub(1)
            .map_or(0.0, |before| self.0[before].level);
        [below, self.0[index].level]
    }

    /// The step that holds `level`.
    fn step_at(&self, level: f64) -> usize {
        self.0
            .partition_point(|step| step.level < level)
            .min(self.0.len() - 1)
    }

    /// Where `level` parts two steps, this is halfway between them, as a median is.
    fn at(&self, level: f64) -> f64 {
        let [below, above] =
            [-SAME_LEVEL, SAME_LEVEL].map(|side| self.0[self.step_at(level + side)].value);
        0.5 * (below + above)
    }

    /// As at most `most` weighted points.
    pub fn cloud(&self, most: usize) -> Cloud {
        let atoms = self.between([0.0, 1.0], most);
        let below = [0.0].into_iter().chain(atoms.iter().map(|atom| atom[1]));
        Cloud {
            points: Points::collect(1, atoms.iter().map(|atom| atom[0])),
            masses: atoms
                .iter()
                .zip(below)
                .map(|(atom, below)| atom[1] - below)
                .collect(),
        }
    }

    pub fn deviation(&self) -> f64 {
        self.cloud(usize::MAX).moments().variance().sqrt()
    }

    /// The values between two levels, each with the share of that mass at or below it. If there
    /// are more than `most`, that many stand for them.
    fn between(&self, [low, high]: [f64; 2], most: usize) -> Vec<[f64; 2]> {
        let first = self.step_at(low + SAME_LEVEL);
        let steps = &self.0[first..=self.step_at(high - SAME_LEVEL).max(first)];
        if steps.len() <= most {
            let share = |step: &Step| [step.value, ((step.level - low) / (high - low)).min(1.0)];
            return steps.iter().map(share).collect();
        }
        let slice = |index: usize| {
            let middle = low + (high - low) * (index as f64 + 0.5) / most as f64;
            [
                self.0[self.step_at(middle)].value,
                (index + 1) as f64 / most as f64,
            ]
        };
        (0..most).map(slice).collect()
    }
}

/// Where a share of a tied value's mass goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Branch {
    pub knot: usize,
    pub destination: f64,
    /// The share of the knot's mass that goes here or lower.
    pub level: f64,
}

/// The monotone plan from one distribution on a line to another.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Staircase {
    /// Values in rising order, each with its median destination.
    pub knots: Vec<[f64; 2]>,
    /// For the knots whose mass the plan splits, in order.
    pub branches: Vec<Branch>,
    /// Beyond the ends.
    pub slope: f64,
}

impl Staircase {
    /// With every value of `source` as a knot, if it has no more than `most`.
    pub fn new(source: &Quantiles, target: &Quantiles, most: usize) -> Self {
        let count = source.0.len();
        let mut is_kept = vec![count <= most; count];
        for step in 0..=most.min(count) {
            // Tails change fastest, so knots thin out towards the middle.
            let share = (step as f64 / most.min(count) as f64 * std::f64::consts::FRAC_PI_2)
                .sin()
                .powi(2);
            is_kept[(share * (count - 1) as f64).round() as usize] = true;
        }

        let mut knots = Vec::new();
        let mut branches = Vec::new();
        for (index, step) in source.0.iter().enumerate() {
            let [low, high] = source.span(index);
            let slices = (high - low) * most as f64;
            if !is_kept[index] && slices < 1.0 {
                continue;
            }
            if step.is_repeated || high - low >= HEAVY {
                let ends = target.between([low, high], slices as usize + 2);
                if ends.len() > 1 {
                    let knot = knots.len();
                    branches.extend(ends.into_iter().map(|[destination, level]| Branch {
                        knot,
                        destination,
                        level,
                    }));
                }
            }
            knots.push([step.value, target.at(0.5 * (low + high))]);
        }

        let slope = target.deviation() / source.deviation();
        Self {
            knots,
            branches,
            slope: if slope.is_finite() { slope } else { 1.0 },
        }
    }

    /// From a `source` with no ties. It jumps from each of the `target`'s values to the next, so
    /// that no row lands between them.
    pub fn onto_values(source: &Quantiles, target: &Quantiles) -> Self {
        let mut knots = Vec::new();
        for (index, step) in target.0.iter().enumerate() {
            knots.extend(
                target
                    .span(index)
                    .map(|level| [source.at(level), step.value]),
            );
        }
        Self {
            knots,
            branches: Vec::new(),
            slope: 1.0,
        }
    }

    /// The destination at `level` of a knot's mass.
    fn branch(&self, knot: usize, level: f64) -> f64 {
        let own = &self.branches[self.branches.partition_point(|branch| branch.knot < knot)..];
        let own = &own[..own.partition_point(|branch| branch.knot == knot)];
        let reached = own.get(own.partition_point(|branch| branch.level < level));
        reached
            .or(own.last())
            .map_or(self.knots[knot][1], |branch| branch.destination)
    }

    /// Where `x` goes. If it is tied, that is at `level` among its destinations, or else their median.
    pub fn apply(&self, x: f64, level: Option<f64>) -> f64 {
        let at_knot =
            |knot: usize| level.map_or(self.knots[knot][1], |level| self.branch(knot, level));
        let beyond = |end: usize| self.knots[end][1] + self.slope * (x - self.knots[end][0]);
        let last = self.knots.len() - 1;
        let after = self.knots.partition_point(|knot| knot[0] <= x);
        let [left, right] = [after.saturating_sub(1), after.min(last)];
        let [from, to] = [self.knots[left][0], self.knots[right][0]];
        let gap = match left == right {
            true => (from - self.knots[left.abs_diff(1).min(last)][0]).abs(),
            false => to - from,
        };

        if (x - from).abs() <= AT_KNOT * gap {
            at_knot(left)
        } else if (x - to).abs() <= AT_KNOT * gap {
            at_knot(right)
        } else if after == 0 {
            beyond(0).min(self.branch(0, 0.0))
        } else if after > last {
            beyond(last).max(self.branch(last, 1.0))
        } else {
            let [low, high] = [self.branch(left, 1.0), self.branch(right, 0.0)];
            (low + (high - low) * (x - from) / gap).min(high)
        }
    }

    /// The plan back. Every destination of a tied value gives that value, and a destination that
    /// several knots share gives the middle one.
    pub fn inverse(&self) -> Self {
        let mut pairs = Vec::new();
        for (knot, &[value, _]) in self.knots.iter().enumerate() {
            let [low, high] = [0.0, 1.0].map(|level| self.branch(knot, level));
            pairs.push([low, value]);
            if high > low {
                pairs.push([high, value]);
            }
        }
        let (mut knots, mut branches) = (Vec::new(), Vec::new());
        for same in pairs.chunk_by(|a, b| a[0] == b[0]) {
            let [first, last] = [same[0][1], same[same.len() - 1][1]];
            if last > first {
                let knot = knots.len();
                let ends = [(first, 0.5), (last, 1.0)];
                branches.extend(ends.map(|(destination, level)| Branch {
                    knot,
                    destination,
                    level,
                }));
            }
            knots.push([
                same[0][0],
                same[(same.len() - 1) / 2][1].midpoint(same[same.len() / 2][1]),
            ]);
        }
        Self {
            knots,
            branches,
            slope: if self.slope > 0.0 {
                self.slope.recip()
            } else {
                1.0
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::Seed;
    use rand::RngExt;

    /// Repeating each row until all inputs are as long pairs them by rank, which is the exact plan.
    #[test]
    fn medians_and_branches_are_those_of_rows_paired_by_rank() {
        const COMMON: usize = 120;
        for case in 0..40 {
            let mut rng = Seed(case).rng();
            let weights = [0.2, 0.5, 0.3];
            let inputs = [8, 15, 40].map(|count| {
                let mut values: Vec<f64> = (0..count)
                    .map(|_| f64::from(rng.random_range(-3..6).max(0)))
                    .collect();
                values.sort_by(f64::total_cmp);
                values
            });
            let at_rank =
                |input: usize, rank: usize| inputs[input][rank * inputs[input].len() / COMMON];
            let mean = |rank: usize| {
                (0..3)
                    .map(|input| weights[input] * at_rank(input, rank))
                    .sum::<f64>()
            };

            let own = inputs
                .each_ref()
                .map(|values| Quantiles::new(values.iter().copied(), &vec![1.0; values.len()]));
            let target = Quantiles::average(&[0, 1, 2].map(|input| (weights[input], &own[input])));
            for (input, values) in inputs.iter().enumerate() {
                let stairs = Staircase::new(&own[input], &target, 1000);
                for &x in values {
                    let ends: Vec<f64> = (0..COMMON)
                        .filter(|&rank| at_rank(input, rank) == x)
                        .map(mean)
                        .collect();
                    let median = 0.5 * (ends[(ends.len() - 1) / 2] + ends[ends.len() / 2]);
                    assert!((stairs.apply(x, None) - median).abs() < 1e-12);
                    for (rank, end) in ends.iter().enumerate() {
                        let level = (rank as f64 + 0.5) / ends.len() as f64;
                        assert!((stairs.apply(x, Some(level)) - end).abs() < 1e-12);
                    }
                }

                let rising = (-20..80).map(|step| stairs.apply(f64::from(step) / 10.0, None));
                assert!(rising.is_sorted());
            }
        }
    }
}
