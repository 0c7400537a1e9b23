//! Keeping EXIF and XMP true of the new pixels: upright, and with no picture of the old ones.

use super::directory::{Directory, SHORT, Structure, Tree};
use super::tag;
use crate::photo::Tag;

/// Tags of the first directory that describe the photograph, not how its pixels are stored: names,
/// dates, resolution, ratings, copyright, and Windows' title and keywords.
const DESCRIPTIVE: [u16; 20] = [
    tag::DOCUMENT_NAME,
    tag::DESCRIPTION,
    tag::MAKE,
    tag::MODEL,
    tag::X_RESOLUTION,
    tag::Y_RESOLUTION,
    tag::PAGE_NAME,
    tag::RESOLUTION_UNIT,
    tag::SOFTWARE,
    tag::DATE_TIME,
    tag::ARTIST,
    tag::HOST_COMPUTER,
    tag::RATING,
    tag::RATING_PERCENT,
    tag::COPYRIGHT,
    tag::WINDOWS_TITLE,
    tag::WINDOWS_COMMENT,
    tag::WINDOWS_AUTHOR,
    tag::WINDOWS_KEYWORDS,
    tag::WINDOWS_SUBJECT,
];
/// Tags for across and down: the size and resolution in the first directory, then in the EXIF one.
const AXES: [[u16; 2]; 4] = [
    [tag::WIDTH, tag::HEIGHT],
    [tag::X_RESOLUTION, tag::Y_RESOLUTION],
    [tag::EXIF_WIDTH, tag::EXIF_HEIGHT],
    [tag::FOCAL_PLANE_X_RESOLUTION, tag::FOCAL_PLANE_Y_RESOLUTION],
];

/// The properties of XMP that promise a Motion Photo's video.
const MOTION: [&str; 7] = [
    "MotionPhoto",
    "MotionPhotoVersion",
    "MotionPhotoPresentationTimestampUs",
    "MicroVideo",
    "MicroVideoVersion",
    "MicroVideoOffset",
    "MicroVideoPresentationTimestampUs",
];

/// What describes the photograph in a structure whose picture is `first`. Maker notes stay behind.
pub(super) fn descriptive(structure: &Structure, first: &Directory) -> Tree {
    fn whole(
        structure: &Structure,
        directory: &Directory,
        pointers: &[u16],
        keeps: &dyn Fn(u16) -> bool,
    ) -> Tree {
        let tags = directory.entries.iter().map(|entry| entry.0.clone());
        let child = |&number: &u16| {
            let below: &[u16] = if number == tag::EXIF {
                &[tag::INTEROPERABILITY]
            } else {
                &[]
            };
            Some((
                number,
                whole(
                    structure,
                    &structure.child(directory, number)?,
                    below,
                    &|own| ![tag::MAKER_NOTE, tag::INTEROPERABILITY].contains(&own),
                ),
            ))
        };
        Tree {
            tags: tags.filter(|tag| keeps(tag.number)).collect(),
            children: pointers.iter().filter_map(child).collect(),
        }
    }
    whole(structure, first, &[tag::EXIF, tag::GPS], &|number| {
        DESCRIPTIVE.contains(&number)
    })
}

/// The same of an EXIF block.
pub(super) fn tree(block: Option<&[u8]>) -> Tree {
    let parsed = block
        .and_then(Structure::new)
        .and_then(|structure| Some(descriptive(&structure, &structure.first()?)));
    parsed.unwrap_or_default()
}

pub(super) fn has_maker_note(structure: &Structure, first: &Directory) -> bool {
    structure
        .child(first, tag::EXIF)
        .is_some_and(|exif| exif.get(tag::MAKER_NOTE).is_some())
}

/// Pixels per inch.
pub(super) fn resolution(first: &Directory) -> Option<[f64; 2]> {
    let unit = match first.word(tag::RESOLUTION_UNIT).unwrap_or(2) {
        2 => 1.0,
        3 => 2.54,
        _ => return None,
    };

    let along = |number: u16| {
        first
            .get(number)?
            .reals()
            .first()
            .map(|value| value * unit)
            .filter(|value| (1.0..1e6).contains(value))
    };
    Some([along(tag::X_RESOLUTION)?, along(tag::Y_RESOLUTION)?])
}

pub(super) fn set_resolution(tree: &mut Tree, [across, down]: [f64; 2]) {
    tree.set(Tag::rational(tag::X_RESOLUTION, across));
    tree.set(Tag::rational(tag::Y_RESOLUTION, down));
    tree.set(Tag::integers(tag::RESOLUTION_UNIT, SHORT, &[2]));
}

/// Whether a camera has marked its picture as Adobe RGB, which it does in place of a profile.
pub(super) fn says_adobe_rgb(structure: &Structure, first: &Directory) -> bool {
    let Some(exif) = structure.child(first, tag::EXIF) else {
        return false;
    };
    let index = structure
        .child(&exif, tag::INTEROPERABILITY)
        .and_then(|directory| directory.get(1).cloned());
    match exif.word(tag::COLOUR_SPACE) {
        Some(1) => false,
        Some(2) => true,
        _ => index.is_some_and(|index| index.bytes.starts_with(b"R03")),
    }
}

/// The block for upright pixels, and whether its maker notes had to go. With `swaps`, the turn has
/// exchanged across and down.
pub(super) fn cleaned(structure: &Structure, first: &Directory, swaps: bool) -> (Vec<u8>, bool) {
    let mut block = structure.bytes.to_vec();
    let exif = structure.child(first, tag::EXIF).unwrap_or_default();
    let mut overwrite = |(tag, place): &(Tag, std::ops::Range<usize>), with: &Tag| {
        let new = if with.kind == tag.kind {
            with.clone()
        } else {
            Tag::integers(tag.number, tag.kind, &with.words())
        };

        if new.bytes.len() == place.len() {
            block[place.clone()].copy_from_slice(&structure.stored(&new));
        }
    };
    if let Some(entry) = first.entry(tag::ORIENTATION) {
        overwrite(entry, &Tag::integers(tag::ORIENTATION, SHORT, &[1]));
    }

    for (directory, [across, down]) in [first, first, &exif, &exif]
        .into_iter()
        .zip(AXES)
        .filter(|_| swaps)
    {
        if let (Some(across), Some(down)) = (directory.entry(across), directory.entry(down)) {
            overwrite(across, &down.0);
            overwrite(down, &across.0);
        }
    }

    let has_maker_note = has_maker_note(structure, first);
    if has_maker_note {
        // Everything else stays where it is, for the notes' sake.
        if let Some(thumbnail) = structure.directory(first.next) {
            let starts = [tag::THUMBNAIL_OFFSET, tag::STRIP_OFFSETS]
                .into_iter()
                .flat_map(|number| thumbnail.words(number));
            let lengths = [tag::THUMBNAIL_LENGTH, tag::STRIP_LENGTHS]
                .into_iter()
                .flat_map(|number| thumbnail.words(number));
            let pieces = starts
                .zip(lengths)
                .map(|(start, length)| start..start.saturating_add(length));
            for piece in pieces.chain([thumbnail.span.clone(), first.span.end - 4..first.span.end])
            {
                let end = piece.end.min(block.len());
                block[piece.start.min(end)..end].fill(0);
            }
        }

        if !block.windows(3).any(|start| start == [0xff, 0xd8, 0xff]) {
            return (block, false);
        }
    }
    (tree(Some(&block)).to_bytes(), has_maker_note)
}

/// Where the value of a simple XMP property lies, as an attribute or as an element.
fn property(xmp: &str, name: &str) -> Option<std::ops::Range<usize>> {
    let mut ends = xmp.match_indices(name).map(|(start, _)| start + name.len());
    let after = ends.find(|&end| xmp[end..].starts_with(['=', '>']))?;
    let start = after
        + ["=\"", "='", ">"]
            .into_iter()
            .find(|lead| xmp[after..].starts_with(lead))?
            .len();
    Some(start..start + xmp[start..].find(['"', '\'', '<'])?)
}

/// Takes out a simple property, whether it is written as an attribute or as an element.
fn remove(xmp: &mut String, name: &str) {
    let Some(value) = property(xmp, name) else {
        return;
    };
    let before = &xmp[..value.start];
    let close = format!("</{name}>");
    if before.ends_with(&format!("<{name}>")) && xmp[value.end..].starts_with(&close) {
        xmp.replace_range(value.start - name.len() - 2..value.end + close.len(), "");
    } else if before.ends_with(['"', '\''])
        && before[..value.start - name.len() - 2].ends_with(char::is_whitespace)
    {
        xmp.replace_range(value.start - name.len() - 2..=value.end, "");
    }
}

/// Whether XMP says that a video follows the picture.
pub(super) fn promises_video(xmp: &[u8]) -> bool {
    let xmp = String::from_utf8_lossy(xmp);
    let is_set = |name: &str| property(&xmp, name).is_some_and(|value| &xmp[value] == "1");
    is_set("Camera:MotionPhoto") || is_set("Camera:MicroVideo")
}

/// XMP for upright pixels, less its thumbnails and its list of the file's other pictures.
pub(super) fn cleaned_xmp(xmp: Vec<u8>, swaps: bool) -> Vec<u8> {
    let mut xmp = match String::from_utf8(xmp) {
        Ok(text) => text,
        Err(error) => return error.into_bytes(),
    };
    for name in ["xmp:Thumbnails", "xap:Thumbnails", "Container:Directory"] {
        let close = format!("</{name}>");
        if let Some(start) = xmp.find(&format!("<{name}"))
            && let Some(length) = xmp[start..].find(&close)
        {
            xmp.replace_range(start..start + length + close.len(), "");
        }
    }

    for name in MOTION {
        for prefix in ["GCamera", "Camera"] {
            remove(&mut xmp, &format!("{prefix}:{name}"));
        }
    }

    if let Some(place) = property(&xmp, "tiff:Orientation") {
        xmp.replace_range(place, "1");
    }
    let axes = [
        ["exif:PixelXDimension", "exif:PixelYDimension"],
        ["tiff:ImageWidth", "tiff:ImageLength"],
        ["tiff:XResolution", "tiff:YResolution"],
    ];

    for [across, down] in axes
        .into_iter()
        .filter(|[across, down]| swaps && xmp.contains(across) && xmp.contains(down))
        .collect::<Vec<_>>()
    {
        xmp = xmp
            .split(across)
            .map(|piece| piece.replace(down, across))
            .collect::<Vec<_>>()
            .join(down);
    }
    xmp.into_bytes()
}
