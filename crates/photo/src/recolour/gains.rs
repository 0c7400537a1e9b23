//! Values that vary smoothly across a frame, and gains of that kind.

use super::highlights::clippedness;
use super::table::Planes;
use frbary_core::colour::Colour;

/// The spans of a quadratic B-spline along a frame's longer side.
const SPANS: usize = 6;

/// A place in a frame, from 0 to 1 across and down.
pub(crate) type Place = [f32; 2];

/// The first of the three nodes that count at a place along one side, and their weights.
#[inline(always)]
fn along(place: f32, nodes: usize) -> (usize, [f32; 3]) {
    let place = place.clamp(0.0, 1.0) * (nodes - 2) as f32;
    let first = (place as usize).min(nodes - 3);
    let t = place - first as f32;
    (
        first,
        [
            0.5 * (1.0 - t) * (1.0 - t),
            0.5 + t * (1.0 - t),
            0.5 * t * t,
        ],
    )
}

/// The nodes of a spline over a frame, row by row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Mesh {
    pub columns: usize,
    pub rows: usize,
}

impl Mesh {
    pub fn over((width, height): (usize, usize)) -> Self {
        let [columns, rows] =
            [width, height].map(|side| (SPANS * side).div_ceil(width.max(height)) + 2);
        Self { columns, rows }
    }

    pub fn len(self) -> usize {
        self.columns * self.rows
    }

    /// Where a node counts most. The outer ones lie just outside the frame.
    pub fn place(self, node: usize) -> Place {
        [
            (node % self.columns, self.columns),
            (node / self.columns, self.rows),
        ]
        .map(|(step, nodes)| (step as f32 - 0.5) / (nodes - 2) as f32)
    }

    /// The nodes that count at a place, and their weights, which sum to 1.
    pub fn weights(self, [x, y]: Place) -> [(usize, f32); 9] {
        let ((left, across), (top, down)) = (along(x, self.columns), along(y, self.rows));
        std::array::from_fn(|k| {
            (
                (top + k / 3) * self.columns + left + k % 3,
                across[k % 3] * down[k / 3],
            )
        })
    }

    /// The spline of these `nodes` at a place.
    pub fn at<const N: usize>(self, nodes: &[[f32; N]], place: Place) -> [f32; N] {
        let mut sum = [0.0; N];
        for (node, weight) in self.weights(place) {
            for (sum, value) in sum.iter_mut().zip(nodes[node]) {
                *sum += weight * value;
            }
        }
        sum
    }
}

/// The share of itself that each channel gains, place by place.
#[derive(Clone, Debug)]
pub(crate) struct Gains {
    pub mesh: Mesh,
    pub nodes: Vec<Colour>,
}

/// A level that was `before` a table and is `after` it, with its `gain`. What was blown is not dimmed.
#[inline(always)]
pub(crate) fn gained(before: f32, after: f32, gain: f32) -> f32 {
    (after * (1.0 + gain - gain.min(0.0) * clippedness(before))).min(1.0)
}

impl Gains {
    /// For each pixel of row `y`, in a picture of this size.
    pub fn of_row(&self, y: usize, (width, height): (usize, usize)) -> Planes {
        let Mesh { columns, rows } = self.mesh;
        let (top, down) = along((y as f32 + 0.5) / height as f32, rows);
        [0, 1, 2].map(|c| {
            let node = |column: usize| {
                (0..3)
                    .map(|k| down[k] * self.nodes[(top + k) * columns + column][c])
                    .sum()
            };
            let line: Vec<f32> = (0..columns).map(node).collect();
            let gain = |x: usize| {
                let (left, across) = along((x as f32 + 0.5) / width as f32, columns);
                across[0] * line[left] + across[1] * line[left + 1] + across[2] * line[left + 2]
            };
            (0..width).map(gain).collect()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_on_a_plane_give_that_plane() {
        let mesh = Mesh::over((50, 20));
        let plane = |[x, y]: Place| [0.2 * x - y, 1.0, y];
        let gains = Gains {
            mesh,
            nodes: (0..mesh.len())
                .map(|node| plane(mesh.place(node)))
                .collect(),
        };
        for (x, y) in [(0, 0), (49, 19), (17, 6)] {
            let place = [(x as f32 + 0.5) / 50.0, (y as f32 + 0.5) / 20.0];
            for (c, wanted) in plane(place).into_iter().enumerate() {
                assert!((gains.of_row(y, (50, 20))[c][x] - wanted).abs() < 1e-5);
                assert!((mesh.at(&gains.nodes, place)[c] - wanted).abs() < 1e-5);
            }
        }
    }
}
