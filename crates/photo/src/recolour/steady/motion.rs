//! Where each part of one frame lies in another, and the colours that both give it.
//!
//! Patches are followed from coarse copies to fine ones by their pattern alone, which a change of
//! exposure leaves as it is.

use super::edges::is_one_view;
use super::thumbnail::{Plane, Thumbnail};
use crate::recolour::gains::Place;
use frbary_core::colour::Colour;

/// A patch's side, and the distance between patches, which is the side of the part that gives its colour.
const PATCH: usize = 8;
const STRIDE: usize = 4;
/// The deviation, as a share of the frame's, below which a patch shows no pattern.
const SMOOTH: f32 = 0.04;
/// The correlations between which two patches go from unlike to alike.
const ALIKE: [f32; 2] = [0.85, 0.97];
/// The most Gauss-Newton steps that refine one patch's motion.
const STEPS: usize = 4;

type Motion = [f32; 2];

/// One thing's colour in both frames.
#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub from: Colour,
    pub to: Colour,
    /// For each channel. A clipped one has none.
    pub weights: Colour,
    /// Where it is in the later frame, and how far it has come.
    pub place: Place,
    pub motion: Place,
}

/// Brightness about its mean.
struct Patch([f32; PATCH * PATCH]);

fn dot(a: &[f32; PATCH * PATCH], b: &[f32; PATCH * PATCH]) -> f32 {
    let mut sums = [0.0; PATCH];
    for (a, b) in a
        .as_chunks::<PATCH>()
        .0
        .iter()
        .zip(b.as_chunks::<PATCH>().0)
    {
        for x in 0..PATCH {
            sums[x] += a[x] * b[x];
        }
    }
    sums.iter().sum()
}

/// The pixel at or before a place, and the bilinear weights of it and the three after it, if a
/// square of this `side` fits there.
fn corner(plane: &Plane, [x, y]: [f32; 2], side: usize) -> Option<(usize, [f32; 4])> {
    let fits = |place: f32, length: usize| place >= 0.0 && place + (side as f32) < length as f32;
    let [right, down] = [x, y].map(|place| place - (place as i32) as f32);
    let weights = [
        (1.0 - right) * (1.0 - down),
        right * (1.0 - down),
        (1.0 - right) * down,
        right * down,
    ];
    (fits(x, plane.width) && fits(y, plane.height))
        .then(|| (y as usize * plane.width + x as usize, weights))
}

impl Patch {
    fn at(plane: &Plane, place: [f32; 2]) -> Option<Self> {
        let (first, weights) = corner(plane, place, PATCH)?;
        let mut values = [0.0; PATCH * PATCH];
        for (y, row) in values.as_chunks_mut::<PATCH>().0.iter_mut().enumerate() {
            let [above, below] =
                [y, y + 1].map(|y| &plane.values[first + y * plane.width..][..PATCH + 1]);
            for x in 0..PATCH {
                row[x] = weights[0] * above[x]
                    + weights[1] * above[x + 1]
                    + weights[2] * below[x]
                    + weights[3] * below[x + 1];
            }
        }
        let mean = dot(&values, &[1.0 / (PATCH * PATCH) as f32; PATCH * PATCH]);
        Some(Self(values.map(|value| value - mean)))
    }

    fn deviation(&self) -> f32 {
        dot(&self.0, &self.0).sqrt() / PATCH as f32
    }

    fn correlation(&self, other: &Self) -> f32 {
        dot(&self.0, &other.0)
            / (dot(&self.0, &self.0) * dot(&other.0, &other.0))
                .sqrt()
                .max(1e-9)
    }

    /// Its slopes across and down, each less its mean. They are one-sided at its edges.
    fn slopes(&self) -> [[f32; PATCH * PATCH]; 2] {
        [1, PATCH].map(|stride| {
            let slopes: [f32; PATCH * PATCH] = std::array::from_fn(|index| {
                let along = index / stride % PATCH;
                let [back, on] = [usize::from(along > 0), usize::from(along + 1 < PATCH)];
                (self.0[index + on * stride] - self.0[index - back * stride]) / (back + on) as f32
            });
            let mean = slopes.iter().sum::<f32>() / slopes.len() as f32;
            slopes.map(|slope| slope - mean)
        })
    }
}

/// What became of one patch.
#[derive(Clone, Copy)]
struct Tracked {
    motion: Motion,
    /// None if it has left the frame.
    correlation: Option<f32>,
    /// The greater of its deviations in the two frames.
    deviation: f32,
}

/// Takes the best of the `guesses`, and refines it.
fn follow(own: &Patch, there: &Plane, place: [f32; 2], guesses: &[Motion]) -> Tracked {
    let seen = |motion: Motion| {
        let patch = Patch::at(there, [place[0] + motion[0], place[1] + motion[1]])?;
        Some((own.correlation(&patch), motion, patch))
    };
    let deviation = own.deviation();
    // A patch without a pattern would follow noise, so it keeps to its surroundings.
    let guesses = if deviation < SMOOTH {
        &guesses[..1]
    } else {
        guesses
    };
    let Some(mut best) = guesses
        .iter()
        .filter_map(|&guess| seen(guess))
        .reduce(|best, next| if next.0 > best.0 + 0.01 { next } else { best })
    else {
        return Tracked {
            motion: guesses[0],
            correlation: None,
            deviation,
        };
    };

    let [across, down] = own.slopes();
    // The damping stops a patch from sliding along an edge.
    let damping =
        0.02 * (dot(&across, &across) + dot(&down, &down)) + (SMOOTH * PATCH as f32 / 4.0).powi(2);
    let (xx, xy, yy) = (
        dot(&across, &across) + damping,
        dot(&across, &down),
        dot(&down, &down) + damping,
    );
    for _ in 0..STEPS {
        let gain = deviation / best.2.deviation().max(1e-6);
        let misses = std::array::from_fn(|index| own.0[index] - gain * best.2.0[index]);
        let [by_x, by_y] = [dot(&misses, &across), dot(&misses, &down)];
        let step = [yy * by_x - xy * by_y, xx * by_y - xy * by_x]
            .map(|part| (part / (xx * yy - xy * xy)).clamp(-1.0, 1.0));
        match seen([best.1[0] + step[0], best.1[1] + step[1]]) {
            Some(next) if next.0 > best.0 => best = next,
            _ => break,
        }
    }
    Tracked {
        motion: best.1,
        correlation: Some(best.0),
        deviation: deviation.max(best.2.deviation()),
    }
}

/// The patches of one plane.
struct Field {
    columns: usize,
    rows: usize,
    patches: Vec<Tracked>,
}

/// Patches keep a pixel clear of the edge, so that the least motion does not take them out.
fn place(column: usize, row: usize) -> [f32; 2] {
    [column, row].map(|step| (1 + step * STRIDE) as f32)
}

impl Field {
    fn shape(plane: &Plane) -> [usize; 2] {
        [plane.width, plane.height].map(|side| (side + STRIDE).saturating_sub(PATCH + 2) / STRIDE)
    }

    /// With no motion.
    fn still(plane: &Plane) -> Self {
        let [columns, rows] = Self::shape(plane);
        let patch = Tracked {
            motion: [0.0; 2],
            correlation: None,
            deviation: 0.0,
        };
        Self {
            columns,
            rows,
            patches: vec![patch; columns * rows],
        }
    }

    fn new(here: &Plane, there: &Plane, coarser: Option<&Self>) -> Self {
        let [columns, rows] = Self::shape(here);
        let mut patches: Vec<Tracked> = Vec::with_capacity(columns * rows);
        for index in 0..columns * rows {
            let (column, row) = (index % columns, index / columns);
            let mut guesses = match coarser.filter(|coarser| !coarser.patches.is_empty()) {
                Some(coarser) => coarser.around(column, row),
                None => (0..121)
                    .map(|turn| [turn % 11, turn / 11].map(|step| ((step + 5) % 11 - 5) as f32))
                    .collect(),
            };
            guesses.push([0.0; 2]);
            guesses.extend((column > 0).then(|| patches[index - 1].motion));
            guesses.extend((row > 0).then(|| patches[index - columns].motion));
            let own = Patch::at(here, place(column, row)).expect("the patches lie inside");
            patches.push(follow(&own, there, place(column, row), &guesses));
        }
        Self {
            columns,
            rows,
            patches,
        }
    }

    /// The motions near a patch of the next finer plane, in its pixels. Their median comes first.
    fn around(&self, column: usize, row: usize) -> Vec<Motion> {
        let near = |step: usize, count: usize| {
            let middle = (step.saturating_sub(1) / 2).min(count - 1);
            middle.saturating_sub(1)..(middle + 2).min(count)
        };
        let mut motions = Vec::new();
        for row in near(row, self.rows) {
            for column in near(column, self.columns) {
                motions.push(
                    self.patches[row * self.columns + column]
                        .motion
                        .map(|part| 2.0 * part),
                );
            }
        }
        let median = [0, 1].map(|axis| {
            let mut parts = Vec::from_iter(motions.iter().map(|motion| motion[axis]));
            *parts
                .select_nth_unstable_by(motions.len() / 2, f32::total_cmp)
                .1
        });
        motions.retain(|motion| (motion[0] - median[0]).hypot(motion[1] - median[1]) > 1.0);
        motions.insert(0, median);
        motions
    }

    fn neighbours(&self, index: usize) -> impl Iterator<Item = usize> + use<> {
        let (column, row) = (index % self.columns, index / self.columns);
        let sides = [
            (column > 0, index.wrapping_sub(1)),
            (column + 1 < self.columns, index + 1),
            (row > 0, index.wrapping_sub(self.columns)),
            (row + 1 < self.rows, index + self.columns),
        ];
        sides.into_iter().filter(|side| side.0).map(|side| side.1)
    }

    /// From 0 to 1, whether each patch shows the same in both frames, if it has a pattern to tell by.
    /// Unrelated patches can correlate, but they do not also move as their neighbours do.
    fn verdicts(&self) -> Vec<Option<f32>> {
        let verdict = |(index, patch): (usize, &Tracked)| {
            let Some(correlation) = patch.correlation else {
                return Some(0.0);
            };
            let moves_alike = |&other: &usize| {
                let other = self.patches[other].motion;
                (other[0] - patch.motion[0]).hypot(other[1] - patch.motion[1]) < 1.0
            };
            let is_coherent = self
                .neighbours(index)
                .filter(|other| !moves_alike(other))
                .count()
                <= 1;
            let alike = ((correlation - ALIKE[0]) / (ALIKE[1] - ALIKE[0])).clamp(0.0, 1.0);
            (patch.deviation >= SMOOTH).then_some(alike * f32::from(is_coherent))
        };
        self.patches.iter().enumerate().map(verdict).collect()
    }

    /// The verdicts, with those on patterns carried into the smooth patches between them.
    fn trust(&self, verdicts: &[Option<f32>]) -> Vec<f32> {
        let mut trust = Vec::from_iter(verdicts.iter().map(|verdict| verdict.unwrap_or(0.5)));
        let mut smooth =
            Vec::from_iter((0..trust.len()).filter(|&index| verdicts[index].is_none()));
        for _ in 0..6 {
            for &index in &smooth {
                trust[index] = self
                    .neighbours(index)
                    .map(|other| trust[other])
                    .sum::<f32>()
                    / 4.0;
            }
            smooth.reverse();
        }
        trust
    }
}

/// The middle of a patch: its colour, how far it counts, and how much of each channel is clipped.
fn middle(frame: &Thumbnail, place: [f32; 2]) -> Option<(Colour, f32, Colour)> {
    let plane = &frame.planes[0];
    let (first, shares) = corner(
        plane,
        place.map(|x| x + ((PATCH - STRIDE) / 2) as f32),
        STRIDE,
    )?;
    let (mut colour, mut weight, mut clipped) = ([0.0; 3], 0.0, [0.0; 3]);
    for (offset, share) in [0, 1, plane.width, plane.width + 1].into_iter().zip(shares) {
        let share = share / (STRIDE * STRIDE) as f32;
        for pixel in 0..STRIDE * STRIDE {
            let index = first + offset + pixel / STRIDE * plane.width + pixel % STRIDE;
            weight += share * frame.weights[index];
            for c in 0..3 {
                colour[c] += share * frame.colours[index][c];
                clipped[c] += share * frame.clipped[index][c];
            }
        }
    }
    Some((colour, weight, clipped))
}

impl Field {
    /// The colours of each patch, which counts by its `trust`.
    fn pairs(&self, here: &Thumbnail, there: &Thumbnail, trust: Vec<f32>) -> Vec<Pair> {
        let pair = |(index, trust): (usize, f32)| {
            let Tracked {
                motion, deviation, ..
            } = self.patches[index];
            let place = place(index % self.columns, index / self.columns);
            // Each frame takes half of the part that is less than a pixel, so both are blurred alike.
            let half = motion.map(|part| 0.5 * (part - part.round()));
            let from = middle(here, [0, 1].map(|axis| place[axis] - half[axis]))?;
            let to = middle(
                there,
                [0, 1].map(|axis| place[axis] + motion[axis] - half[axis]),
            )?;
            // A slip of a pixel changes a busy patch's colour.
            let weight = trust * from.1.min(to.1) / (1.0 + (deviation / 0.3).powi(2));
            let unclipped = |c: usize| (1.0 - 8.0 * from.2[c].max(to.2[c])).max(0.0);
            let sides = [here.size().0 as f32, here.size().1 as f32];
            (weight > 0.0).then(|| Pair {
                from: from.0,
                to: to.0,
                weights: std::array::from_fn(|c| weight * unclipped(c)),
                place: [0, 1]
                    .map(|axis| (place[axis] + motion[axis] + 0.5 * PATCH as f32) / sides[axis]),
                motion: [0, 1].map(|axis| motion[axis] / sides[axis]),
            })
        };
        trust.into_iter().enumerate().filter_map(pair).collect()
    }
}

fn are_comparable(here: &Thumbnail, there: &Thumbnail) -> bool {
    here.size() == there.size() && !here.is_blank() && !there.is_blank()
}

/// What two frames have in common.
#[derive(Default)]
pub(super) struct Common {
    pub pairs: Vec<Pair>,
    /// The share of their patterns that both show.
    pub likeness: f32,
}

impl Common {
    /// If the two are one fixed view, however unlike its light and its details, each place with itself.
    pub fn pairs_of_fixed_view(here: &Thumbnail, there: &Thumbnail) -> Option<Vec<Pair>> {
        if !are_comparable(here, there) || !is_one_view(&here.planes[0], &there.planes[0]) {
            return None;
        }
        let field = Field::still(&here.planes[0]);
        Some(field.pairs(here, there, vec![1.0; field.patches.len()]))
    }

    pub fn new(here: &Thumbnail, there: &Thumbnail) -> Self {
        if !are_comparable(here, there) {
            return Self::default();
        }
        let mut field: Option<Field> = None;
        for (here, there) in here.planes.iter().zip(&there.planes).rev() {
            field = Some(Field::new(here, there, field.as_ref()));
        }
        let field = field.expect("a thumbnail has a plane");
        let verdicts = field.verdicts();

        let patterned = verdicts.iter().flatten();
        Self {
            pairs: field.pairs(here, there, field.trust(&verdicts)),
            likeness: patterned.clone().sum::<f32>() / patterned.count().max(1) as f32,
        }
    }
}
