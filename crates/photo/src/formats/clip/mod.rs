//! Video, through the installed ffmpeg and ffprobe.
//!
//! One ffmpeg decodes the picture into a pipe, as frames in their own layout with their
//! timestamps. The frames are changed in place and piped to another, which encodes them and copies
//! everything else from the source.

mod animation;
mod codec;
mod content;
mod decode;
mod encode;
mod frame;
mod nut;
mod probe;
mod process;
mod streams;

pub use crate::photo::Window;
pub use animation::is_animation;
pub use codec::ClipEncoding;
pub use decode::Frames;
pub use encode::Rewriting;
pub use frame::Frame;
pub use probe::Clip;

use frbary_core::formats::extension;
use std::path::Path;

const ENDINGS: [&str; 17] = [
    "mp4", "m4v", "mov", "mkv", "webm", "avi", "ts", "mts", "m2ts", "mpg", "mpeg", "wmv", "flv",
    "mxf", "ogv", "3gp", "y4m",
];

/// Whether the name is a clip's.
pub fn is_clip(path: &Path) -> bool {
    ENDINGS.contains(&extension(path).as_str()) && !path.is_dir()
}
