//! Choosing the coordinates and the weight among a file's columns.

use frbary_core::{Error, Result, ensure};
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

/// Whether two headings name one column.
fn same_heading(a: &str, b: &str) -> bool {
    a.trim().to_lowercase() == b.trim().to_lowercase()
}

/// Whether a heading marks bookkeeping: a row's id, or one of Stan's sampler columns.
fn is_bookkeeping(heading: &str) -> bool {
    let heading = heading.to_lowercase();
    ["id", "unnamed: 0", ".chain", ".iteration", ".draw"].contains(&heading.as_str())
        || heading.ends_with("_id")
        || heading.ends_with("__")
}

/// All that says how a file is read as a [`Table`](super::Table).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading {
    /// The columns and the decimal mark.
    pub options: TableOptions,
    /// A column that names each row's group.
    pub by: Option<Column>,
    /// Passes over rows that lack a value, in place of refusing them.
    pub skip_missing: bool,
    /// Headings that are the coordinates if the file has them all, and `options` names none.
    pub expected: Vec<String>,
    /// Keeps every cell's text, so that the table can be written again.
    pub keep_text: bool,
    /// Labels that are known to name groups, even if summaries are labelled so.
    pub(crate) known_groups: Vec<String>,
}

impl From<TableOptions> for Reading {
    fn from(options: TableOptions) -> Self {
        Self {
            options,
            ..Self::default()
        }
    }
}

/// The places of the columns that are read.
pub(super) struct Chosen {
    pub coordinates: Vec<usize>,
    pub weight: Option<usize>,
    pub by: Option<usize>,
    /// Whether the coordinates were asked for, so that other columns may be ragged.
    pub is_explicit: bool,
    pub warning: Option<String>,
}

impl Chosen {
    /// The coordinates and then the weight.
    pub fn numeric(&self) -> impl Iterator<Item = usize> {
        self.coordinates.iter().copied().chain(self.weight)
    }

    pub fn used(&self) -> impl Iterator<Item = usize> {
        self.numeric().chain(self.by)
    }
}

/// How a file's coordinates answer to another's.
#[derive(Default)]
pub(super) struct Matched {
    /// The order to put them in, unless they stay in their own.
    pub order: Option<Vec<usize>>,
    pub warning: Option<String>,
}

impl Matched {
    pub fn new(own: &[String], wanted: &[String]) -> Result<Self> {
        let is_as_many = own.len() == wanted.len();
        let is_same = is_as_many && own.iter().zip(wanted).all(|(a, b)| same_heading(a, b));
        if wanted.is_empty() || own.is_empty() || is_same {
            return Ok(Self::default());
        }

        let find = |wanted: &String| own.iter().position(|own| same_heading(own, wanted));
        let order = Vec::from_iter(wanted.iter().map(find));
        if is_as_many && (0..own.len()).all(|index| order.contains(&Some(index))) {
            return Ok(Self {
                order: order.into_iter().collect(),
                warning: None,
            });
        }
        ensure!(
            order
                .iter()
                .enumerate()
                .all(|(place, found)| found.is_none_or(|found| found == place)),
            "its headings {own:?} do not match {wanted:?}; name the columns to read, in order"
        );
        let warning = is_as_many.then(|| {
            format!(
                "its headings {own:?} differ from {wanted:?}, so columns were matched by position"
            )
        });
        Ok(Self {
            order: None,
            warning,
        })
    }

    pub fn reorder<T: Clone>(&self, items: &mut Vec<T>) {
        if let Some(order) = &self.order {
            *items = order.iter().map(|&index| items[index].clone()).collect();
        }
    }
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
        matches!(self, Self::Name(name) if same_heading(name, heading))
    }

    pub(super) fn index(&self, headings: &[String], width: usize) -> Result<usize> {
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

impl Reading {
    /// Every column that is asked for.
    pub(super) fn named(&self) -> Vec<Column> {
        let given = self
            .options
            .columns
            .iter()
            .chain(&self.options.weight_column)
            .chain(&self.by);
        given
            .cloned()
            .chain(self.expected.iter().cloned().map(Column::Name))
            .collect()
    }

    /// Chooses among `width` columns. Unless others are asked for, the coordinates are those that are `usual`.
    pub(super) fn choose(
        &self,
        headings: &[String],
        width: usize,
        usual: impl Fn(usize) -> bool,
    ) -> Result<Chosen> {
        let place = |column: &Column| column.index(headings, width);
        let weight = self.options.weight_column.as_ref().map(place).transpose()?;
        let by = self.by.as_ref().map(place).transpose()?;
        let mut coordinates = self
            .options
            .columns
            .iter()
            .map(place)
            .collect::<Result<Vec<usize>>>()?;
        if coordinates.is_empty() {
            let expected = self
                .expected
                .iter()
                .map(|name| place(&Column::Name(name.clone())));
            coordinates = expected.collect::<Result<_>>().unwrap_or_default();
        }

        let is_explicit = !coordinates.is_empty();
        let mut skipped = Vec::new();
        if !is_explicit {
            for index in
                (0..width).filter(|&index| usual(index) && ![weight, by].contains(&Some(index)))
            {
                match headings
                    .get(index)
                    .filter(|heading| is_bookkeeping(heading))
                {
                    Some(heading) => skipped.push(heading),
                    None => coordinates.push(index),
                }
            }
        }

        ensure!(
            !coordinates.is_empty(),
            "no column is left for the coordinates"
        );
        let warning = (!skipped.is_empty()).then(|| format!("the columns {skipped:?} are not data and were left out; name the columns to have them"));
        Ok(Chosen {
            coordinates,
            weight,
            by,
            is_explicit,
            warning,
        })
    }
}
