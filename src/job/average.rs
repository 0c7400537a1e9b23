//! Averaging photos, wherever they come from: the problem that they pose, and then their looks.
//! The caller trains or drafts the model in between.

use super::recolouring::{Outcome, Sink, Then, may_mix_subjects, recolour_each};
use super::{Event, Listener, Stage, each};
use frbary_core::{Engine, Error, Input, Measure, Model, Problem, Result, RowLabels, Seed};
use frbary_photo::{Album, Look, Matcher, MeasuredPhoto, Mode, Palette, Subjects};
use rayon::prelude::*;

/// What the inputs have in common.
pub(super) enum Grouping {
    Palette,
    /// The problem averages its graded palettes.
    Album(Box<Album>),
    Subjects(Subjects),
    /// The inputs are tables, whose rows have these.
    Labels(RowLabels),
}

impl Grouping {
    pub fn labels(&self) -> Option<&RowLabels> {
        match self {
            Self::Labels(labels) => Some(labels),
            _ => None,
        }
    }
}

/// Gives the look of a photo, by its number.
type Looks<'a> = Box<dyn Fn(usize) -> Result<Look> + Sync + 'a>;

/// Some photos, and how they are averaged.
pub(super) struct Average<'a, 'photo> {
    pub photos: &'a [&'a MeasuredPhoto<'photo>],
    pub matcher: Matcher,
    /// The colours that are taken of each photo.
    pub pool: usize,
    pub seed: Seed,
    pub engine: &'a Engine,
}

/// Gives blank photos no weight, unless nothing else has any.
fn discount_blanks(inputs: &mut [Input], are_blank: &[bool]) {
    let mut pairs = inputs.iter().zip(are_blank);
    if pairs.any(|(input, is_blank)| input.weight > 0.0 && !is_blank) {
        for (input, &is_blank) in inputs.iter_mut().zip(are_blank) {
            if is_blank {
                input.weight = 0.0;
            }
        }
    }
}

impl Average<'_, '_> {
    /// The photo's colours. What else the mode needs is measured too, while the pixels are at hand.
    pub fn measure(&self, photo: &MeasuredPhoto) -> Result<Measure> {
        if self.matcher.mode == Mode::Natural {
            photo.page()?;
        } else if self.matcher.mode == Mode::BySubject && !photo.is_blank()? {
            photo.study(self.matcher.finder()?)?;
        }
        let space = self.matcher.space.unwrap_or_default();
        photo.colours(self.pool, space).map(Measure::Cloud)
    }

    /// The problem of the photos alone, with these `weights`. See [`Self::assemble`] for `known`.
    pub fn pose(
        &self,
        weights: &[f64],
        known: Option<Subjects>,
        listener: Listener,
    ) -> Result<(Problem, Grouping)> {
        let measure = |photo: &&MeasuredPhoto| {
            let found = (self.measure(photo)).and_then(|colours| Ok((colours, photo.is_blank()?)));
            photo.release_pixels();
            found.map_err(|error| error.in_file(photo.name()))
        };
        let (mut inputs, mut are_blank) = (Vec::new(), Vec::new());
        let add = |photo: &&MeasuredPhoto, found: Result<(Measure, bool)>, _: Listener| {
            let (measure, is_blank) = found?;
            inputs.push(Input {
                name: photo.name().display().to_string(),
                weight: weights[inputs.len()],
                measure,
            });
            are_blank.push(is_blank);
            Ok(())
        };
        each(
            Stage::Reading,
            self.photos,
            self.engine,
            listener,
            measure,
            add,
        )?;
        self.assemble(inputs, &are_blank, known)
    }

    /// The problem of `inputs`, among which are the [measured](Self::measure) photos. Subjects that
    /// are `known` from the same photos under other weights are kept, if they still serve.
    pub fn assemble(
        &self,
        mut inputs: Vec<Input>,
        are_blank: &[bool],
        known: Option<Subjects>,
    ) -> Result<(Problem, Grouping)> {
        if self.photos.is_empty() {
            return Ok((Problem::new(inputs)?, Grouping::Palette));
        }
        discount_blanks(&mut inputs, are_blank);
        let weights = Vec::from_iter(inputs.iter().map(|input| input.weight));
        let grouping = match self.matcher.mode {
            Mode::Natural => Grouping::Album(Box::new(self.album(&mut inputs, &weights)?)),
            Mode::BySubject => Grouping::Subjects(self.subjects(&weights, known)?),
            _ => Grouping::Palette,
        };
        let space = self.matcher.space.unwrap_or_default();
        Ok((Problem::new(inputs)?.of_colours(space)?, grouping))
    }

    /// Grades the photos together, and with them the colours of their `inputs`.
    fn album(&self, inputs: &mut [Input], weights: &[f64]) -> Result<Album> {
        let mut pages = Vec::new();
        for (photo, &weight) in self.photos.iter().zip(weights) {
            pages.push((photo.page()?, weight));
            photo.release();
        }
        let album = Album::new(&pages, self.matcher.options, self.engine)?;
        let space = self.matcher.space.unwrap_or_default();
        inputs
            .par_iter_mut()
            .enumerate()
            .try_for_each(|(number, input)| {
                if let Measure::Cloud(colours) = &mut input.measure {
                    *colours = album.graded(number, colours, space)?;
                }
                Ok::<(), Error>(())
            })?;
        Ok(album)
    }

    fn subjects(&self, weights: &[f64], known: Option<Subjects>) -> Result<Subjects> {
        if let Some(mut subjects) = known
            && subjects.reweigh(weights).is_ok()
        {
            return Ok(subjects);
        }
        let mut studies = Vec::new();
        for photo in self.photos {
            let finder = self.matcher.finder()?;
            studies.push(
                (!photo.is_blank()?)
                    .then(|| photo.study(finder))
                    .transpose()?,
            );
        }
        let weighted = studies
            .iter()
            .map(Option::as_ref)
            .zip(weights.iter().copied());
        let space = self.matcher.space.unwrap_or_default();
        Subjects::new(&Vec::from_iter(weighted), space, self.engine)
    }

    fn looks<'a>(&'a self, grouping: &'a Grouping, model: Option<&Model>) -> Result<Looks<'a>> {
        let (seed, engine, options) = (self.seed, self.engine, self.matcher.options);
        match (grouping, model) {
            (Grouping::Album(album), _) => Ok(Box::new(|number| Ok(album.looks()[number].clone()))),
            (_, None) => Err(Error::invalid("only a natural average needs no model")),
            (Grouping::Subjects(subjects), Some(model)) => {
                let parts = model.parts().par_iter();
                let palettes = parts.map(|part| Palette::of_model(&part.model, seed, engine));
                let palettes: Vec<Palette> = palettes.collect::<Result<_>>()?;
                Ok(Box::new(move |number| {
                    subjects.look_among(number, &palettes, options)
                }))
            }
            (_, Some(model)) => {
                let recolourer = self.matcher.to_model(model, seed, engine)?;
                Ok(Box::new(move |number| {
                    recolourer.look(&[recolourer.survey_measured(self.photos[number])?])
                }))
            }
        }
    }

    /// Maps each photo to samples of the `model`, or grades it as its album says, for the `sink`.
    pub fn recolour<S: Sink>(
        &self,
        grouping: &Grouping,
        model: Option<&Model>,
        sink: &S,
        listener: Listener,
        then: Then<S::Output>,
    ) -> Result<()> {
        let mut layouts = Vec::new();
        let then = &mut |number, result: Result<(Outcome, S::Output)>, listener: Listener| {
            if let Ok((outcome, _)) = &result {
                layouts.push((number, outcome.layout.clone()));
            }
            then(number, result, listener)
        };
        let looks = self.looks(grouping, model)?;
        recolour_each(self.photos, looks, sink, self.engine, listener, then)?;

        // The results share one palette, so each can be compared with the one before it.
        layouts.sort_by_key(|entry| entry.0);
        for [(_, last), (number, own)] in layouts.array_windows() {
            if may_mix_subjects(&self.matcher) && own.differs_from(last) {
                listener(Event::SubjectsMixed(self.photos[*number].name()));
            }
        }
        Ok(())
    }
}
