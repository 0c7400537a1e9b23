//! A distribution on a line as its quantile function, in which barycenters and distances are exact.

use super::{Cloud, Histogram, Lattice, Measure};
use crate::error::{Result, ensure};
use crate::numeric::points::{Bounds, Points};

/// A Gaussian is cut into so many cells, within so many deviations of its mean.
const GAUSSIAN_CELLS: usize = 8192;
const GAUSSIAN_REACH: f64 = 6.0;
/// What is left of a stretch, as a share of what was taken off it, below which it is the rounding of sums.
const SLIVER: f64 = 1e-9;
/// A value is an atom, and not one of a sample's, if it has more than this share of the mass, or
/// this many times the mean share. A sample of 30 rows or more is smoothed.
const ATOM: [f64; 2] = [1.0 / 29.5, 20.0];

/// A mass that is spread evenly between two values, or lies at one.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Stretch {
    mass: f64,
    low: f64,
    high: f64,
}

impl Stretch {
    /// Takes off its lowest `mass`.
    fn split_off(&mut self, mass: f64) -> Self {
        let low = self.low;
        self.low += (self.high - low) * (mass / self.mass);
        self.mass -= mass;
        Self {
            mass,
            low,
            high: self.low,
        }
    }
}

/// Stretches in rising order, which do not overlap.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Line(Vec<Stretch>);

impl Line {
    pub fn new(measure: &Measure) -> Self {
        match measure {
            Measure::Cloud(cloud) => Self::of_cloud(cloud),
            Measure::Histogram(histogram) => Self::of_histogram(histogram),
            Measure::Gaussian(gaussian) => {
                let bounds = Bounds::unit(1).map(|_, x| GAUSSIAN_REACH * (2.0 * x - 1.0));
                let lattice = Lattice {
                    bounds,
                    shape: vec![GAUSSIAN_CELLS],
                };
                let scale = lattice.spacing(0) / std::f64::consts::TAU.sqrt();
                let masses = lattice
                    .ticks(0)
                    .map(|z| scale * (-0.5 * z * z).exp())
                    .collect();
                Self::of_histogram(&Histogram { lattice, masses })
                    .mapped(gaussian.variance().sqrt(), gaussian.mean[0])
            }
        }
    }

    pub fn of_cloud(cloud: &Cloud) -> Self {
        let mut atoms = Vec::new();
        for (&value, &mass) in cloud.points.values().iter().zip(&cloud.masses) {
            if mass > 0.0 {
                atoms.push(Stretch {
                    mass,
                    low: value,
                    high: value,
                });
            }
        }
        atoms.sort_by(|a, b| a.low.total_cmp(&b.low));
        atoms.dedup_by(|next, kept| {
            let is_same = next.low == kept.low;
            if is_same {
                kept.mass += next.mass;
            }
            is_same
        });
        Self(atoms)
    }

    pub fn of_histogram(Histogram { lattice, masses }: &Histogram) -> Self {
        let edges = lattice.edges(0);
        let cell = |(&mass, edges): (&f64, &[f64])| Stretch {
            mass,
            low: edges[0],
            high: edges[1],
        };
        let cells = masses.iter().zip(edges.windows(2)).map(cell);
        Self(cells.filter(|cell| cell.mass > 0.0).collect())
    }

    /// From rows of a mass, and its lowest and highest value.
    pub fn of_rows(rows: &[[f64; 3]]) -> Result<Self> {
        let is_sound = |&[mass, low, high]: &[f64; 3]| mass > 0.0 && low <= high;
        ensure!(
            !rows.is_empty() && rows.iter().all(is_sound),
            "its line is impossible"
        );
        Ok(Self(
            rows.iter()
                .map(|&[mass, low, high]| Stretch { mass, low, high })
                .collect(),
        ))
    }

    /// The inverse of [`Self::of_rows`].
    pub fn rows(&self) -> Vec<[f64; 3]> {
        self.0
            .iter()
            .map(|own| [own.mass, own.low, own.high])
            .collect()
    }

    /// If it has over `most` stretches, light neighbours are joined into ones of up to twice their share.
    pub fn compacted(mut self, most: usize) -> Self {
        if self.0.len() > most {
            self.0.dedup_by(|next, kept| {
                let is_light = kept.mass + next.mass <= 2.0 / most as f64;
                if is_light {
                    (kept.mass, kept.high) = (kept.mass + next.mass, next.high);
                }
                is_light
            });
        }
        self
    }

    /// As points. A stretch that has a width is cut into parts of at most a `parts`-th of the mass.
    pub fn cloud(&self, parts: usize) -> Cloud {
        let (mut values, mut masses) = (Vec::new(), Vec::new());
        for &Stretch { mass, low, high } in &self.0 {
            let count = if high > low {
                (mass * parts as f64).ceil()
            } else {
                1.0
            };
            for part in 0..count as usize {
                values.push(low + (high - low) * (part as f64 + 0.5) / count);
                masses.push(mass / count);
            }
        }
        Cloud {
            points: Points::collect(1, values),
            masses,
        }
    }

    /// The mass below each stretch.
    fn levels(&self) -> Vec<f64> {
        let mut reached = 0.0;
        let below = self.0.iter().map(|own| {
            let below = reached;
            reached += own.mass;
            below
        });
        below.collect()
    }

    /// For each of the `levels`, the least value that has so much of the mass at or below it.
    pub fn quantiles(&self, levels: &[f64]) -> Vec<f64> {
        let below = self.levels();
        let at = |&level: &f64| {
            let index = below[1..].partition_point(|&end| end < level * (1.0 - 1e-12));
            let Stretch { mass, low, high } = self.0[index];
            low + (high - low) * ((level - below[index]) / mass).clamp(0.0, 1.0)
        };
        levels.iter().map(at).collect()
    }

    /// The mass at or below each of the `values`.
    pub fn cdf(&self, values: &[f64]) -> Vec<f64> {
        let below = self.levels();
        let at = |&x: &f64| {
            let index = self.0.partition_point(|own| own.high <= x);
            let Some(&Stretch { mass, low, high }) = self.0.get(index) else {
                return 1.0;
            };
            let share = if x > low {
                (x - low) / (high - low)
            } else {
                0.0
            };
            (below[index] + mass * share).min(1.0)
        };
        values.iter().map(at).collect()
    }

    /// The single values that have a mass of their own, each with the levels between which that lies.
    pub fn atoms(&self) -> Vec<(f64, [f64; 2])> {
        let least = ATOM[0].min(ATOM[1] / self.0.len() as f64);
        let all = self.0.iter().zip(self.levels());
        let atoms = all.filter(|(own, _)| own.low == own.high && own.mass > least);
        atoms
            .map(|(own, below)| (own.low, [below, below + own.mass]))
            .collect()
    }

    /// The mean of each of so many slices of like mass, from the lowest on.
    pub fn slices(&self, count: usize) -> Vec<f64> {
        let slice = |index: usize| Stretch {
            mass: 1.0 / count as f64,
            low: index as f64,
            high: index as f64,
        };
        let (mut sums, mut masses) = (vec![0.0; count], vec![0.0; count]);
        for [own, slice] in self.pairs(&Self((0..count).map(slice).collect())) {
            sums[slice.low as usize] += own.mass * own.low.midpoint(own.high);
            masses[slice.low as usize] += own.mass;
        }
        sums.iter()
            .zip(masses)
            .map(|(sum, mass)| sum / mass)
            .collect()
    }

    /// With each value `x` moved to `gain x + offset`. The gain is not negative.
    pub fn mapped(mut self, gain: f64, offset: f64) -> Self {
        for stretch in &mut self.0 {
            stretch.low = gain * stretch.low + offset;
            stretch.high = gain * stretch.high + offset;
        }
        self
    }

    /// The optimal plan to `other`, as pairs of stretches of like mass.
    fn pairs(&self, other: &Self) -> Vec<[Stretch; 2]> {
        let (mut ours, mut theirs) = (self.0.iter().copied(), other.0.iter().copied());
        let (mut here, mut there) = (ours.next(), theirs.next());
        let mut pairs = Vec::new();
        while let (Some(a), Some(b)) = (&mut here, &mut there) {
            let mass = a.mass.min(b.mass);
            pairs.push([a.split_off(mass), b.split_off(mass)]);
            here = here
                .filter(|left| left.mass > SLIVER * mass)
                .or_else(|| ours.next());
            there = there
                .filter(|left| left.mass > SLIVER * mass)
                .or_else(|| theirs.next());
        }
        pairs
    }

    /// The barycenter: at each level, the weighted mean of the `lines`' quantiles.
    pub fn average(lines: &[Self], weights: &[f64]) -> Self {
        if let [line] = lines {
            return line.clone().mapped(weights[0], 0.0);
        }
        let half = lines.len() / 2;
        let (first, second) = rayon::join(
            || Self::average(&lines[..half], &weights[..half]),
            || Self::average(&lines[half..], &weights[half..]),
        );
        let sum = |[a, b]: [Stretch; 2]| Stretch {
            mass: a.mass,
            low: a.low + b.low,
            high: a.high + b.high,
        };
        Self(first.pairs(&second).into_iter().map(sum).collect())
    }

    pub fn squared_distance(&self, other: &Self) -> f64 {
        let cost = |[a, b]: [Stretch; 2]| {
            let (low, high) = (a.low - b.low, a.high - b.high);
            a.mass * (low * low + low * high + high * high) / 3.0
        };
        self.pairs(other).into_iter().map(cost).sum()
    }

    /// The mass between each two neighbouring `edges`. The first and last cells take all beyond.
    pub fn masses(&self, edges: &[f64]) -> Vec<f64> {
        let mut masses = vec![0.0; edges.len() - 1];
        let mut cell = 0;
        for &(mut left) in &self.0 {
            while cell + 1 < masses.len() && edges[cell + 1] < left.high {
                let share = ((edges[cell + 1] - left.low) / (left.high - left.low)).max(0.0);
                if share > 0.0 {
                    masses[cell] += left.split_off(share * left.mass).mass;
                }
                cell += 1;
            }
            masses[cell] += left.mass;
        }
        masses
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::Gaussian;

    #[test]
    fn atoms_bins_and_gaussians_have_their_closed_forms() {
        let lattice = Lattice::new(Bounds::unit(1), vec![4]).unwrap();
        let bins = Line::of_histogram(&Histogram::new(lattice, vec![1.0, 0.0, 0.0, 3.0]).unwrap());
        let atoms = Line::of_cloud(&Cloud::even(Points::collect(1, [3.0, 1.0])));
        // A quarter is even on [1/2, 5/8], a quarter on [7/8, 11/12], and half on [23/12, 2].
        let mean = Line::average(&[bins.clone(), atoms.clone()], &[0.5, 0.5]);
        let found = mean.masses(&[0.0, 0.5625, 0.9, 1.0, 2.0]);
        for (found, wanted) in found.into_iter().zip([0.125, 0.275, 0.1, 0.5]) {
            assert!((found - wanted).abs() < 1e-12, "{found} against {wanted}");
        }
        let whole = bins.squared_distance(&atoms);
        assert!((4.0 * mean.squared_distance(&atoms) - whole).abs() < 1e-12);

        let [narrow, wide] = [(0.0, 1.0), (3.0, 25.0)].map(|(mean, variance)| {
            Line::new(&Measure::Gaussian(
                Gaussian::new(&[mean], &[variance]).unwrap(),
            ))
        });
        assert!((narrow.squared_distance(&wide) - 25.0).abs() < 1e-4);
    }
}
