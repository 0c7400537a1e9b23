//! Barycenters of the same inputs under many sets of weights.
//!
//! The most central set is solved in full. The others take over its summaries, its transport plans
//! and its kind of map. Their density is only the start, briefly fitted, if the check can find
//! nothing wrong with that.

use super::check::is_at_floor;
use super::solver::Solver;
use crate::density::Engine;
use crate::error::Result;
use crate::measure::normalised;
use crate::model::{Method, Model};
use crate::numeric::points::squared_distance;
use crate::numeric::seed::Seed;
use crate::problem::Problem;
use crate::problem::Run;
use crate::problem::Settings;
use crate::problem::SharedWork;
use rayon::prelude::*;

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

/// Barycenters of the same inputs under many sets of weights, which share most of their work.
pub struct Sweep<'a> {
    /// The inputs. Their own weights are not used.
    pub problem: &'a Problem,
    /// The kind of the models.
    pub method: Method,
    /// The settings of every run.
    pub settings: Settings,
    /// The seed of every run.
    pub seed: Seed,
    /// Where the networks run.
    pub engine: &'a Engine,
}

/// What [`Sweep::draft`] keeps between calls. It is for one list of inputs and one method.
#[derive(Default)]
pub struct SweepMemory(Option<SharedWork>);

/// The model of a solver's start.
fn started(solver: &Solver) -> Result<Model> {
    solver.try_finish(solver.start(&mut |_| {}))
}

impl Sweep<'_> {
    fn solver<'a>(
        &self,
        problem: &'a Problem,
        settings: Settings,
        shared: Option<&'a SharedWork>,
    ) -> Result<Solver<'a>> {
        let mut run = Run::new(problem, settings, self.seed, self.engine.clone())?;
        run.shared = shared;
        Solver::of(self.method, run)
    }

    /// The model for one more set of `weights`.
    fn follow(&self, shared: &SharedWork, may_skip_steps: bool, weights: &[f64]) -> Result<Model> {
        let problem = self.problem.reweighted(weights)?;
        if !shared.covers(&problem) {
            return self.solver(&problem, self.settings.clone(), None)?.run();
        }
        if may_skip_steps {
            let model = started(&self.solver(&problem, brief(&self.settings), Some(shared))?)?;
            if model.verdict().is_some_and(is_at_floor) {
                return Ok(model);
            }
        }
        self.solver(&problem, self.settings.clone(), Some(shared))?
            .run()
    }

    /// For previews: the model for one set of `weights`, which is only the start, briefly fitted.
    /// It takes over the work of earlier drafts, unless the check then finds fault and new plans could help.
    #[doc(hidden)]
    pub fn draft(&self, weights: &[f64], memory: &mut SweepMemory) -> Result<Model> {
        let problem = self.problem.reweighted(weights)?;
        if let Some(shared) = &memory.0
            && shared.covers(&problem)
        {
            let model = started(&self.solver(&problem, brief(&self.settings), Some(shared))?)?;
            // The plan between two inputs is the same under any weights.
            if shared.inputs.len() <= 2 || model.verdict().is_some_and(is_at_floor) {
                return Ok(model);
            }
        }
        let solver = self.solver(&problem, brief(&self.settings), None)?;
        let model = started(&solver)?;
        memory.0 = Some(solver.shared_work(&model));
        Ok(model)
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
        let solver = self.solver(&problem, self.settings.clone(), None)?;
        let first = solver.run()?;
        let shared = solver.shared_work(&first);
        let may_skip_steps = solver.may_skip_steps();

        let mut models = Vec::new();
        progress(1);
        for some in sets.chunks(2 * rayon::current_num_threads()) {
            let found = some
                .par_iter()
                .map(|weights| self.follow(&shared, may_skip_steps, weights));
            models.extend(found.collect::<Result<Vec<_>>>()?);
            progress(1 + models.len());
        }
        models.insert(centre, first);
        Ok(models)
    }
}
