//! Recolouring clips, and taking a look from one.

use super::Transfer;
use crate::job::clips::{rewrite, watch};
use crate::job::{Event, Listener, announce_looks};
use frbary_core::{Engine, Result, ensure};
use frbary_photo::formats::clip::{Clip, Frame, Rewriting, is_clip};
use frbary_photo::{
    Look, Mask, Matcher, Matching, MeasuredPhoto, Profile, Recolourer, Stabiliser, SteadyOptions,
    Survey,
};
use std::ops::Range;
use std::path::Path;

/// The frames that stand for a shot, and for a whole clip.
const SHOT_FRAMES: usize = 6;
const CLIP_FRAMES: usize = 16;

fn shots(clip: &Clip, engine: &Engine, listener: Listener) -> Result<Vec<Range<usize>>> {
    let mut stabiliser = Stabiliser::new(SteadyOptions::default())?;
    watch(clip, engine, listener, |_, frame| {
        stabiliser.push(frame.thumbnail(None)?);
        Ok(())
    })?;
    Ok(stabiliser.shots())
}

/// Whether a frame is among about `count` that are evenly spread over some `frames`.
fn is_picked(number: usize, frames: &Range<usize>, count: usize) -> bool {
    let stride = frames.len().div_ceil(count);
    (number - frames.start) % stride == (stride - 1) / 2
}

fn count_of(shots: &[Range<usize>]) -> usize {
    shots.last().map_or(0, |last| last.end)
}

/// The masks of a [`Transfer`].
#[derive(Clone, Copy)]
pub(super) struct Masks<'a> {
    pub counted: Option<&'a Mask>,
    pub changed: Option<&'a Mask>,
    pub target: Option<&'a Mask>,
}

impl Transfer {
    /// To the pooled frames of the target clip.
    pub(super) fn clip_target(
        &self,
        mask: Option<&Mask>,
        matcher: &Matcher,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Recolourer> {
        let clip = Clip::open(&self.target, engine)?;
        let shots = shots(&clip, engine, listener)?;
        let mut each = Vec::new();
        watch(&clip, engine, &mut |_| {}, |number, frame| {
            if is_picked(
                number,
                &(0..count_of(&shots)),
                CLIP_FRAMES.min(SHOT_FRAMES * shots.len()),
            ) {
                let (photo, mask) = frame.sampled(mask, self.include_borders)?;
                if !photo.is_blank() {
                    each.push(matcher.to_photo(&MeasuredPhoto::borrowed(
                        "",
                        &photo,
                        mask.as_ref(),
                    ))?);
                }
            }
            Ok(())
        })?;
        ensure!(
            !each.is_empty(),
            "the target's frames are blank; choose another, or have borders included"
        );
        Ok(Recolourer::to_all(each)?.of_scenes(shots.len()))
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
                let (photo, mask) = frame.sampled(mask, self.include_borders)?;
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
        let (photo, mask) = frame.sampled(masks.counted, self.include_borders)?;
        let (twin, twin_mask) = twin.sampled(masks.target, self.include_borders)?;
        if photo.is_blank() || twin.is_blank() {
            return Ok(None);
        }
        let mut matching = Matching::default();
        (matching.look, matching.natural) = (self.look, true);
        let recolourer = Recolourer::to_photo(&twin, twin_mask.as_ref(), matching)?;
        recolourer
            .look(&[recolourer.survey(&photo, mask.as_ref())?])
            .map(Some)
    }

    fn twin_of(&self, clip: &Clip, length: usize, engine: &Engine) -> Result<Option<Clip>> {
        if self.shared_map || self.by_subject || self.lut.is_some() || !is_clip(&self.target) {
            return Ok(None);
        }
        let target = Clip::open(&self.target, engine)?;
        Ok(clip
            .shows_same_as(&target, length, engine)?
            .then_some(target))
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
        announce_looks(
            &Vec::from_iter(looks.iter().map(|(_, look)| look)),
            source,
            listener,
        );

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
                .map(|twins| twins.next_frame())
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
                None if self.include_borders => picture.insert(frame.whole()),
                None => picture.insert(clip.picture(frame, engine)?),
            };
            lut.as_ref()
                .map_or(Ok(()), |lut| frame.recolour(lut, window, masks.changed))
        })?;
        listener(Event::Wrote(output));
        if let (Some(path), Some((_, look))) = (&self.lut, looks.first()) {
            table(look)?.write_with(path, self.lut_options)?;
            listener(Event::Wrote(path));
        }
        Ok(())
    }
}
