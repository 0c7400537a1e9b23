//! A clip's frames, one at a time.

use super::frame::Frame;
use super::nut::Demuxer;
use super::probe::Clip;
use super::process::{Process, add_input, command};
use frbary_core::{Engine, Error, Result, ensure};
use std::io::BufReader;
use std::process::{ChildStdout, Stdio};

/// What ffmpeg says of a file that stops short, while still ending as if all were well.
const CUT_SHORT: [&str; 3] = ["prematurely", "partial file", "runcat"];

/// A clip's frames, as ffmpeg decodes them.
pub struct Frames<'a> {
    clip: &'a Clip,
    engine: &'a Engine,
    process: Process,
    demuxer: Demuxer<BufReader<ChildStdout>>,
    pub(super) frame: Frame,
    /// What the pipe held before the frame.
    pub(super) lead: Vec<u8>,
    /// The frames so far.
    pub(crate) count: usize,
    /// What the decoder complained of, once all frames are read.
    pub(crate) warning: Option<String>,
}

impl Clip {
    /// Upright, as a player shows them.
    pub fn frames<'a>(&'a self, engine: &'a Engine) -> Result<Frames<'a>> {
        let mut ffmpeg = command("ffmpeg");
        ffmpeg.args(["-nostdin", "-xerror", "-copyts"]);
        if self.video.has_alpha_beside() {
            ffmpeg.args([
                "-c:v",
                if self.video.codec_name == "vp9" {
                    "libvpx-vp9"
                } else {
                    "libvpx"
                },
            ]);
        }
        add_input(&mut ffmpeg, self.input());
        let range = self.range();
        ffmpeg.args([
            "-map",
            &format!("0:{}", self.video.index),
            "-map_metadata",
            "-1",
            "-map_chapters",
            "-1",
        ]);
        ffmpeg.args([
            "-vf",
            &format!("scale=in_range={range}:out_range={range}:flags=accurate_rnd+full_chroma_int"),
        ]);
        ffmpeg.args(self.timing(&self.video.time_base)).args([
            "-c:v",
            "rawvideo",
            "-pix_fmt",
            &self.layout.name(),
        ]);
        ffmpeg
            .args(["-f", "nut", "-write_index", "0", "pipe:1"])
            .stdout(Stdio::piped());

        let mut process = Process::start(&mut ffmpeg).map_err(|error| error.in_file(&self.path))?;
        let pipe = process.child.stdout.take().expect("a pipe was asked for");
        Ok(Frames {
            clip: self,
            engine,
            process,
            demuxer: Demuxer::new(BufReader::new(pipe)),
            frame: Frame {
                layout: self.layout,
                coding: self.coding,
                size: (0, 0),
                data: Vec::new(),
            },
            lead: Vec::new(),
            count: 0,
            warning: None,
        })
    }
}

impl Frames<'_> {
    fn advance(&mut self) -> Result<bool> {
        self.engine.proceed()?;
        let fault = match self.demuxer.next(&mut self.frame.data) {
            Ok(Some(lead)) => {
                self.lead = lead;
                self.frame.size = self.demuxer.size;
                self.count += 1;
                ensure!(
                    self.frame.data.len() == self.frame.layout.frame_bytes(self.frame.size),
                    "its frames are of a layout that is not read"
                );
                return Ok(true);
            }
            Ok(None) => None,
            Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => Some(error),
            Err(error) => return Err(Error::invalid(error)),
        };

        let ending = self.process.wait(self.engine)?;
        let is_cut = ending
            .said
            .iter()
            .any(|line| CUT_SHORT.iter().any(|words| line.contains(words)));
        ensure!(
            ending.is_success || is_cut || self.count > 0,
            "ffmpeg could not read it: {}",
            ending.cause()
        );
        ensure!(
            ending.is_success && !is_cut && fault.is_none(),
            "the clip is truncated or damaged after {} frames: {}",
            self.count,
            ending.cause()
        );
        ensure!(self.count > 0, "it has no frames");
        self.warning = (!ending.said.is_empty())
            .then(|| format!("its decoder complained: {}", ending.cause()));
        Ok(false)
    }

    /// The next frame, or none once the clip has ended as it should.
    pub fn next_frame(&mut self) -> Result<Option<&mut Frame>> {
        let has_frame = self
            .advance()
            .map_err(|error| error.in_file(&self.clip.path))?;
        Ok(has_frame.then_some(&mut self.frame))
    }
}
