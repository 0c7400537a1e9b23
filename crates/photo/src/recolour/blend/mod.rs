//! Tables for the regions of a photo, blended along its own edges.
//!
//! A coarse [`Cover`] says roughly where each region lies. A dense conditional random field moves
//! the borders onto the photo's edges, and a guided filter carries them to full size.

mod cover;
mod guided;
mod permutohedral;
mod smoother;

pub(super) use cover::{Cover, place};

use super::table::{Planes, Table, planes, zoom};
use crate::photo::Photo;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};
use frbary_core::colour::Colour;
use frbary_core::numeric::lanes::{LANES, Lanes, load};
use guided::Memberships;
use nalgebra::Matrix3;
use smoother::Smoother;

/// The longest side of the copy of a photo on which borders are found.
const GUIDE_SIDE: usize = 768;

/// What one region does to colours.
#[derive(Clone, Debug)]
pub(super) struct RegionTable {
    pub table: Table,
    /// The linear part of its change, which a filter leaves to each pixel's own detail.
    pub gain: Matrix3<f32>,
}

/// A table for each region of a cover.
#[derive(Clone, Debug)]
pub(crate) struct Blend {
    pub(super) cover: Cover,
    pub(super) regions: Vec<RegionTable>,
    /// How far the nearest single table is from these, in levels of 255.
    pub(super) missed: f32,
    /// Whether borders are found on a copy of half the size.
    pub(super) is_draft: bool,
}

/// A small copy of a photo's picture.
#[derive(Clone, Debug)]
pub(super) struct Guide {
    pub width: usize,
    pub colours: Vec<Colour>,
}

impl Guide {
    /// At most `side` pixels long.
    pub fn new(photo: &Photo, side: usize) -> Self {
        let (width, pixels) = photo.shrunk(side, None);
        let colours = pixels
            .iter()
            .map(|pixel| pixel.0.map(|c| c.clamp(0.0, 1.0)));
        Self {
            width,
            colours: colours.collect(),
        }
    }

    fn size(&self) -> (usize, usize) {
        (self.width, self.colours.len() / self.width)
    }

    fn places(&self) -> Vec<[f32; 2]> {
        (0..self.colours.len())
            .map(|index| place(index, self.size()))
            .collect()
    }

    /// What evens out values over each plain area, such as a sky or a wall. Neighbours are in
    /// one such area if they differ by less than about `step`.
    fn smoother(&self, step: f32) -> Smoother {
        Smoother::new(&self.colours, self.width, step / zoom(&self.colours))
    }
}

/// How far one region holds each of the [`LANES`] pixels of a row from `first` on.
struct Run {
    first: usize,
    region: usize,
    shares: Lanes,
}

/// A blend, laid over one photo.
pub(super) struct Laid<'a> {
    regions: &'a [RegionTable],
    memberships: Memberships,
}

impl Blend {
    pub(super) fn laid_over(&self, photo: &Photo) -> Laid<'_> {
        let side = if self.is_draft {
            GUIDE_SIDE / 2
        } else {
            GUIDE_SIDE
        };
        let guide = Guide::new(photo, side);
        let longest = photo.window.columns.len().max(photo.window.rows.len());
        Laid {
            regions: &self.regions,
            memberships: Memberships::new(
                &guide,
                &self.cover.laid_over(&guide),
                zoom(&guide.colours),
                longest.div_ceil(side),
            ),
        }
    }
}

fn lanes(planes: &Planes, first: usize) -> [Lanes; 3] {
    planes
        .each_ref()
        .map(|plane| plane.as_chunks().0[first / LANES])
}

impl Laid<'_> {
    /// The regions of row `y`, which has these `colours`.
    fn runs(&self, y: usize, colours: &Planes) -> Vec<Run> {
        let mut runs = Vec::new();
        dispatch!(Level::new(), _simd => for first in (0..colours[0].len()).step_by(LANES) {
            self.memberships.add_runs(first, y, &lanes(colours, first), &mut runs);
        });
        runs
    }

    /// What the tables add to the `colours` of row `y`. Each pixel is looked up without its noise
    /// and other `details`, which get only the tables' slopes. So regions never bleed into each other.
    pub fn changes(&self, y: usize, colours: &Planes, details: &Planes) -> Planes {
        let runs = self.runs(y, colours);
        let mut changes = planes(colours[0].len());
        dispatch!(Level::new(), simd => for run in runs {
            let (colour, detail) = (lanes(colours, run.first), lanes(details, run.first));
            let smooth = |c: usize| (load(simd, &colour[c]) - load(simd, &detail[c])).max(0.0).min(1.0);
            let RegionTable { table, gain } = &self.regions[run.region];
            let own = table.changes(simd, [smooth(0), smooth(1), smooth(2)]);
            let [red, green, blue] = detail;
            for (c, plane) in changes.iter_mut().enumerate() {
                for (lane, change) in plane[run.first..][..LANES].iter_mut().enumerate() {
                    let fine = gain[(c, 0)] * red[lane] + gain[(c, 1)] * green[lane] + gain[(c, 2)] * blue[lane];
                    *change += run.shares[lane] * (own[lane][c] + fine);
                }
            }
        });
        changes
    }
}
