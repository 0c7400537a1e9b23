//! The weighted inputs, and their first two moments in the solver's frame.

use crate::error::{Result, ensure};
use crate::measure::{Gaussian, Measure, normalised};
use crate::numeric::linalg::{Matrix, gaussian_map, ridge, root};
use crate::numeric::points::Frame;
use crate::photo::ColourSpace;
use nalgebra::DVector;
use rayon::prelude::*;

/// One distribution to be averaged.
#[derive(Clone, Debug)]
pub struct Input {
    /// What messages and the model call it.
    pub name: String,
    /// Its weight. ImportanceWeights are normalised, and zero leaves the input out.
    pub weight: f64,
    /// The distribution.
    pub measure: Measure,
}

/// Inputs of one dimension, with weights that sum to 1.
#[derive(Clone, Debug)]
pub struct Problem {
    inputs: Vec<Input>,
    pub(super) space: Option<ColourSpace>,
}

impl Problem {
    /// Checks the inputs and normalises their weights.
    pub fn new(mut inputs: Vec<Input>) -> Result<Self> {
        ensure!(!inputs.is_empty(), "there are no inputs");
        let first = &inputs[0].name;
        let dim = inputs[0].measure.dim();
        for Input { name, measure, .. } in &inputs {
            ensure!(
                measure.dim() == dim,
                "{name} has {} dimensions, but {first} has {dim}",
                measure.dim()
            );
        }

        ensure!(
            dim <= 1024,
            "{first} has {dim} dimensions, past the limit of 1024; are its rows and columns swapped?"
        );
        let weights = normalised(
            inputs.iter().map(|input| input.weight).collect(),
            "input weight",
        )?;
        inputs
            .iter_mut()
            .zip(weights)
            .for_each(|(input, weight)| input.weight = weight);
        Ok(Self {
            inputs,
            space: None,
        })
    }

    /// Marks the points as colours, which keeps the barycenter inside the space's box.
    pub fn of_colours(self, space: ColourSpace) -> Result<Self> {
        ensure!(
            self.dim() == 3,
            "colours have 3 coordinates, not {}",
            self.dim()
        );

        for Input { name, measure, .. } in &self.inputs {
            ensure!(
                space.is_near(measure.moments().mean()),
                "{name} is averaged with colours, but its points are not colours from 0 to 1"
            );
        }
        Ok(Self {
            space: Some(space),
            ..self
        })
    }

    /// The inputs, with normalised weights.
    pub fn inputs(&self) -> &[Input] {
        &self.inputs
    }

    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        self.inputs[0].measure.dim()
    }

    pub(super) fn active(&self) -> Vec<&Input> {
        self.inputs
            .iter()
            .filter(|input| input.weight > 0.0)
            .collect()
    }
}

/// An input of positive weight, as the frame sees it.
pub(super) struct Marginal {
    pub weight: f64,
    pub moments: Gaussian,
    /// The frame moved onto the input's own mean. Shifting an input shifts the barycenter and
    /// changes nothing else, so transport runs between centred measures.
    pub centred: Frame,
}

/// The frame: its origin is the barycenter's mean, and its unit the inputs' mean spread.
pub(super) struct Geometry {
    pub frame: Frame,
    pub marginals: Vec<Marginal>,
    blur: f64,
}

impl Geometry {
    pub fn new(problem: &Problem, blur: f64) -> Self {
        let inputs = problem.active();
        let moments: Vec<Gaussian> = inputs
            .par_iter()
            .map(|input| input.measure.moments())
            .collect();
        let weighted = || inputs.iter().map(|input| input.weight).zip(&moments);
        let anchor = &moments[0].mean;
        let origin = anchor
            + weighted()
                .map(|(weight, moments)| (&moments.mean - anchor) * weight)
                .sum::<DVector<f64>>();
        let spread: f64 = weighted()
            .map(|(weight, moments)| weight * moments.variance().sqrt())
            .sum();
        let apart: f64 = weighted()
            .map(|(weight, moments)| weight * (&moments.mean - &origin).norm())
            .sum();
        // Single points have no spread, so a small share of some other length stands in.
        let scale = [spread, 1e-3 * apart, 1e-9 * origin.norm()]
            .into_iter()
            .find(|&length| length > 1e-15 * origin.amax())
            .unwrap_or(1e-9);
        let marginal = |(weight, moments): (f64, &Gaussian)| Marginal {
            weight,
            moments: Gaussian {
                mean: (&moments.mean - &origin) / scale,
                covariance: &moments.covariance / scale / scale,
            },
            centred: Frame {
                origin: moments.mean().to_vec(),
                scale,
            },
        };

        Self {
            marginals: weighted().map(marginal).collect(),
            frame: Frame {
                origin: origin.as_slice().to_vec(),
                scale,
            },
            blur,
        }
    }

    /// A hash that tells this problem from others.
    pub fn identity(&self) -> u64 {
        let mut hasher = blake3::Hasher::new();
        for marginal in &self.marginals {
            hasher.update(bytemuck::cast_slice(&[marginal.weight, self.frame.scale]));
            hasher.update(bytemuck::cast_slice(&marginal.centred.origin));
        }
        bytemuck::pod_read_unaligned(&hasher.finalize().as_bytes()[..8])
    }

    /// Each input's covariance, no thinner than the blur.
    pub fn covariances(&self) -> Vec<Matrix> {
        self.marginals
            .iter()
            .map(|marginal| ridge(&marginal.moments.covariance, self.blur * self.blur))
            .collect()
    }

    /// The weighted mean of `term(covariance)` over the inputs.
    pub fn average(&self, term: impl Fn(&Matrix) -> Matrix + Sync) -> Matrix {
        let terms: Vec<Matrix> = self
            .covariances()
            .par_iter()
            .zip(&self.marginals)
            .map(|(covariance, marginal)| term(covariance) * marginal.weight)
            .collect();
        terms.into_iter().sum()
    }

    /// The Gaussian barycenter if the covariances commute, and a guess at it otherwise.
    pub fn commuting_barycenter(&self) -> Matrix {
        let half = self.average(root);
        &half * &half
    }

    /// The covariance of the Gaussian barycenter, by the fixed-point iteration `S <- A S A`.
    pub fn gaussian_barycenter(&self) -> Matrix {
        (0..20).fold(self.commuting_barycenter(), |current, _| {
            let map = self.average(|covariance| gaussian_map(&current, covariance));
            &map * current * &map
        })
    }
}
