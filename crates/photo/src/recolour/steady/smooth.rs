//! Where a shot's colours should be at each frame, given where they are.
//!
//! The aim is a weighted mean over nearby frames of the maps to them: their barycenter in time.

use super::shift::{Shift, displacement, distance};
use frbary_core::colour::Colour;
use frbary_core::numeric::quantile::quantile;
use std::ops::Range;

/// The roughness, in levels of 255, at which flicker begins to be removed and at which it wholly is.
const FLICKER: [f32; 2] = [0.25, 0.5];
/// A lone frame is bad if it stands out by this many levels, and by this many of the usual steps.
const LONE: [f32; 2] = [1.5, 4.0];
/// After a run of bad frames, at most this share of the jump into it is left.
const RETURNED: f32 = 0.3;
/// The frames among which one or two may stand out.
const FEW: usize = 5;

/// The `count` frames nearest to one, among `all`.
pub(super) fn nearest(frame: usize, count: usize, all: usize) -> Range<usize> {
    let first = frame
        .saturating_sub(count / 2)
        .min(all.saturating_sub(count));
    first..(first + count).min(all)
}

pub(super) fn median(values: impl Iterator<Item = f32>) -> f32 {
    quantile(values.map(|value| (value, 1.0)).collect(), 0.5)
}

/// How far each of the `levels` is from the median of its `count` nearest. A steady rise is not far.
fn standing_out(levels: &[Colour], count: usize) -> Vec<f32> {
    let one = |frame: usize| {
        let near = &levels[nearest(frame, count, levels.len())];
        distance(
            levels[frame],
            std::array::from_fn(|c| median(near.iter().map(|level| level[c]))),
        )
    };
    (0..levels.len()).map(one).collect()
}

/// Each `near` frame's share in the value at `frame` of the line that best fits them, by these weights.
pub(super) fn line_shares(
    near: Range<usize>,
    frame: usize,
    weight: impl Fn(usize) -> f32,
) -> Vec<f32> {
    let offset = |other: usize| other as f32 - frame as f32;
    let moment = |power: i32| {
        near.clone()
            .map(|other| weight(other) * offset(other).powi(power))
            .sum::<f32>()
    };
    let (total, first, second) = (moment(0), moment(1), moment(2) + 1e-3);
    let share = |other: usize| {
        weight(other) * (second - first * offset(other)) / (total * second - first * first)
    };
    near.clone().map(share).collect()
}

/// That value, for the frames within `reach`.
fn local_line(path: &[Shift], frame: usize, reach: usize, weight: impl Fn(usize) -> f32) -> Shift {
    let near = frame.saturating_sub(reach)..(frame + reach + 1).min(path.len());
    let terms = near.clone().zip(line_shares(near, frame, weight));
    path[frame]
        + terms
            .map(|(other, share)| (path[other] - path[frame]) * share)
            .sum::<Shift>()
}

/// The runs of at most `window` frames that the `levels` enter and leave by a jump, and after which
/// they are back where they were. `jumps` lists the frames that follow a jump.
fn excursions(levels: &[Colour], jumps: &[usize], window: usize) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for (place, &start) in jumps.iter().enumerate() {
        if runs.last().is_some_and(|last| start <= last.end) {
            continue;
        }
        let from_before = |frame: usize| distance(levels[start - 1], levels[frame]);
        let mut ends = jumps[place + 1..]
            .iter()
            .take_while(|&&end| end - start <= window);
        if let Some(&end) = ends.find(|&&end| from_before(end) < RETURNED * from_before(start)) {
            runs.push(start..end);
        }
    }
    runs
}

pub(super) struct Smoothed {
    pub aims: Vec<Shift>,
    /// From 0 to 1, how far each frame was taken to flicker.
    pub flicker: Vec<f32>,
    pub is_lone: Vec<bool>,
}

/// `means` are the frames' mean colours, `window` is in frames, and `range` is the share of full scale that they span.
pub(super) fn smoothed(path: &[Shift], means: &[Colour], window: f32, range: f32) -> Smoothed {
    let count = path.len();
    if count < 3 {
        return Smoothed {
            aims: path.into(),
            flicker: vec![0.0; count],
            is_lone: vec![false; count],
        };
    }
    // The path as it shows at each frame's own colours.
    let mut levels = vec![[0.0; 3]];
    for frame in 1..count {
        let halfway = std::array::from_fn(|c| 0.5 * (means[frame - 1][c] + means[frame][c]));
        let step = displacement(&(path[frame] - path[frame - 1]), halfway);
        levels.push(std::array::from_fn(|c| {
            levels[frame - 1][c] + step[c] / range
        }));
    }
    let steps = Vec::from_iter(levels.windows(2).map(|pair| distance(pair[0], pair[1])));
    let bend = |three: &[Colour]| {
        distance(
            three[1],
            std::array::from_fn(|c| 0.5 * (three[0][c] + three[2][c])),
        )
    };
    let bends = Vec::from_iter(levels.windows(3).map(bend));

    let frames = (window as usize).clamp(FEW, count.max(FEW)) | 1;
    let usual = |values: &[f32], frame: usize, among: usize| {
        median(values[nearest(frame, among, values.len())].iter().copied())
    };
    let swings = standing_out(&levels, frames);
    let roughness =
        |frame: usize| usual(&bends, frame, frames).max(0.5 * usual(&swings, frame, 2 * frames));
    let gate = |frame: usize| {
        ((roughness(frame) - FLICKER[0]) / (FLICKER[1] - FLICKER[0])).clamp(0.0, 1.0)
    };
    let gates = Vec::from_iter((0..count).map(gate));
    // The correction must not flicker itself, so it sets in gently, and before the flicker does.
    let eased = |frame: usize| {
        let near = nearest(frame, frames, count);
        near.map(|other| {
            gates[other] * (1.5 - 3.0 * other.abs_diff(frame) as f32 / frames as f32).min(1.0)
        })
        .fold(0.0, f32::max)
    };
    let flicker = Vec::from_iter((0..count).map(eased));

    let stands_out =
        |(frame, by): (usize, f32)| by > LONE[0].max(LONE[1] * usual(&steps, frame, 2 * FEW + 1));
    let mut is_lone = Vec::from_iter(
        standing_out(&levels, FEW)
            .into_iter()
            .enumerate()
            .map(stands_out),
    );
    let jumps = Vec::from_iter((1..count).filter(|&frame| stands_out((frame, steps[frame - 1]))));
    // How far a bad frame looks for good ones.
    let mut reaches = vec![1.5f32; count];
    for run in excursions(&levels, &jumps, window as usize) {
        is_lone[run.clone()].fill(true);
        reaches[run.clone()].fill((0.5 * run.len() as f32).max(1.5));
    }
    let aim = |frame: usize| {
        let line = |deviation: f32| {
            let bell =
                |other: usize| (-0.5 * (other.abs_diff(frame) as f32 / deviation).powi(2)).exp();
            local_line(
                path,
                frame,
                (3.0 * deviation).min(count as f32) as usize,
                |other| if is_lone[other] { 1e-6 } else { bell(other) },
            )
        };
        let own = if is_lone[frame] {
            line(reaches[frame])
        } else {
            path[frame]
        };
        if flicker[frame] > 0.0 {
            own + (line(window / 3.0) - own) * flicker[frame]
        } else {
            own
        }
    };
    Smoothed {
        aims: (0..count).map(aim).collect(),
        flicker,
        is_lone,
    }
}
