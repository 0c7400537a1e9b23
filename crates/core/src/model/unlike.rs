//! Models of inputs that hold different things: they keep their shares, or go label by label.

use super::{Content, Model, Part};
use crate::error::{Result, ensure};
use crate::maps::{Gaps, MapOptions};
use crate::numeric::points::Points;

/// The place of the input called `name` among those of a `part` that aligns its label.
fn place_in(part: &Part, name: &str) -> Option<usize> {
    let inputs = &part.model.provenance.inputs;
    inputs
        .iter()
        .position(|input| input.name == name)
        .filter(|_| inputs.len() > 1)
}

/// Parts know their inputs by name.
pub(crate) fn check_distinct<'a>(names: impl Iterator<Item = &'a str>) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    for name in names {
        ensure!(
            seen.insert(name),
            "two inputs are called {name:?}; to align within labels, train with a name for each"
        );
    }
    Ok(())
}

impl Model {
    /// If the maps let each input keep its own shares, a row for each input with its share of each cluster.
    pub fn shares(&self) -> Option<&Points> {
        self.shares.as_ref()
    }

    /// If rows are aligned within labels, the heading of the labels' column. Each label is one of
    /// the [parts](Self::parts), and [`Self::map_of`] gives only an input's overall shift.
    pub fn within(&self) -> Option<&str> {
        self.within.as_deref()
    }

    /// The same inputs and maps, with the density of `other`. It has converged if both have.
    pub fn with_density_of(mut self, other: Self) -> Result<Self> {
        ensure!(
            other.units == self.units && other.parts().is_empty() && self.parts().is_empty(),
            "the density has other coordinates than the maps, or one of them has parts"
        );
        self.verdict = other.verdict;
        if let Some(verdict) = &mut self.verdict {
            verdict.maps_pass = self.provenance.converged;
        }
        self.provenance.converged &= other.provenance.converged;
        self.provenance.iterations = other.provenance.iterations;
        Ok(Self {
            frame: other.frame,
            content: other.content,
            ..self
        })
    }

    /// Gives each input the verdict of the label in which it is furthest from the others. Its
    /// distance becomes that within labels, after its shift.
    pub(super) fn judge_within_labels(&mut self) {
        let Content::Parts(parts, _) = &self.content else {
            return;
        };
        for (input, stored) in self.provenance.inputs.iter_mut().zip(&mut self.maps) {
            let (mut squares, mut weight) = (0.0, 0.0);
            for part in parts {
                let (Some(place), Some(stored)) = (place_in(part, &input.name), stored.as_mut())
                else {
                    continue;
                };
                let verdict = part.model.map_verdict(place).copied();
                let [old, new] = [stored.verdict, verdict].map(|verdict| verdict?.gaps);
                if new.is_some() && Gaps::worse(old, new) == new {
                    stored.verdict = verdict;
                }
                let own = &part.model.provenance.inputs[place];
                squares += part.share * own.weight * own.distance.unwrap_or(0.0).powi(2);
                weight += part.share * own.weight;
            }
            if let Some(distance) = input.distance.as_mut().filter(|_| weight > 0.0) {
                *distance = distance.hypot((squares / weight).sqrt());
            }
        }
    }

    /// Whether the rows of this `input` and `label` have a map of their own, beyond the input's overall shift.
    #[doc(hidden)]
    pub fn aligns_label(&self, input: usize, label: &str) -> bool {
        self.route(input, label).is_some()
    }

    /// The number of the part, and the input's place in it.
    fn route(&self, input: usize, label: &str) -> Option<(usize, usize)> {
        let part = self.parts().iter().position(|part| part.name == label)?;
        Some((
            part,
            place_in(
                &self.parts()[part],
                &self.provenance.inputs.get(input)?.name,
            )?,
        ))
    }

    /// As [`Self::map_groups`], for a model that aligns [within](Self::within) `labels`. A row whose
    /// label is rare, new, or in its own input alone gets only that input's overall shift.
    pub fn map_within(
        &self,
        points: &Points,
        inputs: &[usize],
        labels: &[&str],
        first: usize,
        options: MapOptions,
    ) -> Result<Points> {
        options.check()?;
        self.check_labels(points, labels)?;
        let whole_way = MapOptions {
            strength: 1.0,
            ..options
        };
        ensure!(
            inputs.len() == points.len(),
            "there are {} groups for {} rows",
            inputs.len(),
            points.len()
        );
        let mut moved = points.clone();
        let mut order = Vec::from_iter(0..points.len());
        order.sort_by_key(|&row| (inputs[row], labels[row]));
        for rows in order.chunk_by(|&a, &b| (inputs[a], labels[a]) == (inputs[b], labels[b])) {
            let shift = self.map_of(inputs[rows[0]])?;
            match self.route(inputs[rows[0]], labels[rows[0]]) {
                Some((part, place)) => {
                    let own = self.parts()[part].model.map_of(place)?;
                    shift.move_rows_through(own, &mut moved, rows, first, whole_way)?;
                }
                None => shift.move_rows(&mut moved, rows, first, whole_way)?,
            }
        }
        if options.strength < 1.0 {
            for (y, x) in moved.values_mut().iter_mut().zip(points.values()) {
                *y = x + options.strength * (*y - x);
            }
        }
        Ok(moved)
    }

    fn check_labels(&self, points: &Points, labels: &[&str]) -> Result<()> {
        ensure!(
            self.within.is_some(),
            "the model was not trained within labels"
        );
        check_distinct(
            self.provenance
                .inputs
                .iter()
                .map(|input| input.name.as_str()),
        )?;
        ensure!(
            labels.len() == points.len(),
            "there are {} labels for {} rows",
            labels.len(),
            points.len()
        );
        Ok(())
    }

    /// As [`Self::map_to`], for a model that aligns [within](Self::within) `labels`. A point whose
    /// label the `input` has no map for only has that input's overall shift taken off.
    pub fn map_to_within(&self, points: &Points, input: usize, labels: &[&str]) -> Result<Points> {
        self.check_labels(points, labels)?;
        let (mut moved, dim) = (points.clone(), points.dim());
        let mut order = Vec::from_iter(0..points.len());
        order.sort_by_key(|&row| labels[row]);
        for rows in order.chunk_by(|&a, &b| labels[a] == labels[b]) {
            if let Some((part, place)) = self.route(input, labels[rows[0]]) {
                let map = self.parts()[part].model.map_of(place)?;
                let own = map.invert(&points.select(rows.iter().copied()))?;
                for (row, own) in rows.iter().zip(own.rows()) {
                    moved.values_mut()[row * dim..][..dim].copy_from_slice(own);
                }
            }
        }
        self.map_of(input)?.invert(&moved)
    }
}
