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

/// Which line of a text holds its headings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, expecting = "true, false, or a line's number counted from 1")]
#[non_exhaustive]
pub enum Header {
    /// Whether there is one, below any titles and comments.
    Present(bool),
    /// Counted from 1.
    Line(usize),
}

/// What parts a text's cells. It is parsed from one character, `tab` or `space`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Separator(u8);

impl Separator {
    /// `None` means runs of spaces.
    pub(super) fn mark(self) -> Option<u8> {
        (self.0 != b' ').then_some(self.0)
    }
}

impl std::str::FromStr for Separator {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.as_bytes() {
            b"tab" | b"\t" | b"\\t" => Ok(Self(b'\t')),
            b"space" | b" " => Ok(Self(b' ')),
            &[mark] if mark.is_ascii_punctuation() && !b"\".+-".contains(&mark) => Ok(Self(mark)),
            _ => Err(Error::invalid(format!(
                "{text:?} cannot separate numbers; give one mark such as \",\" or \";\", or \"tab\" or \"space\""
            ))),
        }
    }
}

impl TryFrom<String> for Separator {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Separator> for String {
    fn from(separator: Separator) -> Self {
        char::from(separator.0).into()
    }
}

/// What a column is seen to hold.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Holds {
    Numbers,
    /// Numbers that name rows or categories.
    #[cfg_attr(not(feature = "parquet"), allow(dead_code))]
    Labels,
    Text,
    /// Such as a row index, which is left out without a word.
    Nothing,
}

impl Holds {
    pub fn numbers_if(is_usual: bool) -> Self {
        if is_usual {
            Self::Numbers
        } else {
            Self::Nothing
        }
    }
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
    /// A column that names each row's label, such as its cell type. A row may have none.
    pub within: Option<Column>,
    /// Overrules the guess at a text's headings.
    pub header: Option<Header>,
    /// Overrules the guess at a text's separator.
    pub separator: Option<Separator>,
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
    pub within: Option<usize>,
    /// Whether the coordinates were asked for, so that other columns may be ragged.
    pub is_explicit: bool,
    pub warnings: Vec<String>,
}

impl Chosen {
    /// The coordinates and then the weight.
    pub fn numeric(&self) -> impl Iterator<Item = usize> {
        self.coordinates.iter().copied().chain(self.weight)
    }

    /// Those in which every row must have a value.
    pub fn needed(&self) -> impl Iterator<Item = usize> {
        self.numeric().chain(self.by)
    }

    pub fn used(&self) -> impl Iterator<Item = usize> {
        self.needed().chain(self.within)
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
    /// The coordinates. A name that is no heading may be a range, as `3-9` or `PC1:PC20`. Empty
    /// takes every column of numbers but the weight; for PLY, x, y and z.
    pub columns: Vec<Column>,
    /// A column of point weights.
    pub weight_column: Option<Column>,
    /// The decimal mark, where the file leaves it in doubt.
    pub decimal: Option<Decimal>,
}

impl From<&str> for Column {
    /// A whole number is a place, and anything else a heading.
    fn from(text: &str) -> Self {
        text.parse()
            .map_or_else(|_| Self::Name(text.into()), Self::Number)
    }
}

impl Column {
    /// Each way to read it as the two ends of a range.
    fn ends(&self) -> Vec<[Self; 2]> {
        let Self::Name(name) = self else {
            return Vec::new();
        };
        let cuts = name.match_indices([':', '-']);
        cuts.map(|(at, _)| [&name[..at], &name[at + 1..]].map(|end| end.trim().into()))
            .collect()
    }

    /// Its place or, if it is a range, the places from its first end to its last.
    fn places(&self, headings: &[String], width: usize) -> Result<Vec<usize>> {
        if !headings.iter().any(|heading| self.matches(heading)) {
            for ends in self.ends() {
                if let [Ok(first), Ok(last)] = ends.each_ref().map(|end| end.index(headings, width))
                {
                    ensure!(
                        first <= last,
                        "a range of columns runs backwards, from column {} to {}",
                        first + 1,
                        last + 1
                    );
                    return Ok((first..=last).collect());
                }
            }
        }
        Ok(vec![self.index(headings, width)?])
    }

    /// Whether it can only mean the column that has this `heading`, among `width`.
    pub(super) fn names(&self, heading: &str, width: usize) -> bool {
        self.matches(heading)
            || matches!(self, Self::Number(number) if *number > width && number.to_string() == heading)
    }

    pub(super) fn matches(&self, heading: &str) -> bool {
        matches!(self, Self::Name(name) if same_heading(name, heading))
    }

    pub(super) fn index(&self, headings: &[String], width: usize) -> Result<usize> {
        match self {
            Self::Number(number) if *number > width && headings.contains(&number.to_string()) => {
                Self::Name(number.to_string()).index(headings, width)
            }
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
    /// Every column that the caller has asked for, and the ends of any that may be a range.
    pub(super) fn asked(&self) -> Vec<Column> {
        let TableOptions {
            columns,
            weight_column,
            ..
        } = &self.options;
        let given = columns
            .iter()
            .chain(weight_column)
            .chain(&self.by)
            .chain(&self.within);
        given
            .cloned()
            .chain(columns.iter().flat_map(Column::ends).flatten())
            .collect()
    }

    /// Those, and the ones that are expected.
    pub(super) fn named(&self) -> Vec<Column> {
        let mut named = self.asked();
        named.extend(self.expected.iter().cloned().map(Column::Name));
        named
    }

    /// Chooses among `width` columns. Unless others are asked for, the coordinates are those that hold numbers.
    pub(super) fn choose(
        &self,
        headings: &[String],
        width: usize,
        holds: impl Fn(usize) -> Holds,
    ) -> Result<Chosen> {
        let place = |column: &Column| column.index(headings, width);
        let weight = self.options.weight_column.as_ref().map(place).transpose()?;
        let by = self.by.as_ref().map(place).transpose()?;
        let within = self.within.as_ref().map(place).transpose()?;
        ensure!(
            within.is_none() || within != by,
            "the groups and the labels within them are the same column"
        );
        let is_free = |index: &usize| ![weight, by, within].contains(&Some(*index));

        let mut coordinates = Vec::new();
        for column in &self.options.columns {
            let mut places = column.places(headings, width)?;
            if places.len() > 1 {
                places.retain(is_free);
            }
            coordinates.extend(places);
        }
        if self.options.columns.is_empty() {
            let expected = self
                .expected
                .iter()
                .map(|name| place(&Column::Name(name.clone())));
            coordinates = expected.collect::<Result<_>>().unwrap_or_default();
        }

        let is_explicit = !coordinates.is_empty();
        let (mut bookkeeping, mut texts) = (Vec::new(), Vec::new());
        if !is_explicit {
            for index in (0..width).filter(is_free) {
                let heading = headings.get(index).filter(|heading| !heading.is_empty());
                let name = heading.cloned().unwrap_or_else(|| (index + 1).to_string());
                match holds(index) {
                    Holds::Nothing => {}
                    _ if is_bookkeeping(&name) => bookkeeping.push(name),
                    Holds::Labels => bookkeeping.push(name),
                    Holds::Text => texts.push(name),
                    Holds::Numbers => coordinates.push(index),
                }
            }
        }

        let mut warnings = Vec::new();
        if !bookkeeping.is_empty() {
            warnings.push(format!("the columns {bookkeeping:?} are not data and were left out; name the columns to have them"));
        }
        if !texts.is_empty() {
            warnings.push(format!(
                "the columns {texts:?} hold no plain numbers, and were left out"
            ));
        }
        ensure!(
            !coordinates.is_empty(),
            "no column is left for the coordinates{}",
            String::from_iter(warnings.iter().map(|warning| format!("; {warning}")))
        );
        Ok(Chosen {
            coordinates,
            weight,
            by,
            within,
            is_explicit,
            warnings,
        })
    }
}
