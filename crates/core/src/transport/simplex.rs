//! Exact discrete transport by the network simplex method.
//!
//! Minimises `sum_ij P_ij |x_i - y_j|^2 / 2` over plans `P` `(m, n)` with given marginals. No cost
//! matrix is stored: a c-transform finds the best arc into the basis for every node, and pivots run
//! on that short list until a c-transform finds none. Masses are integers, so pivots are exact.

use crate::measure::Cloud;
use crate::numeric::nearest::c_transform;
use crate::numeric::points::{Points, dot, squared_distance};

/// Finer than any mass that `f32` points can resolve, and far from overflowing.
const TOTAL_UNITS: i64 = 1 << 32;
/// Reduced costs above minus this count as optimal, for clouds scaled to unit variance.
const TOLERANCE: f64 = 1e-9;
/// Arcs compared for each pivot: more choose better, but each pivot then costs more.
const PRICING_BLOCK: usize = 24;
const NONE: u32 = u32::MAX;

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
        let x = from.enter(&source.points);
        let y = to.enter(&target.points);
        let supplies: Vec<i64> = units(&source.masses)
            .into_iter()
            .chain(units(&target.masses).into_iter().map(|u| -u))
            .collect();
        if x.dim() == 1 {
            self.parents = staircase(&x, &y, &supplies);
        }

        let mut tree = Tree::new(&x, &y, &supplies, &self.parents);
        tree.optimise(&supplies, goes_on);
        self.parents = tree.nodes[..supplies.len()]
            .iter()
            .map(|node| node.parent)
            .collect();

        let mut flows: Vec<Flow> = (0..supplies.len())
            .filter_map(|node| tree.flow(node))
            .collect();
        flows.sort_by_key(|flow| (flow.source, flow.target));
        let shift = |row: &[f32]| {
            row.iter()
                .zip(&from.origin)
                .map(|(&y, mean)| f64::from(y) * mean)
                .sum::<f64>()
        };

        let psi = target
            .points
            .rows()
            .zip(tree.psi())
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

/// Rounds masses that sum to 1 to integers that sum to exactly [`TOTAL_UNITS`].
fn units(masses: &[f64]) -> Vec<i64> {
    let mut units: Vec<i64> = masses
        .iter()
        .map(|mass| (mass * TOTAL_UNITS as f64).round() as i64)
        .collect();
    let missing = TOTAL_UNITS - units.iter().sum::<i64>();
    if let Some(largest) = units.iter_mut().max() {
        *largest += missing;
    }
    units
}

/// A node of the basis tree, with the arc that joins it to its parent.
#[derive(Clone, Copy)]
struct Node {
    parent: u32,
    first_child: u32,
    next: u32,
    previous: u32,
    depth: u32,
    /// Whether the arc points at the parent. Empty arcs always do, which rules out cycling.
    upward: bool,
    flow: i64,
    potential: f64,
}

#[derive(Clone, Copy)]
struct Arc {
    source: u32,
    sink: u32,
    cost: f64,
}

/// Nodes are the sources, then the sinks, then an artificial root.
struct Tree<'a> {
    x: &'a Points<f32>,
    y: &'a Points<f32>,
    nodes: Vec<Node>,
}

impl<'a> Tree<'a> {
    /// Keeps every arc of the old basis that can still carry its subtree's balance.
    fn new(x: &'a Points<f32>, y: &'a Points<f32>, supplies: &[i64], old: &[u32]) -> Self {
        let root = supplies.len();
        let blank = Node {
            parent: NONE,
            first_child: NONE,
            next: NONE,
            previous: NONE,
            depth: 0,
            upward: true,
            flow: 0,
            potential: 0.0,
        };

        let mut tree = Self {
            x,
            y,
            nodes: vec![blank; root + 1],
        };
        for node in 0..root {
            tree.attach(
                node,
                if old.len() == root {
                    old[node] as usize
                } else {
                    root
                },
            );
        }

        let order = tree.top_down();
        let mut balance = supplies.to_vec();
        for &node in order.iter().rev() {
            let parent = tree.nodes[node].parent as usize;
            let upward = balance[node] >= 0;
            if parent != root && upward == (node < x.len()) {
                balance[parent] += balance[node];
            } else {
                tree.detach(node);
                tree.attach(node, root);
            }
            (tree.nodes[node].upward, tree.nodes[node].flow) = (upward, balance[node].abs());
        }

        let reach = |points: &Points<f32>| {
            points
                .rows()
                .map(|row| f64::from(dot(row, row)))
                .fold(0.0, f64::max)
        };
        let prohibitive = 1.0 + reach(x) + reach(y);
        for node in order {
            let Node { parent, upward, .. } = tree.nodes[node];
            let above = tree.nodes[parent as usize];
            let cost = match (parent as usize == root, upward) {
                (true, true) => 0.0,
                (true, false) => prohibitive,
                (false, _) => {
                    tree.arc(node.min(parent as usize), node.max(parent as usize))
                        .cost
                }
            };
            tree.nodes[node].potential = above.potential + if upward { -cost } else { cost };
            tree.nodes[node].depth = above.depth + 1;
        }
        tree
    }

    fn top_down(&self) -> Vec<usize> {
        let mut order = vec![self.nodes.len() - 1];
        let mut visited = 0;
        while let Some(&node) = order.get(visited) {
            let mut child = self.nodes[node].first_child;
            while child != NONE {
                order.push(child as usize);
                child = self.nodes[child as usize].next;
            }
            visited += 1;
        }
        order.split_off(1)
    }

    fn arc(&self, source: usize, sink: usize) -> Arc {
        let cost = 0.5 * squared_distance(self.x.row(source), self.y.row(sink - self.x.len()));
        Arc {
            source: source as u32,
            sink: sink as u32,
            cost,
        }
    }

    fn reduced_cost(&self, arc: Arc) -> f64 {
        arc.cost + self.nodes[arc.source as usize].potential
            - self.nodes[arc.sink as usize].potential
    }

    fn psi(&self) -> impl Iterator<Item = f64> {
        self.y
            .rows()
            .zip(&self.nodes[self.x.len()..])
            .map(|(y, node)| 0.5 * f64::from(dot(y, y)) - node.potential)
    }

    fn flow(&self, node: usize) -> Option<Flow> {
        let Node { parent, flow, .. } = self.nodes[node];
        let parent = parent as usize;
        (flow > 0 && parent != self.nodes.len() - 1).then(|| Flow {
            source: node.min(parent),
            target: node.max(parent) - self.x.len(),
            mass: flow as f64 / TOTAL_UNITS as f64,
        })
    }

    fn optimise(&mut self, supplies: &[i64], goes_on: &dyn Fn() -> bool) {
        let active: Vec<usize> = (0..self.x.len())
            .filter(|&source| supplies[source] > 0)
            .collect();
        let x = self.x.select(active.iter().copied());
        let mut arcs: Vec<Arc> = Vec::new();
        while goes_on() {
            let sink_psi: Vec<f32> = self.psi().map(|psi| psi as f32).collect();
            let source_psi: Vec<f32> = x
                .rows()
                .zip(&active)
                .map(|(x, &node)| (0.5 * f64::from(dot(x, x)) + self.nodes[node].potential) as f32)
                .collect();
            let forward = c_transform(&x, self.y, &sink_psi);
            let backward = c_transform(self.y, &x, &source_psi);
            let from_sources = active
                .iter()
                .zip(forward)
                .map(|(&source, best)| (source, best.atom));
            let into_sinks = backward
                .into_iter()
                .enumerate()
                .map(|(sink, best)| (active[best.atom], sink));
            arcs.drain(..arcs.len().saturating_sub(4 * supplies.len()));
            let known = arcs.len();
            let found = from_sources
                .chain(into_sinks)
                .map(|(source, sink)| self.arc(source, self.x.len() + sink));
            arcs.extend(found.filter(|&arc| self.reduced_cost(arc) < -TOLERANCE));
            if arcs.len() == known {
                return;
            }

            for block in arcs.rchunks(PRICING_BLOCK) {
                while let Some(arc) = self.best_of(block) {
                    self.pivot(arc);
                }
            }
        }
    }

    fn best_of(&self, arcs: &[Arc]) -> Option<Arc> {
        let mut best = (-TOLERANCE, None);
        for &arc in arcs {
            let cost = self.reduced_cost(arc);
            if cost < best.0 {
                best = (cost, Some(arc));
            }
        }
        best.1
    }

    /// Sends flow round the cycle that `arc` closes, and swaps it for the arc that empties.
    fn pivot(&mut self, arc: Arc) {
        let source = arc.source as usize;
        let sink = arc.sink as usize;
        let mut left = source;
        let mut right = sink;
        let mut left_block = (i64::MAX, source);
        let mut right_block = (i64::MAX, sink);
        while left != right {
            let a = &self.nodes[left];
            let b = &self.nodes[right];
            if a.depth >= b.depth {
                if a.upward && a.flow < left_block.0 {
                    left_block = (a.flow, left);
                }
                left = a.parent as usize;
            } else {
                if !b.upward && b.flow <= right_block.0 {
                    right_block = (b.flow, right);
                }
                right = b.parent as usize;
            }
        }

        let cut_sink_side = right_block.0 <= left_block.0;
        let (amount, leaving) = if cut_sink_side {
            right_block
        } else {
            left_block
        };
        for (mut node, grows_upward) in [(source, false), (sink, true)] {
            while amount > 0 && node != left {
                let step = &mut self.nodes[node];
                step.flow += if step.upward == grows_upward {
                    amount
                } else {
                    -amount
                };
                node = step.parent as usize;
            }
        }

        let reduced = self.reduced_cost(arc);
        let (top, mut parent, shift) = if cut_sink_side {
            (sink, source, reduced)
        } else {
            (source, sink, -reduced)
        };
        let mut node = top;
        let mut upward = !cut_sink_side;
        let mut flow = amount;
        loop {
            let old = self.nodes[node];
            self.detach(node);
            self.attach(node, parent);
            (self.nodes[node].upward, self.nodes[node].flow) = (upward, flow);
            if node == leaving {
                break;
            }
            (parent, node, upward, flow) = (node, old.parent as usize, !old.upward, old.flow);
        }
        self.shift_subtree(top, shift);
    }

    fn shift_subtree(&mut self, top: usize, shift: f64) {
        let mut node = top;
        let mut depth = self.nodes[self.nodes[top].parent as usize].depth + 1;
        loop {
            let visited = &mut self.nodes[node];
            visited.potential += shift;
            visited.depth = depth;
            if visited.first_child != NONE {
                (node, depth) = (visited.first_child as usize, depth + 1);
                continue;
            }

            while node != top && self.nodes[node].next == NONE {
                (node, depth) = (self.nodes[node].parent as usize, depth - 1);
            }
            if node == top {
                return;
            }
            node = self.nodes[node].next as usize;
        }
    }

    fn detach(&mut self, node: usize) {
        let Node {
            parent,
            next,
            previous,
            ..
        } = self.nodes[node];
        match previous {
            NONE => self.nodes[parent as usize].first_child = next,
            _ => self.nodes[previous as usize].next = next,
        }

        if next != NONE {
            self.nodes[next as usize].previous = previous;
        }
    }

    fn attach(&mut self, node: usize, parent: usize) {
        let next = std::mem::replace(&mut self.nodes[parent].first_child, node as u32);
        if next != NONE {
            self.nodes[next as usize].previous = node as u32;
        }
        let joined = &mut self.nodes[node];
        (joined.parent, joined.next, joined.previous) = (parent as u32, next, NONE);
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
