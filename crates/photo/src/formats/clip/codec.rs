//! Choosing the encoder, its quality and its pixel format.

use super::frame::Layout;
use super::probe::Clip;
use super::process::{Process, command};
use super::streams::Container;
use frbary_core::{Engine, Error, Result, ensure};
use std::io::Read;

/// How a clip is encoded.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ClipEncoding {
    /// A codec such as `h264` or `prores`, or the name of one of ffmpeg's encoders. By default the source's.
    pub codec: Option<String>,
    /// The constant rate factor: lower is better, and 0 is lossless. By default one that does not show.
    pub crf: Option<u8>,
}

/// Each codec, and its encoders from the most wanted on. Any other has its own name.
const ENCODERS: [(&str, &[&str]); 7] = [
    ("h264", &["libx264"]),
    ("hevc", &["libx265"]),
    ("h265", &["libx265"]),
    ("vp8", &["libvpx"]),
    ("vp9", &["libvpx-vp9"]),
    ("av1", &["libsvtav1", "libaom-av1"]),
    ("prores", &["prores_ks"]),
];
const LOSSLESS: [&str; 9] = [
    "ffv1", "huffyuv", "ffvhuff", "utvideo", "magicyuv", "png", "qtrle", "rawvideo", "v210",
];
/// The other codecs that are kept. An older one gives way to the container's usual.
const LOSSY: [&str; 10] = [
    "h264",
    "hevc",
    "vp8",
    "vp9",
    "av1",
    "prores",
    "dnxhd",
    "mjpeg",
    "mpeg4",
    "mpeg2video",
];

pub(super) struct Encoder {
    pub name: String,
    pub pixel_format: String,
    pub layout: Layout,
    pub options: Vec<String>,
}

/// x264 and x265 write their settings at the start of the stream.
fn is_lossless(clip: &Clip) -> bool {
    let codec = clip.video.codec_name.as_str();
    let mark: &[u8] = match codec {
        "h264" => b" qp=0",
        "hevc" => b" lossless ",
        _ => return LOSSLESS.contains(&codec),
    };
    let mut start = Vec::new();
    let read =
        std::fs::File::open(&clip.path).and_then(|file| file.take(1 << 22).read_to_end(&mut start));
    read.is_ok() && start.windows(mark.len()).any(|run| run == mark)
}

/// The pixel formats that an encoder takes, if this ffmpeg has it. None listed means any.
fn pixel_formats(encoder: &str, engine: &Engine) -> Result<Option<Vec<String>>> {
    let (printed, _) = Process::output(
        command("ffmpeg").args(["-h", &format!("encoder={encoder}")]),
        engine,
    )?;
    let help = String::from_utf8_lossy(&printed);
    let listed = help
        .lines()
        .find_map(|line| line.trim().strip_prefix("Supported pixel formats:"));
    let formats = listed
        .unwrap_or_default()
        .split_whitespace()
        .map(String::from)
        .collect();
    Ok(help.starts_with("Encoder ").then_some(formats))
}

/// The options that set an encoder's quality.
fn quality(encoder: &str, clip: &Clip, layout: &Layout, crf: Option<u8>) -> Result<String> {
    let rate = |usual: u8| crf.unwrap_or(usual);
    let profile = &clip.video.profile;
    ensure!(
        crf.is_none_or(|crf| crf <= 63),
        "crf is {}, but must be from 0 to 63",
        rate(0)
    );
    Ok(match (encoder, crf) {
        ("libx264" | "libx264rgb", Some(0)) => "-qp 0".into(),
        ("libx264" | "libx264rgb", _) => format!("-crf {}", rate(18)),
        ("libx265", Some(0)) => "-x265-params log-level=error:lossless=1".into(),
        ("libx265", _) => format!("-x265-params log-level=error -crf {}", rate(20)),
        ("libvpx-vp9", Some(0)) => "-lossless 1 -row-mt 1 -cpu-used 3".into(),
        ("libvpx-vp9", _) => format!("-crf {} -b:v 0 -row-mt 1 -cpu-used 3", rate(20)),
        ("libvpx", _) => format!("-crf {} -b:v 100M -auto-alt-ref 0", rate(6).max(4)),
        ("libsvtav1", _) => format!("-crf {}", rate(22).max(1)),
        ("libaom-av1", _) => format!("-crf {} -b:v 0 -row-mt 1 -cpu-used 6", rate(22)),
        (_, Some(0)) if LOSSLESS.contains(&encoder) => String::new(),
        (_, Some(_)) => {
            return Err(Error::invalid(format!(
                "the encoder {encoder} takes no crf"
            )));
        }
        ("prores_ks", _) => {
            let is_full = layout.sharing == [0, 0];
            let own = ["Proxy", "LT", "Standard", "HQ", "4444", "XQ"]
                .iter()
                .position(|name| name == profile);
            format!(
                "-profile:v {}",
                own.filter(|&own| (own >= 4) == is_full)
                    .unwrap_or(if is_full { 4 } else { 3 })
            )
        }
        ("dnxhd", _) if layout.sharing == [0, 0] => "-profile:v dnxhr_444".into(),
        ("dnxhd", _) if layout.depth > 8 => "-profile:v dnxhr_hqx".into(),
        ("dnxhd", _) => "-profile:v dnxhr_hq".into(),
        ("mjpeg" | "mpeg4" | "mpeg2video", _) => "-q:v 2".into(),
        _ => String::new(),
    })
}

/// The one of `formats` that loses least, and then adds least.
fn best_format(
    formats: &[String],
    clip: &Clip,
    needs_even_sides: bool,
) -> Option<(String, Layout)> {
    let own = clip.layout;
    let is_odd = !(clip.video.width.is_multiple_of(2) && clip.video.height.is_multiple_of(2));
    let known = formats
        .iter()
        .filter_map(|name| Some((name, *clip.layouts.get(name)?)));
    let cost = |&(name, layout): &(&String, Layout)| {
        let is_coarser = layout.sharing[0] > own.sharing[0] || layout.sharing[1] > own.sharing[1];
        let loses = (
            own.has_alpha && !layout.has_alpha,
            layout.depth < own.depth,
            is_coarser,
            layout.is_rgb != own.is_rgb,
        );
        let adds = (
            layout.sharing != own.sharing,
            layout.depth.abs_diff(own.depth),
            layout.has_alpha != own.has_alpha,
        );
        let stretches = name.starts_with("yuvj") && !clip.is_full_range;
        (
            needs_even_sides && is_odd && layout.sharing != [0, 0],
            loses,
            adds,
            stretches,
            *name != clip.video.pix_fmt,
        )
    };
    known
        .min_by_key(cost)
        .map(|(name, layout)| (name.clone(), layout))
}

/// The encoder of an animated `container`. PNG and WebP are lossless.
fn of_animation(clip: &Clip, container: Container, engine: &Engine) -> Result<Encoder> {
    let (plays, last) = clip
        .animation
        .as_ref()
        .map_or((0, (1000.0 / clip.rate) as u16), |copy| {
            (copy.plays, copy.last_delay)
        });
    let (name, pixel_format, options) = match container {
        // A GIF that has no count plays once.
        Container::Gif => (
            "gif",
            "bgra",
            format!(
                "-loop {} -final_delay {}",
                if plays == 1 { -1 } else { i64::from(plays) },
                last / 10
            ),
        ),
        Container::WebP => ("libwebp_anim", "bgra", format!("-lossless 1 -loop {plays}")),
        _ => (
            "apng",
            if clip.layout.has_alpha {
                "rgba"
            } else {
                "rgb24"
            },
            format!("-pred mixed -plays {plays} -final_delay {last}/1000"),
        ),
    };
    ensure!(
        pixel_formats(name, engine)?.is_some(),
        "this ffmpeg has no encoder {name}; write a .gif, .png or .mp4"
    );
    Ok(Encoder {
        name: name.into(),
        pixel_format: pixel_format.into(),
        layout: Layout {
            is_rgb: true,
            ..clip.layout
        },
        options: options.split(' ').map(String::from).collect(),
    })
}

impl ClipEncoding {
    /// The codecs to try, in order.
    fn codecs<'a>(
        &'a self,
        clip: &'a Clip,
        container: Container,
        is_lossless: bool,
    ) -> Result<Vec<&'a str>> {
        if let Some(codec) = &self.codec {
            let is_name = codec.starts_with(char::is_alphanumeric)
                && codec
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
            ensure!(is_name, "{codec:?} is not the name of a codec");
            return Ok(vec![codec]);
        }
        let own = clip.video.codec_name.as_str();
        let is_kept = (LOSSY.contains(&own) || LOSSLESS.contains(&own))
            && (self.crf.is_none() || ENCODERS[..6].iter().any(|known| known.0 == own));
        let usual = [
            is_lossless.then_some("ffv1"),
            (is_lossless || clip.layout.has_alpha)
                .then_some("qtrle")
                .filter(|_| clip.layout.is_rgb && clip.layout.depth == 8),
            Some("h264"),
            Some("vp9"),
        ];
        let all = is_kept
            .then_some(own)
            .into_iter()
            .chain(usual.into_iter().flatten());
        Ok(all.filter(|codec| container.holds(codec)).collect())
    }

    /// What is lost is added to `losses`.
    pub(super) fn encoder(
        &self,
        clip: &Clip,
        container: Container,
        engine: &Engine,
        losses: &mut Vec<String>,
    ) -> Result<Encoder> {
        if container.is_animation() {
            ensure!(
                *self == Self::default(),
                "an animation takes no codec and no crf"
            );
            return of_animation(clip, container, engine);
        }
        let is_lossless = self.crf.is_none() && is_lossless(clip);
        let crf = self
            .crf
            .or((is_lossless && self.codec.is_none()).then_some(0));
        let codecs = self.codecs(clip, container, is_lossless)?;
        for &codec in &codecs {
            let is_rgb = clip.layout.is_rgb && (crf == Some(0) || clip.video.codec_name == "h264");
            let known = ENCODERS
                .iter()
                .find(|known| known.0 == codec)
                .map(|known| known.1.to_vec());
            for name in if codec == "h264" && is_rgb {
                vec!["libx264rgb"]
            } else {
                known.unwrap_or(vec![codec])
            } {
                let Some(mut formats) = pixel_formats(name, engine)? else {
                    continue;
                };
                if formats.is_empty() {
                    formats = vec![clip.video.pix_fmt.clone(), clip.layout.name()];
                }
                // Players show lossy video only as YUV, and as 4:2:0 most surely.
                if clip.layout.is_rgb
                    && !is_rgb
                    && ENCODERS[..6].iter().any(|known| known.1.contains(&name))
                {
                    formats.retain(|format| {
                        format.starts_with("yuv")
                            && (format.contains("420")
                                || clip.video.width % 2 + clip.video.height % 2 > 0)
                    });
                }
                let needs_even_sides = ["libx264", "libx265"].contains(&name);
                let Some((pixel_format, layout)) = best_format(&formats, clip, needs_even_sides)
                else {
                    continue;
                };
                if self.codec.is_none()
                    && codec != clip.video.codec_name
                    && clip.animation.is_none()
                {
                    losses.push(format!(
                        "its {} video was written as {codec}",
                        clip.video.codec_name
                    ));
                }
                name_losses(&clip.layout, &layout, name, losses);
                let options = quality(name, clip, &layout, crf)?
                    .split_whitespace()
                    .map(String::from)
                    .collect();
                return Ok(Encoder {
                    name: name.into(),
                    pixel_format,
                    layout,
                    options,
                });
            }
        }
        Err(Error::invalid(format!(
            "this ffmpeg has no video encoder for {}; `ffmpeg -encoders` lists those that it has",
            codecs.join(" or ")
        )))
    }
}

fn name_losses(own: &Layout, written: &Layout, encoder: &str, losses: &mut Vec<String>) {
    if own.has_alpha && !written.has_alpha {
        losses.push(format!("its alpha was dropped, since {encoder} holds none"));
    }
    if written.depth < own.depth {
        losses.push(format!(
            "its {} bits became {}, the most that {encoder} holds",
            own.depth, written.depth
        ));
    }
    if written.sharing != own.sharing {
        losses.push(format!(
            "its colours, stored as {}, were written as {}",
            own.name(),
            written.name()
        ));
    }
}
