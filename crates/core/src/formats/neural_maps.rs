//! Neural maps inside a model file. Networks that several inputs share are stored once.

use super::tensors::Tensors;
use crate::error::{Result, ensure};
use crate::learning::Perceptron;
use crate::maps::stages::neural::{Networks, NeuralMap, Potentials};

fn widths(perceptron: &Perceptron) -> Vec<usize> {
    let layers = perceptron.layers.iter();
    layers.map(|layer| layer.weight.val().dims()[1]).collect()
}

impl Tensors {
    fn perceptron(&self, name: &str, dim: usize) -> Result<Perceptron> {
        let layers = self.layers(name, |below| below.unwrap_or(0) + dim)?;
        ensure!(!layers.is_empty(), "the network {name} has no layers");
        Ok(Perceptron { layers })
    }

    fn networks(&self, number: usize, dim: usize) -> Result<Networks> {
        let name = format!("networks.{number}");
        let steps = self.exact(&format!("{name}.steps"), &[1])?[0];
        ensure!((0.0..=100.0).contains(&steps), "{name}.steps is impossible");
        Ok(Networks {
            polishing_steps: steps as usize,
            potential: self.perceptron(&format!("{name}.potential"), dim)?,
            guesser: self.perceptron(&format!("{name}.guesser"), dim)?,
            whitening: self.tensor(&format!("{name}.whitening"), [Some(dim); 2])?,
        })
    }

    /// Returns their number.
    fn put_networks(&mut self, networks: &Networks) -> usize {
        let mut number = 0;
        while let Ok(stored) = self.networks(number, networks.whitening.dims()[0]) {
            if stored == *networks {
                return number;
            }
            number += 1;
        }
        let name = format!("networks.{number}");
        self.put_layers(&format!("{name}.potential"), &networks.potential.layers);
        self.put_layers(&format!("{name}.guesser"), &networks.guesser.layers);
        self.put_tensor(&format!("{name}.whitening"), &networks.whitening);
        self.put64(
            &format!("{name}.steps"),
            &[1],
            &[networks.polishing_steps as f64],
        );
        number
    }

    fn put_potentials(&mut self, name: &str, potentials: &Potentials) {
        for (part, tensor) in [
            ("heads", &potentials.heads),
            ("matrix", &potentials.matrix),
            ("offset", &potentials.offset),
            ("inverse", &potentials.inverse),
            ("guess", &potentials.guess),
            ("preconditioner", &potentials.preconditioner),
        ] {
            self.put_tensor(&format!("{name}.{part}"), &tensor.clone().squeeze_dim(0));
        }
    }

    fn potentials(&self, name: &str, networks: &Networks) -> Result<Potentials> {
        let dim = networks.whitening.dims()[0];
        let part = |part: &str, shape: [usize; 2]| {
            let tensor = self.tensor(&format!("{name}.{part}"), shape.map(Some));
            tensor.map(|tensor| tensor.unsqueeze())
        };
        let features = widths(&networks.guesser).pop().unwrap_or(0) + dim + 1;
        Ok(Potentials {
            networks: networks.clone(),
            heads: part("heads", [widths(&networks.potential).iter().sum(), 1])?,
            matrix: part("matrix", [dim, dim])?,
            offset: part("offset", [1, dim])?,
            inverse: part("inverse", [dim, dim])?,
            guess: part("guess", [features, dim])?,
            preconditioner: part("preconditioner", [dim, dim])?,
        })
    }

    pub(super) fn put_neural_map(&mut self, name: &str, map: &NeuralMap) {
        let number = self.put_networks(&map.back.networks);
        self.put64(&format!("{name}.networks"), &[1], &[number as f64]);
        self.put_potentials(&format!("{name}.back"), &map.back);
        if let Some(forth) = &map.forth {
            self.put_potentials(&format!("{name}.forth"), forth);
        }
    }

    pub(super) fn neural_map(&self, name: &str, dim: usize) -> Result<NeuralMap> {
        let number = self.exact(&format!("{name}.networks"), &[1])?[0];
        let networks = self.networks(number as usize, dim)?;
        let mut forth = None;
        if self.has(&format!("{name}.forth.heads")) {
            forth = Some(self.potentials(&format!("{name}.forth"), &networks)?);
        }
        Ok(NeuralMap {
            back: self.potentials(&format!("{name}.back"), &networks)?,
            forth,
        })
    }
}
