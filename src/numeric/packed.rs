//! An affine map laid out to act on 16 points at a time, with no packing at each use.

use super::lanes::{Lanes, load};
use fearless_simd::{f32x16, prelude::*};
use nalgebra::DMatrixView;

/// Outputs computed together, so that each loaded input feeds enough multiply-adds.
pub const BLOCK: usize = 4;

/// An affine map, its weights grouped by [`BLOCK`] outputs and padded with zeros.
#[derive(Clone, Debug)]
pub struct Packed {
    pub inputs: usize,
    weights: Vec<[f32; BLOCK]>,
    biases: Vec<[f32; BLOCK]>,
}

impl Packed {
    pub fn new(matrix: DMatrixView<f32>, bias: &[f32]) -> Self {
        let blocks = (0..matrix.nrows()).step_by(BLOCK);
        let column = |first: usize, input: usize| {
            std::array::from_fn(|o| matrix.get((first + o, input)).copied().unwrap_or(0.0))
        };
        Self {
            inputs: matrix.ncols(),
            weights: blocks
                .clone()
                .flat_map(|first| (0..matrix.ncols()).map(move |input| column(first, input)))
                .collect(),
            biases: blocks
                .map(|first| std::array::from_fn(|o| bias.get(first + o).copied().unwrap_or(0.0)))
                .collect(),
        }
    }

    /// `output` needs room for whole blocks.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, input: &[Lanes], output: &mut [Lanes]) {
        for ((weights, bias), output) in self
            .weights
            .chunks_exact(self.inputs)
            .zip(&self.biases)
            .zip(output.as_chunks_mut::<BLOCK>().0)
        {
            let mut sums = [f32x16::splat(simd, 0.0); BLOCK];
            for (weights, input) in weights.iter().zip(input) {
                let input = load(simd, input);
                for o in 0..BLOCK {
                    sums[o] = input.mul_add(weights[o], sums[o]);
                }
            }

            for o in 0..BLOCK {
                output[o] = (sums[o] + bias[o]).to_array();
            }
        }
    }
}
