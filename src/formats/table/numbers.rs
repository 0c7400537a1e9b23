//! Tables that hold nothing but numbers: arrays, and PLY files.

use super::Reading;
use super::bytes::Bytes;
use super::columns::{Chosen, Holds};
use super::delimited::BLOCK;
use super::part::Part;
use crate::formats::npy::{self, Values};
use frbary_core::{Result, ensure};

pub(super) enum Store {
    /// An `.npy` file in C order, which is read as it is needed.
    File(Bytes),
    Rows(Vec<f64>),
    /// Those that are not read are left empty.
    Columns(Vec<Vec<f64>>),
}

pub(super) struct Numbers {
    pub store: Store,
    pub headings: Vec<String>,
    pub chosen: Chosen,
    count: usize,
    width: usize,
    skip_missing: bool,
}

impl Numbers {
    /// An array of this `shape`, as yet without values.
    pub fn new(
        shape: &[usize],
        headings: Vec<String>,
        usual: impl Fn(usize) -> bool,
        reading: &Reading,
    ) -> Result<Self> {
        ensure!(
            (1..=2).contains(&shape.len()),
            "the array has shape {shape:?}, but points need (n, d); for a density, set kind = \"density\""
        );
        ensure!(!shape.contains(&0), "there are no points");
        let width = shape.get(1).copied().unwrap_or(1);
        ensure!(
            width <= 1 << 24,
            "the array has shape {shape:?}, but points need a row each"
        );
        Ok(Self {
            store: Store::Rows(Vec::new()),
            chosen: reading.choose(&headings, width, |index| Holds::numbers_if(usual(index)))?,
            headings,
            count: shape[0],
            width,
            skip_missing: reading.skip_missing,
        })
    }

    /// Takes an array's values, as far as they are used.
    pub fn load(&mut self, array: npy::Opened) -> Result<()> {
        let mut columns = vec![Vec::new(); self.width];
        let mut is_used = vec![false; self.width];
        for index in self.chosen.used() {
            is_used[index] = true;
            columns[index] = npy::room_for(self.count)?;
        }
        for (place, value) in array.values.enumerate() {
            let column = if array.is_by_column {
                place / self.count
            } else {
                place % self.width
            };
            let value = value?;
            if is_used[column] {
                columns[column].push(value);
            }
        }
        self.store = Store::Columns(columns);
        Ok(())
    }

    fn values(&self) -> Result<Values<'_>> {
        Ok(match &self.store {
            Store::File(bytes) => npy::open(bytes.reader())?.values,
            Store::Rows(values) => Box::new(values.iter().copied().map(Ok)),
            Store::Columns(columns) => Box::new((0..self.count).flat_map(move |row| {
                columns
                    .iter()
                    .map(move |column| Ok(column.get(row).copied().unwrap_or_default()))
            })),
        })
    }

    fn push(
        &self,
        part: &mut Part,
        row: &[f64],
        number: usize,
        values: &mut Vec<f64>,
    ) -> Result<()> {
        if self.skip_missing && self.chosen.needed().any(|index| row[index].is_nan()) {
            part.push_missing();
            return Ok(());
        }
        for index in self.chosen.needed() {
            ensure!(
                row[index].abs() < 1e100,
                "row {number}, column {}: {:e} is not a finite number below 1e100",
                index + 1,
                row[index]
            );
        }
        values.clear();
        values.extend(self.chosen.numeric().map(|index| row[index]));
        let name = |index: usize| {
            if row[index].is_nan() {
                String::new()
            } else {
                row[index].to_string()
            }
        };
        part.push(
            values,
            self.chosen.by.map(name).as_deref(),
            self.chosen.within.map(name).as_deref(),
        );
        Ok(())
    }

    pub fn parts(&self) -> Result<impl Iterator<Item = Result<Part>>> {
        let mut values = self.values()?;
        let rows = (BLOCK / 8).div_ceil(self.width);
        Ok((0..self.count).step_by(rows).map(move |first| {
            let block: Vec<f64> = values
                .by_ref()
                .take(rows * self.width)
                .collect::<Result<_>>()?;
            let mut part = Part::new(&self.chosen);
            let mut used = Vec::new();
            for (row, number) in block.chunks_exact(self.width).zip(first + 1..) {
                self.push(&mut part, row, number, &mut used)?;
            }
            Ok(part)
        }))
    }
}
