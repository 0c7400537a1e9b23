//! The simplex on costs that span many scales, as they do beside a far outlier.
//!
//! Potentials are sums of costs, so in floating point one large cost would drown all the small ones.
//! Here they are 128-bit integers.

use super::Simplex;
use super::tree::{Costs, Tree, supplies};
use crate::measure::Cloud;
use crate::numeric::points::{Points, squared_distance};
use rayon::prelude::*;

/// The largest cost is below two to this power, which leaves room for sums along any path.
const COST_BITS: i32 = 104;
/// A reduced cost within this many bits of its cost is the rounding of `f64`.
const SURE_BITS: i32 = 46;

struct Precise<'a> {
    x: &'a Points,
    y: &'a Points,
    /// From a squared distance to a cost.
    scale: f64,
}

/// An integer as the sum of two floats, so that the difference of two near ones keeps its digits.
fn split(value: i128) -> [f64; 2] {
    let high = value as f64;
    [high, (value - high as i128) as f64]
}

impl Precise<'_> {
    /// The reduced cost plus its tolerance, nearly.
    fn slack(&self, source: usize, sink: usize, potentials: &[[f64; 2]]) -> f64 {
        let (from, to) = (potentials[source], potentials[self.x.len() + sink]);
        let cost = self.scale * squared_distance(self.x.row(source), self.y.row(sink));
        cost * (1.0 + 0.5f64.powi(SURE_BITS)) + (from[0] - to[0]) + (from[1] - to[1])
    }
}

impl Costs for Precise<'_> {
    type Value = i128;
    const TOTAL_UNITS: i64 = 1 << 61;

    fn sources(&self) -> usize {
        self.x.len()
    }

    fn cost(&self, source: usize, sink: usize) -> i128 {
        (self.scale * squared_distance(self.x.row(source), self.y.row(sink))) as i128
    }

    fn prohibitive(&self) -> i128 {
        2 << COST_BITS
    }

    fn tolerance(cost: i128) -> i128 {
        cost >> SURE_BITS
    }

    fn candidates(&self, active: &[usize], potentials: &[i128]) -> Vec<(usize, usize)> {
        let potentials = Vec::from_iter(potentials.iter().copied().map(split));
        let best_arc = |&source: &usize| {
            let mut best = (0.0, None);
            for sink in 0..self.y.len() {
                let slack = self.slack(source, sink, &potentials);
                if slack < best.0 {
                    best = (slack, Some((source, sink)));
                }
            }
            best.1
        };
        active.par_iter().filter_map(best_arc).collect()
    }
}

/// The optimal way to move one cloud onto another, for the cost `|x - y|^2`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TransportPlan {
    /// The 2-Wasserstein distance.
    pub distance: f64,
    /// Each is a point of the source, one of the target, and the mass between them. They are ordered by source.
    pub flows: Vec<(usize, usize, f64)>,
    /// One for each point of the source, and of the target. The two of a pair sum to at most its
    /// cost, and to just that if mass flows between them.
    pub potentials: [Vec<f64>; 2],
}

/// Once `goes_on` is false, it returns soon, with a plan that is of no use.
pub(in crate::transport) fn precise_plan(
    source: &Cloud,
    target: &Cloud,
    goes_on: &dyn Fn() -> bool,
) -> TransportPlan {
    let (x, y) = (&source.points, &target.points);
    let mut quick = Simplex::default();
    let [from, to] = [source, target].map(|cloud| cloud.enter(&cloud.own_frame()));
    quick.solve_while(&from, &to, goes_on);

    let bounds = x.bounds().union(&y.bounds());
    let most = squared_distance(&bounds.lower, &bounds.upper);
    let costs = Precise {
        x,
        y,
        scale: (2f64.powi(COST_BITS) / most).min(f64::MAX),
    };
    let supplies = supplies::<Precise>(&source.masses, &target.masses);
    let mut tree = Tree::new(&costs, &supplies, &quick.parents);
    tree.optimise(&supplies, goes_on);

    let flows = Vec::from_iter(
        tree.flows()
            .iter()
            .map(|flow| (flow.source, flow.target, flow.mass)),
    );
    let cost = |&(source, target, mass): &(usize, usize, f64)| {
        mass * squared_distance(x.row(source), y.row(target))
    };
    let nodes = tree.potentials();
    let mut potentials = Vec::from_iter(
        nodes
            .iter()
            .map(|node| (node - nodes[0]) as f64 / costs.scale),
    );
    let of_target = potentials.split_off(x.len());
    TransportPlan {
        distance: flows.iter().map(cost).sum::<f64>().sqrt(),
        flows,
        potentials: [potentials.iter().map(|value| -value).collect(), of_target],
    }
}
