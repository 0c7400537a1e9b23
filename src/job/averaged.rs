//! Recolouring the photos that a training job has averaged.

use super::config::Config;
use super::event::{Event, Listener, Stage, each};
use super::inputs::{self, Photos};
use super::outputs::PhotoOutput;
use super::palettes::Grouping;
use super::recolouring::{Looks, Outcome, read_mask, write_lut};
use super::report::Comparison;
use frbary_core::{Engine, Model, Result};
use frbary_photo::{Layout, Photo, Survey};
use std::sync::OnceLock;

/// What is measured of a photo before it changes. None of it needs the model.
#[derive(Clone)]
struct Original {
    preview: String,
    /// Only a shared palette needs one.
    survey: Option<Survey>,
}

pub(super) struct AveragedPhotos<'a> {
    config: &'a Config,
    outputs: &'a [PhotoOutput],
    read: &'a Photos,
    /// For each input, once it has been measured.
    originals: Vec<OnceLock<Original>>,
}

impl<'a> AveragedPhotos<'a> {
    pub fn new(config: &'a Config, outputs: &'a [PhotoOutput], read: &'a Photos) -> Self {
        Self {
            config,
            outputs,
            read,
            originals: vec![OnceLock::new(); config.inputs.len()],
        }
    }

    fn measure(&self, photo: &Photo, input: usize) -> Result<Original> {
        let mut survey = None;
        if matches!(self.read.grouping, Grouping::Palette) {
            let mask = read_mask(self.config.inputs[input].mask.as_deref())?;
            survey = Some(Survey::of_palette(photo, self.config.space, mask.as_ref())?);
        }
        let preview = Comparison::preview(photo, self.outputs.len())?;
        Ok(Original { preview, survey })
    }

    /// Measures the photos that are still in memory, so that this can run beside the solver.
    /// What fails here fails again in [`Self::recolour`], and is reported then.
    pub fn measure_ahead(&self) {
        for &PhotoOutput { input, .. } in self.outputs {
            let measured = self.read.decoded[input].peek(|photo| self.measure(photo, input));
            if let Some(Ok(original)) = measured {
                self.originals[input].get_or_init(|| original);
            }
        }
    }

    fn recolour_one(
        &self,
        output: &PhotoOutput,
        looks: &Looks,
    ) -> Result<(Comparison, Outcome, Layout)> {
        let PhotoOutput { input, task, .. } = output;
        let held = &self.read.decoded[*input];
        let mut photo = held.take_or_read(&task.source, self.config.include_borders)?;
        let original = match self.originals[*input].get() {
            Some(original) => original.clone(),
            None => self.measure(&photo, *input)?,
        };

        let look = looks.of(*input, original.survey.as_slice())?;
        let change_mask = read_mask(self.config.inputs[*input].change_mask.as_deref())?;
        let regions = Comparison::regions(&look, &photo, self.outputs.len())?;
        let outcome = task.finish(&mut photo, &look, change_mask.as_ref())?;
        let comparison = Comparison {
            name: inputs::file_name(&task.source),
            before: original.preview,
            after: Comparison::preview(&photo, self.outputs.len())?,
            regions,
            evidence: outcome.evidence,
        };
        Ok((comparison, outcome, Layout::new(&photo)))
    }

    /// Maps every photo to samples of the model, or grades it as its album says, and writes it.
    /// Returns previews of those that did not fail.
    pub fn recolour(
        &self,
        model: &Model,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Vec<Comparison>> {
        let mut comparisons = Vec::new();
        if self.outputs.is_empty() {
            return Ok(comparisons);
        }
        let looks = Looks::new(&self.read.grouping, model, self.config, engine)?;
        let mut last = None;
        each(
            Stage::Recolouring,
            self.outputs,
            engine,
            listener,
            |output| self.recolour_one(output, &looks),
            |output, result, listener| {
                match result {
                    Ok((comparison, outcome, layout)) => {
                        comparisons.push(comparison);
                        output.task.announce(&outcome, listener);
                        if let Some(path) = &output.lut {
                            write_lut(&outcome.lut, path, listener)?;
                        }
                        if matches!(looks, Looks::Transported(_))
                            && last.as_ref().is_some_and(|last| layout.differs_from(last))
                        {
                            listener(Event::SubjectsMixed(&output.task.source));
                        }
                        last = Some(layout);
                    }
                    Err(error) => listener(Event::Failed(&error.in_file(&output.task.source))),
                }
                Ok(())
            },
        )?;
        Ok(comparisons)
    }
}
