//! The page as the source of photos, and as the place of their results at screen size.
//!
//! Each photo is measured once, at full size, and goes the same way as a job's. So a preview of a
//! transfer has the very look that the job would apply. The barycenters of an average are only
//! [drafts](frbary_core::Sweep::draft), which are near the job's and not the same.

mod drafts;
mod open_photo;

pub use open_photo::{OpenPhoto, Preview, Scale, Swatch};

use super::average::{Average, Grouping};
use super::recolouring::{Outcome, Sink};
use super::weights::finder_for;
use super::{Config, Event, Listener, Target};
use drafts::Drafts;
use frbary_core::{Engine, Result, Seed, ensure};
use frbary_photo::{Look, LookOptions, Matcher, MeasuredPhoto, Mode, SubjectFinder};
use std::path::PathBuf;
use std::sync::Arc;

/// The photos on the page, and the number of the one that is shown large.
type Shown<'a> = (&'a [Arc<OpenPhoto>], usize);

impl Sink for Shown<'_> {
    type Output = Preview;

    /// The large photo goes first, and alone.
    fn rounds(&self, count: usize) -> Vec<Vec<usize>> {
        let (large, rest) = (0..count).partition(|&number| number == self.1);
        vec![large, rest]
    }

    fn put(&self, number: usize, _: &MeasuredPhoto, look: Look) -> Result<(Outcome, Preview)> {
        Preview::new(&self.0[number], look, number == self.1)
    }
}

/// Hands each preview to `show`, and reports those that fail.
fn showing(
    show: &mut dyn FnMut(usize, Preview),
) -> impl FnMut(usize, Result<(Outcome, Preview)>, Listener) -> Result<()> {
    |number, result, listener| {
        match result {
            Ok((_, preview)) => show(number, preview),
            Err(error) => listener(Event::Failed(&error)),
        }
        Ok(())
    }
}

/// Makes previews, and keeps the work that later ones can share.
pub struct Previewer {
    /// It outlives the engines of single previews, which may be cancelled.
    engine: Engine,
    subject_weights: Option<PathBuf>,
    finder: Option<SubjectFinder>,
    drafts: Drafts,
}

impl Previewer {
    /// The network that finds subjects runs on `engine`. Without `subject_weights`, they are fetched at need.
    pub fn new(engine: Engine, subject_weights: Option<PathBuf>) -> Self {
        Self {
            engine,
            subject_weights,
            finder: None,
            drafts: Drafts::default(),
        }
    }

    fn matcher(&mut self, mode: Mode, engine: &Engine, listener: Listener) -> Result<Matcher> {
        if self.finder.is_none() {
            let finder = finder_for(mode, self.subject_weights.as_deref(), engine, listener)?;
            self.finder = finder.map(|finder| finder.on(&self.engine));
        }
        Ok(Matcher {
            mode,
            options: LookOptions::default(),
            space: None,
            finder: self.finder.clone(),
        })
    }

    /// Averages the `photos` with these `weights`. `show` gets each one's number and preview,
    /// starting with number `first`. Returns the palettes that were learnt; a natural grade needs none.
    pub fn average(
        &mut self,
        (photos, first): (&[Arc<OpenPhoto>], usize),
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
        let average = Average {
            photos: &Vec::from_iter(photos.iter().map(|photo| &photo.measured)),
            matcher: self.matcher(mode, engine, listener)?,
            pool: OpenPhoto::pool()?,
            seed: Seed(Config::default().seed),
            engine,
        };
        let known = self.drafts.subjects_for(photos, weights, mode);
        let (problem, grouping) = average.pose(weights, known, listener)?;
        let model = self.drafts.model(&problem, &grouping, engine, listener)?;
        let then = &mut showing(show);
        average.recolour(&grouping, model.as_ref(), &(photos, first), listener, then)?;

        match (&grouping, &model) {
            (_, None) => Ok(Vec::new()),
            (Grouping::Subjects(_), Some(model)) => (model.parts().iter())
                .map(|part| Swatch::of_subject(part, engine))
                .collect(),
            (_, Some(model)) => Ok(vec![Swatch::of_model(model, engine)?]),
        }
    }

    /// Matches the `photos` to a `target`. `show` gets each one's number and preview, starting with number `first`.
    pub fn transfer(
        &mut self,
        (photos, first): (&[Arc<OpenPhoto>], usize),
        target: &Arc<OpenPhoto>,
        mode: Mode,
        engine: &Engine,
        listener: Listener,
        show: &mut dyn FnMut(usize, Preview),
    ) -> Result<()> {
        let matcher = self.matcher(mode, engine, listener)?;
        let target = match target.table.clone() {
            Some(table) => {
                let through = matcher.to_table(table);
                let through = through.map_err(|error| error.in_file(target.name()))?;
                listener(Event::TakenForTable(target.name()));
                through.into()
            }
            None => Target::of_photo(&target.measured, &matcher)?,
        };
        let measured = Vec::from_iter(photos.iter().map(|photo| &photo.measured));
        let then = &mut showing(show);
        target.transfer(&measured, false, &(photos, first), engine, listener, then)
    }
}
