//! Colour transfer for photos and clips, by optimal transport. It reads and writes their files,
//! with profiles and metadata, and lookup tables too.
//!
//! A [`Recolourer`] matches photos to another photo, to an edit, or to a barycenter that
//! `frbary-core` has learnt. A [`Stabiliser`] removes flicker from frames.
//!
//! ```
//! use frbary_photo::{Matching, Photo, Pixels, Recolourer};
//!
//! // Two ramps from black: one to grey, and one to orange.
//! let ramp = |end: [f32; 3]| {
//!     let pixels = (0..64 * 64).flat_map(|pixel| end.map(|level| level * pixel as f32 / 4096.0));
//!     Photo::from_pixels(64, 64, Pixels::Eight(pixels.map(|level| level as u8).collect()))
//! };
//! let (mut photo, target) = (ramp([200.0, 200.0, 200.0])?, ramp([240.0, 140.0, 60.0])?);
//! Recolourer::to_photo(&target, None, Matching::default())?.recolour(&mut photo, None, None)?;
//!
//! // The middle of the grey ramp is now the middle of the orange one.
//! let Pixels::Eight(levels) = photo.pixels() else { unreachable!() };
//! for (found, wanted) in levels[3 * 2048..].iter().zip([120, 70, 30]) {
//!     assert!(found.abs_diff(wanted) <= 5);
//! }
//! # Ok::<(), frbary_core::Error>(())
//! ```

#![warn(missing_docs)]
#![forbid(unsafe_code)]

// Each module imports only from those above it: see `docs/architecture.md`.
mod photo;

mod recolour;

pub mod formats;

pub use formats::{LutOptions, LutSpace, PhotoFormat};
pub use photo::{MAX_PIXELS, Mask, Photo, Pixels, Profile, Regions};
pub use recolour::{
    Album, Batch, Edit, Evidence, FrozenLook, Learnt, Lock, Look, LookOptions, Lut, Matching, Mode,
    Page, Palette, Recolourer, Stabiliser, Steadied, SteadyOptions, Study, SubjectFinder, Subjects,
    Survey,
};

// What the jobs of `frbary-nn` are built from.
#[doc(hidden)]
pub use recolour::{Decoded, KINDS, Layout, Matcher, MeasuredPhoto, Thumbnail, tint};
