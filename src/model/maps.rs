//! Moving points onto a model: through an input's stored map, or through one fitted to them.

use super::Model;
use crate::density::Engine;
use crate::error::{Error, Result, ensure};
use crate::measure::Cloud;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use crate::transport::{Purpose, TransportMap};

/// Samples that a map is fitted to, and the cells of each side.
const SAMPLES: usize = 1 << 17;
const CELLS: usize = 2048;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StoredMap {
    pub map: TransportMap,
    /// For a learned potential, the digest of the rows that it was trained on.
    pub rows: Option<String>,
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

    /// A warning if some `moved` rows lie further outside the model's bounds than those are wide.
    /// A stored map can only guess at rows so unlike its own.
    pub fn strays(&self, moved: &Points) -> Option<String> {
        let bounds = self.bounds();
        let near = bounds.grown(|axis| bounds.width(axis));
        let count = moved.rows().filter(|row| !near.contains(row)).count();
        (count > 0).then(|| {
            format!(
                "{count} of {} rows land far outside the barycenter; check that they have the units and the kind of the input whose map they took",
                moved.len()
            )
        })
    }

    /// Fits a map from `source` onto samples of the model. In many dimensions that trains a
    /// potential, and `progress` hears its steps and their total, unless `source` is an input
    /// whose potential the model has already.
    pub fn fit_map(
        &self,
        source: &Cloud,
        seed: Seed,
        engine: &Engine,
        progress: &mut dyn FnMut(usize, usize),
    ) -> Result<TransportMap> {
        let dim = source.points().dim();
        ensure!(
            dim == self.dim(),
            "the points have {dim} coordinates, but the model has {}",
            self.dim()
        );

        let in_units = |points: &Points| points.map(|axis, x| x / self.units[axis]);
        let source = Cloud {
            points: in_units(&source.points),
            masses: source.masses.clone(),
        };
        let rows = Some(source.digest());
        if let Some(stored) = self
            .maps
            .iter()
            .flatten()
            .find(|stored| stored.rows == rows)
        {
            return Ok(stored.map.clone());
        }

        let mut samples = Points::zeros(0, dim);
        for block in self.samples(SAMPLES, seed, engine) {
            engine.proceed()?;
            samples.append(in_units(&block).values());
        }
        let target = Cloud::even(samples);
        let map = TransportMap::fit(&source, &target, Purpose::OwnRows, CELLS, engine, progress)?;
        Ok(TransportMap {
            units: self.units.clone(),
            ..map
        })
    }
}
