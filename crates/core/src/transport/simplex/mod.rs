//! Exact discrete transport by the network simplex method.
//!
//! Minimises `sum_ij P_ij |x_i - y_j|^2 / 2` over plans `P` `(m, n)` with given marginals. No cost
//! matrix is stored: a c-transform finds the best arc into the basis for every node, and pivots run
//! on that short list until a c-transform finds none.
//!
//! That search is in `f32`, which is enough within a solver. A distance that is called exact goes
//! on from its basis in `precise` arithmetic.

mod precise;
mod tree;

pub use precise::TransportPlan;
pub(super) use precise::precise_plan;

use crate::measure::Cloud;
use crate::numeric::nearest::c_transform;
use crate::numeric::points::{Points, dot, squared_distance};
use tree::{Costs, Tree, supplies};

/// Mass moved from one source point to one target point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Flow {
    pub source: usize,
    pub target: usize,
    pub mass: f64,
}

/// An optimal plan and its dual.
pub(crate) struct Plan {
    /// At most `m + n - 1` flows, ordered by source.
    pub flows: Vec<Flow>,
    /// Target potentials: `u(x) = max_j (x . y_j - psi_j)`.
    pub psi: Vec<f32>,
    /// The squared 2-Wasserstein distance.
    pub squared_distance: f64,
}

impl Plan {
    /// The mean destination of each source point.
    pub fn destinations(&self, source: &Cloud<f32>, target: &Cloud<f32>) -> Points<f32> {
        let mut destinations = source.points.clone();
        let dim = destinations.dim();
        for flows in self.flows.chunk_by(|a, b| a.source == b.source) {
            let mass: f64 = flows.iter().map(|flow| flow.mass).sum();
            for (axis, x) in destinations.values_mut()[flows[0].source * dim..][..dim]
                .iter_mut()
                .enumerate()
            {
                *x = flows
                    .iter()
                    .map(|flow| flow.mass / mass * f64::from(target.points.row(flow.target)[axis]))
                    .sum::<f64>() as f32;
            }
        }
        destinations
    }
}

/// The mean destination of each point of `source`, under the exact optimal plan to `target`. It
/// suits clouds of up to a few thousand points, which must have the same dimension.
pub fn barycentric_projection(source: &Cloud<f32>, target: &Cloud<f32>) -> Points<f32> {
    let plan = Simplex::default().solve(source, target);
    plan.destinations(source, target)
}

/// The last basis, from which a problem of the same size starts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Simplex {
    pub parents: Vec<u32>,
}

impl Simplex {
    pub fn solve(&mut self, source: &Cloud<f32>, target: &Cloud<f32>) -> Plan {
        self.solve_while(source, target, &|| true)
    }

    /// Once `goes_on` is false, it returns soon, with a plan that is of no use.
    pub fn solve_while(
        &mut self,
        source: &Cloud<f32>,
        target: &Cloud<f32>,
        goes_on: &dyn Fn() -> bool,
    ) -> Plan {
        // Plans ignore each side's position and size, so both are standardised for precision.
        let from = source.own_frame();
        let to = target.own_frame();
        let costs = Quick {
            x: from.enter(&source.points),
            y: to.enter(&target.points),
        };
        let supplies = supplies::<Quick>(&source.masses, &target.masses);
        if costs.x.dim() == 1 {
            self.parents = staircase(&costs.x, &costs.y, &supplies);
        }

        let mut tree = Tree::new(&costs, &supplies, &self.parents);
        tree.optimise(&supplies, goes_on);
        self.parents = tree.parents();

        let (flows, potentials) = (tree.flows(), tree.potentials());
        let shift = |row: &[f32]| {
            row.iter()
                .zip(&from.origin)
                .map(|(&y, mean)| f64::from(y) * mean)
                .sum::<f64>()
        };

        let psi = target
            .points
            .rows()
            .zip(costs.psi(&potentials))
            .map(|(row, psi)| (from.scale * to.scale * psi + shift(row)) as f32)
            .collect();
        let cost = |flow: &Flow| {
            flow.mass
                * squared_distance(
                    source.points.row(flow.source),
                    target.points.row(flow.target),
                )
        };
        Plan {
            squared_distance: flows.iter().map(cost).sum(),
            flows,
            psi,
        }
    }
}

/// The basis that pairs two sides in rising order, which is optimal on a line.
fn staircase(x: &Points<f32>, y: &Points<f32>, supplies: &[i64]) -> Vec<u32> {
    let [mut sources, mut sinks] = [(x, 0), (y, x.len())].map(|(points, first)| {
        let mut order: Vec<usize> = (first..first + points.len()).collect();
        order.sort_by(|a, b| points.values()[b - first].total_cmp(&points.values()[a - first]));
        order
    });

    let mut parents = vec![supplies.len() as u32; supplies.len()];
    let Some(mut source) = sources.pop() else {
        return parents;
    };
    let mut sink = source;
    let mut unsent = supplies[source];
    while !(sources.is_empty() && sinks.is_empty()) {
        if let Some(next) = sinks.pop_if(|_| unsent > 0 || sink == source || sources.is_empty()) {
            parents[next] = source as u32;
            sink = next;
            unsent += supplies[next];
        } else if let Some(next) = sources.pop() {
            parents[next] = sink as u32;
            source = next;
            unsent += supplies[next];
        }
    }
    parents
}

/// Costs between clouds of unit variance, which are priced in `f32`.
struct Quick {
    x: Points<f32>,
    y: Points<f32>,
}

impl Quick {
    fn psi(&self, potentials: &[f64]) -> impl Iterator<Item = f64> {
        let sinks = self.y.rows().zip(&potentials[self.x.len()..]);
        sinks.map(|(y, potential)| 0.5 * f64::from(dot(y, y)) - potential)
    }
}

impl Costs for Quick {
    type Value = f64;
    /// Finer than any mass that `f32` points can resolve.
    const TOTAL_UNITS: i64 = 1 << 32;

    fn sources(&self) -> usize {
        self.x.len()
    }

    fn cost(&self, source: usize, sink: usize) -> f64 {
        0.5 * squared_distance(self.x.row(source), self.y.row(sink))
    }

    fn prohibitive(&self) -> f64 {
        let reach = |points: &Points<f32>| {
            points
                .rows()
                .map(|row| f64::from(dot(row, row)))
                .fold(0.0, f64::max)
        };
        1.0 + reach(&self.x) + reach(&self.y)
    }

    fn tolerance(_: f64) -> f64 {
        1e-9
    }

    fn candidates(&self, active: &[usize], potentials: &[f64]) -> Vec<(usize, usize)> {
        let x = self.x.select(active.iter().copied());
        let sink_psi = Vec::from_iter(self.psi(potentials).map(|psi| psi as f32));
        let source_psi =
            |(x, &node): (&[f32], &usize)| (0.5 * f64::from(dot(x, x)) + potentials[node]) as f32;
        let source_psi = Vec::from_iter(x.rows().zip(active).map(source_psi));
        let forward = active.iter().zip(c_transform(&x, &self.y, &sink_psi));
        let backward = c_transform(&self.y, &x, &source_psi)
            .into_iter()
            .enumerate();
        (forward.map(|(&source, best)| (source, best.atom)))
            .chain(backward.map(|(sink, best)| (active[best.atom], sink)))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::seed::{Rng, Seed, normal};
    use rand::RngExt;

    fn cloud(rng: &mut Rng, count: usize, dim: usize, on_grid: bool) -> Cloud<f32> {
        let points = Points::collect(
            dim,
            (0..count * dim).map(|_| {
                if on_grid {
                    normal(rng).round()
                } else {
                    normal(rng)
                }
            }),
        );
        Cloud::weighted(
            points,
            (0..count)
                .map(|_| {
                    if on_grid {
                        1.0
                    } else {
                        rng.random::<f64>().powi(3) + 1e-6
                    }
                })
                .collect(),
        )
        .unwrap()
    }

    /// A feasible plan whose value equals a dual value is optimal.
    fn assert_optimal(plan: &Plan, source: &Cloud<f32>, target: &Cloud<f32>) {
        let mut sent = source.masses.clone();
        let mut received = target.masses.clone();
        let mut primal = 0.0;
        for flow in &plan.flows {
            sent[flow.source] -= flow.mass;
            received[flow.target] -= flow.mass;
            primal += flow.mass
                * f64::from(dot(
                    source.points.row(flow.source),
                    target.points.row(flow.target),
                ));
        }

        assert!(sent.iter().chain(&received).all(|left| left.abs() < 1e-7));
        let u = |x: &[f32]| {
            target
                .points
                .rows()
                .zip(&plan.psi)
                .map(|(y, psi)| dot(x, y) - psi)
                .fold(f32::MIN, f32::max)
        };

        let dual = source
            .points
            .rows()
            .zip(&source.masses)
            .map(|(x, mass)| mass * f64::from(u(x)))
            .sum::<f64>()
            + plan
                .psi
                .iter()
                .zip(&target.masses)
                .map(|(&psi, mass)| mass * f64::from(psi))
                .sum::<f64>();
        assert!((primal - dual).abs() < 2e-5, "primal {primal}, dual {dual}");
    }

    #[test]
    fn cold_and_warm_solves_close_the_duality_gap() {
        for case in 0..60 {
            let mut rng = Seed(case).rng();
            let dim = rng.random_range(1..5);
            let m = rng.random_range(1..80);
            let n = rng.random_range(1..80);
            let mut simplex = Simplex::default();
            for _ in 0..3 {
                let source = cloud(&mut rng, m, dim, case % 3 == 0);
                let target = cloud(&mut rng, n, dim, case % 3 == 0);
                assert_optimal(&simplex.solve(&source, &target), &source, &target);
            }
        }
    }

    #[test]
    fn on_a_line_it_matches_sorted_order() {
        let source = Cloud::even(Points::collect(1, [3.0, 0.0, 1.0]));
        let target = Cloud::even(Points::collect(1, [5.0, 9.0, 2.0]));
        let plan = Simplex::default().solve(&source, &target);
        assert!((plan.squared_distance - (36.0 + 4.0 + 16.0) / 3.0).abs() < 1e-6);
        assert_eq!(
            plan.destinations(&source, &target).values(),
            [9.0, 2.0, 5.0]
        );
    }
}
