//! Recolouring clips, and taking a look from one.

use super::target::Target;
use super::transfer::Transfer;
use super::{Event, Listener, Stage};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::formats::clip::{Clip, Frame, Rewriting, is_clip};
use crate::photo::{Mask, Photo, Profile, Window};
use crate::recolour::steady::{DETAIL, Thumbnail, Track, likeness};
use crate::recolour::{Look, Matching, Recolourer, Survey};
use std::ops::Range;
use std::path::Path;

/// The frames that stand for a shot, and for a whole clip, and the longest side that they are measured at.
const SHOT_FRAMES: usize = 6;
const CLIP_FRAMES: usize = 16;
const SURVEYED: usize = 1000;
/// One frame in so many is searched for bars.
const BAR_STRIDE: usize = 5;
/// The share of their patterns that two clips' frames must have in common to show the same.
const SAME_CONTENT: f32 = 0.5;

pub(super) fn tell_progress(stage: Stage, done: usize, total: usize, listener: Listener) {
    listener(Event::Progress {
        stage,
        done,
        total: total.max(done + 1),
    });
}

pub(super) fn tell_end(stage: Stage, total: usize, listener: Listener) {
    listener(Event::Progress {
        stage,
        done: total,
        total,
    });
}

/// Shows each frame and its number to `see`, and returns how many there are.
pub(super) fn watch(
    clip: &Clip,
    engine: &Engine,
    listener: Listener,
    mut see: impl FnMut(usize, &Frame) -> Result<()>,
) -> Result<usize> {
    let mut frames = clip.frames(engine)?;
    let mut count = 0;
    while let Some(frame) = frames.next()? {
        tell_progress(Stage::Watching, count, clip.length, listener);
        see(count, frame).map_err(|error| error.in_file(&clip.path))?;
        count += 1;
    }
    tell_end(Stage::Watching, count, listener);
    Ok(count)
}

/// Writes the clip with each frame through `change`, and tells what is lost.
pub(super) fn rewrite(
    clip: &Clip,
    rewriting: &Rewriting,
    engine: &Engine,
    listener: Listener,
    mut change: impl FnMut(usize, &mut Frame) -> Result<()>,
) -> Result<()> {
    let mut count = 0;
    let complaint = rewriting.run(engine, |number, frame| {
        tell_progress(Stage::Recolouring, number, clip.length, listener);
        count += 1;
        change(number, frame).map_err(|error| error.in_file(&clip.path))
    })?;
    tell_end(Stage::Recolouring, count, listener);
    for warning in rewriting.losses.iter().chain(&complaint) {
        listener(Event::Warning(format!(
            "{}: {warning}",
            clip.path.display()
        )));
    }
    Ok(())
}

pub(super) fn thumbnail(
    frame: &Frame,
    mask: Option<&Mask>,
    size: (usize, usize),
) -> Result<Thumbnail> {
    Ok(Thumbnail::of(&frame.photo(DETAIL)?, mask, size))
}

fn shots(clip: &Clip, engine: &Engine, listener: Listener) -> Result<Vec<Range<usize>>> {
    let mut track = Track::new(false);
    watch(clip, engine, listener, |_, frame| {
        track.push(thumbnail(frame, None, Thumbnail::size_for(frame.size()))?);
        Ok(())
    })?;
    Ok(track.shots())
}

/// Whether a frame is among about `count` that are evenly spread over some `frames`.
fn is_picked(number: usize, frames: &Range<usize>, count: usize) -> bool {
    let stride = frames.len().div_ceil(count);
    (number - frames.start) % stride == (stride - 1) / 2
}

fn count_of(shots: &[Range<usize>]) -> usize {
    shots.last().map_or(0, |last| last.end)
}

/// Whether two clips of this `length` show the same, frame for frame.
fn are_twins(clips: [&Clip; 2], length: usize, engine: &Engine) -> Result<bool> {
    let [mut own, mut other] = [clips[0].frames(engine)?, clips[1].frames(engine)?];
    let mut verdicts = Vec::new();
    for number in 0..length {
        let (Some(here), Some(there)) = (own.next()?, other.next()?) else {
            return Ok(false);
        };
        if is_picked(number, &(0..length), CLIP_FRAMES) {
            let size = Thumbnail::size_for(here.size().min(there.size()));
            let [here, there] = [thumbnail(here, None, size)?, thumbnail(there, None, size)?];
            if !(here.is_blank() && there.is_blank()) {
                verdicts.push(likeness(&here, &there) > SAME_CONTENT);
            }
        }
    }
    let alike = verdicts.iter().filter(|&&is_alike| is_alike).count();
    Ok(other.next()?.is_none() && alike > 0 && 4 * alike >= 3 * verdicts.len())
}

/// The masks of a [`Transfer`].
#[derive(Clone, Copy)]
pub(super) struct Masks<'a> {
    pub counted: Option<&'a Mask>,
    pub changed: Option<&'a Mask>,
    pub target: Option<&'a Mask>,
}

impl Transfer {
    /// A frame as it is measured. Its backdrop counts, since one that came and went would flicker.
    fn sampled(&self, frame: &Frame, mask: Option<&Mask>) -> Result<(Photo, Option<Mask>)> {
        let mut photo = frame.photo(SURVEYED)?;
        if !self.include_borders {
            photo.ignore_borders();
            photo.backdrop = None;
        }
        mask.map_or(Ok(()), |mask| mask.check_size(frame.size()))?;
        let mask = mask.map(|mask| mask.resized(photo.size()));
        Ok((photo, mask))
    }

    /// The picture inside any bars that the whole clip has. Mostly its `first` frame shows that there are none.
    fn picture_of(&self, clip: &Clip, first: &Frame, engine: &Engine) -> Result<Window> {
        let (width, height) = first.size();
        let whole = Window::whole(width, height);
        let inside_bars = |frame: &Frame| -> Result<Option<Window>> {
            let mut photo = frame.photo(usize::MAX)?;
            photo.ignore_borders();
            Ok((!photo.is_blank()).then(|| photo.window.clone()))
        };
        if self.include_borders || inside_bars(first)?.as_ref() == Some(&whole) {
            return Ok(whole);
        }

        let mut frames = clip.frames(engine)?;
        let mut picture: Option<Window> = None;
        let mut number = 0usize;
        while picture.as_ref() != Some(&whole)
            && let Some(frame) = frames.next()?
        {
            if number.is_multiple_of(BAR_STRIDE)
                && let Some(own) = inside_bars(frame)?
            {
                picture = Some(picture.map_or(own.clone(), |picture| picture.union(&own)));
            }
            number += 1;
        }
        Ok(picture.unwrap_or(whole))
    }

    /// To the pooled frames of the target clip.
    pub(super) fn clip_target(
        &self,
        mask: Option<&Mask>,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Target> {
        let clip = Clip::open(&self.target, engine)?;
        let shots = shots(&clip, engine, listener)?;
        let mut each = Vec::new();
        watch(&clip, engine, &mut |_| {}, |number, frame| {
            if is_picked(
                number,
                &(0..count_of(&shots)),
                CLIP_FRAMES.min(SHOT_FRAMES * shots.len()),
            ) {
                let (photo, mask) = self.sampled(frame, mask)?;
                if !photo.is_blank() {
                    each.push(Recolourer::to_photo(
                        &photo,
                        mask.as_ref(),
                        self.matching(),
                    )?);
                }
            }
            Ok(())
        })?;
        ensure!(
            !each.is_empty(),
            "the target's frames are blank; choose another, or have borders included"
        );
        Ok(Recolourer::to_all(each)?.of_scenes(shots.len()).into())
    }

    /// Each part of the clip that gets a look of its own, by its first frame.
    fn looks_of(
        &self,
        clip: &Clip,
        shots: &[Range<usize>],
        recolourer: &Recolourer,
        mask: Option<&Mask>,
        engine: &Engine,
    ) -> Result<Vec<(usize, Look)>> {
        let whole = 0..count_of(shots);
        let (parts, picks, scenes) = match self.shared_map {
            true => (std::slice::from_ref(&whole), CLIP_FRAMES, shots.len()),
            false => (shots, SHOT_FRAMES, 1),
        };
        let mut looks = Vec::new();
        let mut surveys: Vec<Survey> = Vec::new();
        watch(clip, engine, &mut |_| {}, |number, frame| {
            let Some(part) = parts.get(looks.len()) else {
                return Ok(());
            };
            if is_picked(number, part, picks) {
                let (photo, mask) = self.sampled(frame, mask)?;
                surveys.push(recolourer.survey(&photo, mask.as_ref())?.without_view());
            }
            if number + 1 == part.end {
                looks.push((
                    part.start,
                    recolourer.look_of_scenes(&std::mem::take(&mut surveys), scenes)?,
                ));
            }
            Ok(())
        })?;
        Ok(looks)
    }

    /// The look from one frame to its twin in the target. With the same content, pairs of colours
    /// tell more than palettes can, and do not flicker.
    fn look_to_twin(&self, frame: &Frame, twin: &Frame, masks: Masks) -> Result<Option<Look>> {
        let (photo, mask) = self.sampled(frame, masks.counted)?;
        let (twin, twin_mask) = self.sampled(twin, masks.target)?;
        if photo.is_blank() || twin.is_blank() {
            return Ok(None);
        }
        let recolourer = Recolourer::to_photo(
            &twin,
            twin_mask.as_ref(),
            Matching {
                natural: true,
                ..self.matching()
            },
        )?;
        recolourer
            .look(&[recolourer.survey(&photo, mask.as_ref())?])
            .map(Some)
    }

    fn twin_of(&self, clip: &Clip, length: usize, engine: &Engine) -> Result<Option<Clip>> {
        if self.shared_map || self.lut.is_some() || !is_clip(&self.target) {
            return Ok(None);
        }
        let target = Clip::open(&self.target, engine)?;
        Ok(are_twins([clip, &target], length, engine)?.then_some(target))
    }

    pub(super) fn recolour_clip(
        &self,
        [source, output]: [&Path; 2],
        recolourer: &Recolourer,
        masks: Masks,
        engine: &Engine,
        listener: Listener,
    ) -> Result<()> {
        let clip = Clip::open(source, engine)?;
        let rewriting = Rewriting::new(&clip, output, &self.encoding, engine)?;

        let mut twin = None;
        let mut looks = Vec::new();
        if recolourer.is_fixed() {
            looks.push((0, recolourer.look(&[])?));
        } else {
            let shots = shots(&clip, engine, listener)?;
            twin = self.twin_of(&clip, count_of(&shots), engine)?;
            let note = match (&twin, shots.len()) {
                (Some(_), _) => "the target shows the same, and is matched frame for frame".into(),
                (None, 1) => "one shot, with one look".into(),
                (None, count) if self.shared_map => format!("{count} shots, with one look for all"),
                (None, count) => format!("{count} shots, each with its own look"),
            };
            listener(Event::Note(format!("{}: {note}", source.display())));
            if twin.is_none() {
                looks = self.looks_of(&clip, &shots, recolourer, masks.counted, engine)?;
            }
        }
        ensure!(
            self.lut.is_none() || looks.len() == 1,
            "each shot gets its own map, so a lookup table needs one shot or a shared map"
        );
        tell_of_looks(&looks, source, listener);

        let table = |look: &Look| look.lut(&Profile::default());
        let mut twins = twin.as_ref().map(|twin| twin.frames(engine)).transpose()?;
        let mut due = looks.iter().peekable();
        let mut lut = None;
        let mut picture = None;
        rewrite(&clip, &rewriting, engine, listener, |number, frame| {
            let mut look = due
                .next_if(|(start, _)| *start == number)
                .map(|(_, look)| look.clone());
            if let Some(twin) = twins
                .as_mut()
                .map(|twins| twins.next())
                .transpose()?
                .flatten()
            {
                lut = None;
                look = self.look_to_twin(frame, twin, masks)?;
            }
            if let Some(look) = look {
                lut = (!look.is_idle()).then(|| table(&look)).transpose()?;
            }
            masks
                .changed
                .map_or(Ok(()), |mask| mask.check_size(frame.size()))?;
            let window = match &picture {
                Some(window) => window,
                None => picture.insert(self.picture_of(&clip, frame, engine)?),
            };
            lut.as_ref()
                .map_or(Ok(()), |lut| frame.recolour(lut, window, masks.changed))
        })?;
        listener(Event::Wrote(output));
        if let (Some(path), Some((_, look))) = (&self.lut, looks.first()) {
            table(look)?.write(path)?;
            listener(Event::Wrote(path));
        }
        Ok(())
    }
}

/// Each thing that is true of some look, once.
fn tell_of_looks(looks: &[(usize, Look)], source: &Path, listener: Listener) {
    let mut told = Vec::new();
    for evidence in looks.iter().filter_map(|(_, look)| look.evidence()) {
        if !told.contains(&evidence) {
            told.push(evidence);
            listener(Event::Matched(source, evidence));
        }
    }
    if looks.iter().any(|(_, look)| look.moves_skin()) {
        listener(Event::SkinMoved(source));
    }
    if looks.iter().any(|(_, look)| look.is_held_back()) {
        listener(Event::HeldBack(source));
    }
}
