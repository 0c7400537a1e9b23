//! Drafts of an average's model, which share their work between sets of weights.

use super::OpenPhoto;
use crate::job::average::Grouping;
use crate::job::parts::{Label, moments};
use crate::job::{Config, Listener, Stage, progress};
use frbary_core::{Engine, Model, Part, Preset, Problem, Result, Seed, Sweep, SweepMemory};
use frbary_photo::{Mode, Subjects};
use rayon::prelude::*;
use std::sync::{Arc, Weak};

/// The work on one barycenter, and its last model with the weights of that.
#[derive(Default)]
struct Draft {
    shared: SweepMemory,
    last: Option<(Vec<f64>, Model)>,
}

impl Draft {
    fn model(&mut self, problem: &Problem, config: &Config, engine: &Engine) -> Result<Model> {
        let weights = Vec::from_iter(problem.inputs().iter().map(|input| input.weight));
        if let Some((known, model)) = &self.last
            && *known == weights
        {
            return Ok(model.clone());
        }
        let sweep = Sweep {
            problem,
            method: config.method,
            settings: config.settings(problem.dim(), weights.len())?,
            seed: Seed(config.seed),
            engine,
        };
        let model = sweep.draft(&weights, &mut self.shared)?;
        self.last = Some((weights, model.clone()));
        Ok(model)
    }
}

/// The work done for one list of photos.
#[derive(Default)]
pub(super) struct Drafts {
    photos: Vec<Weak<OpenPhoto>>,
    palette: Draft,
    /// With the work on each one's barycenter.
    subjects: Option<(Subjects, Vec<Draft>)>,
    /// Which photos had weight when those were found.
    counted: Vec<bool>,
}

impl Drafts {
    /// The subjects that an earlier draft found, if `mode` needs them. They are forgotten once other
    /// photos have weight, and so is all work on other `photos` than these.
    pub fn subjects_for(
        &mut self,
        photos: &[Arc<OpenPhoto>],
        weights: &[f64],
        mode: Mode,
    ) -> Option<Subjects> {
        if !(photos.iter().map(Arc::as_ptr)).eq(self.photos.iter().map(Weak::as_ptr)) {
            *self = Self::default();
            self.photos = photos.iter().map(Arc::downgrade).collect();
        }
        if mode != Mode::BySubject {
            return None;
        }
        let counted = Vec::from_iter(weights.iter().map(|&weight| weight > 0.0));
        if counted != self.counted {
            (self.subjects, self.counted) = (None, counted);
        }
        self.subjects.as_ref().map(|known| known.0.clone())
    }

    /// A draft of the model for `problem`. An album needs none.
    pub fn model(
        &mut self,
        problem: &Problem,
        grouping: &Grouping,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Option<Model>> {
        if matches!(grouping, Grouping::Album(_)) {
            return Ok(None);
        }
        progress(Stage::Barycenters, 0, 1, listener);
        let mut config = Config::default();
        let Grouping::Subjects(subjects) = grouping else {
            return self.palette.model(problem, &config, engine).map(Some);
        };

        // A subject has few colours, which a smaller network can hold.
        config.preset = Preset::Fast;
        let (_, drafts) = self
            .subjects
            .get_or_insert_with(|| (subjects.clone(), Vec::new()));
        drafts.resize_with(subjects.count(), Draft::default);
        let labels = Label::of_subjects(subjects, problem, &config)?;
        let parts = drafts.par_iter_mut().zip(labels).map(|(draft, label)| {
            let model = draft.model(&label.problem, &config, engine)?;
            Ok(Part::new(label.name, label.share, model))
        });
        let parts = parts.collect::<Result<_>>()?;
        moments(problem, &config, engine)?
            .with_parts(parts)
            .map(Some)
    }
}
