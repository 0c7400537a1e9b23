//! Removing flicker and drift from a clip, or from a folder of frames.

use super::clips::{rewrite, watch};
use super::photo_files::{Task, read_mask};
use super::photos::{Listing, destination};
use super::report::timeline::{self, SHOWN_SIDE, View};
use super::{Event, Listener, Stage, each};
use frbary_core::formats::atomic;
use frbary_core::{Engine, Error, Result, ensure};
use frbary_photo::formats::clip::{Clip, ClipEncoding, Frame, Rewriting, is_animation, is_clip};
use frbary_photo::{
    Mask, Photo, PhotoFormat, Profile, Stabiliser, Steadied, SteadyOptions, Thumbnail,
};
use std::path::{Path, PathBuf};

/// The rate at which a folder's frames are taken to be shown.
const FOLDER_RATE: f32 = 25.0;

/// A job that steadies colours over time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stabilise {
    /// A clip, or a folder of frames in natural name order.
    pub source: PathBuf,
    /// A clip, or a folder.
    pub output: PathBuf,
    /// What is removed, and how far.
    pub options: SteadyOptions,
    /// A picture of the scene that the frames are held to, in place of any other lock.
    pub picture: Option<PathBuf>,
    /// The region that colours are judged by.
    pub mask: Option<PathBuf>,
    /// Where to write a page with brightness and colour over time.
    pub report: Option<PathBuf>,
    /// For a clip.
    pub encoding: ClipEncoding,
    /// For frames: their format, by default each one's own.
    pub format: Option<PhotoFormat>,
    /// For frames: the quality of JPEG and WebP, from 1 to 100.
    pub quality: Option<u8>,
}

/// A run of digits by its value, or a run of anything else.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Run {
    Number { digits: usize, text: String },
    Text(String),
}

/// Orders `2.png` before `10.png`.
fn natural_key(path: &Path) -> Vec<Run> {
    let name = Vec::from_iter(super::inputs::file_name(path).to_lowercase().chars());
    let run = |run: &[char]| {
        let text = String::from_iter(run);
        let bare = text.trim_start_matches('0');
        if run[0].is_ascii_digit() {
            Run::Number {
                digits: bare.len(),
                text: bare.into(),
            }
        } else {
            Run::Text(text)
        }
    };
    name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
        .map(run)
        .collect()
}

/// What is seen of each frame before and after, if there is to be a report.
type Views = Vec<[View; 2]>;

impl Stabilise {
    /// A job with every option at its default.
    pub fn new(source: PathBuf, output: PathBuf) -> Self {
        Self {
            source,
            output,
            options: SteadyOptions::default(),
            picture: None,
            mask: None,
            report: None,
            encoding: ClipEncoding::default(),
            format: None,
            quality: None,
        }
    }

    fn check_outputs<'a>(
        &'a self,
        inputs: impl Iterator<Item = &'a Path>,
        outputs: impl Iterator<Item = &'a Path>,
    ) -> Result<()> {
        atomic::check_outputs(
            inputs
                .chain(self.mask.as_deref())
                .chain(self.picture.as_deref()),
            outputs.chain(self.report.as_deref()),
        )
    }

    fn stabiliser(&self) -> Result<Stabiliser> {
        let mut stabiliser = Stabiliser::new(self.options)?;
        if let Some(path) = &self.picture {
            stabiliser.hold_to(&Photo::read(path)?);
        }
        Ok(stabiliser)
    }

    fn conclude(&self, stabiliser: Stabiliser, rate: f32, listener: Listener) -> Result<Steadied> {
        let steadied = stabiliser.finish(rate)?;
        listener(Event::Note(format!("found {steadied}")));
        for warning in steadied.warnings() {
            listener(Event::Warning(format!(
                "{}: {warning}",
                self.source.display()
            )));
        }
        Ok(steadied)
    }

    fn clip(
        &self,
        mask: Option<&Mask>,
        engine: &Engine,
        listener: Listener,
    ) -> Result<(Steadied, Views)> {
        ensure!(
            self.format.is_none() && self.quality.is_none(),
            "format and quality are for frames; a clip takes a codec and a crf"
        );
        let output = Rewriting::destination(&self.source, &self.output)?;
        self.check_outputs([&*self.source].into_iter(), [&*output].into_iter())?;
        let mut stabiliser = self.stabiliser()?;
        let clip = Clip::open(&self.source, engine)?;
        let rewriting = Rewriting::new(&clip, &output, &self.encoding, engine)?;
        watch(&clip, engine, listener, |_, frame| {
            stabiliser.push(frame.thumbnail(mask)?);
            Ok(())
        })?;
        let steadied = self.conclude(stabiliser, clip.rate, listener)?;

        let mut views = Vec::new();
        let shown = steadied.telling_frames();
        let view = |number: usize, frame: &Frame| {
            let picture = shown
                .contains(&number)
                .then(|| frame.photo(3 * SHOWN_SIDE))
                .transpose()?;
            View::new(&frame.thumbnail(mask)?, picture.as_ref())
        };
        rewrite(&clip, &rewriting, engine, listener, |number, frame| {
            let before = self.report.is_some().then(|| view(number, frame));
            let look = steadied.look(number);
            if !look.is_idle() {
                frame.recolour(&look.lut(&Profile::default())?, &frame.whole(), None)?;
            }
            if let Some(before) = before {
                views.push([before?, view(number, frame)?]);
            }
            Ok(())
        })?;
        listener(Event::Wrote(&output));
        Ok((steadied, views))
    }

    fn tasks(&self, listener: Listener) -> Result<Vec<Task>> {
        ensure!(
            self.encoding == ClipEncoding::default(),
            "a codec and a crf are for clips; frames take a format and a quality"
        );
        ensure!(
            self.quality
                .is_none_or(|quality| (1..=100).contains(&quality)),
            "quality must be from 1 to 100"
        );
        if is_clip(&self.output)
            || (PhotoFormat::looks_like_photo(&self.output) && !self.output.is_dir())
        {
            return Err(Error::file(
                &self.output,
                "a folder of frames is written to a folder",
            ));
        }
        let listing = Listing::new(
            std::slice::from_ref(&self.source),
            false,
            Some(&self.output),
        )?;
        listing.report(listener);
        let mut tasks = Vec::new();
        for (source, _) in listing.photos {
            let (output, format) = destination(&source, &self.output, self.format)?;
            tasks.push(Task {
                source,
                output,
                format,
                quality: self.quality,
            });
        }
        tasks.sort_by_cached_key(|task| natural_key(&task.source));
        self.check_outputs(
            tasks.iter().map(|task| &*task.source),
            tasks.iter().map(|task| &*task.output),
        )?;
        atomic::check_folder(&self.output)?;
        Ok(tasks)
    }

    fn folder(
        &self,
        mask: Option<&Mask>,
        engine: &Engine,
        listener: Listener,
    ) -> Result<(Steadied, Views)> {
        let mut stabiliser = self.stabiliser()?;
        let tasks = self.tasks(listener)?;
        let small = |task: &Task| {
            let photo = Photo::read(&task.source)?;
            Thumbnail::new(&photo, mask).map_err(|error| error.in_file(&task.source))
        };
        each(
            Stage::Watching,
            &tasks,
            engine,
            listener,
            small,
            |_, small: Result<_>, _| small.map(|small| stabiliser.push(small)),
        )?;
        let steadied = self.conclude(stabiliser, FOLDER_RATE, listener)?;

        let shown = steadied.telling_frames();
        let view = |number: usize, photo: &Photo| {
            View::new(
                &Thumbnail::new(photo, mask)?,
                shown.contains(&number).then_some(photo),
            )
        };
        let one = |&(number, task): &(usize, &Task)| {
            let photo = Photo::read(&task.source)?;
            let before = self.report.is_some().then(|| view(number, &photo));
            let (photo, outcome) = task
                .write(photo.into(), steadied.look(number))
                .map_err(|error| error.in_file(&task.source))?;
            let views = match before {
                Some(before) => Some([before?, view(number, &photo)?]),
                None => None,
            };
            Ok((outcome.warnings, views))
        };
        let mut views = Vec::new();
        let numbered = Vec::from_iter(tasks.iter().enumerate());
        each(
            Stage::Recolouring,
            &numbered,
            engine,
            listener,
            one,
            |_, done: Result<_>, listener| {
                let (warnings, pair) = done?;
                for warning in warnings {
                    listener(Event::Warning(warning));
                }
                views.extend(pair);
                Ok(())
            },
        )?;
        listener(Event::Wrote(&self.output));
        Ok((steadied, views))
    }

    /// Watches every frame, and then writes them all. Returns what was found.
    pub fn run(&self, engine: &Engine, listener: Listener) -> Result<Steadied> {
        self.options.check()?;
        let mask = read_mask(self.mask.as_deref())?;
        let done = match () {
            () if self.source.is_dir() => self.folder(mask.as_ref(), engine, listener),
            () if PhotoFormat::looks_like_photo(&self.source) && !is_animation(&self.source) => {
                Err(Error::invalid(
                    "this is one photo; give a clip, or a folder of frames",
                ))
            }
            () => self.clip(mask.as_ref(), engine, listener),
        };
        let (steadied, views) = done.map_err(|error| error.in_file(&self.source))?;
        if let Some(path) = &self.report {
            timeline::write(
                path,
                &super::inputs::file_name(&self.source),
                &steadied,
                &views,
            )?;
            listener(Event::Wrote(path));
        }
        Ok(steadied)
    }
}
