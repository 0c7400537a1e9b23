//! Telling rows that sum up others from data. A label alone cannot: Total is also a brand.

use super::delimited::Row;
use std::collections::{BTreeMap, BTreeSet};

const TOTALS: [&str; 6] = [
    "total",
    "totals",
    "subtotal",
    "grand total",
    "sum",
    "overall",
];
/// These summarise only below the data. Above more of it they more likely name a group.
const FOOTERS: [&str; 5] = ["mean", "average", "median", "sd", "count"];
/// How far rounding may take a labelled sum or mean from the true one.
const ROUNDING: f64 = 0.005;

/// The word in a row's first cell that is not empty, if summaries are labelled so.
pub(super) fn label(row: Row) -> Option<&'static str> {
    let first = (0..row.len())
        .map(|index| row.cell(index))
        .find(|cell| !cell.is_empty())?;
    let first = first.trim_end_matches(':');
    TOTALS
        .into_iter()
        .chain(FOOTERS)
        .find(|word| word.eq_ignore_ascii_case(first))
}

/// What only a look at the whole table shows.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Findings {
    /// Labels that are names.
    pub names: BTreeSet<String>,
    /// The lines that hold sums, whatever their label.
    pub sums: BTreeSet<usize>,
}

#[derive(Default)]
struct Sums {
    count: usize,
    totals: Vec<f64>,
    largest: Vec<f64>,
}

impl Sums {
    fn add(&mut self, point: &[f64]) {
        self.count += 1;
        self.totals.resize(point.len(), 0.0);
        self.largest.resize(point.len(), 0.0);
        for ((total, largest), x) in self.totals.iter_mut().zip(&mut self.largest).zip(point) {
            *total += x;
            *largest = largest.max(x.abs());
        }
    }

    /// Enough for a row with a summary's label: it holds the sum or the mean of some column.
    fn are_summed_up_by(&self, point: &[f64]) -> bool {
        let is_near = |x: f64, wanted: f64| (x - wanted).abs() < ROUNDING * wanted.abs();
        let mut pairs = point.iter().zip(&self.totals);
        pairs.any(|(&x, &total)| is_near(x, total) || is_near(x, total / self.count as f64))
    }

    /// What a row without such a label needs: the exact sum of every column, far above its terms.
    fn are_exactly(&self, point: &[f64]) -> bool {
        let is_total = |((x, total), largest): ((&f64, &f64), &f64)| {
            *largest < 0.6 * x.abs() && (total - x).abs() <= 1e-6 * x.abs()
        };
        self.count >= 5
            && point
                .iter()
                .zip(&self.totals)
                .zip(&self.largest)
                .all(is_total)
    }
}

/// The rows that have one label, and every value.
#[derive(Default)]
struct Uses {
    rows: usize,
    summing_up: usize,
    is_above_data: bool,
}

impl Uses {
    /// A name is borne by rows that mostly sum nothing up: several, or a footer's word above data.
    fn is_name(&self, word: &str) -> bool {
        2 * self.summing_up < self.rows
            && (self.rows > 1 || (FOOTERS.contains(&word) && self.is_above_data))
    }
}

/// Follows a table's rows in order.
#[derive(Default)]
pub(super) struct Tally {
    all: Sums,
    /// Since the last summary.
    section: Sums,
    /// The labels since the last row of data.
    closing: BTreeSet<&'static str>,
    /// A row of exact sums. It is a summary if no data follows at once.
    suspect: Option<(usize, Vec<f64>)>,
    uses: BTreeMap<&'static str, Uses>,
    sums: BTreeSet<usize>,
}

impl Tally {
    pub fn data(&mut self, line: usize, point: &[f64]) {
        if !self.closing.is_empty() {
            self.section = Sums::default();
            for word in std::mem::take(&mut self.closing) {
                self.uses.entry(word).or_default().is_above_data = true;
            }
        }
        self.acquit();
        if self.all.are_exactly(point) {
            self.suspect = Some((line, point.into()));
        } else {
            self.all.add(point);
        }
        self.section.add(point);
    }

    fn acquit(&mut self) {
        if let Some((_, point)) = self.suspect.take() {
            self.all.add(&point);
        }
    }

    pub fn labelled(&mut self, word: &'static str, point: Option<&[f64]>) {
        self.acquit();
        self.closing.insert(word);
        if let Some(point) = point {
            let uses = self.uses.entry(word).or_default();
            uses.rows += 1;
            uses.summing_up += usize::from(
                self.section.are_summed_up_by(point) || self.all.are_summed_up_by(point),
            );
        }
    }

    pub fn blank(&mut self) {
        self.sums.extend(self.suspect.take().map(|(line, _)| line));
        if !std::mem::take(&mut self.closing).is_empty() {
            self.section = Sums::default();
        }
    }

    /// Adds what was found to what was `known`.
    pub fn findings(mut self, known: &Findings) -> Findings {
        self.blank();
        let mut found = known.clone();
        let names = self.uses.iter().filter(|(word, uses)| uses.is_name(word));
        found.names.extend(names.map(|(&word, _)| word.to_owned()));
        // Sums were wrong if rows of data were left out of them.
        if found.names == known.names {
            found.sums.extend(self.sums);
        }
        found
    }
}
