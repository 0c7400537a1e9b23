//! Writing a clip again with changed frames. The result appears whole, or not at all.

use super::animation::is_animation;
use super::codec::{ClipEncoding, Encoder};
use super::frame::Frame;
use super::probe::Clip;
use super::process::{Process, add_input, command, local};
use super::streams::Container;
use frbary_core::formats::atomic::{self, Pending};
use frbary_core::formats::extension;
use frbary_core::{Engine, Error, Result, ensure};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// A clip, and how and where it will be written.
pub struct Rewriting<'a> {
    clip: &'a Clip,
    output: PathBuf,
    container: Container,
    encoder: Encoder,
    /// The unit of its timestamps, as a fraction of a second.
    tick: String,
    other_streams: Vec<String>,
    /// What the result will lack, or hold in another form.
    pub losses: Vec<String>,
}

/// The source's own, but MPEG-2, MPEG-4 and AVI count time in frames.
fn tick(clip: &Clip, container: Container, encoder: &Encoder, losses: &mut Vec<String>) -> String {
    let own = &clip.video.time_base;
    let counts_frames = container == Container::Avi || encoder.name.starts_with("mpeg");
    match clip.video.avg_frame_rate.split_once('/') {
        Some((frames, seconds))
            if counts_frames
                && frames != "0"
                && Container::named_by(&clip.path) != Some(Container::Avi) =>
        {
            losses.push("its timestamps were rounded to whole frames".into());
            format!("{seconds}/{frames}")
        }
        _ => own.clone(),
    }
}

impl<'a> Rewriting<'a> {
    /// Where the result for `source` goes, if `output` is a clip's name or a folder.
    pub fn destination(source: &Path, output: &Path) -> Result<PathBuf> {
        let is_folder = output.is_dir()
            || output.extension().is_none()
            || output
                .to_string_lossy()
                .ends_with(['/', std::path::MAIN_SEPARATOR]);
        if !is_folder {
            ensure!(
                !Container::of(output)?.is_animation()
                    || is_animation(source)
                    || extension(output) == "gif",
                "only an animation is written as {}; clips are written as .mp4, .mov, .mkv, .webm, .avi, .ts or .gif",
                output.display()
            );
            return Ok(output.into());
        }
        let path = output.join(source.file_name().unwrap_or_default());
        Ok(if Container::named_by(source).is_some() {
            path
        } else {
            path.with_extension("mkv")
        })
    }

    /// Finds now what would stop the writing.
    pub fn new(
        clip: &'a Clip,
        output: &Path,
        encoding: &ClipEncoding,
        engine: &Engine,
    ) -> Result<Self> {
        let container = Container::of(output)?;
        atomic::check_folder(output.parent().unwrap_or(Path::new("")))?;
        let mut losses = Vec::new();
        let encoder = encoding
            .encoder(clip, container, engine, &mut losses)
            .map_err(|error| error.in_file(output))?;
        let tick = tick(clip, container, &encoder, &mut losses);
        let other_streams = container.other_streams(clip, &mut losses);
        Ok(Self {
            clip,
            output: output.into(),
            container,
            encoder,
            tick,
            other_streams,
            losses,
        })
    }

    /// The pipe carries no colour tags, so they are set again. A conversion follows the same tags.
    fn add_colours(&self, ffmpeg: &mut Command) {
        let Self { clip, encoder, .. } = self;
        let video = &clip.video;
        let [from, to] = [clip.layout.is_rgb, encoder.layout.is_rgb];
        let range = match () {
            () if to || encoder.pixel_format.starts_with("yuvj") => "pc",
            () if from => "tv",
            () => clip.range(),
        };
        let mut scale = format!(
            "scale=in_range={}:out_range={range}:flags=accurate_rnd+full_chroma_int",
            clip.range()
        );
        let mut matrix = video.color_space.as_str();
        if from && !to {
            matrix = "bt709";
            scale += ":out_color_matrix=bt709";
        } else if to {
            matrix = "";
            scale += &format!(
                ":in_color_matrix={}",
                if from { "auto" } else { video.matrix() }
            );
        }

        let mut tags = format!("setparams=range={range}");
        let is_stated = |value: &str| !["", "unknown", "reserved", "unspecified"].contains(&value);
        for (key, value) in [
            ("colorspace", matrix),
            ("color_primaries", &video.color_primaries),
            ("color_trc", &video.color_transfer),
        ] {
            if is_stated(value) {
                tags += &format!(":{key}={value}");
            }
        }
        if is_stated(&video.chroma_location) && !to {
            ffmpeg.args(["-chroma_sample_location:v:0", &video.chroma_location]);
        }
        let is_interlaced = is_stated(&video.field_order) && video.field_order != "progressive";
        if is_interlaced && !video.is_turned() {
            tags += if video.field_order.starts_with('t') {
                ":field_mode=tff"
            } else {
                ":field_mode=bff"
            };
            ffmpeg.args(["-flags:v:0", "+ildct+ilme"]);
        }
        if self.container == Container::Gif {
            // A palette for each frame needs no second pass.
            tags += ",split[a][b];[a]palettegen=stats_mode=single[palette];[b][palette]paletteuse=new=1:dither=bayer:bayer_scale=5";
        }
        ffmpeg.args(["-color_range:v:0", range]).args([
            "-filter:v:0",
            &format!("{scale},format={},{tags}", encoder.pixel_format),
        ]);
    }

    fn command(&self, file: &Path) -> Command {
        let Self { clip, encoder, .. } = self;
        let mut ffmpeg = command("ffmpeg");
        ffmpeg
            .args([
                "-y",
                "-copyts",
                // From version 7 on, frames with no range are converted as if they had video's.
                "-color_range",
                clip.range(),
                "-protocol_whitelist",
                "pipe",
                "-f",
                "nut",
                "-i",
                "pipe:0",
            ])
            .stdin(Stdio::piped());
        add_input(&mut ffmpeg, clip.input());
        ffmpeg.args([
            "-map",
            "0:v",
            "-map_metadata",
            "1",
            "-map_chapters",
            "1",
            "-map_metadata:s:0",
            &format!("1:s:{}", clip.video.index),
        ]);
        // The frames are upright already, and the old encoder's name no longer holds.
        ffmpeg.args(["-metadata:s:0", "rotate=", "-metadata:s:0", "encoder="]);
        ffmpeg
            .args(["-c:0", &encoder.name])
            .args(&encoder.options)
            .args(clip.timing(&self.tick));
        self.add_colours(&mut ffmpeg);
        if [Container::Mp4, Container::Mov].contains(&self.container) {
            ffmpeg.args(["-movflags", "+faststart"]);
            if encoder.name == "libx265" {
                // Apple's players know HEVC only by this tag.
                ffmpeg.args(["-tag:0", "hvc1"]);
            }
        }
        if self.container == Container::TransportStream {
            // Otherwise the muxer starts everything 1.4 seconds later.
            ffmpeg.args(["-mpegts_copyts", "1"]);
        }
        ffmpeg.args(&self.other_streams).args([
            "-max_muxing_queue_size",
            "4096",
            "-avoid_negative_ts",
            "disabled",
        ]);
        ffmpeg.args(["-f", self.container.muxer()]).arg(local(file));
        ffmpeg
    }

    /// Passes each frame and its number through `change`. Returns what the decoder complained of.
    pub fn run(
        &self,
        engine: &Engine,
        mut change: impl FnMut(usize, &mut Frame) -> Result<()>,
    ) -> Result<Option<String>> {
        // Dropped in the reverse order, so the file is removed once nothing writes to it.
        let pending = Pending::new(&self.output).map_err(|error| Error::io(&self.output, error))?;
        let mut process = Process::start(&mut self.command(pending.path()))?;
        let mut pipe = process.child.stdin.take().expect("a pipe was asked for");
        let mut frames = self.clip.frames(engine)?;
        let mut is_fed = true;
        while is_fed && frames.next_frame()?.is_some() {
            change(frames.count - 1, &mut frames.frame)?;
            is_fed = pipe
                .write_all(&frames.lead)
                .and_then(|()| pipe.write_all(&frames.frame.data))
                .is_ok();
        }
        drop(pipe);

        let mut finish = || {
            let ending = process.wait(engine)?;
            ensure!(
                ending.is_success && is_fed,
                "ffmpeg could not write it: {}",
                ending.cause()
            );
            Ok(())
        };
        finish().map_err(|error: Error| error.in_file(&self.output))?;
        pending
            .keep()
            .map_err(|error| Error::io(&self.output, error))?;
        Ok(frames.warning.take())
    }
}
