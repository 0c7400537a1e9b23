//! Moving points onto a model: through an input's stored map, or through one fitted to them.

use super::Model;
use crate::density::Engine;
use crate::error::{Error, Result, ensure};
use crate::maps::{Gaps, MapKind, MapOptions, MapVerdict, TransportMap};
use crate::measure::Cloud;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;

/// Samples that a map is fitted to.
const SAMPLES: usize = 1 << 17;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredMap {
    pub map: TransportMap,
    /// The digest of the rows that it was fitted to.
    pub rows: Option<String>,
    /// A map of version 2 has none, and no plan by which to split ties.
    pub verdict: Option<MapVerdict>,
}

impl StoredMap {
    pub fn is_by_cells(&self) -> bool {
        self.verdict
            .is_some_and(|verdict| verdict.kind == MapKind::Cells)
    }

    pub fn is_trained(&self) -> bool {
        self.verdict
            .is_some_and(|verdict| verdict.kind.is_trained())
    }

    fn is_hardly_judged(&self) -> bool {
        self.verdict
            .is_some_and(|verdict| verdict.gaps.is_none_or(|gaps| !gaps.can_tell()))
    }

    /// Whether held-out rows were judged, and came out like the other inputs'.
    pub fn is_known_to_pass(&self) -> bool {
        self.verdict
            .and_then(|verdict| verdict.gaps)
            .is_some_and(|gaps| gaps.passes())
    }
}

impl Model {
    fn check_maps(&self) -> Result<()> {
        ensure!(
            !self.maps.is_empty(),
            "the model is of format version 1, which stores no maps; train it again"
        );
        ensure!(
            self.provenance.space.is_none(),
            "a model of photos stores no maps; a photo's map is its lookup table"
        );
        Ok(())
    }

    /// For [`Self::map_of`], the place of the input called `name`. A file's extension may be left out.
    pub fn input_named(&self, name: &str) -> Result<usize> {
        self.check_maps()?;
        let names: Vec<&str> = self
            .provenance
            .inputs
            .iter()
            .map(|input| input.name.as_str())
            .collect();
        let matching = |test: &dyn Fn(&str) -> bool| {
            (0..names.len())
                .filter(|&index| test(names[index]))
                .collect::<Vec<_>>()
        };

        let mut found = matching(&|own| own == name);
        if found.is_empty() {
            found = matching(&|own| {
                own.rsplit_once('.').is_some_and(|(stem, ending)| {
                    stem == name && ending.starts_with(char::is_alphabetic)
                })
            });
        }

        ensure!(
            found.len() < 2,
            "{} inputs are called {name:?}; give each its own name and train again",
            found.len()
        );
        found.pop().ok_or_else(|| {
            Error::invalid(format!(
                "the model has no input {name:?}; its inputs are {names:?}"
            ))
        })
    }

    /// The map from input number `input`, counted from zero, as it was when the model was trained.
    /// New rows of that input's kind go through it, however few they are.
    pub fn map_of(&self, input: usize) -> Result<&TransportMap> {
        let count = self.provenance.inputs.len();
        ensure!(
            input < count,
            "there is no input {input}: they are numbered from 0 to {}",
            count.saturating_sub(1)
        );

        self.check_maps()?;

        let stored = self.maps[input].as_ref().map(|stored| &stored.map);
        stored.ok_or_else(|| Error::invalid("the model's maps were too large to store"))
    }

    /// Moves each of `points` through the stored map of its own one of `inputs`. They are the rows
    /// from number `first` of a table, which decides how their ties are split.
    pub fn map_groups(
        &self,
        points: &Points,
        inputs: &[usize],
        first: usize,
        options: MapOptions,
    ) -> Result<Points> {
        self.check_unlabelled()?;
        ensure!(
            inputs.len() == points.len(),
            "there are {} groups for {} rows",
            inputs.len(),
            points.len()
        );
        let mut order: Vec<usize> = (0..points.len()).collect();
        order.sort_by_key(|&row| inputs[row]);
        let mut moved = points.clone();
        for rows in order.chunk_by(|&a, &b| inputs[a] == inputs[b]) {
            self.map_of(inputs[rows[0]])?
                .move_rows(&mut moved, rows, first, options)?;
        }
        Ok(moved)
    }

    /// Moves `points` of the barycenter to input number `input`: see [`TransportMap::invert`].
    pub fn map_to(&self, points: &Points, input: usize) -> Result<Points> {
        self.check_unlabelled()?;
        self.map_of(input)?.invert(points)
    }

    /// Fails for a model whose rows cannot be mapped without their labels.
    #[doc(hidden)]
    pub fn check_unlabelled(&self) -> Result<()> {
        match &self.within {
            None => Ok(()),
            Some(column) => Err(Error::invalid(format!(
                "the model aligns rows within the labels of {column:?}, so each row needs its group and its label"
            ))),
        }
    }

    /// The kind of an input's map, and how alike it made held-out rows. Models of photos and of
    /// format versions before 3 record neither.
    pub fn map_verdict(&self, input: usize) -> Option<&MapVerdict> {
        self.maps.get(input)?.as_ref()?.verdict.as_ref()
    }

    /// Of the inputs that were judged, the one whose `gap` is largest. One that is past its limit comes first.
    #[doc(hidden)]
    pub fn furthest_input(&self, gap: impl Fn(&Gaps) -> f64) -> Option<(usize, Gaps)> {
        let judged =
            (0..self.maps.len()).filter_map(|input| Some((input, self.map_verdict(input)?.gaps?)));
        let fails = |gaps: &Gaps| gap(gaps) > gaps.allowed;
        judged.max_by(|(_, a), (_, b)| fails(a).cmp(&fails(b)).then(gap(a).total_cmp(&gap(b))))
    }

    /// A sentence on the kind of the maps, and on how far apart they leave held-out rows.
    pub fn describe_maps(&self) -> Option<String> {
        let Some((input, gaps)) = self.furthest_input(|gaps| gaps.after) else {
            return Some(format!(
                "the maps are {}; no rows were held out to judge them",
                self.map_verdict(0)?
            ));
        };
        let kept = match gaps.is_held_by_ties() {
            true => format!(" with ties split, or {:.3} without", gaps.with_ties),
            false => String::new(),
        };
        let verdict = self.map_verdict(input)?;
        let trees = verdict.tree_score.map_or(String::new(), |score| {
            format!("; with ties split, boosted trees tell the groups apart with a score of {score:.2} (chance 0.50)")
        });
        let kind = match (&self.within, &self.shares) {
            (Some(_), _) => {
                format!("in the label that is least alike, the maps are {verdict}, and")
            }
            (_, Some(shares)) => format!(
                "the maps keep each group's shares of {} clusters; in the least alike,",
                shares.dim()
            ),
            _ => format!("the maps are {verdict};"),
        };
        Some(format!(
            "{kind} the gap between held-out rows of {:?} and the rest goes from {:.3} to {:.3}{kept} (noise {:.3}, limit {:.3}){trees}",
            self.provenance.inputs[input].name,
            gaps.before,
            gaps.after,
            gaps.noise_floor,
            gaps.allowed
        ))
    }

    /// If it passed a check that so few rows could hardly have failed, a sentence that says so.
    pub fn too_few_rows(&self) -> Option<&'static str> {
        if !self.provenance.converged {
            return None;
        }
        // An input that has all the weight stays where it is.
        let pairs = self.maps.iter().zip(&self.provenance.inputs);
        let moved =
            pairs.filter_map(|(stored, input)| stored.as_ref().filter(|_| input.weight < 1.0));
        if moved
            .filter(|stored| stored.rows.is_some())
            .any(StoredMap::is_hardly_judged)
        {
            return Some("there are too few rows to tell whether the maps make the groups alike");
        }
        let shape = self.verdict?.shape?;
        shape
            .accuracy
            .is_none()
            .then_some("there are too few rows to tell whether the density has the right shape")
    }

    /// A warning if some `moved` rows lie further outside the model's bounds than those are wide.
    /// A stored map can only guess at rows so unlike its own.
    pub fn strays(&self, moved: &Points) -> Option<String> {
        Self::warn_of_strays(self.count_strays(moved), moved.len())
    }

    /// How many of the `moved` rows [`Self::strays`] would warn of.
    #[doc(hidden)]
    pub fn count_strays(&self, moved: &Points) -> usize {
        let bounds = self.bounds();
        let near = bounds.grown(|axis| bounds.width(axis));
        moved.rows().filter(|row| !near.contains(row)).count()
    }

    /// The warning of [`Self::strays`], for `count` rows of a table that came in parts.
    #[doc(hidden)]
    pub fn warn_of_strays(count: usize, total: usize) -> Option<String> {
        (count > 0).then(|| {
            format!("{count} of {total} rows land far outside the barycenter; check that they have the units and the kind of the input whose map they took")
        })
    }

    /// Points as the maps were fitted to them.
    pub(crate) fn in_units(&self, points: &Points) -> Points {
        points.map(|axis, x| x / self.units[axis])
    }

    /// The stored map of the input whose rows have this digest, unless they were too few to choose it by.
    pub(crate) fn map_fitted_to(&self, digest: &str) -> Option<&TransportMap> {
        self.check_unlabelled().ok()?;
        let is_chosen = |stored: &StoredMap| {
            !self.has_density() || stored.verdict.is_none_or(|verdict| verdict.gaps.is_some())
        };
        let is_wanted =
            |stored: &&StoredMap| stored.rows.as_deref() == Some(digest) && is_chosen(stored);
        self.maps
            .iter()
            .flatten()
            .find(is_wanted)
            .map(|stored| &stored.map)
    }

    /// Fits a map from `source` onto samples of the model, or in one dimension onto the exact
    /// barycenter. If that trains a network, `progress` hears the steps and their total. An input's
    /// own rows get its stored map, unless they were too few to choose that by.
    pub fn fit_map(
        &self,
        source: &Cloud,
        seed: Seed,
        engine: &Engine,
        progress: &mut dyn FnMut(usize, usize),
    ) -> Result<TransportMap> {
        self.check_unlabelled()?;
        let dim = source.points().dim();
        ensure!(
            dim == self.dim(),
            "the points have {dim} coordinates, but the model has {}",
            self.dim()
        );

        let source = Cloud {
            points: self.in_units(&source.points),
            masses: source.masses.clone(),
        };
        if let Some(own) = self.map_fitted_to(&source.digest()) {
            return Ok(own.clone());
        }

        let map = match &self.line {
            Some(line) => TransportMap::fit(&source, &line.cloud(SAMPLES / 8), engine, progress)?,
            None => {
                ensure!(
                    self.has_density(),
                    "the model has maps only, and no density to fit another to; name the input or the groups whose maps the rows take"
                );
                if self.shares.is_some() {
                    // Far more samples than rows would outvote the clusters that only the rows have.
                    let count = (4 * source.points.len()).clamp(4096, SAMPLES);
                    let samples = self.in_units(&self.try_sample(count, seed, engine)?);
                    TransportMap::keeping_shares(&source, &Cloud::even(samples), seed, engine)?
                } else {
                    let samples = self.in_units(&self.try_sample(SAMPLES, seed, engine)?);
                    TransportMap::fit(&source, &Cloud::even(samples), engine, progress)?
                }
            }
        };
        Ok(TransportMap {
            units: self.units.clone(),
            ..map
        })
    }
}
