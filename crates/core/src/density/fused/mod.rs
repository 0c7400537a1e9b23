//! An accelerator for the log-density network alone: its value and gradients in one SIMD pass, 16
//! points at a time, with every activation in cache. It is tested against the module in `network`.

mod grids;
mod pass;

use crate::density::encoding::{Encoding, SQUASH};
use crate::density::grids::FEATURES;
use crate::density::langevin::LogDensity;
use crate::density::network::Network;
use crate::learning::tensors::layer_matrix;
use crate::measure::Mixture;
use crate::numeric::bells::Bells;
use crate::numeric::lanes::{LANES, Lanes, gather, load, scatter, silu, sin_turns};
use crate::numeric::packed::{BLOCK, Packed};
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};
use grids::FusedGrid;
use nalgebra::{DMatrix, DMatrixView};

/// A network laid out for evaluation on the CPU.
pub(crate) struct Fused {
    encoding: Encoding,
    clusters: Option<Bells>,
    whiten: Packed,
    /// Each pair is a map and its transpose.
    phases: [Packed; 2],
    grids: Vec<FusedGrid>,
    layers: Vec<[Packed; 2]>,
    widest: usize,
}

/// Room for 16 points' passage through the network.
struct Scratch {
    x: Vec<Lanes>,
    z: Vec<Lanes>,
    features: Vec<Lanes>,
    /// The derivative of each hidden activation.
    slopes: Vec<Vec<Lanes>>,
    here: Vec<Lanes>,
    next: Vec<Lanes>,
    /// `1 + |z|^2 / dof`.
    radius: Lanes,
}

impl Fused {
    pub fn new(network: &Network) -> Self {
        let both = |matrix: DMatrixView<f32>, bias: &[f32]| {
            [
                Packed::new(matrix, bias),
                Packed::new(matrix.transpose().as_view(), &[]),
            ]
        };

        let encoding = network.encoding.clone();
        let frequencies = DMatrix::from_row_slice(
            encoding.frequencies.len(),
            encoding.dim(),
            encoding.frequencies.values(),
        );
        let mut layers = Vec::new();
        let mut widest = encoding.feature_count();
        for matrix in network.layers.iter().map(layer_matrix) {
            let inputs = matrix.ncols() - 1;
            widest = widest.max(inputs);
            layers.push(both(
                matrix.columns(0, inputs),
                matrix.column(inputs).as_slice(),
            ));
        }
        Self {
            clusters: encoding.clusters.as_ref().map(Mixture::bells),
            whiten: Packed::new(encoding.whitening.as_view(), &[]),
            phases: both(frequencies.as_view(), &[]),
            widest: widest.next_multiple_of(BLOCK),
            grids: network.grids.iter().map(FusedGrid::new).collect(),
            layers,
            encoding,
        }
    }

    /// Adds the envelopes that the tiles leave out.
    fn add_densities(&self, points: &[f32], values: &mut [f32], scores: &mut [f32]) {
        if let Some(clusters) = &self.clusters {
            clusters.add_log_density(points, values, scores);
        }
        if let Some(autoregressive) = &self.encoding.autoregressive {
            autoregressive.add_log_density(points, values, scores);
        }
    }

    fn scratch(&self) -> Scratch {
        let room = vec![[0.0; LANES]; self.widest];
        let slopes = vec![room.clone(); self.layers.len().saturating_sub(1)];
        let x = vec![[0.0; LANES]; self.encoding.dim()];
        Scratch {
            x,
            z: room.clone(),
            features: room.clone(),
            slopes,
            here: room.clone(),
            next: room,
            radius: [0.0; LANES],
        }
    }

    #[inline(always)]
    fn encode_tile<S: Simd>(
        &self,
        simd: S,
        rows: &[f32],
        scratch: &mut Scratch,
        envelope: &mut [f32],
    ) {
        let dim = self.encoding.dim();
        let waves = self.encoding.frequencies.len();
        gather(rows, &mut scratch.x);
        self.whiten.apply(simd, &scratch.x, &mut scratch.z);
        let mut radius = f32x16::splat(simd, 1.0);
        for (z, feature) in scratch.z[..dim].iter().zip(&mut scratch.features) {
            let z = load(simd, z);
            radius = (z * z).mul_add(self.encoding.dof.recip(), radius);
            *feature = (z / (z * z).mul_add(SQUASH.powi(-2), 1.0).sqrt()).to_array();
        }

        self.phases[0].apply(simd, &scratch.x, &mut scratch.next);
        for (wave, phase) in scratch.next[..waves].iter().enumerate() {
            scratch.features[dim + wave] = sin_turns(load(simd, phase)).to_array();
            scratch.features[dim + waves + wave] = sin_turns(load(simd, phase) + 0.25).to_array();
        }
        let levels = scratch.features[self.encoding.feature_count()..].chunks_mut(FEATURES);
        for (grid, features) in self.grids.iter().zip(levels) {
            grid.encode(simd, &scratch.x, features);
        }
        scratch.radius = radius.to_array();
        envelope
            .iter_mut()
            .zip(scratch.radius)
            .for_each(|(value, radius)| *value = -0.5 * self.encoding.tail * radius.ln());
    }

    /// `keep` is shown what goes into each layer.
    #[inline(always)]
    fn forward<S: Simd>(
        &self,
        simd: S,
        scratch: &mut Scratch,
        values: &mut [f32],
        keep: &mut impl FnMut(usize, &[Lanes]),
    ) {
        keep(0, &scratch.features[..self.layers[0][0].inputs]);
        self.layers[0][0].apply(simd, &scratch.features, &mut scratch.next);
        for (([layer, _], slopes), number) in
            self.layers[1..].iter().zip(&mut scratch.slopes).zip(1..)
        {
            for ((sum, activation), slope) in scratch.next[..layer.inputs]
                .iter()
                .zip(&mut scratch.here)
                .zip(slopes)
            {
                let (value, derivative) = silu(load(simd, sum));
                (*activation, *slope) = (value.to_array(), derivative.to_array());
            }
            keep(number, &scratch.here[..layer.inputs]);
            layer.apply(simd, &scratch.here, &mut scratch.next);
        }
        values
            .iter_mut()
            .zip(scratch.next[0])
            .for_each(|(value, output)| *value += output);
    }

    #[inline(always)]
    fn backward<S: Simd>(&self, simd: S, scratch: &mut Scratch, scores: &mut [f32]) {
        let Scratch {
            x,
            z,
            features,
            slopes,
            here,
            next,
            radius,
        } = scratch;
        let dim = self.encoding.dim();
        let waves = self.encoding.frequencies.len();
        here[0] = [1.0; LANES];
        for ([layer, transpose], slopes) in self.layers[1..].iter().zip(slopes).rev() {
            transpose.apply(simd, here, next);
            for ((out, gradient), slope) in
                here[..layer.inputs].iter_mut().zip(next.iter()).zip(slopes)
            {
                *out = (load(simd, gradient) * load(simd, slope)).to_array();
            }
        }

        self.layers[0][1].apply(simd, here, next);
        let pull = load(simd, radius).recip() * (-self.encoding.tail / self.encoding.dof);
        for axis in 0..dim {
            let z = load(simd, &z[axis]);
            let stretch = (z * z).mul_add(SQUASH.powi(-2), 1.0);
            here[axis] = z
                .mul_add(pull, load(simd, &next[axis]) / (stretch * stretch.sqrt()))
                .to_array();
        }

        self.whiten.apply(simd, here, z);
        let levels = next[self.encoding.feature_count()..].chunks(FEATURES);
        for (grid, by_feature) in self.grids.iter().zip(levels) {
            grid.add_scores(simd, x, by_feature, z);
        }
        x.copy_from_slice(&z[..dim]);
        if waves > 0 {
            for (wave, out) in here[..waves].iter_mut().enumerate() {
                let sin = dim + wave;
                let cos = dim + waves + wave;
                let turn = load(simd, &next[sin]) * load(simd, &features[cos])
                    - load(simd, &next[cos]) * load(simd, &features[sin]);
                *out = (turn * std::f32::consts::TAU).to_array();
            }

            self.phases[1].apply(simd, here, next);
            x.as_flattened_mut()
                .iter_mut()
                .zip(next.as_flattened())
                .for_each(|(score, part)| *score += part);
        }
        scatter(x, scores);
    }

    #[inline(always)]
    fn evaluate_with<S: Simd>(
        &self,
        simd: S,
        points: &[f32],
        values: &mut [f32],
        scores: &mut [f32],
    ) {
        let tile = LANES * self.encoding.dim();
        let mut scratch = self.scratch();
        let mut scores = scores.chunks_mut(tile);
        for (rows, values) in points.chunks(tile).zip(values.chunks_mut(LANES)) {
            self.encode_tile(simd, rows, &mut scratch, values);
            self.forward(simd, &mut scratch, values, &mut |_, _| {});
            if let Some(scores) = scores.next() {
                self.backward(simd, &mut scratch, scores);
            }
        }
    }
}

impl LogDensity for Fused {
    fn evaluate(&self, points: &[f32], values: &mut [f32], scores: Option<&mut [f32]>) {
        let scores = scores.unwrap_or_default();
        dispatch!(Level::new(), simd => self.evaluate_with(simd, points, values, scores));
        self.add_densities(points, values, scores);
    }
}
