//! The network simplex's basis tree and its pivots, for any costs.

use super::Flow;
use std::ops::{Add, AddAssign, Neg, Sub};

/// Arcs compared for each pivot: more choose better, but each pivot then costs more.
const PRICING_BLOCK: usize = 24;
/// Passes over the known arcs between searches for new ones.
const PASSES: usize = 3;

/// The costs from each source to each sink, in some arithmetic.
pub(super) trait Costs {
    type Value: Copy
        + Default
        + PartialOrd
        + Add<Output = Self::Value>
        + AddAssign
        + Sub<Output = Self::Value>
        + Neg<Output = Self::Value>;

    /// The units of mass on each side. Masses are integers, so pivots are exact.
    const TOTAL_UNITS: i64;

    fn sources(&self) -> usize;

    /// Both are numbered from zero.
    fn cost(&self, source: usize, sink: usize) -> Self::Value;

    /// More than any cost.
    fn prohibitive(&self) -> Self::Value;

    /// How far below zero the reduced cost of an arc of this `cost` may lie, for rounding.
    fn tolerance(cost: Self::Value) -> Self::Value;

    /// Sources and sinks whose arcs may enter the basis, given each node's potential. Unless they
    /// hold a best arc of each of the `active` sources, the plan is not optimal.
    fn candidates(&self, active: &[usize], potentials: &[Self::Value]) -> Vec<(usize, usize)>;
}

/// Rounds masses that sum to 1 to integers that sum to exactly `total`.
fn units(masses: &[f64], total: i64) -> Vec<i64> {
    let mut units = Vec::from_iter(
        masses
            .iter()
            .map(|mass| (mass * total as f64).round() as i64),
    );
    let missing = total - units.iter().sum::<i64>();
    if let Some(largest) = units.iter_mut().max() {
        *largest += missing;
    }
    units
}

/// What each node sends, for sources and sinks of these masses.
pub(super) fn supplies<C: Costs>(sources: &[f64], sinks: &[f64]) -> Vec<i64> {
    let received = units(sinks, C::TOTAL_UNITS).into_iter().map(|units| -units);
    units(sources, C::TOTAL_UNITS)
        .into_iter()
        .chain(received)
        .collect()
}

/// A node of the basis tree, with the arc that joins it to its parent.
#[derive(Clone, Copy)]
struct Node<V> {
    parent: u32,
    depth: u32,
    /// Whether the arc points at the parent. Empty arcs always do, which rules out cycling.
    upward: bool,
    flow: i64,
    potential: V,
}

/// The nodes in preorder, as a ring, so that each subtree is one run of it.
struct Thread {
    next: Vec<u32>,
    previous: Vec<u32>,
}

impl Thread {
    /// Each node is a ring of its own.
    fn new(nodes: usize) -> Self {
        Self {
            next: Vec::from_iter(0..nodes as u32),
            previous: Vec::from_iter(0..nodes as u32),
        }
    }

    fn link(&mut self, node: u32, next: u32) {
        self.next[node as usize] = next;
        self.previous[next as usize] = node;
    }

    /// Moves the run from `first` to `last`, so that it follows `parent`.
    fn splice(&mut self, first: usize, last: usize, parent: usize) {
        self.link(self.previous[first], self.next[last]);
        self.link(last as u32, self.next[parent]);
        self.link(parent as u32, first as u32);
    }
}

/// The nodes that have these `parents`, each after its own. The root is the one past the last.
fn top_down(parents: &[u32]) -> Vec<usize> {
    let mut children = vec![Vec::new(); parents.len() + 1];
    for (node, &parent) in parents.iter().enumerate() {
        children[parent as usize].push(node);
    }
    let mut order = vec![parents.len()];
    let mut visited = 0;
    while let Some(&node) = order.get(visited) {
        order.append(&mut children[node]);
        visited += 1;
    }
    order.split_off(1)
}

#[derive(Clone, Copy)]
struct Arc<V> {
    source: u32,
    sink: u32,
    cost: V,
}

/// Nodes are the sources, then the sinks, then an artificial root.
pub(super) struct Tree<'a, C: Costs> {
    costs: &'a C,
    nodes: Vec<Node<C::Value>>,
    thread: Thread,
}

impl<'a, C: Costs> Tree<'a, C> {
    /// Keeps every arc of the old basis that can still carry its subtree's balance.
    pub fn new(costs: &'a C, supplies: &[i64], old: &[u32]) -> Self {
        let root = supplies.len();
        let blank = Node {
            parent: root as u32,
            depth: 0,
            upward: true,
            flow: 0,
            potential: C::Value::default(),
        };
        let mut tree = Self {
            costs,
            nodes: vec![blank; root + 1],
            thread: Thread::new(root + 1),
        };
        if old.len() == root {
            for (node, &parent) in tree.nodes.iter_mut().zip(old) {
                node.parent = parent;
            }
        }

        let order = top_down(&tree.parents());
        let mut balance = supplies.to_vec();
        for &node in order.iter().rev() {
            let parent = tree.nodes[node].parent as usize;
            let upward = balance[node] >= 0;
            if parent != root && upward == (node < costs.sources()) {
                balance[parent] += balance[node];
            } else {
                tree.nodes[node].parent = root as u32;
            }
            (tree.nodes[node].upward, tree.nodes[node].flow) = (upward, balance[node].abs());
        }

        let prohibitive = costs.prohibitive();
        for node in order {
            let Node { parent, upward, .. } = tree.nodes[node];
            let above = tree.nodes[parent as usize];
            let cost = match (parent as usize == root, upward) {
                (true, true) => C::Value::default(),
                (true, false) => prohibitive,
                (false, _) => {
                    tree.arc(node.min(parent as usize), node.max(parent as usize))
                        .cost
                }
            };
            tree.nodes[node].potential = above.potential + if upward { -cost } else { cost };
            tree.nodes[node].depth = above.depth + 1;
            tree.thread.splice(node, node, parent as usize);
        }
        tree
    }

    fn arc(&self, source: usize, sink: usize) -> Arc<C::Value> {
        let cost = self.costs.cost(source, sink - self.costs.sources());
        Arc {
            source: source as u32,
            sink: sink as u32,
            cost,
        }
    }

    fn reduced_cost(&self, arc: Arc<C::Value>) -> C::Value {
        arc.cost + self.nodes[arc.source as usize].potential
            - self.nodes[arc.sink as usize].potential
    }

    /// Of the sources, and then the sinks.
    pub fn potentials(&self) -> Vec<C::Value> {
        self.nodes[..self.nodes.len() - 1]
            .iter()
            .map(|node| node.potential)
            .collect()
    }

    /// The basis, for [`Self::new`].
    pub fn parents(&self) -> Vec<u32> {
        self.nodes[..self.nodes.len() - 1]
            .iter()
            .map(|node| node.parent)
            .collect()
    }

    /// Ordered by source.
    pub fn flows(&self) -> Vec<Flow> {
        let mut flows =
            Vec::from_iter((0..self.nodes.len() - 1).filter_map(|node| self.flow(node)));
        flows.sort_by_key(|flow| (flow.source, flow.target));
        flows
    }

    fn flow(&self, node: usize) -> Option<Flow> {
        let Node { parent, flow, .. } = self.nodes[node];
        let parent = parent as usize;
        (flow > 0 && parent != self.nodes.len() - 1).then(|| Flow {
            source: node.min(parent),
            target: node.max(parent) - self.costs.sources(),
            mass: flow as f64 / C::TOTAL_UNITS as f64,
        })
    }

    pub fn optimise(&mut self, supplies: &[i64], goes_on: &dyn Fn() -> bool) {
        let sources = self.costs.sources();
        let active = Vec::from_iter((0..sources).filter(|&source| supplies[source] > 0));
        let mut arcs = Vec::new();
        while goes_on() {
            arcs.drain(..arcs.len().saturating_sub(4 * supplies.len()));
            let known = arcs.len();
            let found = self
                .costs
                .candidates(&active, &self.potentials())
                .into_iter();
            let found = found.map(|(source, sink)| self.arc(source, sources + sink));
            arcs.extend(found.filter(|&arc| self.reduced_cost(arc) < -C::tolerance(arc.cost)));
            if arcs.len() == known {
                return;
            }

            for _ in 0..PASSES {
                for block in arcs.rchunks(PRICING_BLOCK) {
                    while let Some(arc) = self.best_of(block) {
                        self.pivot(arc);
                    }
                }
            }
        }
    }

    fn best_of(&self, arcs: &[Arc<C::Value>]) -> Option<Arc<C::Value>> {
        let mut best = (C::Value::default(), None);
        for &arc in arcs {
            let cost = self.reduced_cost(arc);
            if cost < best.0 && cost < -C::tolerance(arc.cost) {
                best = (cost, Some(arc));
            }
        }
        best.1
    }

    /// Sends flow round the cycle that `arc` closes, and swaps it for the arc that empties.
    fn pivot(&mut self, arc: Arc<C::Value>) {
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
        let (mut node, mut parent, shift) = if cut_sink_side {
            (sink, source, reduced)
        } else {
            (source, sink, -reduced)
        };
        let mut upward = !cut_sink_side;
        let mut flow = amount;
        loop {
            let old = self.nodes[node];
            self.move_subtree(node, parent, shift);
            (self.nodes[node].upward, self.nodes[node].flow) = (upward, flow);
            if node == leaving {
                break;
            }
            (parent, node, upward, flow) = (node, old.parent as usize, !old.upward, old.flow);
        }
    }

    /// Hangs `top` and all below it from `parent`, and adds `shift` to their potentials.
    fn move_subtree(&mut self, top: usize, parent: usize, shift: C::Value) {
        let old_depth = self.nodes[top].depth;
        let new_depth = self.nodes[parent].depth + 1;
        let mut last = top;
        loop {
            let node = &mut self.nodes[last];
            node.potential += shift;
            node.depth = node.depth - old_depth + new_depth;
            let next = self.thread.next[last] as usize;
            if self.nodes[next].depth <= old_depth {
                break;
            }
            last = next;
        }
        self.nodes[top].parent = parent as u32;
        self.thread.splice(top, last, parent);
    }
}
