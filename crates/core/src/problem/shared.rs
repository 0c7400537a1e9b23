//! The work of one run that later runs on the same inputs, under other weights, take over.

use super::inputs::Problem;
use crate::maps::MapVerdict;
use crate::measure::Summary;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use crate::transport::Coupling;
use std::sync::Arc;

pub(crate) struct SharedWork {
    /// The unit of the first run's frame.
    pub scale: f64,
    /// The numbers of its inputs of positive weight, and their summaries.
    pub inputs: Vec<usize>,
    pub summaries: Vec<Summary>,
    /// Of the summaries, if it needed that.
    pub coupling: Option<Arc<Coupling>>,
    /// The kind of its maps, if they passed their check.
    pub maps: Option<MapVerdict>,
}

impl SharedWork {
    /// Whether it has every input that counts in `problem`.
    pub fn covers(&self, problem: &Problem) -> bool {
        let mut inputs = problem.inputs().iter().enumerate();
        inputs.all(|(index, input)| input.weight == 0.0 || self.inputs.contains(&index))
    }

    /// Of the inputs that count in `problem`, in a frame of this `scale`.
    pub fn summaries(&self, problem: &Problem, scale: f64) -> Vec<Summary> {
        let mut summaries = Vec::new();
        for (&input, summary) in self.inputs.iter().zip(&self.summaries) {
            if problem.inputs()[input].weight > 0.0 {
                summaries.push(summary.scaled(self.scale / scale));
            }
        }
        summaries
    }

    /// Draws of `problem`'s barycenter in a frame of this `scale`. For two inputs they are as good
    /// as a new coupling's, and for more the nearer so, the nearer the weights are to the first run's.
    pub fn draw(
        &self,
        problem: &Problem,
        scale: f64,
        blend: f64,
        count: usize,
        seed: Seed,
    ) -> Option<Points<f32>> {
        let weights = self
            .inputs
            .iter()
            .map(|&input| problem.inputs()[input].weight * self.scale / scale);
        let coupling = self.coupling.as_ref()?;
        Some(coupling.draw(
            &self.summaries,
            &Vec::from_iter(weights),
            blend,
            count,
            seed,
        ))
    }
}
