//! A rectangle of a photo, and a few of its pixels that stand for all.

use std::ops::Range;

/// Pixels looked at along a line, and along each side of a frame.
const PROBES: usize = 256;

/// A rectangle of pixels.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    pub(crate) columns: Range<usize>,
    pub(crate) rows: Range<usize>,
}

impl Window {
    pub(crate) fn whole(width: usize, height: usize) -> Self {
        Self {
            columns: 0..width,
            rows: 0..height,
        }
    }

    /// The least that holds both.
    pub(crate) fn union(&self, other: &Self) -> Self {
        let joined = |a: &Range<usize>, b: &Range<usize>| a.start.min(b.start)..a.end.max(b.end);
        Self {
            columns: joined(&self.columns, &other.columns),
            rows: joined(&self.rows, &other.rows),
        }
    }

    pub(crate) fn area(&self) -> usize {
        self.columns.len() * self.rows.len()
    }

    /// The number in a photo `width` wide of this window's pixel number `index`.
    pub(crate) fn locate(&self, index: usize, width: usize) -> usize {
        (self.rows.start + index / self.columns.len()) * width
            + self.columns.start
            + index % self.columns.len()
    }
}

pub(super) fn probes(range: &Range<usize>) -> impl Iterator<Item = usize> + Clone + use<> {
    range.clone().step_by(range.len().div_ceil(PROBES))
}

pub(crate) fn gap(a: [f32; 3], b: [f32; 3]) -> f32 {
    (0..3).map(|c| (a[c] - b[c]).abs()).fold(0.0, f32::max)
}
