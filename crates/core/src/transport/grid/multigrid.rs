//! The weighted Poisson problem `-div(c grad u) = r`, with no flux through the walls, solved roughly
//! by one multigrid V-cycle. It says how a potential must change to move a mass of `r`.

use crate::measure::Lattice;
use rayon::prelude::*;
use std::ops::{Add, Mul};

/// Jacobi's damping, which is near the best in 2 and in 3 dimensions.
const DAMPING: f32 = 0.8;
/// The fewest values that are worth a task.
const TASK: usize = 1 << 15;

/// The coarse cell that holds cell number `fine`, and the next nearest of so many `cells`.
fn parents(fine: usize, cells: usize) -> [usize; 2] {
    let own = fine / 2;
    [own, (own + 2 * (fine % 2)).saturating_sub(1).min(cells - 1)]
}

/// `values` on the `coarse` lattice, carried to the `fine` one that it was made from. This is
/// Chaikin's subdivision, which keeps a potential's curvature.
pub(super) fn refined<T>(mut values: Vec<T>, coarse: &Lattice, fine: &Lattice) -> Vec<T>
where
    T: Copy + From<f32> + Add<Output = T> + Mul<Output = T>,
{
    let blend = |own: T, next: T| own * T::from(0.75) + next * T::from(0.25);
    for axis in (0..fine.dim()).rev() {
        let (from, to, stride) = (coarse.shape[axis], fine.shape[axis], fine.stride(axis));
        if from == to {
            continue;
        }
        let mut out = Vec::with_capacity(values.len() / from * to);
        for slab in values.chunks(from * stride) {
            if stride == 1 {
                let cells = (0..to).map(|cell| parents(cell, from));
                out.extend(cells.map(|[own, next]| blend(slab[own], slab[next])));
                continue;
            }
            for cell in 0..to {
                let [own, next] = parents(cell, from).map(|row| &slab[row * stride..][..stride]);
                out.extend(own.iter().zip(next).map(|(&own, &next)| blend(own, next)));
            }
        }
        values = out;
    }
    values
}

/// The transpose of [`refined`], which keeps the sum of `masses`.
pub(super) fn gathered(masses: &[f32], fine: &Lattice, coarse: &Lattice) -> Vec<f32> {
    let mut masses = std::borrow::Cow::Borrowed(masses);
    for axis in 0..fine.dim() {
        let (from, to, stride) = (fine.shape[axis], coarse.shape[axis], fine.stride(axis));
        if from == to {
            continue;
        }
        let mut out = vec![0.0; masses.len() / from * to];
        for (slab, out) in masses
            .chunks(from * stride)
            .zip(out.chunks_mut(to * stride))
        {
            for (cell, row) in slab.chunks_exact(stride).enumerate() {
                for (parent, share) in parents(cell, to).into_iter().zip([0.75, 0.25]) {
                    for (out, mass) in out[parent * stride..].iter_mut().zip(row) {
                        *out += share * mass;
                    }
                }
            }
        }
        masses = out.into();
    }
    masses.into_owned()
}

struct Level {
    lattice: Lattice,
    /// For each axis, the conductance from each cell to the next. It is zero at the wall.
    edges: Vec<Vec<f32>>,
    /// The damping over the operator's diagonal.
    gains: Vec<f32>,
}

impl Level {
    fn new(lattice: Lattice, weights: &[f32]) -> Self {
        let mut diagonal = vec![0.0; weights.len()];
        let mut edges = Vec::new();
        for axis in 0..lattice.dim() {
            let (side, stride) = (lattice.shape[axis], lattice.stride(axis));
            let scale = 0.5 / lattice.spacing(axis).powi(2) as f32;
            let mut own = vec![0.0; weights.len()];
            for (own, slab) in own
                .chunks_mut(side * stride)
                .zip(weights.chunks(side * stride))
            {
                for ((edge, here), next) in own.iter_mut().zip(slab).zip(&slab[stride..]) {
                    *edge = scale * (here + next);
                }
            }
            for offset in [0, stride] {
                for (sum, edge) in diagonal[offset..].iter_mut().zip(&own) {
                    *sum += edge;
                }
            }
            edges.push(own);
        }
        Self {
            lattice,
            edges,
            gains: diagonal.iter().map(|sum| DAMPING / sum).collect(),
        }
    }

    /// What `solution` leaves of the `sources`.
    fn residual(&self, solution: &[f32], sources: &[f32]) -> Vec<f32> {
        let mut residual = sources.to_vec();
        residual
            .par_chunks_mut(TASK)
            .enumerate()
            .for_each(|(task, out)| {
                let first = task * TASK;
                for (axis, edges) in self.edges.iter().enumerate() {
                    let stride = self.lattice.stride(axis);
                    let ahead = solution.get(first + stride..).unwrap_or_default();
                    let pairs = solution[first..].iter().zip(ahead).zip(&edges[first..]);
                    for (out, ((here, ahead), edge)) in out.iter_mut().zip(pairs) {
                        *out += edge * (ahead - here);
                    }

                    let from = first.max(stride);
                    let behind = solution[from - stride..]
                        .iter()
                        .zip(&edges[from - stride..]);
                    let rest = out.get_mut(from - first..).unwrap_or_default();
                    for ((out, here), (behind, edge)) in
                        rest.iter_mut().zip(&solution[from..]).zip(behind)
                    {
                        *out += edge * (behind - here);
                    }
                }
            });
        residual
    }

    fn relax(&self, solution: &mut [f32], residual: &[f32]) {
        for ((value, residual), gain) in solution.iter_mut().zip(residual).zip(&self.gains) {
            *value += gain * residual;
        }
    }
}

/// The problem for one lattice and one `c`.
pub(super) struct Multigrid(Vec<Level>);

impl Multigrid {
    /// `weights` are positive, and are `c` times the volume of a cell.
    pub fn new(lattice: &Lattice, mut weights: Vec<f32>) -> Self {
        let mut levels = Vec::new();
        let mut lattice = lattice.clone();
        while let Some(coarse) = lattice.coarser() {
            let next = gathered(&weights, &lattice, &coarse);
            levels.push(Level::new(lattice, &weights));
            (lattice, weights) = (coarse, next);
        }
        Self(levels)
    }

    /// `u`, for `sources` that are masses and sum to zero.
    pub fn solve(&self, sources: &[f32]) -> Vec<f32> {
        self.cycle(0, sources)
    }

    fn cycle(&self, depth: usize, sources: &[f32]) -> Vec<f32> {
        let mut solution = vec![0.0; sources.len()];
        let Some(level) = self.0.get(depth) else {
            return solution;
        };
        level.relax(&mut solution, sources);
        if let Some(next) = self.0.get(depth + 1) {
            let (fine, coarse) = (&level.lattice, &next.lattice);
            let left = gathered(&level.residual(&solution, sources), fine, coarse);
            let correction = refined(self.cycle(depth + 1, &left), coarse, fine);
            for (value, correction) in solution.iter_mut().zip(correction) {
                *value += correction;
            }
        }
        let left = level.residual(&solution, sources);
        level.relax(&mut solution, &left);
        solution
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::points::Bounds;

    /// With `c = e^x`, the solution `cos(pi x)` has the sources `pi e^x (sin(pi x) + pi cos(pi x))`.
    #[test]
    fn repeated_cycles_reach_the_closed_form_on_odd_and_oblong_cells() {
        use std::f64::consts::PI;
        for shape in [vec![101], vec![45, 7], vec![33, 70, 5]] {
            let lattice = Lattice::new(Bounds::unit(shape.len()), shape).unwrap();
            let centres = lattice.centres();
            let at_centres = |function: fn(f64) -> f64| {
                Vec::from_iter(centres.column(0).map(|x| function(x) as f32))
            };
            let mut sources = at_centres(|x| PI * x.exp() * ((PI * x).sin() + PI * (PI * x).cos()));
            let mean = sources.iter().sum::<f32>() / sources.len() as f32;
            sources.iter_mut().for_each(|source| *source -= mean);

            let multigrid = Multigrid::new(&lattice, at_centres(f64::exp));
            let mut solution = vec![0.0; sources.len()];
            for _ in 0..8 {
                let change = multigrid.solve(&multigrid.0[0].residual(&solution, &sources));
                solution
                    .iter_mut()
                    .zip(change)
                    .for_each(|(value, change)| *value += change);
            }
            let wanted = at_centres(|x| (PI * x).cos());
            for (found, own) in solution.iter().zip(&wanted) {
                assert!((found - solution[0] - (own - wanted[0])).abs() < 0.01);
            }
        }
    }
}
