//! Parting a problem by the known labels of its rows, such as cell types.

use super::fit;
use super::unlike::model_of;
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::maps::fit::pins::tied_axes;
use crate::maps::map::{Joint, Shape};
use crate::maps::shares::offsets::{Difference, from_differences};
use crate::maps::stages::linear::Linear;
use crate::maps::{Fitted, Groups, MapKind, MapVerdict, TransportMap};
use crate::measure::{Cloud, Measure};
use crate::model::Model;
use crate::model::unlike::check_distinct;
use crate::numeric::linalg::Matrix;
use crate::numeric::points::Frame;
use crate::numeric::seed::Seed;
use crate::problem::Run;
use crate::problem::Settings;
use crate::problem::{Input, Problem};
use std::collections::HashMap;

/// Fewer rows of a label than this cannot show even their spread.
const FEWEST_ROWS: usize = 10;
/// Each label costs a barycenter.
const MOST_LABELS: usize = 1000;

/// A label for each row of each input of a problem. An empty one means that the row has none.
#[derive(Clone, Debug, Default)]
pub struct RowLabels {
    column: String,
    /// In order of first appearance.
    names: Vec<String>,
    places: HashMap<String, usize>,
    /// For each input, the number of each row's name.
    numbers: Vec<Vec<usize>>,
}

/// The rows of one label, less their inputs' overall shifts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Labelled {
    /// The label.
    pub name: String,
    /// Its share of all rows, by the inputs' weights.
    pub share: f64,
    /// The inputs that have enough of it. If those are not two, one input holds all its rows.
    pub problem: Problem,
    /// Whether it pools the rows that are too few for a part of their own.
    pub is_remainder: bool,
}

/// One input's rows of one label.
struct Stratum {
    input: usize,
    rows: Cloud,
    /// Their share of the input.
    share: f64,
}

impl Stratum {
    fn is_enough(&self) -> bool {
        self.rows.points.len() >= FEWEST_ROWS
    }
}

/// Each input's shift, from how the means of one label differ between inputs. A column with ties
/// gets none, so that zeros stay zero.
fn shifts(groups: &Groups, labels: &[&[Stratum]]) -> Vec<TransportMap> {
    let (count, dim) = (groups.each.len(), groups.dim());
    let mut differences = Vec::new();
    for strata in labels {
        let sizes = Vec::from_iter(strata.iter().map(|own| own.rows.effective_rows()));
        let means = Vec::from_iter(strata.iter().map(|own| own.rows.moments().mean));
        let total: f64 = sizes.iter().sum();
        for (a, b) in (0..strata.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let mass = sizes[a] * sizes[b] / total;
            let pair = [strata[a].input, strata[b].input];
            differences.push(Difference {
                pair,
                mass,
                total: (&means[a] - &means[b]) * mass,
            });
        }
    }
    let mut offsets = from_differences(count, dim, &differences);
    for axis in tied_axes(groups) {
        offsets.column_mut(axis).fill(0.0);
    }

    let centre = Matrix::from_fn(1, count, |_, group| groups.each[group].weight) * &offsets;
    let shift = |group: usize| {
        TransportMap::joint(Joint {
            from: Frame {
                origin: (0..dim)
                    .map(|axis| offsets[(group, axis)] - centre[axis])
                    .collect(),
                scale: 1.0,
            },
            to: Frame {
                origin: vec![0.0; dim],
                scale: 1.0,
            },
            shape: Shape::Linear(Linear {
                matrix: Matrix::identity(dim, dim),
                filling: None,
            }),
        })
    };
    let mut maps = Vec::from_iter((0..count).map(shift));
    groups.keep_signs(&mut maps);
    maps
}

/// A part for the `strata` of one label, unless they have no weight.
fn labelled(
    name: &str,
    strata: &[Stratum],
    whole: &Problem,
    seed: Seed,
) -> Result<Option<Labelled>> {
    let weight = |own: &Stratum| whole.inputs()[own.input].weight * own.share;
    let share: f64 = strata.iter().map(weight).sum();
    if share == 0.0 {
        return Ok(None);
    }
    let mut inputs = Vec::new();
    for own in strata
        .iter()
        .filter(|own| own.is_enough() && !name.is_empty())
    {
        let name = whole.inputs()[own.input].name.clone();
        inputs.push(Input {
            name,
            weight: weight(own),
            measure: Measure::Cloud(own.rows.clone()),
        });
    }
    if inputs.len() < 2 || inputs.iter().all(|input| input.weight == 0.0) {
        let all = Cloud::mixed(
            whole.dim(),
            strata.iter().map(|own| (weight(own) / share, &own.rows)),
        );
        let rows = Cloud::even(all.draw((all.effective_rows().round() as usize).max(1), seed));
        inputs = vec![Input {
            name: "the shifted rows".into(),
            weight: 1.0,
            measure: Measure::Cloud(rows),
        }];
    }
    Ok(Some(Labelled {
        name: name.into(),
        share,
        problem: whole.of_others(inputs)?,
        is_remainder: name.is_empty(),
    }))
}

impl RowLabels {
    /// With no inputs yet. The model keeps the heading of the labels' `column`.
    pub fn new(column: String) -> Self {
        Self {
            column,
            ..Self::default()
        }
    }

    /// Adds the next input, with a label for each of its points.
    pub fn push<'a>(&mut self, labels: impl IntoIterator<Item = &'a str>) {
        let mut numbers = Vec::new();
        for label in labels {
            if !self.places.contains_key(label) {
                self.places.insert(label.into(), self.names.len());
                self.names.push(label.into());
            }
            numbers.push(self.places[label]);
        }
        self.numbers.push(numbers);
    }

    /// The label of one row of one input.
    pub fn get(&self, input: usize, row: usize) -> Option<&str> {
        Some(&self.names[*self.numbers.get(input)?.get(row)?])
    }

    /// The pairs of labels that differ only in case, spaces or underscores.
    #[doc(hidden)]
    pub fn lookalikes(&self) -> Vec<[&str; 2]> {
        let mut firsts = HashMap::new();
        let mut pairs = Vec::new();
        for name in &self.names {
            let words = name.split(|c: char| c.is_whitespace() || c == '_');
            let first = *firsts
                .entry(String::from_iter(words).to_lowercase())
                .or_insert(name);
            if first != name {
                pairs.push([first.as_str(), name.as_str()]);
            }
        }
        pairs
    }

    /// For each label, what the inputs have of it.
    fn strata(&self, groups: &Groups) -> Result<Vec<Vec<Stratum>>> {
        let sizes = groups.each.iter().map(|group| group.rows.points.len());
        ensure!(
            sizes.eq(self.numbers.iter().map(Vec::len)),
            "every row of every input needs a label"
        );
        ensure!(
            self.names.len() <= MOST_LABELS,
            "there are {} labels in {:?}, past the limit of {MOST_LABELS}; is the column an id?",
            self.names.len(),
            self.column
        );
        let mut strata = Vec::from_iter(self.names.iter().map(|_| Vec::new()));
        for (input, (group, numbers)) in groups.each.iter().zip(&self.numbers).enumerate() {
            let mut order = Vec::from_iter(0..numbers.len());
            order.sort_by_key(|&row| numbers[row]);
            for rows in order.chunk_by(|&a, &b| numbers[a] == numbers[b]) {
                strata[numbers[rows[0]]].push(Stratum {
                    input,
                    rows: group.rows.part(rows.iter().copied()),
                    share: rows.iter().map(|&row| group.rows.masses[row]).sum(),
                });
            }
        }
        Ok(strata)
    }

    /// A model whose maps take off each input's overall shift, and a problem for each label. Solve
    /// those, and give them to [`Model::with_parts`]. Rows then go through [`Model::map_within`].
    pub fn split(
        &self,
        problem: &Problem,
        settings: Settings,
        seed: Seed,
        engine: Engine,
    ) -> Result<(Model, Vec<Labelled>)> {
        let run = Run::new(problem, settings, seed, engine)?;
        let groups = fit::tables(problem, run.settings.pool)?;
        check_distinct(problem.inputs().iter().map(|input| input.name.as_str()))?;
        let strata = self.strata(&groups)?;
        let known = self
            .names
            .iter()
            .zip(&strata)
            .filter(|label| !label.0.is_empty());
        let known = Vec::from_iter(known.map(|label| label.1.as_slice()));
        ensure!(
            known
                .iter()
                .any(|own| own.iter().filter(|own| own.is_enough()).count() > 1),
            "no label in {:?} has {FEWEST_ROWS} rows in each of two groups, so nothing shows how the groups differ",
            self.column
        );
        let maps = shifts(&groups, &known);

        let mut parts = Vec::new();
        let mut remainder = Vec::new();
        for (name, mut strata) in self.names.iter().zip(strata) {
            let is_aligned =
                !name.is_empty() && strata.iter().filter(|own| own.is_enough()).count() > 1;
            for own in &mut strata {
                // Rows that a floor had stopped could not be told apart again by their label's map.
                let shift = if is_aligned {
                    &maps[own.input].unbounded()
                } else {
                    &maps[own.input]
                };
                own.rows.points = shift.images(&own.rows.points, None);
            }
            if name.is_empty() || !strata.iter().any(Stratum::is_enough) {
                remainder.extend(strata);
            } else {
                parts.extend(labelled(name, &strata, problem, seed)?);
            }
        }
        parts.extend(labelled("", &remainder, problem, seed)?);

        let verdict = MapVerdict::unmeasured(MapKind::Linear);
        let fitted = maps
            .into_iter()
            .map(|map| Fitted { map, verdict })
            .collect();
        let (mut model, _) = model_of(&run, &groups, fitted);
        model.within = Some(self.column.clone());
        Ok((model, parts))
    }
}
