//! Choosing the coordinates and the weight among a file's columns.

use crate::error::{Error, Result, ensure};
use serde::{Deserialize, Serialize};

/// A column, by its place or its heading.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "a column's heading, or its number counted from 1"
)]
pub enum Column {
    /// Counted from 1.
    Number(usize),
    /// Matched without regard to case or surrounding spaces.
    Name(String),
}

/// A table's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Decimal {
    /// `1.5`
    #[serde(rename = ".")]
    Point,
    /// `1,5`
    #[serde(rename = ",")]
    Comma,
}

/// How to read points from a table, an array or a PLY file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TableOptions {
    /// The coordinates. Empty takes every column but the weight; for PLY, x, y and z.
    pub columns: Vec<Column>,
    /// A column of point weights.
    pub weight_column: Option<Column>,
    /// The decimal mark, where the file leaves it in doubt.
    pub decimal: Option<Decimal>,
}

impl Column {
    pub(super) fn matches(&self, heading: &str) -> bool {
        matches!(self, Self::Name(name) if name.trim().to_lowercase() == heading.trim().to_lowercase())
    }

    fn index(&self, headings: &[String], width: usize) -> Result<usize> {
        match self {
            Self::Number(number) => {
                ensure!(
                    (1..=width).contains(number),
                    "there is no column {number}: columns are numbered 1 to {width}"
                );
                Ok(number - 1)
            }
            Self::Name(name) => {
                let found: Vec<usize> = (0..headings.len().min(width))
                    .filter(|&index| self.matches(&headings[index]))
                    .collect();
                ensure!(
                    found.len() < 2,
                    "two columns are headed {name:?}; choose by number"
                );
                found.first().copied().ok_or_else(|| {
                    Error::invalid(format!(
                        "there is no column {name:?}; the headings are {headings:?}"
                    ))
                })
            }
        }
    }
}

impl TableOptions {
    /// The indices to read: the coordinates, then the weight if there is one.
    pub(super) fn indices(
        &self,
        headings: &[String],
        width: usize,
        usual: impl Fn(usize) -> bool,
    ) -> Result<Vec<usize>> {
        let weight = self
            .weight_column
            .as_ref()
            .map(|column| column.index(headings, width))
            .transpose()?;
        let mut indices = self
            .columns
            .iter()
            .map(|column| column.index(headings, width))
            .collect::<Result<Vec<usize>>>()?;
        if indices.is_empty() {
            indices.extend((0..width).filter(|&index| usual(index) && Some(index) != weight));
        }

        ensure!(!indices.is_empty(), "no column is left for the coordinates");
        indices.extend(weight);
        Ok(indices)
    }
}
