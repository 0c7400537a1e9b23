//! Transport between two densities on one grid of `M` cells, by the back-and-forth method of
//! Jacobs and Leger, at `O(M log M)` a step.
//!
//! Minimises `<u, source> + <v, target>` over conjugate convex pairs. Each half step pushes one
//! density through the gradient of its potential, solves a Neumann Poisson problem for the mass
//! that misses, corrects the other potential by it, and restores convexity by Legendre transforms.

use crate::measure::Lattice;
use rustdct::{DctPlanner, TransformType2And3};
use std::sync::Arc;

/// What is fixed by the grid.
pub(crate) struct BackAndForth {
    lattice: Lattice,
    /// The cell centres along each axis.
    ticks: Vec<Vec<f64>>,
    cosines: Vec<Arc<dyn TransformType2And3<f64>>>,
    /// The inverse eigenvalues of the Laplacian, with the transforms' scaling folded in.
    inverse_laplacian: Vec<f64>,
}

/// The state of one transport problem, kept between solves as a warm start.
#[derive(Clone, Debug)]
pub(crate) struct GridDual {
    /// The Brenier potential at the source's cells.
    pub u: Vec<f64>,
    /// The step, as a multiple of one over the largest cell mass.
    pub step: f64,
}

impl GridDual {
    pub fn new(u: Vec<f64>) -> Self {
        Self { u, step: 1.0 }
    }
}

fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(x, y)| x * y).sum()
}

impl BackAndForth {
    pub fn new(lattice: Lattice) -> Self {
        let axes = 0..lattice.dim();
        let mut planner = DctPlanner::new();
        let scaling: f64 = lattice
            .shape
            .iter()
            .map(|&side| 2.0 / side as f64)
            .product();
        let eigenvalue = |cell: usize, axis: usize| {
            let mode = cell / lattice.stride(axis) % lattice.shape[axis];
            let side = lattice.shape[axis];
            (2.0 - 2.0 * (std::f64::consts::PI * mode as f64 / side as f64).cos())
                / lattice.spacing(axis).powi(2)
        };

        let inverse = |cell: usize| {
            if cell == 0 {
                0.0
            } else {
                scaling / axes.clone().map(|axis| eigenvalue(cell, axis)).sum::<f64>()
            }
        };

        let ticks = |axis: usize| {
            (0..lattice.shape[axis])
                .map(|i| lattice.bounds.lower[axis] + (i as f64 + 0.5) * lattice.spacing(axis))
                .collect()
        };
        Self {
            ticks: axes.clone().map(ticks).collect(),
            cosines: lattice
                .shape
                .iter()
                .map(|&side| planner.plan_dct2(side))
                .collect(),
            inverse_laplacian: (0..lattice.cells()).map(inverse).collect(),
            lattice,
        }
    }

    /// Improves `dual` by `rounds` rounds and returns its estimate of `E[x . y]` under the plan.
    pub fn solve(&self, dual: &mut GridDual, source: &[f64], target: &[f64], rounds: usize) -> f64 {
        let mut v = self.legendre(&dual.u);
        let mut value = inner(&dual.u, source) + inner(&v, target);
        for _ in 0..rounds {
            value = self.half_step(
                (&mut dual.u, source),
                (&mut v, target),
                &mut dual.step,
                value,
            );
            value = self.half_step(
                (&mut v, target),
                (&mut dual.u, source),
                &mut dual.step,
                value,
            );
        }
        value
    }

    fn half_step(
        &self,
        (u, here): (&mut Vec<f64>, &[f64]),
        (v, there): (&mut Vec<f64>, &[f64]),
        step: &mut f64,
        before: f64,
    ) -> f64 {
        let mut excess = self.push(v, there);
        excess
            .iter_mut()
            .zip(here)
            .for_each(|(excess, mass)| *excess -= mass);
        let correction = self.poisson(excess.clone());
        let rate = *step / here.iter().copied().fold(0.0, f64::max);
        u.iter_mut()
            .zip(&correction)
            .for_each(|(u, correction)| *u += rate * correction);
        *v = self.legendre(u);
        *u = self.legendre(v);
        let after = inner(u, here) + inner(v, there);
        // Armijo-Goldstein: compare the gain with what the slope promised.
        let promised = rate * inner(&excess, &correction);
        if before - after > 0.75 * promised {
            *step *= 1.2;
        } else if before - after < 0.25 * promised {
            *step *= 0.8;
        }
        *step = step.clamp(0.25, 64.0);
        after
    }

    /// `max_y (x . y - v(y))` over the cells, one axis at a time along each line's convex hull.
    fn legendre(&self, v: &[f64]) -> Vec<f64> {
        let mut values = v.to_vec();
        let mut hull = Vec::<(f64, f64)>::new();
        for (axis, ticks) in self.ticks.iter().enumerate() {
            let sign = if axis + 1 == self.ticks.len() {
                1.0
            } else {
                -1.0
            };
            values = Lattice::map_lines(
                &self.lattice.shape,
                axis,
                &values,
                ticks.len(),
                |line, out| {
                    hull.clear();
                    for (&y, &height) in ticks.iter().zip(line.iter()) {
                        while let [.., a, b] = hull[..]
                            && (b.1 - a.1) * (y - b.0) >= (height - b.1) * (b.0 - a.0)
                        {
                            hull.pop();
                        }
                        hull.push((y, height));
                    }
                    let mut corner = 0;
                    for (out, &x) in out.iter_mut().zip(ticks) {
                        let value = |corner: usize| x * hull[corner].0 - hull[corner].1;
                        while corner + 1 < hull.len() && value(corner + 1) >= value(corner) {
                            corner += 1;
                        }
                        *out = sign * value(corner);
                    }
                },
            );
        }
        values
    }

    /// Moves `masses` along the gradient of `potential`, sharing each among the cells it lands between.
    fn push(&self, potential: &[f64], masses: &[f64]) -> Vec<f64> {
        let mut moved = vec![0.0; masses.len()];
        let mut shares: Vec<(usize, f64)> = Vec::new();
        let negligible = 1e-6 / masses.len() as f64;
        for (cell, &mass) in masses
            .iter()
            .enumerate()
            .filter(|&(_, &mass)| mass > negligible)
        {
            shares.clear();
            shares.push((0, mass));
            for (axis, ticks) in self
                .ticks
                .iter()
                .enumerate()
                .filter(|(_, ticks)| ticks.len() > 1)
            {
                let stride = self.lattice.stride(axis);
                let spacing = ticks[1] - ticks[0];
                let last = ticks.len() - 1;
                let index = cell / stride % ticks.len();
                let back = usize::from(index > 0);
                let ahead = usize::from(index < last);
                let slope = (potential[cell + ahead * stride] - potential[cell - back * stride])
                    / ((back + ahead) as f64 * spacing);
                let place = ((slope - ticks[0]) / spacing).clamp(0.0, last as f64);
                let low = (place as usize).min(last - 1);
                for share in 0..shares.len() {
                    let (start, mass) = shares[share];
                    let upper = mass * (place - low as f64);
                    shares[share] = (start + low * stride, mass - upper);
                    shares.push((start + (low + 1) * stride, upper));
                }
            }
            shares.iter().for_each(|&(cell, mass)| moved[cell] += mass);
        }
        moved
    }

    /// The zero-mean `f` with `-Laplacian f = values` and no flux through the walls.
    fn poisson(&self, values: Vec<f64>) -> Vec<f64> {
        let mut spectrum = self.cosine_transform(values, false);
        spectrum
            .iter_mut()
            .zip(&self.inverse_laplacian)
            .for_each(|(value, inverse)| *value *= inverse);
        self.cosine_transform(spectrum, true)
    }

    fn cosine_transform(&self, mut values: Vec<f64>, inverse: bool) -> Vec<f64> {
        for (axis, cosine) in self.cosines.iter().enumerate() {
            let mut scratch = vec![0.0; cosine.get_scratch_len()];
            values = Lattice::map_lines(
                &self.lattice.shape,
                axis,
                &values,
                cosine.len(),
                |line, out| {
                    match inverse {
                        false => cosine.process_dct2_with_scratch(line, &mut scratch),
                        true => cosine.process_dct3_with_scratch(line, &mut scratch),
                    }
                    out.copy_from_slice(line);
                },
            );
        }
        values
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::Histogram;
    use crate::numeric::points::Bounds;
    use crate::numeric::seed::{Seed, normal};

    fn lattice(shape: &[usize]) -> Lattice {
        Lattice::new(
            Bounds {
                lower: vec![-1.0; shape.len()],
                upper: vec![1.0; shape.len()],
            },
            shape.to_vec(),
        )
        .unwrap()
    }

    #[test]
    fn legendre_transform_matches_brute_force() {
        let mut rng = Seed(0).rng();
        for shape in [&[9][..], &[5, 8], &[3, 4, 5]] {
            let centres = lattice(shape).centres();
            let v: Vec<f64> = centres
                .rows()
                .map(|_| 0.3 * f64::from(normal(&mut rng)))
                .collect();
            for (x, fast) in centres
                .rows()
                .zip(BackAndForth::new(lattice(shape)).legendre(&v))
            {
                let slow = centres
                    .rows()
                    .zip(&v)
                    .map(|(y, v)| inner(x, y) - v)
                    .fold(f64::MIN, f64::max);
                assert!((fast - slow).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn finds_the_closed_form_cost_between_gaussians() {
        let grid = lattice(&[64, 80]);
        let centres = grid.centres();
        let bump = |mean: [f64; 2], sd: [f64; 2]| {
            let density = |x: &[f64]| {
                (0..2)
                    .map(|a| (-0.5 * ((x[a] - mean[a]) / sd[a]).powi(2)).exp())
                    .product()
            };
            Histogram::new(grid.clone(), centres.rows().map(density).collect())
                .unwrap()
                .masses
        };

        let source = bump([-0.2, 0.1], [0.1, 0.2]);
        let target = bump([0.3, 0.2], [0.15, 0.1]);
        let mut dual = GridDual::new(centres.rows().map(|x| 0.5 * inner(x, x)).collect());
        let product = BackAndForth::new(grid).solve(&mut dual, &source, &target, 40);
        let exact = -0.2 * 0.3 + 0.1 * 0.2 + 0.1 * 0.15 + 0.2 * 0.1;
        assert!((product - exact).abs() < 5e-4, "{product} against {exact}");
    }
}
