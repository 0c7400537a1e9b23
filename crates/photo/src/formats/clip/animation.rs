//! Animated GIF, PNG and WebP. Most ffmpegs cannot read the last, so each is copied to a plain
//! animated PNG, which they all can.

use crate::photo::{MAX_PIXELS, check_size};
use frbary_core::formats::extension;
use frbary_core::{Engine, Error, Result};
use image::codecs::{gif::GifDecoder, png::PngDecoder, webp::WebPDecoder};
use image::metadata::LoopCount;
use image::{AnimationDecoder, DynamicImage, Frames, ImageDecoder, ImageError, ImageResult};
use std::fs::File;
use std::io::{BufReader, BufWriter};
use std::path::Path;
use tempfile::TempPath;

fn limited<D: ImageDecoder>(mut decoder: D) -> ImageResult<D> {
    let mut limits = image::Limits::default();
    limits.max_alloc = Some(10 * MAX_PIXELS as u64);
    decoder.set_limits(limits)?;
    Ok(decoder)
}

/// Its frames, whole, and how often they play. `None` for a still, or another kind of file.
fn open(path: &Path) -> ImageResult<Option<(Frames<'static>, LoopCount)>> {
    fn parts(decoder: impl AnimationDecoder<'static>) -> (Frames<'static>, LoopCount) {
        let plays = decoder.loop_count();
        (decoder.into_frames(), plays)
    }
    let file = || File::open(path).map(BufReader::new);
    Ok(match extension(path).as_str() {
        "gif" => Some(parts(limited(GifDecoder::new(file()?)?)?)),
        "webp" => Some(limited(WebPDecoder::new(file()?)?)?)
            .filter(WebPDecoder::has_animation)
            .map(parts),
        "png" | "apng" => {
            let decoder = limited(PngDecoder::new(file()?)?)?;
            if decoder.is_apng()? {
                Some(parts(decoder.apng()?))
            } else {
                None
            }
        }
        _ => None,
    })
}

/// Whether the file is a GIF, PNG or WebP of several frames.
pub fn is_animation(path: &Path) -> bool {
    path.is_file()
        && open(path)
            .ok()
            .flatten()
            .is_some_and(|(mut frames, _)| frames.nth(1).is_some())
}

/// What ffmpeg reads in the place of an animation.
pub(super) struct Copy {
    pub file: TempPath,
    /// How often it plays. Zero is for ever.
    pub plays: u32,
    /// How long its last frame shows, in milliseconds. No later frame's time says that.
    pub last_delay: u16,
}

impl Copy {
    pub fn of(path: &Path, engine: &Engine) -> Result<Self> {
        let damaged = |error: ImageError| {
            Error::invalid(format!("the animation is truncated or damaged: {error}"))
        };
        let opened = || {
            open(path)
                .map_err(damaged)?
                .ok_or_else(|| Error::invalid("it is no animation"))
        };
        let (frames, plays) = opened()?;
        let (mut count, mut has_alpha, mut size) = (0, false, (0, 0));
        for frame in frames {
            engine.proceed()?;
            let pixels = frame.map_err(damaged)?.into_buffer();
            has_alpha |= pixels.pixels().any(|pixel| pixel[3] < u8::MAX);
            (count, size) = (count + 1, pixels.dimensions());
            check_size(size.0 as usize, size.1 as usize)?;
        }

        let unwritable = |error: png::EncodingError| Error::io(&std::env::temp_dir(), error.into());
        let file = tempfile::NamedTempFile::with_prefix("frbary-")
            .map_err(|error| unwritable(error.into()))?;
        let mut encoder = png::Encoder::new(BufWriter::new(file.as_file()), size.0, size.1);
        encoder.set_color(if has_alpha {
            png::ColorType::Rgba
        } else {
            png::ColorType::Rgb
        });
        encoder.set_compression(png::Compression::Fast);
        encoder.set_animated(count, 1).map_err(unwritable)?;
        let mut writer = encoder.write_header().map_err(unwritable)?;
        let mut last_delay = 0;
        for frame in opened()?.0 {
            engine.proceed()?;
            let frame = frame.map_err(damaged)?;
            last_delay = match std::time::Duration::from(frame.delay()).as_millis() {
                // Browsers show such a frame for a tenth of a second.
                0..=10 => 100,
                delay => u16::try_from(delay).unwrap_or(u16::MAX),
            };
            let mut pixels = DynamicImage::from(frame.into_buffer());
            if !has_alpha {
                pixels = pixels.into_rgb8().into();
            }
            writer
                .set_frame_delay(last_delay, 1000)
                .map_err(unwritable)?;
            writer
                .write_image_data(pixels.as_bytes())
                .map_err(unwritable)?;
        }
        writer.finish().map_err(unwritable)?;
        let plays = match plays {
            LoopCount::Infinite => 0,
            LoopCount::Finite(count) => count.get(),
        };
        Ok(Self {
            file: file.into_temp_path(),
            plays,
            last_delay,
        })
    }
}
