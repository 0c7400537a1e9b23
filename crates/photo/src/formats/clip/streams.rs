//! The containers that are written, and what becomes of a clip's other streams in each.

use super::probe::{Clip, Stream};
use frbary_core::formats::extension;
use frbary_core::{Error, Result};
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Container {
    Mp4,
    Mov,
    Matroska,
    WebM,
    Avi,
    TransportStream,
    Gif,
    Png,
    WebP,
}

const TEXT_SUBTITLES: [&str; 6] = ["subrip", "ass", "ssa", "webvtt", "mov_text", "text"];

impl Container {
    pub fn named_by(path: &Path) -> Option<Self> {
        Some(match extension(path).as_str() {
            "mp4" | "m4v" => Self::Mp4,
            "mov" => Self::Mov,
            "mkv" => Self::Matroska,
            "webm" => Self::WebM,
            "avi" => Self::Avi,
            "ts" | "mts" | "m2ts" => Self::TransportStream,
            "gif" => Self::Gif,
            "png" | "apng" => Self::Png,
            "webp" => Self::WebP,
            _ => return None,
        })
    }

    /// Whether it holds frames alone.
    pub fn is_animation(self) -> bool {
        [Self::Gif, Self::Png, Self::WebP].contains(&self)
    }

    pub fn of(path: &Path) -> Result<Self> {
        Self::named_by(path).ok_or_else(|| {
            Error::file(
                path,
                "clips are written as .mp4, .mov, .mkv, .webm, .avi, .ts or .gif",
            )
        })
    }

    /// As ffmpeg names it.
    pub fn muxer(self) -> &'static str {
        match self {
            Self::Mp4 => "mp4",
            Self::Mov => "mov",
            Self::Matroska => "matroska",
            Self::WebM => "webm",
            Self::Avi => "avi",
            Self::TransportStream => "mpegts",
            Self::Gif => "gif",
            Self::Png => "apng",
            Self::WebP => "webp",
        }
    }

    /// Whether it holds this codec of video, sound or subtitles.
    pub fn holds(self, codec: &str) -> bool {
        let known = match self {
            Self::Matroska => {
                return ![
                    "mov_text",
                    "rawvideo",
                    "qtrle",
                    "pcm_bluray",
                    "pcm_dvd",
                    "eia_608",
                    "dvb_teletext",
                ]
                .contains(&codec);
            }
            Self::Mp4 => {
                "h264 hevc av1 vp9 mpeg4 mpeg2video aac mp3 mp2 ac3 eac3 alac opus mov_text dvd_subtitle"
            }
            Self::Mov => {
                "h264 hevc mpeg4 mpeg2video prores dnxhd mjpeg png qtrle v210 rawvideo aac mp3 ac3 eac3 alac pcm_s16le pcm_s16be pcm_s24le pcm_s24be pcm_s32le pcm_f32le mov_text"
            }
            Self::WebM => "vp8 vp9 av1 opus vorbis webvtt",
            Self::Avi => {
                "h264 mpeg4 mjpeg ffv1 huffyuv ffvhuff utvideo magicyuv png rawvideo mp3 mp2 ac3 aac pcm_s16le pcm_s24le pcm_u8"
            }
            Self::TransportStream => "h264 hevc mpeg2video aac mp3 mp2 ac3 eac3 opus dvb_subtitle",
            Self::Gif | Self::Png | Self::WebP => return false,
        };
        known.split(' ').any(|own| own == codec)
    }

    /// The encoder for a `stream` that cannot be copied, if there is one.
    fn converter(self, stream: &Stream) -> Option<&'static str> {
        let is_text = TEXT_SUBTITLES.contains(&stream.codec_name.as_str());
        match (stream.codec_type.as_str(), self) {
            _ if self.is_animation() => None,
            ("audio", Self::WebM) => Some("libopus"),
            ("audio", Self::Matroska) => Some("flac"),
            ("audio", _) => Some("aac"),
            ("subtitle", Self::Mp4 | Self::Mov) if is_text => Some("mov_text"),
            ("subtitle", Self::Matroska) if is_text => Some("srt"),
            ("subtitle", Self::WebM) if is_text => Some("webvtt"),
            _ => None,
        }
    }

    fn can_copy(self, stream: &Stream, source: Option<Self>) -> bool {
        match stream.codec_type.as_str() {
            "audio" | "subtitle" => source == Some(self) || self.holds(&stream.codec_name),
            "attachment" => self == Self::Matroska,
            "video" => stream.is_cover() && self == Self::Mp4,
            _ => false,
        }
    }

    /// ffmpeg's options for all but the picture, which comes first. The source is input 1. What is
    /// lost is added to `losses`.
    pub fn other_streams(self, clip: &Clip, losses: &mut Vec<String>) -> Vec<String> {
        let mut options = Vec::new();
        let mut place = 0;
        for stream in clip
            .streams
            .iter()
            .filter(|stream| stream.index != clip.video.index)
        {
            let Stream {
                index,
                codec_type,
                codec_name,
                codec_tag_string,
                ..
            } = stream;
            let codec = if self.can_copy(stream, Self::named_by(&clip.path)) {
                Some("copy")
            } else {
                self.converter(stream)
            };
            let Some(codec) = codec else {
                // QuickTime's tracks of chapters and of time code are written again from the tags.
                let is_rebuilt = (codec_tag_string == "text" && clip.has_chapters)
                    || (codec_tag_string == "tmcd" && [Self::Mp4, Self::Mov].contains(&self));
                let name = if codec_name.is_empty() {
                    codec_tag_string
                } else {
                    codec_name
                };
                losses.extend(
                    (!is_rebuilt)
                        .then(|| format!("its {codec_type} stream {index} ({name}) was dropped")),
                );
                continue;
            };
            place += 1;
            options.extend([
                "-map".into(),
                format!("1:{index}"),
                format!("-c:{place}"),
                codec.into(),
            ]);
            options.extend([format!("-map_metadata:s:{place}"), format!("1:s:{index}")]);
            if codec != "copy" {
                losses.push(format!("its {codec_type} stream {index} ({codec_name}) was converted with {codec}, since the container cannot hold it"));
            }
        }

        if clip.has_chapters
            && (self.is_animation() || [Self::Avi, Self::TransportStream].contains(&self))
        {
            losses.push("its chapters were dropped".into());
        }
        if self == Self::Avi && Self::named_by(&clip.path) != Some(self) {
            losses.push("AVI holds no colour tags".into());
        }
        options
    }
}
