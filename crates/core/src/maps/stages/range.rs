//! Keeping mapped rows within the barycenter's range, so that floors and ceilings hold.

use crate::numeric::points::{Bounds, Points};

/// Another input's extreme counts as this one's too if it lies within this share of its range.
const NEAR: f64 = 0.5;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Range {
    /// A value within the input's own range lands within the barycenter's.
    pub own: Bounds,
    pub barycenter: Bounds,
    /// A new value a little beyond it, where other inputs had rows, stays within all their ranges.
    pub near: Bounds,
    pub all: Bounds,
}

impl Range {
    /// For inputs of these `ranges` and `weights`.
    pub fn of_each(ranges: Vec<Bounds>, weights: &[f64]) -> Vec<Self> {
        let barycenter = Bounds::mean(weights.iter().copied().zip(&ranges));
        let all = (ranges.iter()).fold(barycenter.clone(), |all, own| all.union(own));
        let range = |own: Bounds| {
            let mut near = own.clone();
            for axis in 0..own.dim() {
                let reach = NEAR * own.width(axis);
                if own.lower[axis] - all.lower[axis] <= reach {
                    near.lower[axis] = all.lower[axis];
                }
                if all.upper[axis] - own.upper[axis] <= reach {
                    near.upper[axis] = all.upper[axis];
                }
            }
            Self {
                own,
                near,
                barycenter: barycenter.clone(),
                all: all.clone(),
            }
        };
        ranges.into_iter().map(range).collect()
    }

    /// For inputs of these `ranges` that go each their own way, to `images`. A column that is never
    /// negative stays so, as does one that is never positive.
    pub fn keeping_signs(ranges: Vec<Bounds>, mut images: Bounds) -> Vec<Self> {
        for axis in 0..images.dim() {
            if ranges.iter().all(|own| own.lower[axis] >= 0.0) {
                images.lower[axis] = images.lower[axis].max(0.0);
            }
            if ranges.iter().all(|own| own.upper[axis] <= 0.0) {
                images.upper[axis] = images.upper[axis].min(0.0);
            }
            images.upper[axis] = images.upper[axis].max(images.lower[axis]);
        }
        let range = |own: Bounds| Self {
            near: own.clone(),
            own,
            barycenter: images.clone(),
            all: images.clone(),
        };
        ranges.into_iter().map(range).collect()
    }

    /// Pulls in those of the `moved` values that `rows` gave no reason to lie outside.
    pub fn hold(&self, rows: &Points, moved: &mut Points) {
        for (moved, row) in moved.rows_mut().zip(rows.rows()) {
            for (axis, (y, x)) in moved.iter_mut().zip(row).enumerate() {
                let limits = [(&self.own, &self.barycenter), (&self.near, &self.all)];
                let holds = |from: &Bounds| (from.lower[axis]..=from.upper[axis]).contains(x);
                if let Some((_, to)) = limits.into_iter().find(|limit| holds(limit.0)) {
                    *y = y.clamp(to.lower[axis], to.upper[axis]);
                }
            }
        }
    }

    /// For the way back.
    pub fn reversed(&self) -> Self {
        Self {
            own: self.barycenter.clone(),
            barycenter: self.own.clone(),
            near: self.barycenter.clone(),
            all: self.own.clone(),
        }
    }
}
