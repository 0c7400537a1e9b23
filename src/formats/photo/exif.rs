//! Keeping EXIF and XMP true of the new pixels: upright, and with no picture of the old ones.

use super::directory::{Directory, SHORT, Structure, Tree};
use crate::photo::Tag;

pub(super) const ORIENTATION: u16 = 274;
const X_RESOLUTION: u16 = 282;
const Y_RESOLUTION: u16 = 283;
const RESOLUTION_UNIT: u16 = 296;
const EXIF: u16 = 34665;
const GPS: u16 = 34853;
const INTEROPERABILITY: u16 = 40965;
const MAKER_NOTE: u16 = 37500;
const COLOUR_SPACE: u16 = 40961;
/// Tags of the first directory that describe the photograph, not how its pixels are stored: names,
/// dates, resolution, ratings, copyright, and Windows' title and keywords.
const DESCRIPTIVE: [u16; 20] = [
    269, 270, 271, 272, 282, 283, 285, 296, 305, 306, 315, 316, 18246, 18249, 33432, 40091, 40092,
    40093, 40094, 40095,
];
/// Tags for across and down: the size and resolution in the first directory, then in the EXIF one.
const AXES: [[u16; 2]; 4] = [[256, 257], [282, 283], [40962, 40963], [41486, 41487]];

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
            let below: &[u16] = if number == EXIF {
                &[INTEROPERABILITY]
            } else {
                &[]
            };
            Some((
                number,
                whole(
                    structure,
                    &structure.child(directory, number)?,
                    below,
                    &|own| ![MAKER_NOTE, INTEROPERABILITY].contains(&own),
                ),
            ))
        };
        Tree {
            tags: tags.filter(|tag| keeps(tag.number)).collect(),
            children: pointers.iter().filter_map(child).collect(),
        }
    }
    whole(structure, first, &[EXIF, GPS], &|number| {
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
        .child(first, EXIF)
        .is_some_and(|exif| exif.get(MAKER_NOTE).is_some())
}

/// Pixels per inch.
pub(super) fn resolution(first: &Directory) -> Option<[f64; 2]> {
    let unit = match first.word(RESOLUTION_UNIT).unwrap_or(2) {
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
    Some([along(X_RESOLUTION)?, along(Y_RESOLUTION)?])
}

pub(super) fn set_resolution(tree: &mut Tree, [across, down]: [f64; 2]) {
    tree.set(Tag::rational(X_RESOLUTION, across));
    tree.set(Tag::rational(Y_RESOLUTION, down));
    tree.set(Tag::integers(RESOLUTION_UNIT, SHORT, &[2]));
}

/// Whether a camera has marked its picture as Adobe RGB, which it does in place of a profile.
pub(super) fn says_adobe_rgb(structure: &Structure, first: &Directory) -> bool {
    let Some(exif) = structure.child(first, EXIF) else {
        return false;
    };
    let index = structure
        .child(&exif, INTEROPERABILITY)
        .and_then(|directory| directory.get(1).cloned());
    match exif.word(COLOUR_SPACE) {
        Some(1) => false,
        Some(2) => true,
        _ => index.is_some_and(|index| index.bytes.starts_with(b"R03")),
    }
}

/// The block for upright pixels, and whether its maker notes had to go. With `swaps`, the turn has
/// exchanged across and down.
pub(super) fn cleaned(structure: &Structure, first: &Directory, swaps: bool) -> (Vec<u8>, bool) {
    let mut block = structure.bytes.to_vec();
    let exif = structure.child(first, EXIF).unwrap_or_default();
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
    if let Some(entry) = first.entry(ORIENTATION) {
        overwrite(entry, &Tag::integers(ORIENTATION, SHORT, &[1]));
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
            let starts = [513, 273]
                .into_iter()
                .flat_map(|number| thumbnail.words(number));
            let lengths = [514, 279]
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
    let after = xmp.find(name)? + name.len();
    let start = after
        + ["=\"", "='", ">"]
            .into_iter()
            .find(|lead| xmp[after..].starts_with(lead))?
            .len();
    Some(start..start + xmp[start..].find(['"', '\'', '<'])?)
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
