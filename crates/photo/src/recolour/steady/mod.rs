//! Removing flicker and drift from a sequence of frames.
//!
//! Each frame is aligned with the one before, and the change of colour between them is fitted.
//! Added up, those changes are a path. A frame is then moved from its own place on the path to a
//! smoothed one, or to that of the frame that its shot is held to.

mod motion;
mod shift;
mod smooth;
mod thumbnail;
mod track;

pub(crate) use thumbnail::DETAIL;
pub use thumbnail::Thumbnail;
pub(crate) use track::likeness;

use super::look::{Look, LookOptions};
use super::table::{Table, lattice};
use crate::photo::{Mask, Photo};
use frbary_core::{Result, ensure};
use shift::{Correction, Shift};
use smooth::{median, nearest, smoothed};
use std::ops::Range;
use track::Track;

/// Nodes along each channel of a frame's table: two for each of a shift's knots.
const NODES: usize = 17;
/// A correction of fewer levels than this is within the noise of measuring it, and is not made.
const FAINT: f32 = 0.05;
/// A lock that moves a frame by more levels than this is more likely undoing a fade than a drift.
const SUSPICIOUS: f32 = 50.0;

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
        self.look().check()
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
}

/// What a [`Stabiliser`] found, and each frame's correction.
#[derive(Clone, Debug)]
pub struct Steadied {
    options: SteadyOptions,
    corrections: Vec<Correction>,
    /// How far each moves its frame's mean colour, in levels of 255.
    sizes: Vec<f32>,
    shots: Vec<Range<usize>>,
    flickering: usize,
    lone: Vec<usize>,
}

impl Stabiliser {
    /// Checks the options.
    pub fn new(options: SteadyOptions) -> Result<Self> {
        options.check()?;
        Ok(Self {
            options,
            track: Track::new(options.lock.is_some()),
            has_counted: false,
        })
    }

    /// Takes the next frame. Its colours are judged where `mask` selects them.
    pub fn watch(&mut self, frame: &Photo, mask: Option<&Mask>) -> Result<()> {
        self.push(Thumbnail::new(frame, mask)?);
        Ok(())
    }

    /// As [`Self::watch`], for a frame that was made small elsewhere, such as on another thread.
    pub fn push(&mut self, frame: Thumbnail) {
        self.has_counted |= frame.counts();
        self.track.push(frame);
    }

    /// The runs of frames between cuts, so far.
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
            Some(_) => run.start,
        };
        first..first + 1
    }

    fn steady_run(&self, run: Range<usize>, window: f32, steadied: &mut Steadied) {
        let records = &self.track.records;
        let path = self.track.path(run.clone());
        let last = path.len() - 1;
        let aims = match self.options.lock {
            None => {
                let means = Vec::from_iter(records[run.clone()].iter().map(|record| record.mean));
                let found = smoothed(&path, &means, window);
                steadied.flickering += found.flicker.iter().filter(|&&share| share > 0.5).count();
                let is_lone = |frame: &usize| {
                    found.is_lone[frame - run.start] && found.flicker[frame - run.start] <= 0.5
                };
                steadied.lone.extend(run.clone().filter(is_lone));
                found.aims
            }
            Some(Lock::Ends) => (0..=last)
                .map(|frame| path[last] * (frame as f32 / last.max(1) as f32))
                .collect(),
            Some(_) => {
                vec![path[self.references(&run, run.start, window).start - run.start]; path.len()]
            }
        };

        for (frame, (aim, own)) in run.clone().zip(aims.into_iter().zip(path)) {
            // What is blown in the frames that set the colours as well stays white.
            let references = &records[self.references(&run, frame, window)];
            let blown = |c: usize| median(references.iter().map(|record| record.clipped[c]));
            let whites =
                std::array::from_fn(|c| (blown(c) / records[frame].clipped[c].max(1e-4)).min(1.0));
            let mut correction = Correction {
                shift: aim - own,
                whites,
            };
            if 255.0 * correction.shift.amax() < FAINT {
                correction.shift = Shift::zeros();
            }
            steadied
                .sizes
                .push(self.options.strength * correction.size_at(records[frame].mean));
            steadied.corrections.push(correction);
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

        let mut steadied = Steadied {
            options: self.options,
            corrections: Vec::new(),
            sizes: Vec::new(),
            shots: self.track.shots(),
            flickering: 0,
            lone: Vec::new(),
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
            .filter(|correction| correction.shift != Shift::zeros())
        {
            None => Look::unchanged(),
            Some(correction) => {
                let nodes = Vec::from_iter(
                    lattice(NODES)
                        .into_iter()
                        .map(|node| correction.apply(node)),
                );
                Look::of_srgb_table(Table::new(NODES, 1.0, &nodes), self.options.look())
            }
        }
    }

    fn largest(&self) -> (usize, f32) {
        let sizes = self.sizes.iter().copied().enumerate();
        sizes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }

    /// What could make the result other than was meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let count = self.sizes.len();
        let (frame, size) = self.largest();
        if self.options.lock.is_some() && size > SUSPICIOUS {
            warnings.push(format!("the lock changes frame {frame} by {size:.0} levels; it undoes fades and changes of light too"));
        }
        if let (Some(Lock::Frame(given)), 2..) = (self.options.lock, self.shots.len()) {
            warnings.push(format!(
                "only its own shot is held to frame {given}, and the others to their first frames"
            ));
        }
        if self.shots.len() > 1 && 3 * self.shots.len() > count {
            warnings.push("most frames share too little with the next to be compared, and were left as they are".into());
        }
        warnings
    }
}

/// `count` and `noun`, with its plural.
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The first few of some frames' numbers.
fn listed(frames: impl ExactSizeIterator<Item = usize>) -> String {
    let more = if frames.len() > 8 { ", ..." } else { "" };
    Vec::from_iter(frames.take(8).map(|frame| frame.to_string())).join(", ") + more
}

impl std::fmt::Display for Steadied {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            out,
            "{} in {}",
            counted(self.sizes.len(), "frame"),
            counted(self.shots.len(), "shot")
        )?;
        if self.shots.len() > 1 {
            write!(
                out,
                " (cut at {})",
                listed(self.shots[1..].iter().map(|shot| shot.start))
            )?;
        }
        if self.options.lock.is_none() {
            match self.flickering {
                0 => write!(out, "; no flicker")?,
                count => write!(out, "; flicker in {}", counted(count, "frame"))?,
            }
        }
        if !self.lone.is_empty() {
            write!(
                out,
                "; {} ({})",
                counted(self.lone.len(), "lone bad frame"),
                listed(self.lone.iter().copied())
            )?;
        }
        let (frame, size) = self.largest();
        match size {
            0.0 => write!(out, "; nothing was changed"),
            _ => write!(
                out,
                "; the largest change is {size:.1} levels of 255, in frame {frame}"
            ),
        }
    }
}
