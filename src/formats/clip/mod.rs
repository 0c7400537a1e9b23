//! Video, through the installed ffmpeg and ffprobe.
//!
//! One ffmpeg decodes the picture into a pipe, as frames in their own layout with their
//! timestamps. The frames are changed in place and piped to another, which encodes them and copies
//! everything else from the source.

mod codec;
mod decode;
mod encode;
mod frame;
mod nut;
mod probe;
mod process;
mod streams;

pub use codec::ClipEncoding;
pub(crate) use encode::Rewriting;
pub(crate) use frame::Frame;
pub(crate) use probe::Clip;

use super::extension;
use std::path::Path;

const ENDINGS: [&str; 17] = [
    "mp4", "m4v", "mov", "mkv", "webm", "avi", "ts", "mts", "m2ts", "mpg", "mpeg", "wmv", "flv",
    "mxf", "ogv", "3gp", "y4m",
];

/// Whether the name is a clip's.
pub(crate) fn is_clip(path: &Path) -> bool {
    ENDINGS.contains(&extension(path).as_str()) && !path.is_dir()
}
