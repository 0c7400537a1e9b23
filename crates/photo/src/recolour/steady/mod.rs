//! Removing flicker and drift from a sequence of frames.
//!
//! Each frame is aligned with the one before, and the change of colour between them is fitted.
//! Added up, those changes are a path. A frame is then moved from its own place on the path to a
//! smoothed one, or to that of the frame that its shot is held to. What flickers in only a part of
//! the frame gets `local` gains, and `restraint` holds back what would do harm.

mod edges;
mod local;
mod motion;
mod picture;
mod restraint;
mod shift;
mod smooth;
mod summary;
mod thumbnail;
mod track;

pub(crate) use thumbnail::DETAIL;
pub use thumbnail::Thumbnail;
pub(crate) use track::likeness;

use super::gains::{Gains, gained};
use super::look::{Look, LookOptions};
use super::table::{Table, lattice};
use crate::photo::{Mask, Photo};
use frbary_core::colour::{Colour, luma};
use frbary_core::{Result, ensure};
use picture::Picture;
use rayon::prelude::*;
use restraint::Outcome;
use shift::{Correction, Shift, distance};
use smooth::{median, nearest, smoothed};
use std::ops::Range;
use track::{Record, Track};

/// Nodes along each channel of a frame's table: two for each of a shift's knots.
const NODES: usize = 17;
/// A correction of fewer levels than this is within the noise of measuring it, and is not made.
const FAINT: f32 = 0.05;
/// The share of a frame from which its clipped channels are wholly treated as such.
const BLOWN: f32 = 0.002;
/// White stays white if the frames that set the colours have this share of a frame's own.
const SHARED_WHITE: f32 = 0.02;

/// What each shot is held to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lock {
    /// Its first frame.
    First,
    /// Its first and last frame, and an even change between them.
    Ends,
    /// This frame, counted from 0. Other shots are held to their first.
    Frame(usize),
    /// The picture that is given to [`Stabiliser::hold_to`]. Shots that do not show it are held to their first frame.
    Picture,
}

/// How frames are steadied.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SteadyOptions {
    /// Changes that come and go within about so many seconds are flicker.
    pub window: f32,
    /// Removes slow changes too.
    pub lock: Option<Lock>,
    /// From 0, no change, to 1, the whole way.
    pub strength: f32,
}

impl Default for SteadyOptions {
    fn default() -> Self {
        Self {
            window: 1.0,
            lock: None,
            strength: 1.0,
        }
    }
}

impl SteadyOptions {
    fn look(&self) -> LookOptions {
        LookOptions {
            strength: self.strength,
            ..LookOptions::default()
        }
    }

    /// Refuses values out of range.
    pub fn check(&self) -> Result<()> {
        ensure!(
            (0.01..=600.0).contains(&self.window),
            "window is {}, but must be from 0.01 to 600 seconds",
            self.window
        );
        ensure!(
            (0.0..=1.0).contains(&self.strength),
            "strength is {}, but must be from 0 to 1",
            self.strength
        );
        Ok(())
    }
}

/// Watches frames in order, and keeps a few numbers of each.
///
/// ```
/// use frbary_photo::{Photo, Pixels, Stabiliser, SteadyOptions};
///
/// let frame = |gain: f32| {
///     let level = |index: usize| 120.0 + 30.0 * ((index % 64) as f32 / 3.0).sin() + 30.0 * ((index / 64) as f32 / 2.0).sin();
///     Photo::from_pixels(64, 48, Pixels::Eight((0..64 * 48).map(|index| (gain * level(index)) as u8).collect()))
/// };
/// let mut stabiliser = Stabiliser::new(SteadyOptions::default())?;
/// for number in 0..12 {
///     stabiliser.watch(&frame(if number == 3 { 0.8 } else { 1.0 })?, None)?;
/// }
/// let steadied = stabiliser.finish(25.0)?;
/// assert_eq!(steadied.lone_frames(), [3]);
/// let mut dark = frame(0.8)?;
/// steadied.look(3).lut(dark.profile())?.apply(&mut dark, None)?;
/// # Ok::<(), frbary_core::Error>(())
/// ```
pub struct Stabiliser {
    options: SteadyOptions,
    track: Track,
    has_counted: bool,
    picture: Option<Picture>,
}

/// What a [`Stabiliser`] found, and each frame's correction.
#[derive(Clone, Debug)]
pub struct Steadied {
    options: SteadyOptions,
    corrections: Vec<Change>,
    /// How far each moves its frame's colours, in levels of 255 over the frames' own range.
    sizes: Vec<f32>,
    shots: Vec<Range<usize>>,
    flickering: usize,
    lone: Vec<usize>,
    /// The frames whose correction was weakened.
    held_back: usize,
    /// The first frames of the runs that do not show the picture.
    unmatched: Vec<usize>,
}

/// All that is done to one frame.
#[derive(Clone, Debug)]
struct Change {
    correction: Correction,
    gains: Option<Gains>,
}

impl Change {
    /// Each of a frame's parts, before and after.
    fn of_parts<'a>(&'a self, record: &'a Record) -> impl Iterator<Item = [Colour; 2]> + 'a {
        let corrected = self.correction.map();
        record.parts.iter().map(move |&(place, colour)| {
            let moved = corrected(colour);
            let gain = self
                .gains
                .as_ref()
                .map_or([0.0; 3], |gains| gains.mesh.at(&gains.nodes, place));
            [
                colour,
                std::array::from_fn(|c| gained(colour[c], moved[c], gain[c])),
            ]
        })
    }

    fn outcome(&self, record: &Record, range: f32) -> Outcome {
        let mut change = [0.0; 3];
        for [before, after] in self.of_parts(record) {
            for c in 0..3 {
                change[c] += 255.0 / range * (after[c] - before[c]) / record.parts.len() as f32;
            }
        }
        Outcome {
            mean: record.mean.map(|level| 255.0 / range * level),
            change,
        }
    }

    fn size(&self, record: &Record, range: f32) -> f32 {
        let total: f32 = self
            .of_parts(record)
            .map(|[before, after]| distance(before, after))
            .sum();
        total / record.parts.len().max(1) as f32 / range
    }

    fn weaken_gains(&mut self, share: f32) {
        for gain in self
            .gains
            .iter_mut()
            .flat_map(|gains| gains.nodes.as_flattened_mut())
        {
            *gain *= share;
        }
    }

    fn is_idle(&self) -> bool {
        self.correction.shift == Shift::zeros() && self.gains.is_none()
    }
}

impl Stabiliser {
    /// Checks the options.
    pub fn new(options: SteadyOptions) -> Result<Self> {
        options.check()?;
        Ok(Self {
            options,
            track: Track::new(options.lock.is_some()),
            has_counted: false,
            picture: None,
        })
    }

    /// Holds the frames to the colours of this picture of their scene. Give it before any frame.
    pub fn hold_to(&mut self, picture: &Photo) {
        self.options.lock = Some(Lock::Picture);
        self.track.leaps = true;
        self.picture = Some(Picture::new(picture));
    }

    /// Takes the next frame. Its colours are judged where `mask` selects them.
    pub fn watch(&mut self, frame: &Photo, mask: Option<&Mask>) -> Result<()> {
        self.push(Thumbnail::new(frame, mask)?);
        Ok(())
    }

    /// As [`Self::watch`], for a frame that was made small elsewhere, such as on another thread.
    #[doc(hidden)]
    pub fn push(&mut self, frame: Thumbnail) {
        self.has_counted |= frame.counts();
        self.track.push(frame);
        if let (Some(picture), Some((is_after_cut, frame))) = (&mut self.picture, self.track.last())
        {
            picture.watch(self.track.len() - 1, frame, is_after_cut);
        }
    }

    /// The runs of frames between cuts, so far.
    #[doc(hidden)]
    pub fn shots(&self) -> Vec<Range<usize>> {
        self.track.shots()
    }

    /// The frames that a run's colours are taken from, for its frame of this number.
    fn references(&self, run: &Range<usize>, frame: usize, window: f32) -> Range<usize> {
        let first = match self.options.lock {
            None => {
                let near = nearest(frame - run.start, (window as usize).max(5), run.len());
                return run.start + near.start..run.start + near.end;
            }
            Some(Lock::Frame(given)) if run.contains(&given) => given,
            Some(_) => self.sighting(run).map_or(run.start, |sighting| sighting.0),
        };
        first..first + 1
    }

    fn sighting(&self, run: &Range<usize>) -> Option<(usize, Shift)> {
        self.picture.as_ref()?.seen_in(run)
    }

    /// The shift that each frame of a run gets, if the run's colours take this `path` under a lock.
    fn locked(&self, run: &Range<usize>, path: &[Shift]) -> Vec<Shift> {
        let last = path.len() - 1;
        let held = path[self.references(run, run.start, 0.0).start - run.start];
        let onward = self
            .sighting(run)
            .map_or(Shift::zeros(), |sighting| sighting.1);
        let aim = |frame: usize| match self.options.lock {
            Some(Lock::Ends) => path[last] * (frame as f32 / last.max(1) as f32),
            _ => held + onward,
        };
        (0..=last).map(|frame| aim(frame) - path[frame]).collect()
    }

    /// The same without a lock. What flickers is counted in `steadied`.
    fn unlocked(
        &self,
        run: &Range<usize>,
        path: &[Shift],
        window: f32,
        range: f32,
        steadied: &mut Steadied,
    ) -> Vec<Shift> {
        let means = Vec::from_iter(
            self.track.records[run.clone()]
                .iter()
                .map(|record| record.mean),
        );
        let found = smoothed(path, &means, window, range);
        steadied.flickering += found.flicker.iter().filter(|&&share| share > 0.5).count();
        let is_lone = |frame: &usize| {
            found.is_lone[frame - run.start] && found.flicker[frame - run.start] <= 0.5
        };
        steadied.lone.extend(run.clone().filter(is_lone));
        found
            .aims
            .iter()
            .zip(path)
            .map(|(aim, own)| aim - own)
            .collect()
    }

    /// Each frame's change, with these `shifts`.
    fn changes(
        &self,
        run: &Range<usize>,
        shifts: Vec<Shift>,
        window: f32,
        range: f32,
    ) -> Vec<Change> {
        let records = &self.track.records;
        let steps = Vec::from_iter(records[run.clone()].iter().map(|record| &record.gains));
        let change = |(frame, shift): (usize, Shift)| {
            let record = &records[frame];
            let references = self.references(run, frame, window);
            let white = median(
                records[references.clone()]
                    .iter()
                    .map(|record| record.white),
            );
            // Of the links that lead from there to here, as many as tell.
            let links = references.start.min(frame) + 1..references.end.max(frame + 1);
            let links = Vec::from_iter(links.clone().step_by(links.len().div_ceil(16).max(1)));
            let tint = |c: usize| median(links.iter().map(|&link| records[link].tints[c]));
            let correction = Correction {
                shift,
                tints: if links.is_empty() {
                    [1.0; 3]
                } else {
                    [0, 1, 2].map(tint)
                },
                is_blown: (record.clipped / BLOWN).min(1.0),
                keeps_white: (white / (SHARED_WHITE * record.white).max(1e-5)).min(1.0),
            };
            let level = 255.0 * luma(record.mean) / range;
            Change {
                correction,
                gains: local::correction(&steps, frame - run.start, window, level),
            }
        };
        run.clone()
            .into_par_iter()
            .zip(shifts)
            .map(change)
            .collect()
    }

    fn steady_run(&self, run: Range<usize>, window: f32, steadied: &mut Steadied) {
        let records = &self.track.records[run.clone()];
        let range = records
            .iter()
            .map(|record| record.range)
            .fold(0.0, f32::max);
        let path = self.track.path(run.clone());
        let shifts = match self.options.lock {
            None => self.unlocked(&run, &path, window, range, steadied),
            Some(_) => self.locked(&run, &path),
        };
        let mut changes = self.changes(&run, shifts, window, range);
        let outcomes = Vec::from_iter(
            changes
                .iter()
                .zip(records)
                .map(|(change, record)| change.outcome(record, range)),
        );

        let nearby = (window as usize).clamp(5, 100);
        let shares;
        if self.options.lock.is_none() {
            shares = restraint::shares(&outcomes, nearby);
            for (change, &share) in changes.iter_mut().zip(&shares) {
                change.correction.shift *= share;
                change.weaken_gains(share);
            }
        } else {
            shares = restraint::shares_of_steps(&outcomes, nearby);
            let mut held = vec![Shift::zeros()];
            for (step, &share) in shares.iter().enumerate() {
                held.push(held[step] + (path[step + 1] - path[step]) * share);
            }
            for (change, shift) in changes.iter_mut().zip(self.locked(&run, &held)) {
                change.correction.shift = shift;
            }
        }
        steadied.held_back += shares.iter().filter(|&&share| share < 0.5).count();
        if self.picture.is_some() && self.sighting(&run).is_none() && !records[0].is_blank {
            steadied.unmatched.push(run.start);
        }

        for (mut change, record) in changes.into_iter().zip(records) {
            if 255.0 * change.correction.shift.amax() < FAINT {
                change.correction.shift = Shift::zeros();
            }
            change.gains.take_if(|gains| {
                gains
                    .nodes
                    .as_flattened()
                    .iter()
                    .all(|gain| 255.0 * gain.abs() < FAINT)
            });
            let size = if change.is_idle() {
                0.0
            } else {
                change.size(record, range)
            };
            steadied.sizes.push(self.options.strength * size);
            change.weaken_gains(self.options.strength);
            steadied.corrections.push(change);
        }
    }

    /// Decides every frame's correction, for frames shown at this `rate` a second.
    pub fn finish(self, rate: f32) -> Result<Steadied> {
        let count = self.track.len();
        ensure!(count > 0, "there are no frames");
        ensure!(
            self.has_counted,
            "no pixel counts: all are transparent or masked out"
        );
        ensure!(
            rate > 0.0 && rate.is_finite(),
            "the frame rate is {rate}, but must be above 0"
        );
        if let Some(Lock::Frame(given)) = self.options.lock {
            ensure!(
                given < count,
                "there is no frame {given} to lock to: they are numbered 0 to {}",
                count - 1
            );
        }

        if self.options.lock == Some(Lock::Picture) {
            ensure!(self.picture.is_some(), "there is no picture to lock to");
            ensure!(
                self.sighting(&(0..count)).is_some(),
                "no frame shows the picture to lock to; to take the colours of another scene, lock to the first frame and then transfer them"
            );
        }

        let mut steadied = Steadied {
            options: self.options,
            corrections: Vec::new(),
            sizes: Vec::new(),
            shots: self.track.shots(),
            flickering: 0,
            lone: Vec::new(),
            held_back: 0,
            unmatched: Vec::new(),
        };
        for run in self.track.runs() {
            self.steady_run(run, (self.options.window * rate).max(3.0), &mut steadied);
        }
        Ok(steadied)
    }
}

impl Steadied {
    /// The frames between cuts.
    pub fn shots(&self) -> &[Range<usize>] {
        &self.shots
    }

    /// The frames that stood out alone from steady ones.
    pub fn lone_frames(&self) -> &[usize] {
        &self.lone
    }

    /// The change for the frame of this number. Past the last frame there is none.
    pub fn look(&self, frame: usize) -> Look {
        match self
            .corrections
            .get(frame)
            .filter(|change| !change.is_idle())
        {
            None => Look::unchanged(),
            Some(Change { correction, gains }) => {
                let nodes = Vec::from_iter(lattice(NODES).into_iter().map(correction.map()));
                Look::of_srgb_table(
                    Table::new(NODES, 1.0, &nodes),
                    gains.clone(),
                    self.options.look(),
                )
            }
        }
    }
}
