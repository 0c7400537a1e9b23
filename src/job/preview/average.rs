//! Previews of an average, which share their work between sets of weights.

use super::proof::SWATCH_COLOURS;
use super::{Mode, Preview, Previewer, Proof, Swatch, preview_each};
use crate::job::palettes::discount_blanks;
use crate::job::parts::{Label, moments};
use crate::job::recolouring::Looks;
use crate::job::{Config, Event, Listener, Stage};
use frbary_core::{
    Engine, Input, Measure, Model, Part, Preset, Problem, Result, Seed, Srgb, Sweep, SweepMemory,
    ensure,
};
use frbary_photo::{Album, Layout, Palette, Recolourer, Subjects, Survey, tint};
use rayon::prelude::*;
use std::sync::{Arc, Weak};

/// The work done for one list of photos.
#[derive(Default)]
pub(super) struct Memory {
    photos: Vec<Weak<Proof>>,
    palette: Drafts,
    /// With the work on each one's barycenter.
    subjects: Option<(Subjects, Vec<Drafts>)>,
}

/// One barycenter, under these `weights`.
#[derive(Clone)]
struct Draft {
    weights: Vec<f64>,
    model: Model,
    palette: Palette,
    swatch: Swatch,
}

/// The work on the barycenters of some inputs.
#[derive(Default)]
struct Drafts {
    shared: SweepMemory,
    last: Option<Draft>,
}

impl Drafts {
    /// For `problem`'s weights. Its swatch gets this `tint`.
    fn draft(
        &mut self,
        problem: &Problem,
        tint: Option<Srgb>,
        config: &Config,
        engine: &Engine,
    ) -> Result<Draft> {
        let weights = weights_of(problem);
        if let Some(last) = &self.last
            && last.weights == weights
        {
            return Ok(last.clone());
        }
        let seed = Seed(config.seed);
        let sweep = Sweep {
            problem,
            method: config.method,
            settings: config.settings(problem.dim(), weights.len())?,
            seed,
            engine,
        };
        let model = sweep.draft(&weights, &mut self.shared)?;
        let draft = Draft {
            weights,
            palette: Palette::of_model(&model, seed, engine)?,
            swatch: Swatch::new(&model.sample(SWATCH_COLOURS, seed, engine), tint)?,
            model,
        };
        // What a cancelled run has left may be cut short.
        engine.proceed()?;
        Ok(self.last.insert(draft).clone())
    }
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

    /// The looks of the `photos`, whose palettes are the inputs of `problem`, and each subject's swatch.
    fn by_subject(
        &mut self,
        photos: &[Arc<Proof>],
        problem: &Problem,
        engine: &Engine,
        listener: Listener,
    ) -> Result<(Looks<'_>, Vec<Swatch>)> {
        // A subject has few colours, which a smaller network can hold.
        let config = &Config {
            preset: Preset::Fast,
            ..Config::default()
        };
        let weights = weights_of(problem);
        if let Some((subjects, _)) = &mut self.subjects
            && subjects.reweigh(&weights).is_err()
        {
            self.subjects = None;
        }
        let (subjects, drafts) = match &mut self.subjects {
            Some(known) => known,
            unknown => {
                let studies = photos.iter().map(|photo| photo.study.get()).zip(weights);
                let subjects = Subjects::new(&Vec::from_iter(studies), config.space, engine)?;
                let drafts = Vec::from_iter((0..subjects.count()).map(|_| Drafts::default()));
                unknown.insert((subjects, drafts))
            }
        };

        tell_of_learning(listener);
        let labels = Label::of_subjects(subjects, problem, config)?;
        let found = drafts.par_iter_mut().enumerate().map(|(subject, drafts)| {
            drafts.draft(
                &labels[subject].problem,
                Some(tint(subject)),
                config,
                engine,
            )
        });
        let found: Vec<Draft> = found.collect::<Result<_>>()?;
        let (mut parts, mut palettes, mut swatches) = (Vec::new(), Vec::new(), Vec::new());
        for (label, draft) in labels.into_iter().zip(found) {
            parts.push(Part::new(label.name, label.share, draft.model));
            palettes.push(draft.palette);
            swatches.push(draft.swatch);
        }
        let model = moments(problem, config, engine)?.with_parts(parts)?;
        let looks = Looks::BySubject {
            subjects,
            palettes,
            whole: Palette::of_model(&model, Seed(config.seed), engine)?,
            options: config.recolour,
        };
        Ok((looks, swatches))
    }
}

fn tell_of_learning(listener: Listener) {
    listener(Event::Progress {
        stage: Stage::Barycenters,
        done: 0,
        total: 1,
    });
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

        let album;
        let (looks, swatches) = match mode {
            Mode::Palette => {
                tell_of_learning(listener);
                let draft = self.memory.palette.draft(&problem, None, config, engine)?;
                let recolourer = Recolourer::to_palette(draft.palette, config.recolour);
                (Looks::Transported(Box::new(recolourer)), vec![draft.swatch])
            }
            Mode::BySubject => {
                self.study(&Vec::from_iter(photos), engine, listener)?;
                self.memory.by_subject(photos, &problem, engine, listener)?
            }
            Mode::Natural => {
                let pages = photos.iter().map(|photo| photo.page.clone());
                let pages = Vec::from_iter(pages.zip(weights_of(&problem)));
                album = Album::new(&pages, config.recolour, engine)?;
                (Looks::Graded(&album), Vec::new())
            }
        };
        let look_of = |index: usize| {
            let survey = photos[index].palette.clone().map(Survey::from);
            looks.of(index, survey.as_slice())
        };
        preview_each(photos, first, look_of, engine, listener, then)?;
        tell_of_mixed_subjects(photos, &layouts, listener);
        Ok(swatches)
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
