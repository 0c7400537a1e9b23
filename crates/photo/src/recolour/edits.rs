//! A look that is learnt from photos before and after an edit.

use super::natural::grade::Grade;
use super::natural::pair::{Pair, squared_gap};
use super::natural::{
    Change, GRADE_EVIDENCE, Light, Overlap, TABLE_EVIDENCE, Undoing, View, following, pooled_pairs,
};
use crate::photo::Photo;
use frbary_core::colour::Colour;
use frbary_core::{ColourSpace, Error, Result, ensure};

/// Places that are compared in each pair.
const PLACES: f32 = 16_000.0;
/// The least share of the smaller photo whose pattern must be seen in the other.
const LEAST_SHARE: f32 = 0.08;
/// Cells along each channel in which colours count as seen, and the pairs that it takes.
const CELLS: usize = 16;
const SEEN: usize = 2;
/// Pixels of a new photo that are looked for among them.
const PROBES: usize = 4096;

/// What one edit did to a photo's colours. It is small.
#[derive(Clone, Debug)]
pub struct Edit {
    overlap: Overlap,
    lights: [Light; 2],
    /// Whether the edit made a negative. The other fields then describe it made positive again.
    is_negative: bool,
}

impl Edit {
    /// The two may differ in crop, size and compression, and one may be mirrored or a negative.
    /// Fails if they are not the same picture.
    pub fn new(before: &Photo, after: &Photo) -> Result<Self> {
        let before = View::whole(before, Undoing::ALL[0])?;
        for undoing in Undoing::ALL {
            let after = View::whole(after, undoing)?;
            let overlap = Overlap::new(&before, &after, PLACES);
            if overlap.share >= LEAST_SHARE {
                return Ok(Self {
                    overlap,
                    lights: [before, after].map(|view| view.tones(|colour| colour).light),
                    is_negative: undoing.negative,
                });
            }
        }
        Err(Error::invalid(
            "the photos before and after do not show the same picture, or it has too little detail to tell",
        ))
    }
}

/// The look that explains some [`Edit`]s.
///
/// ```no_run
/// use frbary_photo::{Edit, Learnt, LookOptions, Photo, Recolourer};
///
/// let [before, after] = ["raw.jpg", "edited.jpg"].map(|name| Photo::read(name.as_ref()));
/// let learnt = Learnt::new(&[Edit::new(&before?, &after?)?])?;
/// let mut photo = Photo::read("next.jpg".as_ref())?;
/// println!("{learnt}; it covers {} of this photo", learnt.coverage(&photo));
/// Recolourer::learnt(&learnt, LookOptions::default()).recolour(&mut photo, None, None)?;
/// # Ok::<(), frbary_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Learnt {
    pub(super) change: Change,
    pub(super) seen: Seen,
    edited: f32,
    missed: f32,
}

fn cell(colour: Colour) -> usize {
    (colour.iter()).fold(0, |cell, level| {
        CELLS * cell + ((level * CELLS as f32) as usize).min(CELLS - 1)
    })
}

/// The weighted mean miss of `change`, in each channel, in levels of 255.
fn miss(pairs: &[Pair], change: &Change) -> f32 {
    let miss = |pair: &Pair| {
        pair.weight
            * (squared_gap(pair.reached(|colour| change.apply(colour)), pair.to) / 3.0).sqrt()
    };
    255.0 * pairs.iter().map(miss).sum::<f32>() / pairs.iter().map(|pair| pair.weight).sum::<f32>()
}

impl Learnt {
    /// Fits a grade, and a smooth table to what that leaves. Colours that no edit showed take the grade.
    pub fn new(edits: &[Edit]) -> Result<Self> {
        ensure!(!edits.is_empty(), "there are no photos to learn from");
        let is_negative = edits[0].is_negative;
        ensure!(
            edits.iter().all(|edit| edit.is_negative == is_negative),
            "some edits make negatives and others do not, so no one look explains them"
        );
        let mut pairs = pooled_pairs(edits.iter().map(|edit| &edit.overlap));
        let [before, after] =
            [0, 1].map(|side| Light::mean(edits.iter().map(|edit| (&edit.lights[side], 1.0))));
        let evidence = TABLE_EVIDENCE * edits.len().min(4) as f32;
        let grade = Grade::fit(&pairs, GRADE_EVIDENCE);
        let mut change = following(grade, &pairs, evidence, &before, &after);
        if is_negative {
            change = change.then(Change::Negative);
            for pair in &mut pairs {
                pair.to = Change::Negative.apply(pair.to);
            }
        }

        let mut counts = vec![0; Seen::LENGTH];
        for pair in &pairs {
            counts[cell(pair.from)] += 1;
        }
        Ok(Self {
            edited: miss(&pairs, &Change::None),
            missed: miss(&pairs, &change),
            change,
            seen: Seen(counts.into_iter().map(|count| count >= SEEN).collect()),
        })
    }

    /// How far the edits moved colours on average, in levels of 255.
    pub fn edited(&self) -> f32 {
        self.edited
    }

    /// How far the look misses them, in the same terms. Noise leaves about 1; more means that the
    /// edits were local, or differed from each other.
    pub fn missed(&self) -> f32 {
        self.missed
    }

    /// What to tell a user if it misses by more than compression could explain, and by much of the edits.
    pub fn warning(&self) -> Option<String> {
        (self.missed > 3.0 && self.missed > 0.3 * self.edited).then(|| {
            format!("one look explains the edits only roughly, so they may be local or differ from each other: {self}")
        })
    }

    /// The share of `photo`'s pixels whose colours the edits showed.
    pub fn coverage(&self, photo: &Photo) -> f32 {
        self.seen.coverage(photo)
    }
}

/// For each cell of colours, whether the edits showed it.
#[derive(Clone, Debug)]
pub(crate) struct Seen(pub Vec<bool>);

impl Seen {
    pub const LENGTH: usize = CELLS.pow(3);

    pub fn coverage(&self, photo: &Photo) -> f32 {
        let Ok(palette) = photo.palette(PROBES, ColourSpace::Srgb, None) else {
            return 1.0;
        };
        let is_seen = |row: &[f64]| self.0[cell([0, 1, 2].map(|c| row[c] as f32))];
        let rows = palette.points().rows().zip(palette.masses());
        rows.filter(|row| is_seen(row.0))
            .map(|row| row.1)
            .sum::<f64>() as f32
    }
}

impl std::fmt::Display for Learnt {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            out,
            "the edits move colours by {:.1} levels on average, and the learnt look misses them by {:.1}",
            self.edited, self.missed
        )
    }
}
