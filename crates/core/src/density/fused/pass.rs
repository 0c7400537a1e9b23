//! The gradient in the weights, by the same fused loops.

use super::Fused;
use crate::density::grids::FEATURES;
use crate::numeric::lanes::{LANES, Lanes, gather, load, scatter};
use crate::numeric::packed::{BLOCK, Packed};
use crate::numeric::points::Points;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};
use nalgebra::DMatrix;

/// Some points' way through the network, kept for training.
pub(in crate::density) struct Pass {
    pub values: Vec<f32>,
    /// For each layer, what goes into it: tile by tile, a row of ones last.
    inputs: Vec<Vec<Lanes>>,
    /// For each hidden layer, tile by tile, the derivative of each activation.
    slopes: Vec<Vec<Lanes>>,
}

impl Pass {
    /// What goes into the last layer, with a column for each point and a last row of ones.
    pub fn last_inputs(&self) -> DMatrix<f32> {
        let tiles = self.inputs.last().expect("a network has a layer");
        let width = tiles.len() / self.values.len().div_ceil(LANES);
        let mut matrix = DMatrix::zeros(width, self.values.len());
        for (tile, columns) in tiles
            .chunks(width)
            .zip(matrix.as_mut_slice().chunks_mut(LANES * width))
        {
            scatter(tile, columns);
        }
        matrix
    }
}

/// The loss's gradient over some points.
pub(in crate::density) struct Gradients {
    pub layers: Vec<DMatrix<f32>>,
    /// Tile by tile, in the features of the grid encoding.
    by_feature: Vec<Lanes>,
}

/// The sum over points of `upstream` times `inputs`, both tile by tile, as `(outputs, width)`.
#[inline(always)]
fn outer_sum<S: Simd>(simd: S, upstream: &[Lanes], inputs: &[Lanes], width: usize) -> DMatrix<f32> {
    let tiles = inputs.len() / width;
    let outputs = upstream.len() / tiles;
    let mut sum = DMatrix::zeros(outputs, width);
    // Sixteen outputs at a time are turned to lie along the lanes, with a row for each point.
    let mut turned = vec![[[0.0; LANES]; LANES]; tiles];
    for first in (0..outputs).step_by(LANES) {
        let count = LANES.min(outputs - first);
        for (turned, tile) in turned.iter_mut().zip(upstream.chunks(outputs)) {
            for (output, lanes) in tile[first..first + count].iter().enumerate().take(LANES) {
                for (row, &value) in turned.iter_mut().zip(lanes) {
                    row[output] = value;
                }
            }
        }

        for block in (0..width).step_by(BLOCK) {
            let columns: [usize; BLOCK] =
                std::array::from_fn(|offset| (block + offset).min(width - 1));
            let mut sums = [f32x16::splat(simd, 0.0); BLOCK];
            for (turned, tile) in turned.iter().zip(inputs.chunks(width)) {
                let inputs = columns.map(|column| &tile[column]);
                for (point, row) in turned.iter().enumerate() {
                    let row = load(simd, row);
                    for offset in 0..BLOCK {
                        sums[offset] = row.mul_add(inputs[offset][point], sums[offset]);
                    }
                }
            }
            for (column, lanes) in columns.into_iter().zip(sums) {
                sum.as_mut_slice()[column * outputs + first..][..count]
                    .copy_from_slice(&lanes.to_array()[..count]);
            }
        }
    }
    sum
}

impl Fused {
    #[inline(always)]
    fn pass_with<S: Simd>(&self, simd: S, points: &[f32], pass: &mut Pass) {
        let mut scratch = self.scratch();
        for (rows, values) in points
            .chunks(LANES * self.encoding.dim())
            .zip(pass.values.chunks_mut(LANES))
        {
            self.encode_tile(simd, rows, &mut scratch, values);
            let keep = &mut |layer: usize, inputs: &[Lanes]| {
                pass.inputs[layer].extend(inputs);
                pass.inputs[layer].push([1.0; LANES]);
            };
            self.forward(simd, &mut scratch, values, keep);
            for (([layer, _], kept), slopes) in self.layers[1..]
                .iter()
                .zip(&mut pass.slopes)
                .zip(&scratch.slopes)
            {
                kept.extend(&slopes[..layer.inputs]);
            }
        }
    }

    pub(in crate::density) fn pass(&self, points: &[f32]) -> Pass {
        let count = points.len() / self.encoding.dim();
        let room = |[layer, _]: &[Packed; 2]| {
            Vec::with_capacity((layer.inputs + 1) * count.div_ceil(LANES))
        };
        let mut pass = Pass {
            values: vec![0.0; count],
            inputs: self.layers.iter().map(room).collect(),
            slopes: self.layers[1..].iter().map(room).collect(),
        };
        dispatch!(Level::new(), simd => self.pass_with(simd, points, &mut pass));
        self.add_densities(points, &mut pass.values, &mut []);
        pass
    }

    #[inline(always)]
    fn gradients_with<S: Simd>(&self, simd: S, pass: &Pass, mut upstream: Vec<Lanes>) -> Gradients {
        let mut gradients = Vec::new();
        let mut room = vec![[0.0; LANES]; self.widest];
        for (index, [layer, transpose]) in self.layers.iter().enumerate().rev() {
            gradients.push(outer_sum(
                simd,
                &upstream,
                &pass.inputs[index],
                layer.inputs + 1,
            ));
            let Some(slopes) = pass.slopes.get(index.wrapping_sub(1)) else {
                break;
            };
            let mut earlier = Vec::with_capacity(slopes.len());
            for (tile, slopes) in upstream
                .chunks(transpose.inputs)
                .zip(slopes.chunks(layer.inputs))
            {
                transpose.apply(simd, tile, &mut room);
                for (part, slope) in room.iter().zip(slopes) {
                    earlier.push((load(simd, part) * load(simd, slope)).to_array());
                }
            }
            upstream = earlier;
        }
        gradients.reverse();

        let mut by_feature = Vec::new();
        if !self.grids.is_empty() {
            let [first, transpose] = &self.layers[0];
            for tile in upstream.chunks(transpose.inputs) {
                transpose.apply(simd, tile, &mut room);
                by_feature.extend(&room[self.encoding.feature_count()..first.inputs]);
            }
        }
        Gradients {
            layers: gradients,
            by_feature,
        }
    }

    /// From the loss's derivative in each of the pass's values.
    pub(in crate::density) fn gradients(&self, pass: &Pass, by_value: &[f32]) -> Gradients {
        let mut upstream = vec![[0.0; LANES]; by_value.len().div_ceil(LANES)];
        upstream.as_flattened_mut()[..by_value.len()].copy_from_slice(by_value);
        dispatch!(Level::new(), simd => self.gradients_with(simd, pass, upstream))
    }

    #[inline(always)]
    fn table_gradient_with<S: Simd>(
        &self,
        simd: S,
        level: usize,
        shards: &[(Points<f32>, Gradients)],
    ) -> Vec<f32> {
        let (grid, dim) = (&self.grids[level], self.encoding.dim());
        let mut gradient = vec![[0.0; FEATURES]; grid.cells()];
        let mut x = vec![[0.0; LANES]; dim];
        for (points, gradients) in shards {
            let tiles = gradients.by_feature.chunks(FEATURES * self.grids.len());
            for (rows, by_feature) in points.values().chunks(LANES * dim).zip(tiles) {
                gather(rows, &mut x);
                grid.add_gradient(simd, &x, &by_feature[FEATURES * level..], &mut gradient);
            }
        }
        gradient.into_flattened()
    }

    /// The gradient in one `level`'s table, over the points of all `shards`.
    pub(in crate::density) fn table_gradient(
        &self,
        level: usize,
        shards: &[(Points<f32>, Gradients)],
    ) -> Vec<f32> {
        dispatch!(Level::new(), simd => self.table_gradient_with(simd, level, shards))
    }
}
