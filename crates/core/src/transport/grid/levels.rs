//! The dual, solved on a coarse lattice first, and then on ever finer ones.

use super::dual::Dual;
use super::map::GridMap;
use super::multigrid::refined;
use crate::density::Engine;
use crate::measure::{Histogram, Lattice};
use crate::numeric::points::Bounds;
use rayon::prelude::*;

/// The fewest cells of the first lattice.
const COARSEST: usize = 256;
/// The most steps on one lattice, for each round. Large lattices take at most `STEP_CELLS` over
/// their cells, but no fewer than the first of these.
const STEPS: [usize; 2] = [8, 50];
const STEP_CELLS: usize = 1 << 22;

/// The potential on the `lattice` whose gradient takes the box `from` onto the box `onto`.
fn stretch(lattice: &Lattice, from: &Bounds, onto: &Bounds) -> Vec<f64> {
    let mut values = vec![0.0];
    for axis in 0..lattice.dim() {
        let gain = onto.width(axis) / from.width(axis);
        let mut longer = Vec::with_capacity(values.len() * lattice.shape[axis]);
        let offsets = Vec::from_iter(lattice.ticks(axis).map(|x| x - from.lower[axis]));
        for value in values {
            longer.extend(
                offsets
                    .iter()
                    .map(|x| value + x * (0.5 * gain * x + onto.lower[axis])),
            );
        }
        values = longer;
    }
    values
}

/// The occupied box of an `input`, in about as many cells as the `lattice` has. Its own cells are
/// only divided, unless they are over twice as many.
pub(in crate::transport) fn resolved_for(input: &Histogram, lattice: &Lattice) -> Histogram {
    let mut own = input.lattice.cropped(&input.support());
    for (side, &wanted) in own.shape.iter_mut().zip(&lattice.shape) {
        let parts = (4 * wanted + 3 * *side) / (4 * *side);
        *side = (*side * parts.max(1)).min(2 * wanted);
    }
    input.on(own)
}

/// A density, and the transport between it and each input.
pub(crate) struct GridSolution {
    pub density: Histogram,
    /// The share of the mass on which the inputs' images still disagree with it.
    pub misplaced: f64,
    /// Each input's potential on the density's cells, and the gain of its steps.
    pub potentials: Vec<(Vec<f64>, f64)>,
    /// From each input to the density.
    pub maps: Vec<GridMap>,
}

/// How the dual is solved.
pub(crate) struct CoarseToFine<'a> {
    /// The finest lattice.
    pub lattice: &'a Lattice,
    /// The most steps are in proportion to these.
    pub rounds: usize,
    /// The most cells of a map. It is the potential of the finest lattice that has no more.
    pub map_cells: usize,
    pub engine: &'a Engine,
}

impl CoarseToFine<'_> {
    /// The barycenter of the `inputs`. The lattice must cover the weighted mean of their supports.
    pub fn barycenter(&self, inputs: &[Histogram], weights: &[f64]) -> GridSolution {
        self.solve(inputs, weights, None)
    }

    /// Transport between an `input` and the `density`, which is on the lattice.
    pub fn transport(&self, input: &Histogram, density: &Histogram) -> GridSolution {
        self.solve(std::slice::from_ref(input), &[1.0], Some(density))
    }

    /// From the finest to the coarsest.
    fn lattices(&self) -> Vec<Lattice> {
        let all = std::iter::successors(self.lattice.coarser(), Lattice::coarser);
        let coarse = all.take_while(|lattice| lattice.cells() >= COARSEST);
        [self.lattice.clone()].into_iter().chain(coarse).collect()
    }

    fn solve(
        &self,
        inputs: &[Histogram],
        weights: &[f64],
        known: Option<&Histogram>,
    ) -> GridSolution {
        let mut lattices = self.lattices();
        let pyramid = |input: &Histogram| {
            let mut levels = vec![resolved_for(input, self.lattice)];
            for (finer, lattice) in lattices[1..].iter().enumerate() {
                levels.push(levels[finer].on(Lattice {
                    bounds: levels[0].lattice.bounds.clone(),
                    shape: lattice.shape.clone(),
                }));
            }
            levels
        };
        let mut pyramids: Vec<Vec<Histogram>> = inputs.par_iter().map(pyramid).collect();
        let boxes = Vec::from_iter(
            pyramids
                .iter()
                .map(|levels| levels[0].lattice.bounds.clone()),
        );
        let hull = match known {
            Some(_) => self.lattice.bounds.clone(),
            None => Bounds::mean(weights.iter().copied().zip(&boxes)),
        };

        let mut coarser: Option<GridSolution> = None;
        while let Some(lattice) = lattices.pop() {
            let dual = |(index, levels): (usize, &mut Vec<Histogram>)| {
                let own = &boxes[index];
                let mut potential = stretch(&lattice, &hull, own);
                let ratios = (0..own.dim()).map(|axis| own.width(axis) / hull.width(axis));
                let mut gain = ratios.fold(1.0, f64::min);
                if let Some(coarser) = &coarser {
                    let (coarse, last) = (&coarser.density.lattice, &coarser.potentials[index]);
                    let bends = last.0.iter().zip(stretch(coarse, &hull, own));
                    let bends = refined(
                        bends.map(|(f, plain)| f - plain).collect(),
                        coarse,
                        &lattice,
                    );
                    for (value, bend) in potential.iter_mut().zip(bends) {
                        *value += bend;
                    }
                    gain = last.1;
                }
                let input = levels.pop().expect("each lattice has its level");
                Dual::new(&input, weights[index], potential, gain)
            };
            let duals = pyramids.par_iter_mut().enumerate().map(dual).collect();
            let maps = coarser.map(|coarser| coarser.maps);
            coarser = Some(self.descend(duals, lattice, known, maps));
        }
        coarser.expect("there is a lattice")
    }

    /// The solution on one `lattice`. It keeps the `coarser_maps` if its own would be too large.
    fn descend(
        &self,
        mut duals: Vec<Dual>,
        lattice: Lattice,
        known: Option<&Histogram>,
        coarser_maps: Option<Vec<GridMap>>,
    ) -> GridSolution {
        let known: Option<Vec<f32>> = known.map(|known| {
            let masses = known.masses_on(&lattice).into_iter();
            masses.map(|mass| mass as f32).collect()
        });
        let steps = self.rounds * (STEP_CELLS / lattice.cells()).clamp(STEPS[0], STEPS[1]);
        let goes_on = || self.engine.proceed().is_ok();
        let (masses, misplaced) =
            Dual::descend(&mut duals, &lattice, known.as_deref(), steps, &goes_on);

        let map = |dual: &Dual| {
            let potential = dual.potential.iter().map(|&value| value as f32).collect();
            GridMap::new(potential, lattice.clone(), dual.lattice.clone())
        };
        GridSolution {
            maps: (coarser_maps.filter(|_| lattice.cells() > self.map_cells))
                .unwrap_or_else(|| duals.par_iter().map(map).collect()),
            potentials: duals
                .into_iter()
                .map(|dual| (dual.potential, dual.gain))
                .collect(),
            density: Histogram {
                lattice,
                masses: masses.into_iter().map(f64::from).collect(),
            },
            misplaced,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::linalg::{Matrix, gaussian_barycenter, gaussian_map};
    use nalgebra::DVector;

    fn bell(lattice: &Lattice, covariance: &Matrix) -> Histogram {
        let precision = covariance.clone().try_inverse().unwrap();
        let height = |x: &[f64]| {
            let x = DVector::from_column_slice(x);
            (-0.5 * x.dot(&(&precision * &x))).exp()
        };
        Histogram::new(
            lattice.clone(),
            lattice.centres().rows().map(height).collect(),
        )
        .unwrap()
    }

    #[test]
    fn tilted_gaussians_give_the_closed_form_density_and_maps() {
        for shape in [vec![70, 57], vec![30, 33, 29]] {
            let dim = shape.len();
            let lattice = Lattice::new(Bounds::unit(dim).map(|_, x| 9.0 * x - 4.5), shape).unwrap();
            let covariances = [(1.0, 0.5), (0.6, -0.15)].map(|(variance, shared)| {
                Matrix::from_fn(dim, dim, |i, j| if i == j { variance } else { shared })
            });
            let inputs = covariances.each_ref().map(|own| bell(&lattice, own));
            let wanted = gaussian_barycenter(&covariances, &[0.3, 0.7]);
            let solver = CoarseToFine {
                lattice: &lattice,
                rounds: 2,
                map_cells: usize::MAX,
                engine: &Engine::default(),
            };

            let found = solver.barycenter(&inputs, &[0.3, 0.7]);
            let truth = bell(&lattice, &wanted);
            let misplaced = truth.misplaced(&found.density.masses);
            assert!(misplaced < 0.02 && found.misplaced < 0.002, "{misplaced}");

            let direct = solver.transport(&inputs[0], &truth);
            let y = DVector::from_column_slice(&[0.9, -0.3, 0.4][..dim]);
            let x = gaussian_map(&covariances[0], &wanted) * &y;
            for map in [&found.maps[0], &direct.maps[0]] {
                let mut moved = y.clone();
                map.apply(moved.as_mut_slice());
                assert!((&moved - &x).norm() < 0.03, "{moved} against {x}");
            }
        }
    }
}
