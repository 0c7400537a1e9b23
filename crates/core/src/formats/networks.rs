//! Layers, parameters and optimisers among a file's tensors.

use super::tensors::Tensors;
use crate::density::grids::{FEATURES, FeatureGrid, MOST_DIMENSIONS};
use crate::density::{Autoregressive, Encoding};
use crate::error::{Result, ensure};
use crate::learning::tensors::{layer, layer_matrix, tensor, values};
use crate::learning::{OptimiserState, Parameters, SoapState};
use crate::measure::Lattice;
use burn::nn::Linear;
use burn::optim::{RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor};
use nalgebra::DMatrix;

impl Tensors {
    pub(super) fn put_tensor(&mut self, name: &str, tensor: &Tensor<2>) {
        self.put32(name, &tensor.dims(), &values(tensor.clone()));
    }

    /// `None` in `shape` accepts any length.
    pub(super) fn tensor(&self, name: &str, shape: [Option<usize>; 2]) -> Result<Tensor<2>> {
        let (shape, values) = self.get(name, &shape)?;
        ensure!(!values.is_empty(), "the tensor {name} is empty");
        let values = values.into_iter().map(|x| x as f32).collect();
        Ok(tensor(values, [shape[0], shape[1]], &Device::flex()))
    }

    /// Each as `(inputs + 1, outputs)`, with the bias last.
    pub(super) fn put_layers(&mut self, name: &str, layers: &[Linear]) {
        for (index, matrix) in layers.iter().map(layer_matrix).enumerate() {
            let shape = [matrix.ncols(), matrix.nrows()];
            self.put32(&format!("{name}.{index}"), &shape, matrix.as_slice());
        }
    }

    /// `inputs` says how many a layer must have, given the outputs of any layer below it.
    pub(super) fn layers(
        &self,
        name: &str,
        inputs: impl Fn(Option<usize>) -> usize,
    ) -> Result<Vec<Linear>> {
        let (mut layers, mut below) = (Vec::new(), None);
        while self.has(&format!("{name}.{}", layers.len())) {
            let name = format!("{name}.{}", layers.len());
            let (shape, values) = self.get(&name, &[Some(inputs(below) + 1), None])?;
            ensure!(!values.is_empty(), "the tensor {name} is empty");
            layers.push(layer(&DMatrix::from_vec(shape[1], shape[0], values).cast()));
            below = Some(shape[1]);
        }
        Ok(layers)
    }

    /// The densities that an encoding adds to its envelope.
    pub(super) fn put_envelope(&mut self, encoding: &Encoding) {
        if let Some(clusters) = &encoding.clusters {
            self.put_mixture("clusters", clusters);
        }
        if let Some(autoregressive) = &encoding.autoregressive {
            let (mixing, hidden, outputs) = autoregressive.layers();
            self.put_layers("autoregressive.mixing", std::slice::from_ref(mixing));
            self.put_layers("autoregressive.hidden", &hidden);
            self.put_layers("autoregressive.output", &outputs);
        }
    }

    pub(super) fn restore_envelope(&self, encoding: &mut Encoding) -> Result<()> {
        let dim = encoding.dim();
        if self.has("clusters.shares") {
            encoding.clusters = Some(self.mixture("clusters", dim)?);
        }
        if let Some(mixing) = self.layers("autoregressive.mixing", |_| dim)?.pop() {
            let hidden = self.layers("autoregressive.hidden", |below| below.unwrap_or(dim))?;
            let width = hidden
                .last()
                .map_or(dim, |layer| layer.weight.val().dims()[1]);
            let outputs = self.layers("autoregressive.output", |_| width)?;
            encoding.autoregressive = Some(Autoregressive::of_layers(mixing, hidden, outputs)?);
        }
        Ok(())
    }

    pub(super) fn put_grids(&mut self, grids: &[FeatureGrid]) {
        for (level, FeatureGrid { table, lattice }) in grids.iter().enumerate() {
            let shape = [&lattice.shape[..], &[FEATURES]].concat();
            self.put32(&format!("level.{level}"), &shape, &values(table.val()));
            self.put_bounds(&format!("level.{level}.bounds"), &lattice.bounds);
        }
    }

    pub(super) fn grids(&self, dim: usize) -> Result<Vec<FeatureGrid>> {
        let mut grids = Vec::new();
        while self.has(&format!("level.{}", grids.len())) {
            let name = format!("level.{}", grids.len());
            let (shape, values) =
                self.get(&name, &[vec![None; dim], vec![Some(FEATURES)]].concat())?;
            let lattice = Lattice::new(
                self.bounds(&format!("{name}.bounds"), dim)?,
                shape[..dim].into(),
            )?;
            // The fused loops number the cells in `f32`.
            ensure!(
                dim <= MOST_DIMENSIONS && lattice.cells() <= 1 << 24,
                "{name} is too large"
            );
            let features = Vec::from_iter(values.into_iter().map(|x| x as f32));
            grids.push(FeatureGrid::new(lattice, &features));
        }
        Ok(grids)
    }

    pub(super) fn put_parameters(&mut self, name: &str, parameters: &Parameters) {
        for (index, tensor) in parameters.0.iter().enumerate() {
            self.put_tensor(&format!("{name}.{index}"), tensor);
        }
    }

    pub(super) fn parameters(&self, name: &str) -> Result<Parameters> {
        let mut tensors = Vec::new();
        while self.has(&format!("{name}.{}", tensors.len())) {
            tensors.push(self.tensor(&format!("{name}.{}", tensors.len()), [None; 2])?);
        }
        Ok(Parameters(tensors))
    }

    pub(super) fn put_optimiser(&mut self, optimiser: &OptimiserState) {
        let mut sink = StateSink::default();
        for (index, state) in optimiser.0.iter().enumerate() {
            state.state_flatten(&format!("optimiser.{index}"), &mut sink);
        }
        for (name, data) in sink.tensors {
            self.put_tensor(&name, &Tensor::from_data(data, &Device::flex()));
        }
    }

    pub(super) fn optimiser(&self) -> Result<OptimiserState> {
        let mut source = StateSource::default();
        for name in self.names().filter(|name| name.starts_with("optimiser.")) {
            source.insert_tensor(name.into(), self.tensor(name, [None; 2])?.into_data());
        }
        let states = (0..).map_while(|index| {
            SoapState::state_unflatten(&format!("optimiser.{index}"), &mut source, &Device::flex())
        });
        Ok(OptimiserState(states.collect()))
    }
}
