//! A distribution on a line as its quantile function, in which barycenters and distances are exact.

use super::{Cloud, Histogram, Lattice, Measure};
use crate::numeric::points::Bounds;

/// A Gaussian is cut into so many cells, within so many deviations of its mean.
const GAUSSIAN_CELLS: usize = 8192;
const GAUSSIAN_REACH: f64 = 6.0;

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

    fn of_cloud(cloud: &Cloud) -> Self {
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
            here = here.filter(|left| left.mass > 0.0).or_else(|| ours.next());
            there = there
                .filter(|left| left.mass > 0.0)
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
    use crate::numeric::points::Points;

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
