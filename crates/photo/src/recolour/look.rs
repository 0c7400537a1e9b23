//! A look: where each colour of one palette goes in another.

use super::blend::{Blend, RegionTable};
use super::filter::Filter;
use super::gains::Gains;
use super::lut::{Lut, Storage};
use super::natural::{Change, Evidence, Matched};
use super::palette::Palette;
use super::regional::{Region, Regional};
use super::skin;
use super::table::{Table, lattice};
use super::transported::Transported;
use crate::photo::{Photo, Profile};
use frbary_core::colour::{Colour, decode_gamma, encode_gamma, luma};
use frbary_core::{Result, ensure};
use nalgebra::{Matrix3, Vector3};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// How strongly and how smoothly colours move.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LookOptions {
    /// From 0, no change, through 1, the whole way, to 2, twice as far.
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
            (0.0..=2.0).contains(&self.strength),
            "strength is {}, but must be from 0 to 2",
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
    Regional(Regional),
    Graded(Matched),
    /// From edits, which say what becomes of every colour, a backdrop's too.
    Learnt(Change),
    Tabulated(Lut),
    /// A table on sRGB colours, which changes a backdrop too, and any gains that follow it.
    Srgb(Table, Option<Gains>),
}

impl Look {
    /// Pairs the colours of `source` with those of `target`.
    pub fn new(source: &Palette, target: &Palette, options: LookOptions) -> Result<Self> {
        options.check()?;
        ensure!(
            source.space == target.space,
            "the palettes are in different colour spaces"
        );

        Ok(Self {
            mapping: Mapping::Transported(Transported::new(source, target, options.smoothness)),
            options,
        })
    }

    pub(super) fn regional(regional: Regional, options: LookOptions) -> Self {
        Self {
            mapping: Mapping::Regional(regional),
            options,
        }
    }

    /// The same for every place: a look by regions becomes the nearest single table.
    #[must_use]
    #[doc(hidden)]
    pub fn flattened(&self) -> Self {
        let mut look = self.clone();
        if let Mapping::Regional(regional) = &mut look.mapping {
            regional.cover = None;
        }
        look
    }

    /// Whether the photo that it was fitted to gets a table for each region.
    pub fn has_regions(&self) -> bool {
        matches!(&self.mapping, Mapping::Regional(regional) if regional.cover.is_some())
    }

    /// A sentence on each region that found no counterpart in the target.
    pub fn notes(&self) -> &[String] {
        match &self.mapping {
            Mapping::Regional(regional) => &regional.notes,
            _ => &[],
        }
    }

    /// For a look by regions, the `photo` at most `side` pixels long, with each region in a tint.
    pub fn picture_of_regions(&self, photo: &Photo, side: usize) -> Option<image::RgbImage> {
        match &self.mapping {
            Mapping::Regional(regional) => regional.picture(photo, side),
            _ => None,
        }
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

    pub(super) fn of_srgb_table(table: Table, gains: Option<Gains>, options: LookOptions) -> Self {
        Self {
            mapping: Mapping::Srgb(table, gains),
            options,
        }
    }

    pub(super) fn unchanged() -> Self {
        Self {
            mapping: Mapping::Srgb(Table::new(2, 1.0, &lattice(2)), None),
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
        self.grade().is_some_and(|matched| matched.is_held_back)
    }

    /// The natural grade that it is, or starts from.
    pub(super) fn grade(&self) -> Option<&Matched> {
        match &self.mapping {
            Mapping::Graded(matched) => Some(matched),
            Mapping::Regional(regional) => regional.grade.as_ref(),
            _ => None,
        }
    }

    /// Whether exact transport turns colours that could be skin so far that a face would look wrong.
    pub fn moves_skin(&self) -> bool {
        matches!(&self.mapping, Mapping::Transported(pairs)
            if self.options.strength > 0.5 && !pairs.neutral && skin::moves_far(&pairs.from, &pairs.to, &pairs.masses))
    }

    /// Whether every pixel stays as it is.
    #[doc(hidden)]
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

    /// Applies the controls that act on a finished `table`.
    fn adjust(&self, table: &mut Table) {
        if self.options.keep_luminance {
            table.amend(restore_luminance);
        }
        let strength = self.options.strength;
        if strength > 1.0 {
            table.amend(|node, mapped| exaggerated(node, mapped, strength));
            table.order_tones();
        } else {
            table.weaken(strength);
        }
    }

    /// The filter for an adjusted `table` of these `pairs`, if one is wanted.
    fn filter(&self, table: &Table, pairs: &Transported) -> Option<Filter> {
        let LookOptions {
            filter, smoothness, ..
        } = self.options;
        (filter && smoothness > 0.0)
            .then(|| Filter::new(table, &pairs.from, &pairs.masses, smoothness))
    }

    fn stored(&self, mut table: Table, profile: &Profile, changes_backdrop: bool) -> Lut {
        let storage = Storage::new(profile, &table, self.options.strength.min(1.0));
        self.adjust(&mut table);
        Lut {
            table,
            storage,
            filter: None,
            changes_backdrop,
            blend: None,
            gains: None,
            goes_on_as_gain: false,
            is_in_srgb: true,
        }
    }

    fn stored_grade(&self, table: Table, profile: &Profile) -> Lut {
        Lut {
            goes_on_as_gain: true,
            ..self.stored(table, profile, false)
        }
    }

    /// Grades and tables are smooth, and only transport needs the filter.
    fn filtered(&self, pairs: &Transported, profile: &Profile) -> Lut {
        let mut lut = self.stored(pairs.table(self.options.smoothness), profile, false);
        lut.filter = self.filter(&lut.table, pairs);
        lut
    }

    /// A region that is not matched takes the `graded` table, if there is one.
    fn region_table(&self, region: &Region, graded: Option<&Table>) -> RegionTable {
        let pairs = &region.pairs;
        let mut table = match graded {
            Some(graded) if !region.is_matched => graded.clone(),
            _ => pairs.table(self.options.smoothness),
        };
        self.adjust(&mut table);
        let filter = (region.share > 0.0).then(|| self.filter(&table, pairs));
        let slope = filter
            .flatten()
            .map_or(Matrix3::identity(), |filter| filter.slope);
        RegionTable {
            table,
            gain: slope - Matrix3::identity(),
        }
    }

    fn blended(&self, regional: &Regional, profile: &Profile) -> Lut {
        let graded = regional.grade.as_ref().map(graded_table);
        let is_matched = regional.regions.iter().any(|region| region.is_matched);
        if let Some(graded) = graded.as_ref().filter(|_| !is_matched) {
            return self.stored_grade(graded.clone(), profile);
        }
        let Some(cover) = regional.cover.clone() else {
            return self.filtered(&regional.pooled(), profile);
        };
        let region_table = |region: &Region| self.region_table(region, graded.as_ref());
        let (mut lut, regions): (Lut, Vec<RegionTable>) = rayon::join(
            || self.filtered(&regional.pooled(), profile),
            || regional.regions.par_iter().map(region_table).collect(),
        );
        let missed = regional.distance(&regions, &lut.table);
        lut.blend = Some(Arc::new(Blend {
            cover,
            regions,
            missed,
            is_draft: false,
        }));
        lut
    }

    /// The map as a table on the values of a photo with this profile.
    pub fn lut(&self, profile: &Profile) -> Result<Lut> {
        Ok(match &self.mapping {
            Mapping::Transported(pairs) => self.filtered(pairs, profile),
            Mapping::Regional(regional) => self.blended(regional, profile),
            Mapping::Graded(matched) => self.stored_grade(graded_table(matched), profile),
            Mapping::Learnt(change) => {
                self.stored(Table::of(|colour| change.apply(colour)), profile, true)
            }
            Mapping::Srgb(table, gains) => Lut {
                gains: gains.clone(),
                ..self.stored(table.clone(), profile, true)
            },
            Mapping::Tabulated(given) => {
                let mut lut = given.clone();
                lut.blend = None;
                if lut.is_in_srgb {
                    lut.storage = Storage::new(profile, &lut.table, self.options.strength.min(1.0));
                }
                self.adjust(&mut lut.table);
                lut
            }
        })
    }
}

fn graded_table(matched: &Matched) -> Table {
    let mut table = Table::of(|colour| matched.change.apply(colour));
    table.order_tones();
    table
}

/// Goes `strength` times as far as from `node` to `mapped`. A colour that fades stops at grey, and
/// does not go on to the opposite hue.
fn exaggerated(node: Colour, mapped: Colour, strength: f32) -> Colour {
    let tint = |colour: Colour| Vector3::from(colour).add_scalar(-colour.iter().sum::<f32>() / 3.0);
    let mut far = Vector3::from(node).lerp(&mapped.into(), strength);
    if let Some(hue) = tint(node).try_normalize(1e-6) {
        let least = strength * tint(mapped).dot(&hue).min(0.0);
        far += hue * (least - far.dot(&hue)).max(0.0);
    }
    far.map(|level| level.clamp(0.0, 1.0)).into()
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
