//! Tables as analysts keep them: with headings, ids, groups, gaps and totals.

pub(super) mod archive;
mod batches;
mod bytes;
mod cells;
mod columns;
mod delimited;
mod fcs;
mod folder;
mod layout;
mod moved;
mod numbers;
#[cfg(feature = "parquet")]
mod parquet;
mod part;
mod plan;
mod points;
mod rewrite;
mod scan;
mod separator;
mod source;
#[cfg(feature = "xlsx")]
mod spreadsheet;
mod summaries;
#[cfg(test)]
mod tests;

pub use columns::{Column, Decimal, Header, Reading, Separator, TableOptions};
pub(crate) use folder::{is_parquet_folder, parquet_parts};
pub(crate) use part::Part;
pub use points::{read_cloud, read_points, write_headed_points};
pub(crate) use source::Source;

use columns::Matched;
use frbary_core::formats::extension;
use frbary_core::{Cloud, ColourSpace, Points, Result, ensure};
use rewrite::Style;
use source::Size;
use std::path::Path;

/// More groups than this are more likely ids, and each costs a transport solve at every step.
const MOST_GROUPS: usize = 1000;

/// Whether a file's name says that it is Parquet.
pub fn is_parquet(path: &Path) -> bool {
    ["parquet", "pq"].contains(&extension(path).as_str())
}

/// The rows of a point file.
#[derive(Clone, Debug)]
pub struct Table {
    /// The coordinates' names, or none.
    headings: Vec<String>,
    label_heading: Option<String>,
    rows: Part,
    size: Size,
    warnings: Vec<String>,
    /// If the text was kept.
    style: Option<Style>,
}

impl Table {
    /// Reads an `.npy`, `.npz`, PLY, Parquet, `.xlsx`, FCS or delimited text file, recognised by its
    /// content. It may be gzipped, or be a folder of Parquet parts.
    pub fn read(path: &Path, reading: &Reading) -> Result<Self> {
        Self::from_source(Source::open(path, reading)?, reading.keep_text)
    }

    pub(crate) fn from_source(mut source: Source, keeps_text: bool) -> Result<Self> {
        let append = |all: &mut Part, part: Part| {
            all.append(part);
            Ok(())
        };
        let (rows, size) = source.survey(keeps_text, |empty| empty, append)?;
        Ok(Self {
            style: source.style().filter(|_| keeps_text),
            headings: source.headings,
            label_heading: source.label_heading,
            warnings: source.warnings,
            rows,
            size,
        })
    }

    /// Puts the coordinates in the order of `headings`. Where no heading is shared they stay in
    /// theirs, and where only some are, that is an error.
    pub fn align(&mut self, headings: &[String]) -> Result<()> {
        let matched = Matched::new(&self.headings, headings)?;
        matched.reorder(&mut self.headings);
        if let Some(style) = &mut self.style {
            matched.reorder(&mut style.columns);
        }
        if let Some(order) = &matched.order {
            let values = self
                .rows
                .points
                .rows()
                .flat_map(|row| order.iter().map(|&index| row[index]));
            self.rows.points = Points::collect(order.len(), values);
        }
        self.warnings.extend(matched.warning);
        Ok(())
    }

    /// The coordinates' names, if the file has them.
    pub fn headings(&self) -> &[String] {
        &self.headings
    }

    /// The rows that have every value, in order.
    pub fn points(&self) -> &Points {
        &self.rows.points
    }

    /// What was left out or guessed.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The points, with their weights.
    pub fn cloud(&self) -> Result<Cloud> {
        self.cloud_of(&(0..self.rows.points.len()).collect::<Vec<_>>())
    }

    /// The points of these numbers, with their weights.
    pub fn cloud_of(&self, rows: &[usize]) -> Result<Cloud> {
        let points = self.rows.points.select(rows.iter().copied());
        match &self.rows.weights {
            None => Cloud::uniform(points),
            Some(weights) => {
                Cloud::weighted(points, rows.iter().map(|&row| weights[row]).collect())
            }
        }
    }

    /// The heading of the column of labels, if that was read and has one.
    pub(crate) fn label_heading(&self) -> Option<&str> {
        self.label_heading.as_deref()
    }

    /// The label of each point of [`Self::cloud_of`] these `rows`, which leaves out those of no weight.
    pub(crate) fn labels_of(&self, rows: &[usize]) -> Vec<&str> {
        let Part {
            labels, weights, ..
        } = &self.rows;
        let counted = rows
            .iter()
            .filter(|&&row| weights.as_ref().is_none_or(|weights| weights[row] > 0.0));
        counted
            .filter_map(|&row| Some(labels.names[*labels.numbers.get(row)? as usize].as_str()))
            .collect()
    }

    /// The number of these rows, or the sum of their weights.
    pub(crate) fn size_of(&self, rows: &[usize]) -> f64 {
        let weighted = |weights: &Vec<f64>| rows.iter().map(|&row| weights[row]).sum();
        self.rows
            .weights
            .as_ref()
            .map_or(rows.len() as f64, weighted)
    }

    /// Each group's name and the numbers of its points, in order of first appearance.
    pub fn groups(&self) -> Result<Vec<(&str, Vec<usize>)>> {
        let labels = &self.rows.groups;
        ensure!(
            labels.names.len() <= MOST_GROUPS,
            "there are {} groups, past the limit of {MOST_GROUPS}; is the column an id?",
            labels.names.len()
        );
        let mut groups =
            Vec::from_iter(labels.names.iter().map(|name| (name.as_str(), Vec::new())));
        for (row, &number) in labels.numbers.iter().enumerate() {
            groups[number as usize].1.push(row);
        }
        Ok(groups)
    }

    /// `values`, a row for each point, with a row of NaN for each row of data that is none.
    pub fn spread(&self, values: &[f64]) -> Vec<f64> {
        self.rows.spread(values, values.len() / self.size.points)
    }

    /// Writes the table with `moved` in place of its points. Text that was kept goes to a `.csv`
    /// or `.tsv` as it was written. A row that was skipped keeps its place, with no coordinates.
    pub fn write_moved(
        &self,
        path: &Path,
        moved: &Points,
        space: Option<ColourSpace>,
    ) -> Result<()> {
        ensure!(
            (moved.len(), moved.dim()) == (self.rows.points.len(), self.rows.points.dim()),
            "the moved points are not one for each of the table's"
        );

        let output = moved::Output {
            path,
            style: self.style.as_ref(),
            size: self.size,
            dim: moved.dim(),
            headings: &self.headings,
            #[cfg(feature = "parquet")]
            original: None,
            space,
        };
        output
            .write([Ok((&self.rows, 0))].into_iter(), |_, _| Ok(moved.clone()))
            .map(drop)
    }
}
