//! Writing the photos that a training job has averaged, with small copies for its report.

use super::average::{Average, Grouping};
use super::event::{Event, Listener};
use super::inputs::file_name;
use super::outputs::PhotoOutput;
use super::photo_files::write_lut;
use super::recolouring::{Outcome, Sink};
use super::report::Comparison;
use frbary_core::{Model, Result};
use frbary_photo::{Look, MeasuredPhoto};
use std::collections::BTreeMap;
use std::sync::OnceLock;

/// For each photo that is written, by its number: where it goes, and the report's copy of it as it was.
pub(super) struct AveragedFiles<'a>(BTreeMap<usize, (&'a PhotoOutput, OnceLock<String>)>);

impl Sink for AveragedFiles<'_> {
    type Output = Comparison;

    fn rounds(&self, _: usize) -> Vec<Vec<usize>> {
        vec![self.0.keys().copied().collect()]
    }

    fn put(
        &self,
        number: usize,
        photo: &MeasuredPhoto,
        look: Look,
    ) -> Result<(Outcome, Comparison)> {
        let before = self.before(number, photo)?;
        let pixels = photo.take()?;
        let regions = Comparison::regions(&look, &pixels.photo, self.0.len())?;
        let (result, outcome) = self.0[&number].0.task.write(pixels, look)?;
        let comparison = Comparison {
            name: file_name(photo.name()),
            before,
            after: Comparison::preview(&result, self.0.len())?,
            regions,
            evidence: outcome.look.evidence(),
        };
        Ok((outcome, comparison))
    }
}

impl<'a> AveragedFiles<'a> {
    pub fn new(outputs: &'a [PhotoOutput]) -> Self {
        let entry = |output: &'a PhotoOutput| (output.photo, (output, OnceLock::new()));
        Self(outputs.iter().map(entry).collect())
    }

    fn before(&self, number: usize, photo: &MeasuredPhoto) -> Result<String> {
        let known = &self.0[&number].1;
        if let Some(before) = known.get() {
            return Ok(before.clone());
        }
        let before = Comparison::preview(&photo.pixels()?.photo, self.0.len())?;
        Ok(known.get_or_init(|| before).clone())
    }

    /// Measures the photos that are still decoded, so that this can run beside the solver.
    pub fn measure_ahead(&self, average: &Average) -> Result<()> {
        for &number in self.0.keys() {
            let photo = average.photos[number];
            if photo.is_decoded() {
                self.before(number, photo)?;
                average.matcher.measure_ahead(photo)?;
            }
        }
        Ok(())
    }

    /// Recolours and writes the photos. Returns the comparisons of those that did not fail.
    pub fn write(
        &self,
        average: &Average,
        grouping: &Grouping,
        model: &Model,
        listener: Listener,
    ) -> Result<Vec<Comparison>> {
        let mut comparisons = Vec::new();
        let then = &mut |number, result: Result<(Outcome, Comparison)>, listener: Listener| {
            let output = self.0[&number].0;
            match result {
                Ok((outcome, comparison)) => {
                    comparisons.push(comparison);
                    listener(Event::Wrote(&output.task.output));
                    for path in &output.luts {
                        write_lut(&outcome.lut, path, output.lut_options, listener)?;
                    }
                }
                Err(error) => listener(Event::Failed(&error)),
            }
            Ok(())
        };
        if !self.0.is_empty() {
            average.recolour(grouping, Some(model), self, listener, then)?;
        }
        Ok(comparisons)
    }
}
