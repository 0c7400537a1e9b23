//! What ffprobe says of a clip, and what that means for its frames.

use super::animation::{self, is_animation};
use super::frame::{Coding, Layout};
use super::process::{Process, add_input, command};
use frbary_core::{Engine, Error, Result, ensure};
use serde::Deserialize;
use std::collections::HashMap;
use std::path::{Path, PathBuf};

/// ffmpeg's filters that turn an HDR clip into a plain one.
const TO_SDR: &str = "zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709,tonemap=hable,zscale=t=bt709:m=bt709:r=tv,format=yuv420p";
/// The versions of libavfilter in ffmpeg 4.4, the oldest that is known to keep last frames and colour
/// tags, and in 5.1, which renamed an option. Builds between releases have no other version.
const OLDEST: (u32, u32) = (7, 110);
const WITH_FPS_MODE: (u32, u32) = (8, 44);

/// The version of libavfilter in the installed ffmpeg, which need not be ffprobe's.
fn filter_version(engine: &Engine) -> Result<(u32, u32)> {
    let (printed, ending) = Process::output(command("ffmpeg").arg("-version"), engine)?;
    ensure!(ending.is_success, "ffmpeg does not run: {}", ending.cause());
    let text = String::from_utf8_lossy(&printed);
    let line = text
        .lines()
        .find_map(|line| line.strip_prefix("libavfilter"))
        .unwrap_or_default();
    let mut numbers = line.split('.').map(|part| part.trim().parse().ok());
    let version = numbers
        .next()
        .flatten()
        .zip(numbers.next().flatten())
        .unwrap_or(WITH_FPS_MODE);
    let name = text.split_whitespace().nth(2).unwrap_or_default();
    ensure!(
        version >= OLDEST,
        "clips need ffmpeg 4.4 or later, and this is {name}"
    );
    Ok(version)
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub(super) struct Stream {
    pub index: usize,
    pub codec_type: String,
    pub codec_name: String,
    pub codec_tag_string: String,
    pub profile: String,
    pub width: usize,
    pub height: usize,
    pub pix_fmt: String,
    pub color_range: String,
    pub color_space: String,
    pub color_transfer: String,
    pub color_primaries: String,
    pub chroma_location: String,
    pub field_order: String,
    pub time_base: String,
    pub avg_frame_rate: String,
    nb_frames: String,
    pub disposition: HashMap<String, i32>,
    pub tags: HashMap<String, String>,
    side_data_list: Vec<HashMap<String, serde_json::Value>>,
}

impl Stream {
    pub fn is_cover(&self) -> bool {
        self.disposition.get("attached_pic") == Some(&1)
    }

    fn side_data(&self, key: &str) -> Option<&serde_json::Value> {
        self.side_data_list.iter().find_map(|data| data.get(key))
    }

    /// Whether the picture is shown turned.
    pub fn is_turned(&self) -> bool {
        self.side_data("rotation")
            .and_then(serde_json::Value::as_f64)
            .is_some_and(|degrees| degrees != 0.0)
    }

    /// WebM keeps alpha beside the picture, where only libvpx finds it.
    pub fn has_alpha_beside(&self) -> bool {
        self.tags
            .iter()
            .any(|(key, value)| key.eq_ignore_ascii_case("alpha_mode") && value == "1")
            && self.codec_name.starts_with("vp")
    }

    fn check_range(&self) -> Result<()> {
        let kind = match self.color_transfer.as_str() {
            "smpte2084" => "PQ",
            "arib-std-b67" => "HLG",
            _ if self.side_data("dv_profile").is_some() => "Dolby Vision",
            _ => return Ok(()),
        };
        Err(Error::invalid(format!(
            "it is HDR ({kind}), which is not read; export it as SDR, or convert it with `ffmpeg -i CLIP -vf {TO_SDR} -crf 16 -c:a copy sdr.mp4`"
        )))
    }

    /// The matrix from its samples to RGB. As players do, HD without a tag is taken for BT.709.
    pub fn matrix(&self) -> &str {
        let is_hd = (self.width >= 1280 || self.height > 576) && self.codec_name != "mjpeg";
        match self.color_space.as_str() {
            "" | "unknown" | "reserved" | "gbr" if is_hd => "bt709",
            "" | "unknown" | "reserved" | "gbr" | "bt470bg" | "smpte170m" => "bt601",
            "bt2020nc" => "bt2020",
            stated => stated,
        }
    }

    /// Red's and blue's shares in the brightness.
    fn shares(&self) -> Result<[f32; 2]> {
        Ok(match self.matrix() {
            "bt709" => [0.2126, 0.0722],
            "bt601" => [0.299, 0.114],
            "fcc" => [0.3, 0.11],
            "smpte240m" => [0.212, 0.087],
            "bt2020" => [0.2627, 0.0593],
            other => {
                return Err(Error::invalid(format!(
                    "its colour matrix {other} is not read; export it as BT.709"
                )));
            }
        })
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Format {
    duration: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Component {
    bit_depth: u32,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct PixelFormat {
    name: String,
    log2_chroma_w: u32,
    log2_chroma_h: u32,
    flags: HashMap<String, i32>,
    components: Vec<Component>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Report {
    streams: Vec<Stream>,
    format: Format,
    chapters: Vec<serde_json::Value>,
    pixel_formats: Vec<PixelFormat>,
}

impl PixelFormat {
    fn has(&self, flag: &str) -> bool {
        self.flags.get(flag) == Some(&1)
    }

    fn is_grey(&self) -> bool {
        self.components.len() < 3 && !self.has("palette")
    }

    /// The planar layout that holds it without loss.
    fn layout(&self) -> Layout {
        let depth = self
            .components
            .iter()
            .map(|component| component.bit_depth)
            .max()
            .unwrap_or(8);
        let is_rgb = self.has("rgb") || self.has("palette");
        Layout {
            is_rgb,
            sharing: [self.log2_chroma_w, self.log2_chroma_h],
            depth: [8, 10, 12]
                .into_iter()
                .find(|&enough| enough >= depth)
                .unwrap_or(16),
            has_alpha: self.has("alpha") && !self.has("palette"),
        }
    }
}

/// A video file.
pub struct Clip {
    /// The file.
    pub path: PathBuf,
    /// Frames a second, on average.
    pub rate: f32,
    /// About how many frames there are.
    pub length: usize,
    pub(super) streams: Vec<Stream>,
    /// The picture.
    pub(super) video: Stream,
    pub(super) animation: Option<animation::Copy>,
    pub(super) has_chapters: bool,
    pub(super) layout: Layout,
    pub(super) coding: Coding,
    pub(super) is_full_range: bool,
    /// Every pixel format that holds colour.
    pub(super) layouts: HashMap<String, Layout>,
    /// The option by which this ffmpeg leaves timestamps alone.
    pub(super) timing_option: &'static str,
}

fn ratio(text: &str) -> Option<f32> {
    let (above, below) = text.split_once('/')?;
    Some(above.parse::<f32>().ok()? / below.parse::<f32>().ok()?).filter(|ratio| ratio.is_normal())
}

impl Clip {
    /// Asks ffprobe what the file holds.
    pub fn open(path: &Path, engine: &Engine) -> Result<Self> {
        Self::probe(path, engine).map_err(|error| error.in_file(path))
    }

    fn probe(path: &Path, engine: &Engine) -> Result<Self> {
        let found = std::fs::metadata(path).map_err(|error| Error::io(path, error))?;
        ensure!(
            found.is_file(),
            "a clip is read more than once, so it must be a plain file"
        );
        let version = filter_version(engine)?;
        let animation = is_animation(path)
            .then(|| animation::Copy::of(path, engine))
            .transpose()?;
        let mut ffprobe = command("ffprobe");
        ffprobe.args([
            "-of",
            "json",
            "-show_streams",
            "-show_format",
            "-show_chapters",
            "-show_pixel_formats",
        ]);
        add_input(
            &mut ffprobe,
            animation.as_ref().map_or(path, |copy| &copy.file),
        );
        let (printed, ending) = Process::output(&mut ffprobe, engine)?;
        ensure!(
            ending.is_success,
            "this is not a readable clip: {}",
            ending.cause()
        );
        let report: Report = serde_json::from_str(&String::from_utf8_lossy(&printed))
            .map_err(|error| Error::invalid(format!("ffprobe's answer cannot be read: {error}")))?;

        let is_picture = |stream: &&Stream| stream.codec_type == "video" && !stream.is_cover();
        let video = report
            .streams
            .iter()
            .find(is_picture)
            .ok_or_else(|| Error::invalid("it holds no video"))?
            .clone();
        video.check_range()?;
        let format = report
            .pixel_formats
            .iter()
            .find(|format| format.name == video.pix_fmt);
        let format = format.ok_or_else(|| {
            Error::invalid(format!(
                "its {} video is damaged, or this ffmpeg cannot decode it",
                video.codec_name
            ))
        })?;
        let mut layout = format.layout();
        layout.has_alpha |= video.has_alpha_beside();
        if format.is_grey() {
            layout.sharing = [1, 1];
        }
        let is_full_range = video.color_range == "pc"
            || video.pix_fmt.starts_with("yuvj")
            || layout.is_rgb
            || (format.is_grey() && video.color_range != "tv");

        let rate = ratio(&video.avg_frame_rate).unwrap_or(25.0);
        let by_duration =
            || (report.format.duration.parse().unwrap_or(0.0) * rate).round() as usize;
        let coloured = report
            .pixel_formats
            .iter()
            .filter(|format| format.components.len() >= 3);
        Ok(Self {
            path: path.into(),
            rate,
            length: video.nb_frames.parse().unwrap_or_else(|_| by_duration()),
            coding: Coding::new(&layout, video.shares()?, is_full_range),
            layouts: coloured
                .map(|format| (format.name.clone(), format.layout()))
                .collect(),
            timing_option: if version < WITH_FPS_MODE {
                "-vsync"
            } else {
                "-fps_mode"
            },
            has_chapters: !report.chapters.is_empty(),
            streams: report.streams,
            animation,
            video,
            layout,
            is_full_range,
        })
    }

    /// The file that ffmpeg reads.
    pub(super) fn input(&self) -> &Path {
        self.animation
            .as_ref()
            .map_or(&self.path, |copy| &copy.file)
    }

    /// As ffmpeg names it.
    pub(super) fn range(&self) -> &'static str {
        if self.is_full_range { "pc" } else { "tv" }
    }

    /// The options that keep each frame's timestamp, to the nearest `tick` of a second.
    pub(super) fn timing<'a>(&self, tick: &'a str) -> [&'a str; 4] {
        [
            self.timing_option,
            "passthrough",
            "-enc_time_base:v:0",
            tick,
        ]
    }
}
