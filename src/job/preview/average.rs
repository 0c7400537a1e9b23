//! Previews of an average, which share their work between sets of weights.

use super::proof::SWATCH_COLOURS;
use super::{Mode, Preview, Previewer, Proof, Swatch, preview_each};
use crate::job::palettes::{Grouping, discount_blanks};
use crate::job::parts::{Label, moments};
use crate::job::recolouring::Looks;
use crate::job::{Config, Event, Listener, Stage, cautions};
use frbary_core::{
    Engine, Input, Measure, Model, Part, Problem, Result, Seed, Sweep, SweepMemory, ensure,
};
use frbary_photo::{Album, Layout, LookOptions, Subjects, Survey, tint};
use rayon::prelude::*;
use std::sync::{Arc, Weak};

/// The work done for one list of photos.
#[derive(Default)]
pub(super) struct Memory {
    photos: Vec<Weak<Proof>>,
    palette: SweepMemory,
    /// With the work on each one's barycenter.
    subjects: Option<(Subjects, Vec<SweepMemory>)>,
}

fn weights_of(problem: &Problem) -> Vec<f64> {
    problem.inputs().iter().map(|input| input.weight).collect()
}

fn problem_of(photos: &[Arc<Proof>], weights: &[f64], config: &Config) -> Result<Problem> {
    let mut inputs = Vec::new();
    for (photo, &weight) in photos.iter().zip(weights) {
        inputs.push(Input {
            name: photo.name().display().to_string(),
            weight,
            measure: Measure::Cloud(photo.colours.clone()),
        });
    }
    let are_blank = Vec::from_iter(photos.iter().map(|photo| photo.is_blank()));
    discount_blanks(&mut inputs, &are_blank);
    Problem::new(inputs)?.of_colours(config.space)
}

fn barycenter(
    problem: &Problem,
    memory: &mut SweepMemory,
    config: &Config,
    engine: &Engine,
) -> Result<Model> {
    let sweep = Sweep {
        problem,
        method: config.method,
        settings: config.settings(problem.dim(), problem.inputs().len())?,
        seed: Seed(config.seed),
        engine,
    };
    sweep.next(&weights_of(problem), memory)
}

/// The shared palette, or each subject's.
fn swatches(model: &Model, engine: &Engine) -> Result<Vec<Swatch>> {
    let colours = |model: &Model| model.sample(SWATCH_COLOURS, Seed(0), engine);
    if model.parts().is_empty() {
        return Ok(vec![Swatch::new(&colours(model), None)?]);
    }
    let parts = model.parts().par_iter().enumerate();
    parts
        .map(|(subject, part)| Swatch::new(&colours(&part.model), Some(tint(subject))))
        .collect()
}

impl Memory {
    /// Forgets what was done for other `photos` than these.
    fn keep_for(&mut self, photos: &[Arc<Proof>]) {
        if !photos
            .iter()
            .map(Arc::as_ptr)
            .eq(self.photos.iter().map(Weak::as_ptr))
        {
            *self = Self {
                photos: photos.iter().map(Arc::downgrade).collect(),
                ..Self::default()
            };
        }
    }

    /// The subjects of the `photos`, whose palettes are the inputs of `problem`, and a model with a part for each.
    fn by_subject(
        &mut self,
        photos: &[Arc<Proof>],
        problem: &Problem,
        config: &Config,
        engine: &Engine,
        listener: Listener,
    ) -> Result<(Subjects, Model)> {
        let weights = weights_of(problem);
        if let Some((subjects, _)) = &mut self.subjects
            && subjects.reweigh(&weights).is_err()
        {
            self.subjects = None;
        }
        let (subjects, memories) = match &mut self.subjects {
            Some(known) => known,
            unknown => {
                let studies = photos.iter().map(|photo| photo.study.get()).zip(weights);
                let subjects = Subjects::new(&Vec::from_iter(studies), config.space, engine)?;
                let memories =
                    Vec::from_iter((0..subjects.count()).map(|_| SweepMemory::default()));
                unknown.insert((subjects, memories))
            }
        };

        let labels = Label::of_subjects(subjects, problem, config)?;
        let mut parts = Vec::new();
        let at_once = rayon::current_num_threads();
        for (some, memories) in labels.chunks(at_once).zip(memories.chunks_mut(at_once)) {
            listener(Event::Progress {
                stage: Stage::Barycenters,
                done: parts.len(),
                total: labels.len(),
            });
            let found = some.par_iter().zip(memories).map(|(label, memory)| {
                let model = barycenter(&label.problem, memory, config, engine)?;
                Ok(Part::new(label.name.clone(), label.share, model))
            });
            parts.extend(found.collect::<Result<Vec<_>>>()?);
        }
        let model = moments(problem, config, engine)?.with_parts(parts)?;
        Ok((subjects.clone(), model))
    }
}

impl Previewer {
    /// Averages the `photos` with these `weights`. `show` gets each one's number and preview,
    /// starting with number `first`. Returns the palettes that were learnt; a natural grade needs none.
    pub fn average(
        &mut self,
        (photos, first): (&[Arc<Proof>], usize),
        weights: &[f64],
        mode: Mode,
        engine: &Engine,
        listener: Listener,
        show: &mut dyn FnMut(usize, Preview),
    ) -> Result<Vec<Swatch>> {
        ensure!(
            weights.len() == photos.len(),
            "there are {} weights for {} photos",
            weights.len(),
            photos.len()
        );
        self.memory.keep_for(photos);
        let config = &Config::default();
        let problem = problem_of(photos, weights, config)?;
        let mut layouts = vec![None; photos.len()];
        let then = |index: usize, preview: Preview, listener: Listener| {
            preview.outcome.announce(photos[index].name(), listener);
            if mode == Mode::Palette {
                layouts[index] = Some(preview.layout());
            }
            show(index, preview);
        };

        let (grouping, model) = match mode {
            Mode::Natural => {
                let pages = photos.iter().map(|photo| photo.page.clone());
                let pages = Vec::from_iter(pages.zip(weights_of(&problem)));
                let album = Album::new(&pages, LookOptions::default(), engine)?;
                let look_of = |index: usize| Ok(album.looks()[index].clone());
                preview_each(photos, first, look_of, engine, listener, then)?;
                return Ok(Vec::new());
            }
            Mode::Palette => {
                listener(Event::Progress {
                    stage: Stage::Barycenters,
                    done: 0,
                    total: 1,
                });
                let model = barycenter(&problem, &mut self.memory.palette, config, engine)?;
                (Grouping::Palette, model)
            }
            Mode::BySubject => {
                self.study(&Vec::from_iter(photos), engine, listener)?;
                let memory = &mut self.memory;
                let (subjects, model) =
                    memory.by_subject(photos, &problem, config, engine, listener)?;
                (Grouping::Subjects(subjects), model)
            }
        };
        for caution in cautions::of_model(&model) {
            listener(Event::Warning(caution));
        }

        let looks = Looks::new(&grouping, &model, config, engine)?;
        let look_of = |index: usize| {
            let survey = photos[index].palette.clone().map(Survey::from);
            looks.of(index, survey.as_slice())
        };
        preview_each(photos, first, look_of, engine, listener, then)?;
        tell_of_mixed_subjects(photos, &layouts, listener);
        swatches(&model, engine)
    }
}

/// Compares the layout of each result with that of the one before it, as the job does.
fn tell_of_mixed_subjects(photos: &[Arc<Proof>], layouts: &[Option<Layout>], listener: Listener) {
    for (photo, pair) in photos.iter().skip(1).zip(layouts.windows(2)) {
        if let [Some(last), Some(own)] = pair
            && own.differs_from(last)
        {
            listener(Event::SubjectsMixed(photo.name()));
        }
    }
}
