//! The optimisers, ridges and potentials of earlier versions, as today's solvers hold them.

use super::stored::Stored;
use super::{v1, v2};
use crate::descent::State;
use crate::descent::state::Iterate;
use crate::error::{Result, ensure};
use crate::learning::tensors::{upload, weight_and_bias};
use crate::learning::{OptimiserState, Parameters, SoapState};
use crate::maps::{MapFit, MapKind};
use burn::tensor::{Device, Tensor};
use nalgebra::DMatrix;

/// The running mean and mean square of a layer's gradient. SOAP kept the squares in bases that
/// took in the bias, which is now a parameter of its own. So they are turned back, and new bases found.
fn plain_moments(layer: v1::LayerState) -> Result<[DMatrix<f32>; 2]> {
    let parts = vec![layer.mean, layer.square, layer.left.axes, layer.right.axes];
    let parts: Vec<DMatrix<f32>> = Stored::restore(parts)?;
    let [mean, square, left, right] = [0, 1, 2, 3].map(|part| &parts[part]);
    let (rows, columns) = mean.shape();
    ensure!(
        !mean.is_empty()
            && [square, left, right].map(DMatrix::shape)
                == [(rows, columns), (rows, rows), (columns, columns)],
        "an optimiser's matrices do not fit each other"
    );
    let square = left.component_mul(left) * square * right.component_mul(right).transpose();
    Ok([mean.clone(), square])
}

pub fn network_optimiser(moments: v1::Moments) -> Result<OptimiserState> {
    let mut states = Vec::new();
    for layer in moments.layers {
        let [means, squares] = plain_moments(layer)?.each_ref().map(weight_and_bias);
        for (mean, square) in means.into_iter().zip(squares) {
            states.push(SoapState::of_adam(moments.steps as usize, mean, square));
        }
    }
    Ok(OptimiserState(states))
}

/// From the ridges, their heights, and a quadratic for each input.
fn ridge_parameters(matrices: &[DMatrix<f32>]) -> Result<Parameters> {
    ensure!(
        matrices.len() > 2
            && matrices[2..]
                .iter()
                .all(|own| own.shape() == matrices[2].shape()),
        "the ridges are incomplete"
    );
    let mut tensors = Vec::from_iter(
        matrices
            .iter()
            .map(|matrix| upload(matrix, &Device::flex())),
    );
    let quadratics = Tensor::cat(tensors.split_off(2), 0);
    tensors.push(quadratics);
    Ok(Parameters(tensors))
}

fn stored_ridges(rows: Vec<v1::Rows<f32>>) -> Result<Parameters> {
    ridge_parameters(&Vec::restore(rows)?)
}

fn ridge_optimiser(moments: v1::Moments) -> Result<OptimiserState> {
    // Gradients were sums over each input's rows, and the ridges' lacked their rate of 6.
    let rows = (512 / moments.layers.len().saturating_sub(2).max(1)).max(32) as f32;
    let (mut means, mut squares) = (Vec::new(), Vec::new());
    for (index, layer) in moments.layers.into_iter().enumerate() {
        let scale = if index == 0 { 6.0 } else { 1.0 } / rows;
        let [mean, square] = plain_moments(layer)?;
        means.push(mean * scale);
        squares.push(square * scale * scale);
    }
    let pairs = ridge_parameters(&means)?
        .0
        .into_iter()
        .zip(ridge_parameters(&squares)?.0);
    let states =
        pairs.map(|(mean, square)| SoapState::of_adam(moments.steps as usize, mean, square));
    Ok(OptimiserState(states.collect()))
}

pub fn map_fit(old: v2::MapFit) -> Result<MapFit> {
    let approved = (!old.approved.is_empty()).then(|| stored_ridges(old.approved));
    Ok(MapFit {
        kind: MapKind::Ridges,
        parameters: stored_ridges(old.parameters)?,
        optimiser: ridge_optimiser(old.optimiser)?,
        mean: stored_ridges(old.mean)?,
        approved: approved.transpose()?,
        gain: old.gain,
        earlier: None,
        step: old.step,
        end: old.end,
    })
}

/// Before version 5, a potential on a grid could lead to an input that was not centred. The next solve is a cold one.
pub fn drop_grid_potentials(state: &mut State) {
    if let Iterate::Grid(mirror) = &state.iterate {
        for warm in &mut state.warm_starts {
            if warm.potentials.len() == mirror.log_density.len() {
                warm.potentials.clear();
            }
        }
    }
}
