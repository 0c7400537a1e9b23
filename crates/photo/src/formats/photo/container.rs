//! Which kind of file a photo is in. That comes from its content, never its name.

use super::raster::{Decoded, RAW_ADVICE};
use super::{PhotoFormat, jpeg, plain, png, tiff, webp};
use crate::formats::KINDS_READ;
use frbary_core::formats::extension;
use frbary_core::{Error, Result};
use std::io::Read;
use std::path::Path;

const RAW: [&str; 18] = [
    "3fr", "arw", "cr2", "cr3", "crw", "dng", "erf", "iiq", "nef", "nrw", "orf", "pef", "raf",
    "raw", "rw2", "sr2", "srw", "x3f",
];
/// Endings of the kinds that are read and not written.
const READ_ONLY: [&str; 7] = ["heic", "heif", "hif", "avif", "jxl", "bmp", "gif"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Container {
    Writable(PhotoFormat),
    #[cfg(feature = "heif")]
    Heif,
    #[cfg(feature = "jxl")]
    Jxl,
    Bmp,
    Gif,
}

impl Container {
    pub fn of(path: &Path) -> Result<Self> {
        let mut start = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(32).read_to_end(&mut start))
            .map_err(|error| Error::io(path, error))?;
        let has = |at: usize, magic: &[u8]| start.get(at..at + magic.len()) == Some(magic);
        let is_raw = RAW.contains(&extension(path).as_str())
            || has(4, b"ftypcrx ")
            || has(0, b"II*\0\x10\0\0\0CR");
        let is_jxl = has(0, b"\xff\x0a") || has(4, b"JXL ");
        Ok(match () {
            () if has(0, b"\xff\xd8\xff") => Self::Writable(PhotoFormat::Jpg),
            () if has(0, b"\x89PNG") => Self::Writable(PhotoFormat::Png),
            () if has(0, b"RIFF") && has(8, b"WEBP") => Self::Writable(PhotoFormat::Webp),
            () if crate::formats::clip::is_clip(path) => {
                return Err(Error::file(path, "this is a clip, where a photo is needed"));
            }
            () if is_raw => return Err(Error::file(path, RAW_ADVICE)),
            () if super::directory::Structure::new(&start).is_some() => {
                Self::Writable(PhotoFormat::Tif)
            }
            #[cfg(feature = "heif")]
            () if has(4, b"ftyp") => Self::Heif,
            #[cfg(not(feature = "heif"))]
            () if has(4, b"ftyp") => {
                return Err(crate::formats::left_out("HEIC or AVIF", "heif").in_file(path));
            }
            #[cfg(feature = "jxl")]
            () if is_jxl => Self::Jxl,
            #[cfg(not(feature = "jxl"))]
            () if is_jxl => return Err(crate::formats::left_out("JPEG XL", "jxl").in_file(path)),
            () if has(0, b"GIF8") => Self::Gif,
            () if has(0, b"BM") => Self::Bmp,
            () if start.is_empty() => return Err(Error::file(path, "the file is empty")),
            () => {
                return Err(Error::file(path, KINDS_READ));
            }
        })
    }

    pub(super) fn decode(self, bytes: &[u8]) -> Result<Decoded> {
        match self {
            Self::Writable(PhotoFormat::Jpg) => jpeg::decode(bytes),
            Self::Writable(PhotoFormat::Png) => png::decode(bytes),
            Self::Writable(PhotoFormat::Tif) => tiff::decode(bytes),
            Self::Writable(PhotoFormat::Webp) => webp::decode(bytes),
            #[cfg(feature = "heif")]
            Self::Heif => super::heif::decode(bytes),
            #[cfg(feature = "jxl")]
            Self::Jxl => super::jxl::decode(bytes),
            Self::Bmp => plain::decode_bmp(bytes),
            Self::Gif => plain::decode_gif(bytes),
        }
    }
}

/// Runs a decoder, whose panic is only its file's error.
pub(super) fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(decode));
    outcome.unwrap_or_else(|_| Err(super::raster::damaged("its decoder failed")))
}

impl PhotoFormat {
    /// The format of a file's content. For a kind that is only read, it is the one that results
    /// take: JPEG for a lossy picture without alpha, and otherwise PNG.
    pub fn of(path: &Path) -> Result<Self> {
        let suits_jpeg = match Container::of(path)? {
            Container::Writable(format) => return Ok(format),
            #[cfg(feature = "heif")]
            Container::Heif => frbary_core::formats::parse_file(path, |bytes| {
                guarded(|| Ok(!super::heif::has_alpha(&bytes)))
            })?,
            #[cfg(feature = "jxl")]
            Container::Jxl => frbary_core::formats::parse_file(path, |bytes| {
                guarded(|| Ok(super::jxl::suits_jpeg(&bytes)))
            })?,
            Container::Bmp | Container::Gif => false,
        };
        Ok(if suits_jpeg { Self::Jpg } else { Self::Png })
    }

    /// Those of photos, counting RAW files, which must be converted first.
    #[doc(hidden)]
    pub fn extensions() -> Vec<&'static str> {
        [&Self::NAMES.map(|name| name.0)[..], &RAW, &READ_ONLY].concat()
    }

    /// Whether the name has one of those.
    #[doc(hidden)]
    pub fn looks_like_photo(path: &Path) -> bool {
        Self::extensions().contains(&extension(path).as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::photo::{Photo, Pixels};
    use std::sync::LazyLock;

    const FORMATS: [PhotoFormat; 4] = [
        PhotoFormat::Jpg,
        PhotoFormat::Png,
        PhotoFormat::Tif,
        PhotoFormat::Webp,
    ];

    /// One photo with every kind of metadata, in each format.
    static FILES: LazyLock<[Vec<u8>; 4]> = LazyLock::new(|| {
        let mut photo = Photo::from_pixels(
            20,
            10,
            Pixels::Eight((0..600).map(|index| (index % 251) as u8).collect()),
        )
        .unwrap();
        photo.metadata.resolution = Some([300.0, 150.0]);
        photo.metadata.xmp = Some(b"<x tiff:Orientation='6'/>".to_vec());
        photo.metadata.iptc = Some(b"\x1c\x02\x05\0\x01a".to_vec());
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("photo");
        FORMATS.map(|format| {
            photo
                .write(&path, format, 90)
                .map(|()| std::fs::read(&path).unwrap())
                .unwrap()
        })
    });

    #[test]
    fn a_panic_is_an_error() {
        assert!(guarded::<()>(|| panic!("a decoder's fault")).is_err());
    }

    proptest::proptest! {
        #![proptest_config(crate::formats::tests::seeded(1500))]

        /// Unguarded, so that a panic in our own parsers fails the test.
        #[test]
        fn a_damaged_file_is_refused_or_gives_a_whole_photo(which in 0..4usize, place: usize, byte: u8, cut: bool) {
            let mut bytes = FILES[which].clone();
            let place = place % bytes.len();
            bytes[place] = byte;
            bytes.truncate(if cut { place } else { usize::MAX });
            if let Ok(photo) = Container::Writable(FORMATS[which]).decode(&bytes).and_then(Photo::from_decoded) {
                assert_eq!(photo.pixels.len(), photo.width * photo.height * photo.channels);
            }
        }
    }
}
