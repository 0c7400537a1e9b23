//! The weighted inputs, and their first two moments in the solver's frame.

use crate::colour::ColourSpace;
use crate::error::{Error, Result, ensure};
use crate::measure::{Gaussian, Measure, normalised};
use crate::numeric::linalg::{Matrix, gaussian_barycenter};
use crate::numeric::points::Frame;
use nalgebra::DVector;
use rayon::prelude::*;

/// One distribution to be averaged.
#[derive(Clone, Debug)]
pub struct Input {
    /// What messages and the model call it.
    pub name: String,
    /// Its weight. Weights are normalised, and zero leaves the input out.
    pub weight: f64,
    /// The distribution.
    pub measure: Measure,
}

/// Inputs of one dimension, with weights that sum to 1.
#[derive(Clone, Debug)]
pub struct Problem {
    inputs: Vec<Input>,
    pub(crate) space: Option<ColourSpace>,
    /// What each axis has been divided by.
    pub(crate) units: Vec<f64>,
    pub(crate) columns: Vec<String>,
    /// Whether labels parted one table into the inputs.
    pub(crate) is_of_groups: bool,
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
            units: vec![1.0; dim],
            columns: Vec::new(),
            is_of_groups: false,
        })
    }

    /// Marks the points as colours, which keeps the barycenter inside the space's box.
    pub fn of_colours(self, space: ColourSpace) -> Result<Self> {
        ensure!(
            self.dim() == 3,
            "colours have 3 coordinates, not {}",
            self.dim()
        );

        let is_far = |input: &&Input| !space.is_near(input.measure.moments().mean());
        if let Some(Input { name, .. }) = self.inputs.par_iter().find_first(is_far) {
            return Err(Error::Invalid(format!(
                "{name} is averaged with colours, but its points are not colours from 0 to 1"
            )));
        }
        Ok(Self {
            space: Some(space),
            ..self
        })
    }

    /// Names the coordinates. The model keeps the names.
    pub fn with_columns(self, columns: Vec<String>) -> Result<Self> {
        ensure!(
            columns.len() == self.dim(),
            "there are {} names for {} coordinates",
            columns.len(),
            self.dim()
        );
        Ok(Self { columns, ..self })
    }

    /// Marks the inputs as the labelled groups of a table, so that a job warns of
    /// labels that look like mistakes.
    #[must_use]
    pub fn of_groups(self) -> Self {
        Self {
            is_of_groups: true,
            ..self
        }
    }

    /// Whether it was marked by [`Self::of_groups`].
    #[doc(hidden)]
    pub fn is_of_groups(&self) -> bool {
        self.is_of_groups
    }

    /// What each axis of the inputs has been divided by: 1 unless they were standardised.
    #[doc(hidden)]
    pub fn units(&self) -> &[f64] {
        &self.units
    }

    /// The coordinates' names, if they have any.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// Divides each axis by the inputs' mean deviation along it, so that all count alike in the
    /// cost. [`Self::inputs`] and distances are then in those units, and the model in the original ones.
    pub fn standardised(mut self) -> Result<Self> {
        ensure!(
            self.space.is_none(),
            "colours share one unit, so they are not standardised"
        );

        let deviations = self.deviations();
        let units: Vec<f64> = deviations
            .into_iter()
            .map(|deviation| if deviation > 0.0 { deviation } else { 1.0 })
            .collect();
        self.inputs
            .par_iter_mut()
            .for_each(|input| input.measure.divide(&units));
        self.units
            .iter_mut()
            .zip(units)
            .for_each(|(unit, more)| *unit *= more);
        Ok(self)
    }

    fn deviations(&self) -> Vec<f64> {
        let own = |input: &&Input| {
            input
                .measure
                .moments()
                .covariance
                .diagonal()
                .map(|variance| input.weight * variance.sqrt())
        };

        let parts: Vec<DVector<f64>> = self.active().par_iter().map(own).collect();
        parts.into_iter().sum::<DVector<f64>>().data.into()
    }

    /// The axes, from zero, that vary so much less than the widest that they hardly count in the cost.
    #[doc(hidden)]
    pub fn faint_axes(&self) -> Vec<usize> {
        /// An axis this much thinner holds a thousandth of the cost.
        const FAINT: f64 = 1.0 / 30.0;
        let deviations = self.deviations();
        let widest = deviations.iter().copied().fold(0.0, f64::max);
        (0..self.dim())
            .filter(|&axis| {
                self.space.is_none() && deviations[axis] > 0.0 && deviations[axis] < FAINT * widest
            })
            .collect()
    }

    /// The axes, from zero, that are constant in each input, or a linear function of earlier axes. Colours have none.
    #[doc(hidden)]
    pub fn redundant_axes(&self) -> Vec<usize> {
        /// What rounding to four digits leaves of a variance.
        const ROUNDING: f64 = 1e-7;
        if self.space.is_some() {
            return Vec::new();
        }
        let mut left = Matrix::zeros(self.dim(), self.dim());
        for input in self.active() {
            left += input.measure.moments().covariance * input.weight;
        }
        let variances = left.diagonal();
        let mut redundant = Vec::new();
        for axis in 0..self.dim() {
            let column = left.column(axis).clone_owned();
            if column[axis] <= ROUNDING * variances[axis] {
                redundant.push(axis);
            } else {
                left.ger(-column[axis].recip(), &column, &column, 1.0);
            }
        }
        redundant
    }

    /// Other inputs, which are in the same units and columns.
    pub(crate) fn of_others(&self, inputs: Vec<Input>) -> Result<Self> {
        Ok(Self {
            units: self.units.clone(),
            columns: self.columns.clone(),
            ..Self::new(inputs)?
        })
    }

    /// The same inputs under other weights.
    pub(crate) fn reweighted(&self, weights: &[f64]) -> Result<Self> {
        ensure!(
            weights.len() == self.inputs.len(),
            "there are {} weights for {} inputs",
            weights.len(),
            self.inputs.len()
        );
        let mut problem = self.clone();
        for (input, weight) in problem
            .inputs
            .iter_mut()
            .zip(normalised(weights.to_vec(), "input weight")?)
        {
            input.weight = weight;
        }
        Ok(problem)
    }

    /// The inputs, with normalised weights.
    pub fn inputs(&self) -> &[Input] {
        &self.inputs
    }

    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        self.inputs[0].measure.dim()
    }

    /// The numbers of the inputs of positive weight.
    pub(crate) fn active_numbers(&self) -> Vec<usize> {
        let numbers = 0..self.inputs.len();
        numbers
            .filter(|&number| self.inputs[number].weight > 0.0)
            .collect()
    }

    pub(crate) fn active(&self) -> Vec<&Input> {
        self.inputs
            .iter()
            .filter(|input| input.weight > 0.0)
            .collect()
    }
}

/// An input of positive weight, as the frame sees it.
pub(crate) struct Marginal {
    pub weight: f64,
    pub moments: Gaussian,
    /// The frame moved onto the input's own mean. Shifting an input shifts the barycenter and
    /// changes nothing else, so transport runs between centred measures.
    pub centred: Frame,
}

/// The frame: its origin is the barycenter's mean, and its unit the inputs' mean spread.
pub(crate) struct Geometry {
    pub frame: Frame,
    pub marginals: Vec<Marginal>,
    /// The least variance along each axis.
    floor: DVector<f64>,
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

        let deviations: DVector<f64> = weighted()
            .map(|(weight, moments)| {
                moments
                    .covariance
                    .diagonal()
                    .map(|variance| weight * variance.sqrt() / scale)
            })
            .sum();
        let thinnest = deviations
            .iter()
            .copied()
            .filter(|&deviation| deviation > 0.0)
            .fold(1.0, f64::min);
        let own_scale =
            |deviation: f64| deviation.max(1e-3 * thinnest) * (problem.dim() as f64).sqrt();
        Self {
            // Colours share one unit. Other axes each have their own.
            floor: deviations.map(|deviation| {
                (blur * problem.space.map_or(own_scale(deviation), |_| 1.0)).powi(2)
            }),
            marginals: weighted().map(marginal).collect(),
            frame: Frame {
                origin: origin.as_slice().to_vec(),
                scale,
            },
        }
    }

    /// The distance to each input in the data's units, from the squared ones to the centred inputs.
    pub fn distances(&self, centred: &[f64]) -> Vec<f64> {
        let distance = |(centred, marginal): (&f64, &Marginal)| {
            self.frame.scale
                * (centred + marginal.moments.mean.norm_squared())
                    .max(0.0)
                    .sqrt()
        };
        centred.iter().zip(&self.marginals).map(distance).collect()
    }

    pub fn weights(&self) -> Vec<f64> {
        self.marginals
            .iter()
            .map(|marginal| marginal.weight)
            .collect()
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
            .map(|marginal| &marginal.moments.covariance + Matrix::from_diagonal(&self.floor))
            .collect()
    }

    /// The covariance of the Gaussian barycenter.
    pub fn gaussian_barycenter(&self) -> Matrix {
        gaussian_barycenter(&self.covariances(), &self.weights())
    }
}
