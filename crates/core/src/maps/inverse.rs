//! A map's stages, undone from the last to the first.

use super::map::{CHUNK, Joint, Shape, TransportMap, keep_still, tidied};
use super::stages::columns::Column;
use crate::error::{Result, ensure};
use crate::numeric::points::Points;
use crate::transport::check_dimensions;
use rayon::prelude::*;

impl Joint {
    fn invert(&self, points: &Points) -> Points {
        let (from, to) = (self.to.clone(), self.from.clone());
        let turned = |shape: Shape| Self {
            from: from.clone(),
            to: to.clone(),
            shape,
        };
        let by_chunks = |invert: &(dyn Fn(&Points<f32>) -> Points<f32> + Sync)| {
            let (dim, framed) = (points.dim(), from.enter(points));
            let of_chunk = |rows: &[f32]| {
                invert(&Points::collect(dim, rows.iter().copied()))
                    .values()
                    .to_vec()
            };
            let chunks: Vec<Vec<f32>> = framed
                .values()
                .par_chunks(CHUNK * dim)
                .map(of_chunk)
                .collect();
            let mut moved = to.leave(&Points::collect(dim, chunks.concat()));
            keep_still(points, &mut moved, &to);
            moved
        };
        match &self.shape {
            Shape::Linear(linear) => turned(Shape::Linear(linear.inverse())).apply(points, None),
            Shape::Grid(map) => turned(Shape::Grid(Box::new(map.inverse()))).apply(points, None),
            Shape::Mixture(pieces) => by_chunks(&|rows| pieces.invert(rows)),
            Shape::Cells(cells) => by_chunks(&|rows| cells.invert(rows)),
            Shape::Ridges(gradients) => by_chunks(&|rows| gradients.invert(rows)),
            Shape::Neural(map) => by_chunks(&|rows| map.invert(rows)),
        }
    }
}

impl TransportMap {
    /// Moves `points` of the target back to the source, keeping their order.
    ///
    /// Every destination of a tied value gives that value. Where the map sends many values to one,
    /// that gives their middle. A point within the target's range lands within the source's.
    ///
    /// ```
    /// use frbary_core::{Cloud, Points, TransportMap};
    ///
    /// let source = Cloud::uniform(Points::new(1, vec![0.0, 1.0, 2.0])?)?;
    /// let target = Cloud::uniform(Points::new(1, vec![30.0, 10.0, 11.0])?)?;
    /// let back = TransportMap::new(&source, &target)?.invert(target.points())?;
    /// assert_eq!(back.values(), [2.0, 0.0, 1.0]);
    /// # Ok::<(), frbary_core::Error>(())
    /// ```
    pub fn invert(&self, points: &Points) -> Result<Points> {
        check_dimensions(points.dim(), self.units.len())?;
        let divided = points.map(|axis, z| z / self.units[axis]);
        let mut moved = divided.clone();
        let columns = self
            .columns
            .iter()
            .map(|column| column.stairs.inverse().into());
        Column::apply_all(&Vec::from_iter(columns), &mut moved, None);
        if let Some(joint) = self.joint.as_ref().filter(|_| !points.is_empty()) {
            moved = joint.invert(&moved);
        }
        for pin in &self.pins {
            for (moved, point) in moved.rows_mut().zip(divided.rows()) {
                if tidied(point[pin.axis]) == tidied(pin.destination) {
                    moved[pin.axis] = pin.value;
                }
            }
        }
        if let Some(range) = &self.range {
            range.reversed().hold(&divided, &mut moved);
        }

        for (moved, point) in moved.rows_mut().zip(points.rows()) {
            for ((x, &z), unit) in moved.iter_mut().zip(point).zip(&self.units) {
                ensure!(
                    x.is_finite(),
                    "the point {point:?} lies too far from the data to be mapped"
                );
                *x = if *x == z / unit { z } else { tidied(*x * unit) };
            }
        }
        Ok(moved)
    }
}
