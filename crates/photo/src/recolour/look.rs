//! A look: where each colour of one palette goes in another.

use super::filter::Filter;
use super::fit::Pairs;
use super::lut::{Lut, Storage};
use super::natural::{Change, Evidence, Matched};
use super::palette::Palette;
use super::skin;
use super::table::{SIDE, Table, lattice, zoom};
use crate::photo::Profile;
use frbary_core::barycentric_projection;
use frbary_core::colour::{Colour, decode_gamma, encode_gamma, luma};
use frbary_core::{Result, Srgb, ensure};
use serde::{Deserialize, Serialize};

/// The sliced distance from the target that a flat photo gives up for a gentler map, by default.
const SLACK: f64 = 0.0062;

/// How strongly and how smoothly colours move.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LookOptions {
    /// From 0, no change, to 1, the whole way.
    pub strength: f32,
    /// From 0, the closest match and no filter, to 4. Higher is cleaner and less exact.
    pub smoothness: f32,
    /// Changes hue and saturation only.
    pub keep_luminance: bool,
    /// Filters the change so that noise does not grow. Without it the result is the table's.
    pub filter: bool,
}

impl Default for LookOptions {
    fn default() -> Self {
        Self {
            strength: 1.0,
            smoothness: 1.0,
            keep_luminance: false,
            filter: true,
        }
    }
}

impl LookOptions {
    /// Refuses values out of range.
    pub fn check(&self) -> Result<()> {
        ensure!(
            (0.0..=1.0).contains(&self.strength),
            "strength is {}, but must be from 0 to 1",
            self.strength
        );

        ensure!(
            (0.0..=4.0).contains(&self.smoothness),
            "smoothness is {}, but must be from 0 to 4",
            self.smoothness
        );
        Ok(())
    }
}

/// The colour map from one palette to another.
///
/// ```no_run
/// use frbary_core::ColourSpace;
/// use frbary_photo::{Look, LookOptions, Palette, Photo, PhotoFormat};
///
/// let mut photo = Photo::read("meadow.jpg".as_ref())?;
/// let source = Palette::of_photo(&photo, ColourSpace::Srgb, None)?;
/// let target = Palette::of_photo(&Photo::read("sunset.jpg".as_ref())?, ColourSpace::Srgb, None)?;
/// Look::new(&source, &target, LookOptions::default())?.lut(photo.profile())?.apply(&mut photo, None)?;
/// photo.write("evening.jpg".as_ref(), PhotoFormat::Jpg, 95)?;
/// # Ok::<(), frbary_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Look {
    mapping: Mapping,
    options: LookOptions,
}

#[derive(Clone, Debug)]
enum Mapping {
    Transported(Transported),
    Graded(Matched),
    /// From edits, which say what becomes of every colour, a backdrop's too.
    Learnt(Change),
    Tabulated(Lut),
    /// A table on sRGB colours, which changes a backdrop too.
    Srgb(Table),
}

/// Colours, and where exact transport sends them.
#[derive(Clone, Debug)]
struct Transported {
    from: Vec<Srgb>,
    to: Vec<Srgb>,
    masses: Vec<f64>,
    /// Whether the target is black and white, so that no tint may remain.
    neutral: bool,
    /// How far from the target the map may stray to be gentler.
    slack: f64,
}

impl Transported {
    fn table(&self, smoothness: f32) -> Table {
        let zoomed = |colours: &[Srgb]| {
            let colours: Vec<Colour> = colours.iter().map(|colour| colour.0).collect();
            let zoom = zoom(&colours);
            (
                colours
                    .iter()
                    .map(|colour| colour.map(|c| c * zoom))
                    .collect(),
                zoom,
            )
        };

        let (from, zoom_in) = zoomed(&self.from);
        let (to, zoom_out) = zoomed(&self.to);
        let pairs = Pairs {
            from,
            to,
            masses: &self.masses,
        };

        let mut mapped = pairs.smooth_map(smoothness, self.slack);
        for colour in &mut mapped {
            let grey = colour.iter().sum::<f32>() / 3.0;
            *colour = colour.map(|c| if self.neutral { grey } else { c } / zoom_out);
        }
        Table::new(SIDE, zoom_in, &mapped)
    }
}

impl Look {
    /// Pairs the colours of `source` with those of `target`.
    pub fn new(source: &Palette, target: &Palette, options: LookOptions) -> Result<Self> {
        options.check()?;
        ensure!(
            source.space == target.space,
            "the palettes are in different colour spaces"
        );

        let from = source.colours(source.cells.points());
        let to = target.colours(&barycentric_projection(&source.cells, &target.cells));

        let smoothness = f64::from(options.smoothness);
        let slack =
            SLACK * (source.flatness * smoothness.min(1.0) + 1.5 * (smoothness - 1.0).max(0.0));
        let neutral = target.is_neutral() && from != to;
        let masses = source.cells.masses().to_vec();
        Ok(Self {
            mapping: Mapping::Transported(Transported {
                from,
                to,
                masses,
                neutral,
                slack,
            }),
            options,
        })
    }

    pub(super) fn graded(matched: Matched, options: LookOptions) -> Self {
        Self {
            mapping: Mapping::Graded(matched),
            options,
        }
    }

    pub(super) fn learnt(change: Change, options: LookOptions) -> Self {
        Self {
            mapping: Mapping::Learnt(change),
            options,
        }
    }

    pub(super) fn tabulated(table: Lut, options: LookOptions) -> Self {
        Self {
            mapping: Mapping::Tabulated(table),
            options,
        }
    }

    pub(super) fn of_srgb_table(table: Table, options: LookOptions) -> Self {
        Self {
            mapping: Mapping::Srgb(table),
            options,
        }
    }

    pub(super) fn unchanged() -> Self {
        Self {
            mapping: Mapping::Srgb(Table::new(2, 1.0, &lattice(2))),
            options: LookOptions {
                strength: 0.0,
                ..LookOptions::default()
            },
        }
    }

    /// What a natural look rests on.
    pub fn evidence(&self) -> Option<Evidence> {
        match &self.mapping {
            Mapping::Graded(matched) => Some(matched.evidence),
            _ => None,
        }
    }

    /// Whether a natural look stops short of its target, so that skin-like colours stay like skin.
    pub fn is_held_back(&self) -> bool {
        matches!(&self.mapping, Mapping::Graded(matched) if matched.is_held_back)
    }

    /// Whether exact transport turns colours that could be skin so far that a face would look wrong.
    pub fn moves_skin(&self) -> bool {
        matches!(&self.mapping, Mapping::Transported(pairs)
            if self.options.strength > 0.5 && !pairs.neutral && skin::moves_far(&pairs.from, &pairs.to, &pairs.masses))
    }

    /// Whether every pixel stays as it is.
    pub fn is_idle(&self) -> bool {
        self.options.strength == 0.0
    }

    /// The same look at full strength.
    pub(super) fn in_full(&self) -> Self {
        Self {
            mapping: self.mapping.clone(),
            options: LookOptions::default(),
        }
    }

    /// The map as a table on the values of a photo with this profile.
    pub fn lut(&self, profile: &Profile) -> Result<Lut> {
        let LookOptions {
            strength,
            smoothness,
            keep_luminance,
            filter,
        } = self.options;
        let stored = |table: Table, changes_backdrop: bool| Lut {
            storage: Storage::new(profile, &table, strength),
            table,
            filter: None,
            changes_backdrop,
        };
        let mut lut = match &self.mapping {
            Mapping::Transported(pairs) => stored(pairs.table(smoothness), false),
            Mapping::Graded(matched) => {
                let mut table = Table::of(|colour| matched.change.apply(colour));
                table.order_tones();
                stored(table, false)
            }
            Mapping::Learnt(change) => stored(Table::of(|colour| change.apply(colour)), true),
            Mapping::Tabulated(table) => table.clone(),
            Mapping::Srgb(table) => stored(table.clone(), true),
        };

        if keep_luminance {
            lut.table.amend(restore_luminance);
        }
        lut.table.weaken(strength);
        // Grades and tables are smooth, and only transport needs the filter.
        if let Mapping::Transported(pairs) = &self.mapping
            && filter
            && smoothness > 0.0
        {
            lut.filter = Some(Filter::new(
                &lut.table,
                &pairs.from,
                &pairs.masses,
                smoothness,
            ));
        }
        Ok(lut)
    }
}

/// Lightens or darkens a mapped colour until it has its node's luminance.
fn restore_luminance(node: Colour, mapped: Colour) -> Colour {
    let grey = |colour: Colour| encode_gamma(luma(colour.map(decode_gamma)));
    let wanted = grey(node);
    (0..12).fold(mapped, |colour, _| {
        let shortfall = wanted - grey(colour);
        colour.map(|c| (c + shortfall).clamp(0.0, 1.0))
    })
}
