//! Landmarks that survive a change of grade, size and angle: extrema of differences of Gaussians,
//! each described by the gradients around it, after Lowe (2004).

use nalgebra::DMatrix;
use std::f32::consts::{SQRT_2, TAU};

/// Enough that a tenth of a photo still holds a hundred, and few enough to compare all with all.
const MOST: usize = 1200;
/// The blur of an octave's first level, in its pixels. Each next level has `sqrt(2)` times as much.
const FIRST_BLUR: f32 = 1.3;
/// The least contrast of a landmark, as a share of the photo's deviation. Noise stays below it.
const FAINTEST: f32 = 0.012;
/// The most that a landmark may be longer than wide. One on an edge could slide along it.
const ELONGATION: f32 = 10.0;
/// Landmarks are ranked within so many tiles a side, so that faint areas keep theirs.
const TILES: usize = 8;
/// Gradients along each side of the patch that is described.
const PATCH: usize = 16;
/// Four by four cells of eight directions.
pub const DESCRIPTOR: usize = 128;

/// One value for each pixel.
#[derive(Clone)]
pub struct Plane {
    pub width: usize,
    pub values: Vec<f32>,
}

impl Plane {
    fn height(&self) -> usize {
        self.values.len() / self.width
    }

    fn blurred(&self, deviation: f32) -> Self {
        let reach = (2.7 * deviation).ceil() as usize;
        let bell = |tap: usize| (-0.5 * (tap.abs_diff(reach) as f32 / deviation).powi(2)).exp();
        let total: f32 = (0..=2 * reach).map(bell).sum();
        let taps: Vec<f32> = (0..=2 * reach).map(|tap| bell(tap) / total).collect();
        let add = |sums: &mut [f32], row: &[f32], tap: f32| {
            sums.iter_mut()
                .zip(row)
                .for_each(|(sum, value)| *sum += tap * value)
        };

        let width = self.width;
        let mut values = vec![0.0; self.values.len()];
        let mut padded = vec![0.0; width + 2 * reach];
        for (y, out) in values.chunks_exact_mut(width).enumerate() {
            padded.fill(0.0);
            for (offset, &tap) in taps.iter().enumerate() {
                let row = (y + offset).saturating_sub(reach).min(self.height() - 1);
                add(
                    &mut padded[reach..],
                    &self.values[row * width..][..width],
                    tap,
                );
            }

            let ends = [padded[reach], padded[reach + width - 1]];
            padded[..reach].fill(ends[0]);
            padded[reach + width..].fill(ends[1]);
            for (offset, &tap) in taps.iter().enumerate() {
                add(out, &padded[offset..], tap);
            }
        }
        Self { width, values }
    }

    fn halved(&self) -> Self {
        let rows = self.values.chunks_exact(self.width).step_by(2);
        Self {
            width: self.width.div_ceil(2),
            values: rows
                .flat_map(|row| row.iter().step_by(2))
                .copied()
                .collect(),
        }
    }

    /// Bilinear, and constant beyond the edges.
    fn at(&self, x: f32, y: f32, height: usize) -> f32 {
        let x = x.clamp(0.0, self.width as f32 - 1.001);
        let y = y.clamp(0.0, height as f32 - 1.001);
        let column = x as i32;
        let row = y as i32;
        let corner = row as usize * self.width + column as usize;
        let along = |at: usize| {
            self.values[at] + (x - column as f32) * (self.values[at + 1] - self.values[at])
        };
        along(corner) + (y - row as f32) * (along(corner + self.width) - along(corner))
    }

    /// The gradients at `side` by `side` places `spacing` apart, along axes turned by `angle`.
    fn gradients(&self, [x, y]: [f32; 2], side: usize, spacing: f32, angle: f32) -> Vec<[f32; 2]> {
        let (sin, cos) = angle.sin_cos();
        let height = self.height();
        let offset = |step: usize| (step as f32 - 0.5 * side as f32) * spacing;
        let mut values = Vec::with_capacity((side + 1).pow(2));
        for v in (0..=side).map(offset) {
            values.extend(
                (0..=side)
                    .map(offset)
                    .map(|u| self.at(x + cos * u - sin * v, y + sin * u + cos * v, height)),
            );
        }

        let corners =
            (0..side).flat_map(|row| (0..side).map(move |column| row * (side + 1) + column));
        corners
            .map(|at| {
                let falling = values[at + side + 2] - values[at];
                let rising = values[at + 1] - values[at + side + 1];
                [falling + rising, falling - rising]
            })
            .collect()
    }

    /// The commonest direction of the gradients around a place.
    fn orientation(&self, place: [f32; 2], size: f32) -> f32 {
        const BINS: usize = 24;
        const SIDE: usize = 9;
        let mut votes = [0.0f32; BINS];
        for (index, [dx, dy]) in self
            .gradients(place, SIDE, size, 0.0)
            .into_iter()
            .enumerate()
        {
            let radius =
                (index % SIDE).abs_diff(SIDE / 2).pow(2) + (index / SIDE).abs_diff(SIDE / 2).pow(2);
            let vote = (dx * dx + dy * dy).sqrt() * (1.0 - radius as f32 / 22.0).max(0.0).powi(2);
            let bin = (dy.atan2(dx) / TAU + 1.0) * BINS as f32;
            votes[bin as usize % BINS] += vote * (1.0 - bin.fract());
            votes[(bin as usize + 1) % BINS] += vote * bin.fract();
        }

        let smooth = |bin: usize| {
            votes[(bin + BINS - 1) % BINS] + 2.0 * votes[bin % BINS] + votes[(bin + 1) % BINS]
        };
        let best = (0..BINS)
            .max_by(|&a, &b| smooth(a).total_cmp(&smooth(b)))
            .unwrap_or(0);
        (best as f32 + peak(smooth(best + BINS - 1), smooth(best), smooth(best + 1))) * TAU
            / BINS as f32
    }

    /// A unit vector. Square roots keep a few strong edges from outweighing the rest.
    fn describe(&self, place: [f32; 2], size: f32, angle: f32) -> [f32; DESCRIPTOR] {
        let tent = |step: usize, cell: usize| {
            (1.0 - ((step as f32 - 1.5) / 4.0 - cell as f32).abs()).max(0.0)
        };
        let mut cells = [[0.0f32; 8]; 16];
        for (y, row) in self
            .gradients(place, PATCH, 0.8 * size, angle)
            .chunks(PATCH)
            .enumerate()
        {
            let mut across = [[0.0f32; 8]; 4];
            for (x, &[dx, dy]) in row.iter().enumerate() {
                // The gradient as a sum of the nearest axis and the nearest diagonal.
                let diagonal = SQRT_2 * dx.abs().min(dy.abs());
                let straight = (dx.abs() - dy.abs()).abs();
                let axis = if dx.abs() > dy.abs() {
                    usize::from(dx < 0.0)
                } else {
                    2 + usize::from(dy < 0.0)
                };
                let quadrant = 4 + usize::from(dx < 0.0) + 2 * usize::from(dy < 0.0);
                for (cell, sums) in across.iter_mut().enumerate() {
                    sums[axis] += tent(x, cell) * straight;
                    sums[quadrant] += tent(x, cell) * diagonal;
                }
            }

            for (cell, sums) in cells.iter_mut().enumerate() {
                (0..8).for_each(|direction| {
                    sums[direction] += tent(y, cell / 4) * across[cell % 4][direction]
                });
            }
        }
        let total = cells
            .as_flattened()
            .iter()
            .sum::<f32>()
            .max(f32::MIN_POSITIVE);
        std::array::from_fn(|entry| (cells.as_flattened()[entry] / total).sqrt())
    }
}

/// How far from the middle of three even samples their parabola peaks.
fn peak(before: f32, middle: f32, after: f32) -> f32 {
    let bend = before - 2.0 * middle + after;
    if bend == 0.0 {
        0.0
    } else {
        (0.5 * (before - after) / bend).clamp(-0.5, 0.5)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Landmark {
    pub place: [f32; 2],
    pub size: f32,
    pub angle: f32,
}

/// An extremum, in the pixels of its own octave.
struct Extremum {
    octave: usize,
    level: usize,
    place: [f32; 2],
    size: f32,
    contrast: f32,
}

fn extrema(octave: usize, levels: &[Plane], faintest: f32) -> Vec<Extremum> {
    let difference = |pair: &[Plane]| {
        pair[1]
            .values
            .iter()
            .zip(&pair[0].values)
            .map(|(a, b)| a - b)
            .collect()
    };

    let differences: Vec<Vec<f32>> = levels.windows(2).map(difference).collect();
    let width = levels[0].width;
    let mut found = Vec::new();
    for level in 1..differences.len() - 1 {
        let [finer, own, coarser] = [level - 1, level, level + 1].map(|level| &differences[level]);
        for y in 3..levels[0].height() - 3 {
            for at in y * width + 3..(y + 1) * width - 3 {
                let value = own[at];
                let is_ridge =
                    ((value - own[at - 1]) * value > 0.0) & ((value - own[at + 1]) * value > 0.0);
                if !(is_ridge
                    & (value.abs() > faintest)
                    & ((value - own[at - width]) * value > 0.0))
                {
                    continue;
                }
                let exceeds = |plane: &[f32]| {
                    [at - width, at, at + width]
                        .iter()
                        .flat_map(|&row| &plane[row - 1..=row + 1])
                        .all(|other| (value - other) * value >= 0.0)
                };
                let xx = own[at - 1] + own[at + 1] - 2.0 * value;
                let yy = own[at - width] + own[at + width] - 2.0 * value;
                let xy = 0.25
                    * (own[at + width + 1] + own[at - width - 1]
                        - own[at + width - 1]
                        - own[at - width + 1]);
                let is_round = (xx + yy).powi(2) * ELONGATION
                    < (ELONGATION + 1.0).powi(2) * (xx * yy - xy * xy);
                if is_round && exceeds(own) && exceeds(finer) && exceeds(coarser) {
                    found.push(Extremum {
                        octave,
                        level,
                        place: [
                            (at - y * width) as f32 + peak(own[at - 1], value, own[at + 1]),
                            y as f32 + peak(own[at - width], value, own[at + width]),
                        ],
                        size: FIRST_BLUR
                            * SQRT_2.powf(level as f32 + peak(finer[at], value, coarser[at])),
                        contrast: value.abs(),
                    });
                }
            }
        }
    }
    found
}

/// A photo's landmarks, and a column that describes each.
#[derive(Clone, Debug)]
pub struct Features {
    pub landmarks: Vec<Landmark>,
    pub descriptors: DMatrix<f32>,
}

impl Features {
    pub fn new(luma: &Plane) -> Self {
        let count = luma.values.len() as f64;
        let mean = luma
            .values
            .iter()
            .map(|&value| f64::from(value))
            .sum::<f64>()
            / count;
        let variance = luma
            .values
            .iter()
            .map(|&value| (f64::from(value) - mean).powi(2))
            .sum::<f64>()
            / count;
        let faintest = FAINTEST * variance.sqrt() as f32;

        let mut octaves: Vec<Vec<Plane>> = Vec::new();
        let mut found = Vec::new();
        let mut first = luma.blurred(FIRST_BLUR);
        while first.width.min(first.height()) >= PATCH {
            let mut levels = vec![first];
            for level in 0..4 {
                levels.push(levels[level].blurred(FIRST_BLUR * SQRT_2.powi(level as i32)));
            }
            found.extend(extrema(octaves.len(), &levels, faintest));
            first = levels[2].halved();
            octaves.push(levels);
        }

        let in_photo =
            |extremum: &Extremum| extremum.place.map(|x| x * (1 << extremum.octave) as f32);
        found.sort_by(|a, b| b.contrast.total_cmp(&a.contrast));
        let mut taken = [0; TILES * TILES];
        let mut ranked: Vec<(usize, Extremum)> = found
            .into_iter()
            .map(|extremum| {
                let [x, y] = in_photo(&extremum);
                let tile =
                    y as usize * TILES / luma.height() * TILES + x as usize * TILES / luma.width;
                taken[tile] += 1;
                (taken[tile], extremum)
            })
            .collect();
        ranked.sort_by_key(|entry| entry.0);

        let mut landmarks = Vec::new();
        let mut descriptors = Vec::new();
        for (_, extremum) in ranked.iter().take(MOST) {
            let plane = &octaves[extremum.octave][extremum.level];
            let angle = plane.orientation(extremum.place, extremum.size);
            descriptors.extend(plane.describe(extremum.place, extremum.size, angle));
            landmarks.push(Landmark {
                place: in_photo(extremum),
                size: extremum.size * (1 << extremum.octave) as f32,
                angle,
            });
        }

        Self {
            descriptors: DMatrix::from_vec(DESCRIPTOR, landmarks.len(), descriptors),
            landmarks,
        }
    }

    /// Landmarks that are each other's nearest, and clearly nearer than the runner-up.
    pub fn matches(&self, other: &Self) -> Vec<[Landmark; 2]> {
        /// The most that the squared distance may be of the runner-up's. Repeated texture exceeds it.
        const AMBIGUITY: f32 = 0.8;
        if other.landmarks.is_empty() {
            return Vec::new();
        }

        let cosines = other.descriptors.transpose() * &self.descriptors;
        let columns = || cosines.as_slice().chunks_exact(other.landmarks.len());
        let mut best_for_other = vec![0.0f32; other.landmarks.len()];
        for column in columns() {
            best_for_other
                .iter_mut()
                .zip(column)
                .for_each(|(best, &cosine)| *best = if cosine > *best { cosine } else { *best });
        }

        let partner = |(column, &own): (&[f32], &Landmark)| {
            let mut index = 0;
            let mut best = 0.0;
            let mut second = 0.0;
            for (candidate, &cosine) in column.iter().enumerate() {
                if cosine > best {
                    (index, best, second) = (candidate, cosine, best);
                } else if cosine > second {
                    second = cosine;
                }
            }
            (best >= best_for_other[index] && 1.0 - best < AMBIGUITY * (1.0 - second))
                .then(|| [own, other.landmarks[index]])
        };
        columns().zip(&self.landmarks).filter_map(partner).collect()
    }
}
