//! An affine map laid out to act on 16 points at a time, with no packing at each use.

use super::lanes::{Lanes, load};
use fearless_simd::f32x16;
use fearless_simd::prelude::*;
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
        let (outputs, inputs) = matrix.shape();
        let mut weights = vec![[0.0; BLOCK]; outputs.div_ceil(BLOCK) * inputs];
        for (input, column) in matrix.column_iter().enumerate() {
            for (output, &weight) in column.as_slice().iter().enumerate() {
                weights[output / BLOCK * inputs + input][output % BLOCK] = weight;
            }
        }
        let mut biases = vec![[0.0; BLOCK]; outputs.div_ceil(BLOCK)];
        biases.as_flattened_mut()[..bias.len()].copy_from_slice(bias);
        Self {
            inputs,
            weights,
            biases,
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
