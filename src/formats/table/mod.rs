//! Tables as analysts keep them: with headings, ids, groups, gaps and totals.

pub(super) mod archive;
mod columns;
mod delimited;
mod layout;
pub(super) mod parse;

pub use columns::{Column, Decimal, Reading, TableOptions};

use super::{PointFormat, atomic, extension, npy, parse_file, ply, write_points};
use crate::error::{Result, ensure};
use crate::measure::Cloud;
use crate::numeric::points::Points;
use crate::photo::ColourSpace;
use columns::{Chosen, same_heading};
use parse::{Role, Sheet};
use std::collections::HashMap;
use std::path::Path;

/// More groups than this are more likely ids, and each costs a transport solve at every step.
const MOST_GROUPS: usize = 1000;

/// The rows of a point file.
#[derive(Clone, Debug)]
pub struct Table {
    /// The coordinates' names, or none.
    headings: Vec<String>,
    points: Points,
    weights: Option<Vec<f64>>,
    /// Each point's group, if a column names them.
    groups: Vec<String>,
    /// For each row of data, whether it became a point.
    is_point: Vec<bool>,
    missing: usize,
    warnings: Vec<String>,
    sheet: Option<Sheet>,
}

impl Table {
    /// Reads an `.npy`, `.npz`, PLY, `.xlsx` or delimited text file, recognised by its content.
    pub fn read(path: &Path, reading: &Reading) -> Result<Self> {
        let mut table = parse_file(path, |bytes| {
            if bytes.starts_with(b"ply\n")
                || bytes.starts_with(b"ply\r")
                || extension(path) == "ply"
            {
                let (names, values) = ply::parse(&bytes)?;
                Self::from_numbers(
                    &values,
                    names.len(),
                    &names,
                    |index| ["x", "y", "z"].contains(&names[index].as_str()),
                    reading,
                )
            } else if bytes.starts_with(b"PK\x03\x04") {
                archive::parse(&bytes, reading)
            } else if bytes.starts_with(npy::MAGIC) || extension(path) == "npy" {
                Self::from_array(&npy::parse(&bytes)?, reading)
            } else {
                ensure!(
                    !bytes.starts_with(b"\xd0\xcf\x11\xe0"),
                    "this is an old or protected spreadsheet; save it as .xlsx or CSV"
                );
                parse::from_text(&bytes, reading)
            }
        })?;

        if reading.options.columns.is_empty() {
            table
                .align(&reading.expected)
                .map_err(|error| error.in_file(path))?;
        }
        Ok(table)
    }

    fn empty(headings: &[String], chosen: &Chosen) -> Self {
        let named = |&index: &usize| {
            headings
                .get(index)
                .filter(|heading| layout::number(heading).is_none() && !heading.is_empty())
                .cloned()
        };

        Self {
            headings: chosen
                .coordinates
                .iter()
                .map(named)
                .collect::<Option<_>>()
                .unwrap_or_default(),
            points: Points::zeros(0, chosen.coordinates.len()),
            weights: chosen.weight.map(|_| Vec::new()),
            groups: Vec::new(),
            is_point: Vec::new(),
            missing: 0,
            warnings: Vec::from_iter(chosen.warning.clone()),
            sheet: None,
        }
    }

    /// Adds a row of coordinates and then its weight, or a row that lacks a value.
    fn push(&mut self, values: Option<&[f64]>, group: Option<&str>) {
        self.is_point.push(values.is_some());
        let Some(values) = values else {
            self.missing += 1;
            return;
        };

        let (coordinates, weight) = values.split_at(self.points.dim());
        self.points.append(coordinates);
        self.weights
            .iter_mut()
            .for_each(|weights| weights.extend(weight));
        self.groups.extend(group.map(str::to_owned));
    }

    fn finish(mut self) -> Result<Self> {
        ensure!(!self.points.is_empty(), "there are no points");
        if self.missing > 0 {
            self.warnings.push(format!(
                "{} of {} rows lack a value, and were skipped",
                self.missing,
                self.is_point.len()
            ));
        }
        Ok(self)
    }

    fn from_array(array: &npy::Array, reading: &Reading) -> Result<Self> {
        ensure!(
            (1..=2).contains(&array.shape.len()),
            "the array has shape {:?}, but points need (n, d); for a density, set kind = \"density\"",
            array.shape
        );
        ensure!(!array.values.is_empty(), "there are no points");
        Self::from_numbers(
            &array.values,
            array.shape.get(1).copied().unwrap_or(1),
            &[],
            |_| true,
            reading,
        )
    }

    fn from_numbers(
        values: &[f64],
        width: usize,
        headings: &[String],
        usual: impl Fn(usize) -> bool,
        reading: &Reading,
    ) -> Result<Self> {
        let chosen = reading.choose(headings, width, usual)?;
        let mut table = Self::empty(headings, &chosen);
        let places: Vec<usize> = chosen
            .coordinates
            .iter()
            .chain(&chosen.weight)
            .copied()
            .collect();
        for (row, number) in values.chunks_exact(width).zip(1..) {
            let used = || places.iter().chain(&chosen.by).copied();
            if reading.skip_missing && used().any(|index| row[index].is_nan()) {
                table.push(None, None);
                continue;
            }

            for index in used() {
                ensure!(
                    row[index].abs() < 1e100,
                    "row {number}, column {}: {:e} is not a finite number below 1e100",
                    index + 1,
                    row[index]
                );
            }

            let group = chosen.by.map(|index| row[index].to_string());
            table.push(
                Some(&places.iter().map(|&index| row[index]).collect::<Vec<f64>>()),
                group.as_deref(),
            );
        }
        table.finish()
    }

    /// Puts the coordinates in the order of `headings`. Where no heading is shared they stay in
    /// theirs, and where only some are, that is an error.
    pub fn align(&mut self, headings: &[String]) -> Result<()> {
        let own = &self.headings;
        if headings.is_empty()
            || own.is_empty()
            || (own.len() == headings.len()
                && own.iter().zip(headings).all(|(a, b)| same_heading(a, b)))
        {
            return Ok(());
        }

        let order: Vec<Option<usize>> = headings
            .iter()
            .map(|wanted| own.iter().position(|own| same_heading(own, wanted)))
            .collect();
        let is_whole =
            own.len() == headings.len() && (0..own.len()).all(|index| order.contains(&Some(index)));
        if !is_whole {
            let stays = order
                .iter()
                .enumerate()
                .all(|(place, found)| found.is_none_or(|found| found == place));
            ensure!(
                stays,
                "its headings {own:?} do not match {headings:?}; name the columns to read, in order"
            );

            if own.len() == headings.len() {
                self.warnings.push(format!("its headings {own:?} differ from {headings:?}, so columns were matched by position"));
            }
            return Ok(());
        }

        let order: Vec<usize> = order.into_iter().flatten().collect();
        self.headings = order.iter().map(|&index| own[index].clone()).collect();
        self.points = Points::collect(
            order.len(),
            self.points
                .rows()
                .flat_map(|row| order.iter().map(|&index| row[index])),
        );

        if let Some(sheet) = &mut self.sheet {
            sheet.columns = order.iter().map(|&index| sheet.columns[index]).collect();
        }
        Ok(())
    }

    /// The coordinates' names, if the file has them.
    pub fn headings(&self) -> &[String] {
        &self.headings
    }

    /// The rows that have every value, in order.
    pub fn points(&self) -> &Points {
        &self.points
    }

    /// What was left out or guessed.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The points, with their weights.
    pub fn cloud(&self) -> Result<Cloud> {
        self.cloud_of(&(0..self.points.len()).collect::<Vec<_>>())
    }

    /// The points of these numbers, with their weights.
    pub fn cloud_of(&self, rows: &[usize]) -> Result<Cloud> {
        let points = self.points.select(rows.iter().copied());
        match &self.weights {
            None => Cloud::uniform(points),
            Some(weights) => {
                Cloud::weighted(points, rows.iter().map(|&row| weights[row]).collect())
            }
        }
    }

    /// The number of these rows, or the sum of their weights.
    pub(crate) fn size_of(&self, rows: &[usize]) -> f64 {
        let weighted = |weights: &Vec<f64>| rows.iter().map(|&row| weights[row]).sum();
        self.weights.as_ref().map_or(rows.len() as f64, weighted)
    }

    /// Each group's name and the numbers of its points, in order of first appearance.
    pub fn groups(&self) -> Result<Vec<(&str, Vec<usize>)>> {
        let mut places: HashMap<&str, usize> = HashMap::new();
        let mut groups: Vec<(&str, Vec<usize>)> = Vec::new();
        for (row, name) in self.groups.iter().enumerate() {
            let place = *places.entry(name).or_insert(groups.len());
            if place == groups.len() {
                groups.push((name, Vec::new()));
            }
            groups[place].1.push(row);
        }

        ensure!(
            groups.len() <= MOST_GROUPS,
            "there are {} groups, past the limit of {MOST_GROUPS}; is the column an id?",
            groups.len()
        );
        Ok(groups)
    }

    /// `values`, a row for each point, with a row of NaN for each row of data that is none.
    pub fn spread(&self, values: &[f64]) -> Vec<f64> {
        let width = values.len() / self.points.len();
        let mut rows = values.chunks_exact(width);
        let gap = vec![f64::NAN; width];
        self.is_point
            .iter()
            .flat_map(|&is_point| {
                if is_point {
                    rows.next().unwrap_or(&gap)
                } else {
                    &gap
                }
            })
            .copied()
            .collect()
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
            (moved.len(), moved.dim()) == (self.points.len(), self.points.dim()),
            "the moved points are not one for each of the table's"
        );

        let is_tabbed = extension(path) == "tsv";
        let Some(sheet) = self
            .sheet
            .as_ref()
            .filter(|_| is_tabbed || extension(path) == "csv")
        else {
            let format = PointFormat::of(path)?;
            let all = if format == PointFormat::Png {
                moved.clone()
            } else {
                Points::collect(moved.dim(), self.spread(moved.values()))
            };
            return write_points(
                path,
                format,
                (all.len(), all.dim()),
                space,
                std::iter::once(all),
            );
        };

        let has_semicolons = sheet.decimal == Decimal::Comma
            || (sheet.separator == Some(b';')
                && sheet.rows.iter().any(|row| row.0.cells.len() > 1));
        let separator = if is_tabbed {
            b'\t'
        } else if has_semicolons {
            b';'
        } else {
            b','
        };

        let mark = if sheet.decimal == Decimal::Comma {
            ","
        } else {
            "."
        };
        atomic::write(path, |out| {
            let mut writer = csv::WriterBuilder::new()
                .delimiter(separator)
                .flexible(true)
                .from_writer(out);
            let mut points = moved.rows();
            for (row, role) in &sheet.rows {
                let mut cells = row.cells.clone();
                let point = if *role == Role::Point {
                    points.next()
                } else {
                    None
                };
                for (axis, &column) in sheet
                    .columns
                    .iter()
                    .enumerate()
                    .filter(|_| *role != Role::Text)
                {
                    cells.resize(cells.len().max(column + 1), String::new());
                    cells[column] = point.map_or(String::new(), |point| {
                        format!("{:?}", point[axis]).replace('.', mark)
                    });
                }
                if cells.is_empty() {
                    // The writer would put an empty cell's quotes on a blank line.
                    writer = next_line(writer, separator)?;
                } else {
                    writer.write_record(&cells)?;
                }
            }
            writer.flush()
        })
    }
}

fn next_line<W: std::io::Write>(
    writer: csv::Writer<W>,
    separator: u8,
) -> std::io::Result<csv::Writer<W>> {
    let mut out = writer
        .into_inner()
        .map_err(csv::IntoInnerError::into_error)?;
    writeln!(out)?;
    Ok(csv::WriterBuilder::new()
        .delimiter(separator)
        .flexible(true)
        .from_writer(out))
}
