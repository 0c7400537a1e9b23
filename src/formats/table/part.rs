//! Some of a table's rows, as numbers.

use super::columns::Chosen;
use super::rewrite::Lines;
use frbary_core::Points;
use std::collections::HashMap;

/// Each point's group, or its label.
#[derive(Clone, Debug, Default)]
pub(crate) struct Labels {
    /// In order of first appearance.
    pub names: Vec<String>,
    /// For each point, the number of its name.
    pub numbers: Vec<u32>,
    places: HashMap<String, u32>,
}

impl Labels {
    fn number_of(&mut self, name: &str) -> u32 {
        if let Some(&number) = self.places.get(name) {
            return number;
        }
        let number = self.names.len() as u32;
        self.names.push(name.into());
        self.places.insert(name.into(), number);
        number
    }

    fn push(&mut self, name: Option<&str>) {
        let number = name.map(|name| self.number_of(name));
        self.numbers.extend(number);
    }

    fn append(&mut self, later: &Self) {
        let numbers = Vec::from_iter(later.names.iter().map(|name| self.number_of(name)));
        self.numbers
            .extend(later.numbers.iter().map(|&own| numbers[own as usize]));
    }

    /// Each point's name.
    pub fn each(&self) -> impl Iterator<Item = &str> {
        self.numbers
            .iter()
            .map(|&number| self.names[number as usize].as_str())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub points: Points,
    pub weights: Option<Vec<f64>>,
    pub groups: Labels,
    pub labels: Labels,
    /// For each row of data, whether it became a point.
    pub(super) is_point: Vec<bool>,
    /// The rows that lack a value.
    pub(super) missing: usize,
    /// The rows as they were written, if they were text.
    pub(super) lines: Vec<Lines>,
}

impl Part {
    pub(super) fn new(chosen: &Chosen) -> Self {
        Self {
            points: Points::zeros(0, chosen.coordinates.len()),
            weights: chosen.weight.map(|_| Vec::new()),
            groups: Labels::default(),
            labels: Labels::default(),
            is_point: Vec::new(),
            missing: 0,
            lines: Vec::new(),
        }
    }

    /// Adds a row of coordinates and then its weight.
    pub(super) fn push(&mut self, values: &[f64], group: Option<&str>, label: Option<&str>) {
        let (coordinates, weight) = values.split_at(self.points.dim());
        self.is_point.push(true);
        self.points.append(coordinates);
        if let Some(weights) = &mut self.weights {
            weights.extend(weight);
        }
        self.groups.push(group);
        self.labels.push(label);
    }

    pub(super) fn push_missing(&mut self) {
        self.is_point.push(false);
        self.missing += 1;
    }

    pub(super) fn append(&mut self, later: Self) {
        self.points.append(later.points.values());
        if let Some(weights) = &mut self.weights {
            weights.extend(later.weights.unwrap_or_default());
        }
        self.groups.append(&later.groups);
        self.labels.append(&later.labels);
        self.is_point.extend(later.is_point);
        self.missing += later.missing;
        self.lines.extend(later.lines);
    }

    /// `values`, `width` for each point, with as many NaN for each row of data that is no point.
    pub(super) fn spread(&self, values: &[f64], width: usize) -> Vec<f64> {
        let mut rows = values.chunks_exact(width);
        let gap = vec![f64::NAN; width];
        let mut spread = Vec::with_capacity(self.is_point.len() * width);
        for &is_point in &self.is_point {
            let row = if is_point { rows.next() } else { None };
            spread.extend(row.unwrap_or(&gap));
        }
        spread
    }
}
