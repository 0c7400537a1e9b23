//! Barycenters of the same inputs under many sets of weights.
//!
//! The most central set is solved in full. The others take over its summaries, its transport plans
//! and its kind of map. Their density is only the start, briefly fitted, if the check can find
//! nothing wrong with that.

use super::check::is_at_floor;
use super::precedent::{Precedent, Shared};
use super::problem::{Input, Problem};
use super::run::Run;
use super::settings::Settings;
use super::solver::Solver;
use crate::density::Engine;
use crate::error::Result;
use crate::measure::{Measure, normalised};
use crate::model::{Method, Model};
use crate::numeric::points::squared_distance;
use crate::numeric::seed::Seed;
use rayon::prelude::*;
use std::sync::Arc;

/// Of the sets that leave out the fewest inputs, the one nearest to all others.
fn central(sets: &[Vec<f64>]) -> Option<usize> {
    let idle = |set: usize| sets[set].iter().filter(|&&weight| weight == 0.0).count();
    let apart = |set: usize| {
        sets.iter()
            .map(|other| squared_distance(&sets[set], other))
            .sum::<f64>()
    };
    let keys = Vec::from_iter((0..sets.len()).map(|set| (idle(set), apart(set))));
    (0..sets.len()).min_by(|&a, &b| {
        keys[a]
            .0
            .cmp(&keys[b].0)
            .then(keys[a].1.total_cmp(&keys[b].1))
    })
}

/// Less work for a network's start.
fn brief(settings: &Settings) -> Settings {
    Settings {
        start_steps: settings.start_steps / 3,
        start_stages: settings.start_stages.div_ceil(2),
        buffer: (settings.buffer / 2).max(1024),
        ..settings.clone()
    }
}

pub(crate) struct Sweep<'a> {
    pub problem: &'a Problem,
    pub method: Method,
    pub settings: Settings,
    pub seed: Seed,
    pub engine: &'a Engine,
}

impl Sweep<'_> {
    /// A grid's steps bring out detail in histograms that is too fine for the check to see.
    fn may_skip_steps(&self) -> bool {
        let is_histogram = |input: &Input| matches!(input.measure, Measure::Histogram(_));
        match self.method {
            Method::Neural => true,
            Method::Grid => !self.problem.inputs().iter().any(is_histogram),
            Method::Gaussian => false,
        }
    }

    fn follow(&self, shared: &Arc<Shared>, weights: &[f64]) -> Result<Model> {
        let problem = self.problem.reweighted(weights)?;
        let is_known = |input: usize| weights[input] == 0.0 || shared.inputs.contains(&input);
        let has_precedent = (0..weights.len()).all(is_known);
        let solver = |settings: Settings| {
            let mut run = Run::new(&problem, settings, self.seed, self.engine.clone())?;
            run.precedent = has_precedent.then(|| Precedent {
                shared: shared.clone(),
                weights: weights.to_vec(),
            });
            Solver::of(&problem, self.method, run)
        };

        if has_precedent && self.may_skip_steps() {
            let brief = solver(brief(&self.settings))?;
            let model = brief.try_finish(brief.start(&mut |_| {}))?;
            if model.verdict().is_some_and(is_at_floor) {
                return Ok(model);
            }
        }
        solver(self.settings.clone())?.run()
    }

    /// A model for each of the `sets` of weights, in their order. `progress` hears how many are done.
    pub fn run(&self, sets: &[Vec<f64>], progress: &mut dyn FnMut(usize)) -> Result<Vec<Model>> {
        let mut sets = sets
            .iter()
            .map(|set| normalised(set.clone(), "input weight"))
            .collect::<Result<Vec<_>>>()?;
        let Some(centre) = central(&sets) else {
            return Ok(Vec::new());
        };
        progress(0);
        let problem = self.problem.reweighted(&sets.remove(centre))?;
        let solver = Solver::new(
            &problem,
            self.method,
            self.settings.clone(),
            self.seed,
            self.engine.clone(),
        )?;
        let first = solver.run()?;
        let shared = Arc::new(solver.shared(&first));

        let mut models = Vec::new();
        progress(1);
        for some in sets.chunks(2 * rayon::current_num_threads()) {
            let found = some.par_iter().map(|weights| self.follow(&shared, weights));
            models.extend(found.collect::<Result<Vec<_>>>()?);
            progress(1 + models.len());
        }
        models.insert(centre, first);
        Ok(models)
    }
}
