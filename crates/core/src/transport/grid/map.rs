//! The map that a potential on a lattice stands for.

use super::legendre::Legendre;
use crate::measure::Lattice;

/// The gradient of `f*`, for a potential `f` on the cells where the map arrives.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct GridMap {
    pub potential: Vec<f32>,
    /// The potential's lattice.
    pub to: Lattice,
    /// The cells for which its transform is worked out.
    pub from: Lattice,
    transform: Legendre,
}

impl GridMap {
    pub fn new(potential: Vec<f32>, to: Lattice, from: Lattice) -> Self {
        let values = Vec::from_iter(potential.iter().copied().map(f64::from));
        Self {
            transform: Legendre::new(&values, &to, &from),
            potential,
            to,
            from,
        }
    }

    /// The map back, whose potential is the transform of this one's.
    pub fn inverse(&self) -> Self {
        let potential = self
            .transform
            .values()
            .into_iter()
            .map(|value| value as f32);
        Self::new(potential.collect(), self.from.clone(), self.to.clone())
    }

    /// Moves a `point`. One that lies outside the box stays as far outside.
    pub fn apply(&self, point: &mut [f64]) {
        let bounds = &self.from.bounds;
        let mut beyond = point.to_vec();
        for (axis, (y, beyond)) in point.iter_mut().zip(&mut beyond).enumerate() {
            *y = y.clamp(bounds.lower[axis], bounds.upper[axis]);
            *beyond -= *y;
        }
        self.transform.map(point);
        for (x, beyond) in point.iter_mut().zip(beyond) {
            *x += beyond;
        }
    }
}
