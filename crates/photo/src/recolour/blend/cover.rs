//! Roughly where each region of a photo lies, and from that how far each pixel belongs to it.

use super::Guide;
use super::permutohedral::Permutohedral;
use crate::photo::{Photo, Regions};
use crate::recolour::table::zoom;
use frbary_core::colour::Colour;
use rayon::prelude::*;

/// Colours within about this of each other tend to lie in one region.
const COLOUR_RANGE: f32 = 0.06;
/// Rounds of mean-field inference (Krähenbühl and Koltun, 2011).
const ROUNDS: usize = 3;
/// A region's vote counts by this power of its share among a pixel's neighbours, plus the least.
const POWER: i32 = 4;
const LEAST_VOTE: f32 = 0.01;
/// The step between neighbours at which a plain area ends, and how far it is evened out as a share
/// of the photo's side: in deciding whose it is, and in the larger copy that is laid over the photo.
const SETTLING: (f32, f32) = (0.027, 0.8);
const LAYING: (f32, f32) = (0.015, 0.1);
/// The same reach for painted labels, which only softens their seams.
const SEAM: f32 = 0.004;
/// A painted region's votes are divided by its share of the neighbourhood, plus this.
const LEAST_ROOM: f32 = 0.1;
/// Cells along the longer side of a cover of labels, and the places looked at along each cell.
const LABEL_CELLS: usize = 128;
const TAPS: usize = 4;
/// The chance that a painted outline is off, and by how many cells it may be.
const SLIP: f32 = 0.2;
const SLIP_CELLS: usize = 3;

/// How far a cover is believed over the photo's own edges.
#[derive(Clone, Copy, Debug)]
struct Trust {
    /// How far pixels of like colour sway each other, as a share of the photo's side.
    reach: f32,
    /// The chance that a cell says nothing of a pixel in it.
    doubt: f32,
    /// Whether a border stays where it is drawn if the photo has no edge near it. Otherwise the
    /// larger region prevails there, and the border becomes a slow change.
    is_meant: bool,
}

impl Trust {
    /// People's outlines are off by little, and what they enclose is meant.
    const LABELS: Self = Self {
        reach: 0.04,
        doubt: 0.0001,
        is_meant: true,
    };
    /// Borders that lie on a small copy's edges miss only what is too thin for it.
    const SETTLED: Self = Self {
        reach: 0.02,
        doubt: 0.02,
        is_meant: false,
    };
    /// A network's patches are large, and some are wrong.
    const PATCHES: Self = Self {
        reach: 0.06,
        doubt: 0.02,
        is_meant: false,
    };
}

/// A grid of cells over a photo's picture.
#[derive(Clone, Debug)]
pub(in crate::recolour) struct Cover {
    size: (usize, usize),
    pub regions: usize,
    /// `(cells, regions)`: the share of each cell that each region has.
    shares: Vec<f32>,
    trust: Trust,
}

/// The middle of cell number `index` of a grid of this size, from 0 to 1 across and down.
pub(in crate::recolour) fn place(index: usize, (width, height): (usize, usize)) -> [f32; 2] {
    [
        ((index % width) as f32 + 0.5) / width as f32,
        ((index / width) as f32 + 0.5) / height as f32,
    ]
}

/// The two of so many `cells` whose middles lie round `position`, in cells, each with its weight.
#[inline(always)]
pub(super) fn between(position: f32, cells: usize) -> [(usize, f32); 2] {
    let position = (position - 0.5).clamp(0.0, (cells - 1) as f32);
    let first = position as usize;
    let share = position - first as f32;
    [(first, 1.0 - share), ((first + 1).min(cells - 1), share)]
}

fn normalise(shares: &mut [f32]) {
    let scale = shares.iter().sum::<f32>().max(f32::MIN_POSITIVE).recip();
    for share in shares {
        *share *= scale;
    }
}

/// `(cells, regions)` of a grid of this size, with a part of each cell's `shares` taken from those round it.
fn slipped(shares: &[f32], (width, height): (usize, usize)) -> Vec<f32> {
    let regions = shares.len() / (width * height);
    let near = |own: usize, length: usize| {
        own.saturating_sub(SLIP_CELLS)..length.min(own + SLIP_CELLS + 1)
    };
    let mut slipped = Vec::from_iter(shares.iter().map(|share| (1.0 - SLIP) * share));
    for (cell, own) in slipped.chunks_mut(regions).enumerate() {
        let (columns, rows) = (near(cell % width, width), near(cell / width, height));
        let weight = SLIP / (columns.len() * rows.len()) as f32;
        for y in rows {
            for x in columns.clone() {
                for (share, other) in own.iter_mut().zip(&shares[(y * width + x) * regions..]) {
                    *share += weight * other;
                }
            }
        }
    }
    slipped
}

impl Cover {
    /// From each region's chance in each cell, the top row first.
    pub fn of_patches(size: (usize, usize), chances: &[f32]) -> Self {
        Self {
            size,
            regions: chances.len() / (size.0 * size.1),
            shares: chances.into(),
            trust: Trust::PATCHES,
        }
    }

    /// Of the `labels` that lie over the picture of `photo`, inside any border.
    pub fn of_labels(labels: &Regions, photo: &Photo) -> Self {
        let (columns, rows) = (&photo.window.columns, &photo.window.rows);
        let longest = columns.len().max(rows.len());
        let cells = |length: usize| (length * LABEL_CELLS).div_ceil(longest);
        let (size, regions) = (
            (cells(columns.len()), cells(rows.len())),
            labels.labels.len(),
        );

        let mut shares = vec![0.0; size.0 * size.1 * regions];
        let taps = (TAPS * size.0, TAPS * size.1);
        for tap in 0..taps.0 * taps.1 {
            let [across, down] = place(tap, taps);
            let in_photo = [
                (columns.start as f32 + across * columns.len() as f32) / photo.width as f32,
                (rows.start as f32 + down * rows.len() as f32) / photo.height as f32,
            ];
            if let Some(label) = labels.at(in_photo) {
                let cell = tap / taps.0 / TAPS * size.0 + tap % taps.0 / TAPS;
                shares[cell * regions + label] += ((TAPS * TAPS) as f32).recip();
            }
        }
        Self {
            size,
            regions,
            shares: slipped(&shares, size),
            trust: Trust::LABELS,
        }
    }

    /// At the size of the `guide`, with each of its plain areas given to the region that has most of it.
    pub fn settled(&self, guide: &Guide) -> Self {
        let (step, reach) = SETTLING;
        let smoother = guide.smoother(step);
        let mut shares = self.memberships(&guide.places(), &guide.colours);
        for _ in 0..ROUNDS {
            smoother.smooth(&mut shares, reach);
            for own in shares.chunks_mut(self.regions) {
                for share in own.iter_mut() {
                    *share = share.powi(POWER);
                }
                normalise(own);
            }
        }
        Self {
            size: guide.size(),
            regions: self.regions,
            shares,
            trust: Trust::SETTLED,
        }
    }

    /// `(pixels, regions)`: how far each pixel of the `guide` belongs to each region.
    pub fn laid_over(&self, guide: &Guide) -> Vec<f32> {
        let (step, reach) = LAYING;
        let mut shares = self.memberships(&guide.places(), &guide.colours);
        let reach = if self.trust.is_meant { SEAM } else { reach };
        guide.smoother(step).smooth(&mut shares, reach);
        shares
    }

    /// Each region's chance at `place`, from the cover alone.
    fn write_prior(&self, place: [f32; 2], prior: &mut [f32]) {
        let (width, height) = self.size;
        prior.fill(self.trust.doubt / self.regions as f32);
        for (y, down) in between(place[1] * height as f32, height) {
            for (x, across) in between(place[0] * width as f32, width) {
                let shares = &self.shares[(y * width + x) * self.regions..];
                for (chance, share) in prior.iter_mut().zip(shares) {
                    *chance += (1.0 - self.trust.doubt) * down * across * share;
                }
            }
        }
        normalise(prior);
    }

    /// `(pixels, regions)`: how far each pixel belongs to each region. The pixels have these `places`
    /// and `colours`, and are spread over the whole picture.
    pub fn memberships(&self, places: &[[f32; 2]], colours: &[Colour]) -> Vec<f32> {
        let stretch = (self.size.0 as f32 / self.size.1 as f32)
            .sqrt()
            .clamp(0.1, 10.0);
        let (across, down) = (stretch / self.trust.reach, 1.0 / stretch / self.trust.reach);
        let scale = zoom(colours) / COLOUR_RANGE;
        let mut points = Vec::with_capacity(places.len());
        for ([x, y], colour) in places.iter().zip(colours) {
            let [red, green, blue] = colour.map(|level| scale * level);
            points.push([across * x, down * y, red, green, blue]);
        }
        let lattice = Permutohedral::new(&points);

        let mut priors = vec![0.0; places.len() * self.regions];
        (priors.par_chunks_mut(self.regions).zip(places))
            .for_each(|(prior, &place)| self.write_prior(place, prior));
        if self.trust.is_meant {
            // Only colour may overrule a label, so a thin region is not outvoted by a wide one.
            let places = Vec::from_iter(points.iter().map(|&[x, y, ..]| [x, y, 0.0, 0.0, 0.0]));
            let mut rooms = priors.clone();
            Permutohedral::new(&places).filter(&mut rooms, self.regions);
            rooms.par_chunks_mut(self.regions).for_each(normalise);
            let mut votes = priors.clone();
            lattice.filter(&mut votes, self.regions);
            votes.par_chunks_mut(self.regions).for_each(normalise);
            for ((prior, vote), room) in priors.iter_mut().zip(votes).zip(rooms) {
                *prior =
                    prior.powi(2) * ((vote + LEAST_VOTE) / (room + LEAST_ROOM)).powi(2 * POWER);
            }
            priors.par_chunks_mut(self.regions).for_each(normalise);
            return priors;
        }
        let mut shares = priors.clone();
        for _ in 0..ROUNDS {
            lattice.filter(&mut shares, self.regions);
            let pixels = shares
                .par_chunks_mut(self.regions)
                .zip(priors.par_chunks(self.regions));
            pixels.for_each(|(shares, prior)| {
                normalise(shares);
                for (share, chance) in shares.iter_mut().zip(prior) {
                    *share = chance * (*share + LEAST_VOTE).powi(POWER);
                }
                normalise(shares);
            });
        }

        // Where the photo has no edge, this turns a seam into a slow change.
        lattice.filter(&mut shares, self.regions);
        shares.par_chunks_mut(self.regions).for_each(normalise);
        shares
    }
}
