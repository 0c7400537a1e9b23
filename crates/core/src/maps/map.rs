//! One input's map, of any kind, and the rows that go through it.

use super::stages::cells::Cells;
use super::stages::chance::Chance;
use super::stages::columns::Column;
use super::stages::convex::Gradients;
use super::stages::linear::Linear;
use super::stages::mixture::Pieces;
use super::stages::neural::NeuralMap;
use super::stages::pins::{self, Pin};
use super::stages::range::Range;
use crate::error::{Error, Result, ensure};
use crate::measure::Cloud;
use crate::numeric::points::{Frame, Points};
use crate::numeric::seed::Seed;
use crate::transport::{GridMap, check_dimensions};
use rayon::prelude::*;

/// Rows for each task.
pub(super) const CHUNK: usize = 4096;
/// A move below this share of the size of a framed value is the rounding of `f32`.
const STILL: f64 = 2e-6;

/// How rows go through a [`TransportMap`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct MapOptions {
    /// How far along its way each row goes, from 0 to 1.
    pub strength: f64,
    /// Rows that share a value all go to its median destination. With a seed here, each draws its
    /// own from the transport plan instead, which is the only way to make such groups alike.
    pub split_ties: Option<Seed>,
}

impl Default for MapOptions {
    fn default() -> Self {
        Self {
            strength: 1.0,
            split_ties: None,
        }
    }
}

impl MapOptions {
    /// Refuses values that make no sense.
    pub fn check(&self) -> Result<()> {
        ensure!(
            (0.0..=1.0).contains(&self.strength),
            "strength is {}, but must be from 0 to 1",
            self.strength
        );
        Ok(())
    }
}

/// An estimate of the optimal map from one distribution to another.
///
/// It is of one of the kinds that [`MapKind`](crate::MapKind) lists. On a line it joins quantiles,
/// and is monotone.
///
/// ```
/// use frbary_core::{Cloud, Points, TransportMap};
///
/// let source = Cloud::uniform(Points::new(1, vec![0.0, 1.0, 2.0])?)?;
/// let target = Cloud::uniform(Points::new(1, vec![30.0, 10.0, 11.0])?)?;
/// let moved = TransportMap::new(&source, &target)?.apply(source.points())?;
/// assert!((moved.row(1)[0] - 11.0).abs() < 1e-5);
/// # Ok::<(), frbary_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct TransportMap {
    /// What each axis is divided by on the way in, and multiplied by on the way out.
    pub(crate) units: Vec<f64>,
    /// The stages, in order. Any may be missing.
    pub(crate) joint: Option<Joint>,
    pub(crate) columns: Vec<Column>,
    pub(crate) pins: Vec<Pin>,
    pub(crate) range: Option<Range>,
}

/// A map of all columns at once, between two frames.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Joint {
    pub from: Frame,
    pub to: Frame,
    pub shape: Shape,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Shape {
    Linear(Linear),
    Mixture(Pieces),
    Cells(Box<Cells>),
    Ridges(Box<Gradients>),
    Neural(Box<NeuralMap>),
    Grid(Box<GridMap>),
}

impl Joint {
    pub(super) fn apply(&self, points: &Points, chance: Option<Chance>) -> Points {
        let Self { from, to, shape } = self;
        let framed = points.map(|axis, x| (x - from.origin[axis]) / from.scale);
        let narrow = || framed.map(|_, x| x as f32);
        let mut moved = match shape {
            Shape::Linear(linear) => to.leave(&linear.apply(&framed, chance)),
            Shape::Mixture(pieces) => to.leave(&pieces.apply(&narrow())),
            Shape::Cells(cells) => to.leave(&cells.apply(&narrow(), chance)),
            Shape::Neural(map) => to.leave(&map.apply(&narrow())),
            Shape::Ridges(gradients) => to.leave(&gradients.apply(&narrow())),
            Shape::Grid(map) => {
                let mut moved = framed.clone();
                moved.rows_mut().for_each(|row| map.apply(row));
                to.leave(&moved)
            }
        };

        keep_still(points, &mut moved, to);
        moved
    }
}

/// Undoes those moves of the `points` into the `frame` that are only rounding.
pub(super) fn keep_still(points: &Points, moved: &mut Points, frame: &Frame) {
    for (moved, row) in moved.rows_mut().zip(points.rows()) {
        for ((y, &x), origin) in moved.iter_mut().zip(row).zip(&frame.origin) {
            if (*y - x).abs() <= STILL * (x - origin).abs() {
                *y = x;
            }
        }
    }
}

/// The short decimal that rounding has moved `value` off, if there is one.
pub(super) fn tidied(value: f64) -> f64 {
    let digits = 11 - value.abs().log10().floor().clamp(-11.0, 11.0) as i32;
    let scale = 10f64.powi(digits);
    let short = (value * scale).round() / scale;
    if (short - value).abs() <= 4e-15 * value.abs() {
        short
    } else {
        value
    }
}

impl TransportMap {
    pub(crate) fn identity(dim: usize) -> Self {
        Self {
            units: vec![1.0; dim],
            joint: None,
            columns: Vec::new(),
            pins: Vec::new(),
            range: None,
        }
    }

    pub(crate) fn joint(joint: Joint) -> Self {
        let identity = Self::identity(joint.from.origin.len());
        Self {
            joint: Some(joint),
            ..identity
        }
    }

    /// The same, but that rows may leave the range.
    pub(crate) fn unbounded(&self) -> Self {
        Self {
            range: None,
            ..self.clone()
        }
    }

    /// As [`Self::move_rows`], but through `next` too, before the rows are held to the range.
    pub(crate) fn move_rows_through(
        &self,
        next: &Self,
        points: &mut Points,
        rows: &[usize],
        first: usize,
        options: MapOptions,
    ) -> Result<()> {
        let divided = |points: &Points| {
            points
                .select(rows.iter().copied())
                .map(|axis, x| x / self.units[axis])
        };
        let given = divided(points);
        self.unbounded().move_rows(points, rows, first, options)?;
        next.move_rows(points, rows, first, options)?;
        if let Some(range) = &self.range {
            let free = divided(points);
            let mut held = free.clone();
            range.hold(&given, &mut held);
            for (entry, (free, held)) in free.values().iter().zip(held.values()).enumerate() {
                let (row, axis) = (rows[entry / given.dim()], entry % given.dim());
                if free != held {
                    points.values_mut()[row * given.dim() + axis] = held * self.units[axis];
                }
            }
        }
        Ok(())
    }

    /// Whether splitting ties can change where a row goes.
    pub(super) fn has_ties(&self) -> bool {
        !self.pins.is_empty()
            || self.columns.iter().any(Column::has_ties)
            || match self.joint.as_ref().map(|joint| &joint.shape) {
                Some(Shape::Linear(linear)) => linear.filling.is_some(),
                Some(Shape::Cells(cells)) => !cells.splits.is_empty(),
                _ => false,
            }
    }

    /// Moves `points`, keeping their order.
    pub fn apply(&self, points: &Points) -> Result<Points> {
        self.apply_with(points, MapOptions::default())
    }

    /// As [`Self::apply`], but perhaps only part of the way, or splitting ties.
    pub fn apply_with(&self, points: &Points, options: MapOptions) -> Result<Points> {
        self.apply_from(points, 0, options)
    }

    /// As [`Self::apply_with`], for the rows from number `first` of a table that comes in parts.
    #[doc(hidden)]
    pub fn apply_from(&self, points: &Points, first: usize, options: MapOptions) -> Result<Points> {
        self.apply_to_rows(
            points,
            &Vec::from_iter(first..first + points.len()),
            options,
        )
    }

    /// Moves some `rows` of `points`, which begin at number `first` of a table.
    pub(crate) fn move_rows(
        &self,
        points: &mut Points,
        rows: &[usize],
        first: usize,
        options: MapOptions,
    ) -> Result<()> {
        let numbers = Vec::from_iter(rows.iter().map(|row| first + row));
        let images = self.apply_to_rows(&points.select(rows.iter().copied()), &numbers, options)?;
        for (row, image) in rows.iter().zip(images.rows()) {
            points.values_mut()[row * image.len()..][..image.len()].copy_from_slice(image);
        }
        Ok(())
    }

    /// For points that are the rows of these `numbers` in a table.
    fn apply_to_rows(
        &self,
        points: &Points,
        numbers: &[usize],
        options: MapOptions,
    ) -> Result<Points> {
        options.check()?;
        check_dimensions(points.dim(), self.units.len())?;
        let divided = points.map(|axis, x| x / self.units[axis]);
        let mut moved = self.images_of(&divided, numbers, options.split_ties);
        for ((moved, row), number) in moved.rows_mut().zip(points.rows()).zip(numbers) {
            for ((y, &x), unit) in moved.iter_mut().zip(row).zip(&self.units) {
                if !y.is_finite() {
                    let number = number + 1;
                    return Err(Error::invalid(format!(
                        "row {number} lies too far from the data to be mapped"
                    )));
                }
                let whole = *y * unit;
                let stays = options.strength == 0.0 || *y == x / unit;
                *y = if stays {
                    x
                } else {
                    tidied(whole + (1.0 - options.strength) * (x - whole))
                };
            }
        }
        Ok(moved)
    }

    /// Where `points` go that have been divided by the units, in those terms too.
    pub(crate) fn images(&self, points: &Points, split_ties: Option<Seed>) -> Points {
        self.images_of(points, &Vec::from_iter(0..points.len()), split_ties)
    }

    /// `rows` and their images with ties split. Atoms are repeated, to show all their destinations.
    pub(crate) fn image_of(&self, rows: Cloud, seed: Seed) -> [Cloud; 2] {
        const FEWEST: usize = 8192;
        let copies = if self.has_ties() && !rows.is_sample() {
            FEWEST.div_ceil(rows.points.len())
        } else {
            1
        };
        let rows = Cloud::mixed(
            rows.points.dim(),
            vec![(1.0 / copies as f64, &rows); copies],
        );
        let image = Cloud {
            points: self.images(&rows.points, Some(seed)),
            masses: rows.masses.clone(),
        };
        [rows, image]
    }

    fn images_of(&self, points: &Points, numbers: &[usize], split_ties: Option<Seed>) -> Points {
        let dim = points.dim();
        let chunk = |(values, numbers): (&[f64], &[usize])| {
            let rows = Points::collect(dim, values.iter().copied());
            let chance = split_ties.map(|seed| Chance { seed, numbers });
            let mut moved = match &self.joint {
                Some(joint) => joint.apply(&rows, chance.map(|chance| chance.child("joint"))),
                None => rows.clone(),
            };
            Column::apply_all(&self.columns, &mut moved, chance);
            if chance.is_none() {
                pins::apply(&self.pins, &rows, &mut moved);
            }
            if let Some(range) = &self.range {
                range.hold(&rows, &mut moved);
            }
            moved
        };

        let chunks = points
            .values()
            .par_chunks(CHUNK * dim)
            .zip(numbers.par_chunks(CHUNK));
        let mut moved = Points::zeros(0, dim);
        for part in chunks.map(chunk).collect::<Vec<_>>() {
            moved.append(part.values());
        }
        moved
    }
}
