//! Matching each region of a photo to its own counterpart.

use super::appearance::ramp;
use super::blend::{Cover, Guide, RegionTable, place};
use super::natural::Matched;
use super::palette::{COLOURS, Palette, flatness};
use super::table::Table;
use super::transported::Transported;
use crate::photo::{Mask, Photo, Regions, Sample};
use frbary_core::colour::{Colour, luma};
use frbary_core::numeric::points::squared_distance;
use frbary_core::{Cloud, ColourSpace, Points, Result, Srgb, ensure};
use rayon::prelude::*;

/// The cells that a region's colours are summarised into.
const CELLS: usize = 256;
/// A pixel counts for a region's palette by how far its membership exceeds this. A few pixels of
/// a neighbour's colour would be painted onto as many of the counterpart's.
const SURE: f32 = 0.5;
/// A region of a smaller share of the pixels that count has too few to show its colours.
const LEAST_SHARE: f64 = 2e-4;
/// A colour comes to be glare between these brightnesses, and between these above its region's mean.
const GLARE: [[f32; 2]; 2] = [[0.55, 0.95], [0.1, 0.4]];

/// The colour in which pictures show region number `region`. Any few in a row are far apart.
pub fn tint(region: usize) -> Srgb {
    let hue = (0.58 + 0.381_966 * region as f32).fract();
    let wave = |offset: f32| (std::f32::consts::TAU * (hue - offset)).cos();
    Srgb([0.0, 1.0, 2.0].map(|channel| 0.55 + 0.42 * wave(channel / 3.0)))
}

/// The pixels that stand for a photo, with their places.
#[derive(Clone, Debug)]
pub(super) struct PixelSample {
    /// From 0 to 1 across and down the picture.
    places: Vec<[f32; 2]>,
    colours: Vec<Colour>,
    /// They sum to 1.
    weights: Vec<f64>,
    flatness: f64,
}

/// The colours of one region, and its share of the pixels that count.
#[derive(Clone, Debug)]
pub(super) struct Colours {
    pub share: f64,
    pub cloud: Cloud,
    /// Any colours that were [set apart](Self::without_glare), and their share of the region.
    pub glare: Option<(f64, Box<Self>)>,
    space: ColourSpace,
    flatness: f64,
}

impl Colours {
    pub fn palette(&self) -> Result<Palette> {
        Ok(Palette {
            flatness: self.flatness,
            ..Palette::of_cells(&self.cloud, self.space, CELLS)?
        })
    }

    /// With what is nearly white and much brighter than the rest set apart, such as the sun and its glow.
    pub fn without_glare(self) -> Self {
        let colours = self.space.colours(self.cloud.points());
        let lumas = Vec::from_iter(colours.iter().map(|colour| luma(colour.0)));
        let pixels = lumas.iter().zip(self.cloud.masses());
        let mean: f32 = pixels.clone().map(|(luma, &mass)| luma * mass as f32).sum();
        let (mut bright, mut rest) = (Vec::new(), Vec::new());
        for (&luma, mass) in pixels {
            let share = f64::from(ramp(luma, GLARE[0]) * ramp(luma - mean, GLARE[1]));
            bright.push(mass * share);
            rest.push(mass * (1.0 - share));
        }
        let share: f64 = bright.iter().sum();
        let part = |masses: Vec<f64>| {
            let cloud = Cloud::weighted(self.cloud.points().clone(), masses).ok()?;
            Some(Self {
                cloud,
                glare: None,
                ..self
            })
        };
        match (part(bright), part(rest)) {
            (Some(bright), Some(rest)) => Self {
                glare: Some((share, Box::new(bright))),
                ..rest
            },
            _ => self,
        }
    }
}

impl PixelSample {
    pub fn new(photo: &Photo, mask: Option<&Mask>) -> Result<Self> {
        let (picks, colours, weights) = photo.sample(COLOURS, mask)?;
        let size = (photo.window.columns.len(), photo.window.rows.len());
        let total: f64 = weights.iter().sum();
        Ok(Self {
            places: picks.into_iter().map(|pick| place(pick, size)).collect(),
            colours: colours
                .into_iter()
                .map(|colour| colour.map(|c| c.clamp(0.0, 1.0)))
                .collect(),
            weights: weights.into_iter().map(|weight| weight / total).collect(),
            flatness: flatness(photo),
        })
    }

    /// Of the pixels with these `memberships`, unless those are too few.
    fn colours(
        &self,
        memberships: impl Iterator<Item = f32>,
        space: ColourSpace,
    ) -> Option<Colours> {
        let (mut points, mut masses, mut share) = (Vec::new(), Vec::new(), 0.0);
        for ((membership, &colour), weight) in memberships.zip(&self.colours).zip(&self.weights) {
            share += weight * f64::from(membership);
            if membership > SURE && *weight > 0.0 {
                points.extend(space.encode(Srgb(colour)));
                masses.push(weight * f64::from((membership - SURE) / (1.0 - SURE)));
            }
        }
        (masses.iter().sum::<f64>() >= LEAST_SHARE).then(|| Colours {
            share,
            cloud: Cloud::from_parts(Points::collect(3, points), masses).normalised(),
            glare: None,
            space,
            flatness: self.flatness,
        })
    }

    fn whole(&self, space: ColourSpace) -> Result<Palette> {
        let all = self.colours(std::iter::repeat(1.0), space);
        all.expect("the weights sum to 1").palette()
    }

    /// The colours of each region of the `cover` that has any.
    pub fn divided(&self, cover: &Cover, space: ColourSpace) -> Vec<Option<Colours>> {
        let shares = cover.memberships(&self.places, &self.colours);
        let of_region = |region: usize| shares[region..].iter().step_by(cover.regions).copied();
        (0..cover.regions)
            .into_par_iter()
            .map(|region| self.colours(of_region(region), space))
            .collect()
    }
}

/// The palette of each region that has colours.
fn palettes(divided: &[Option<Colours>]) -> Result<Vec<Option<Palette>>> {
    let palettes = divided
        .par_iter()
        .map(|colours| colours.as_ref().map(Colours::palette).transpose());
    palettes.collect()
}

/// What becomes of one region.
#[derive(Clone, Debug)]
pub(super) struct Region {
    /// Its label's or subject's.
    pub number: usize,
    /// Of the pixels that count.
    pub share: f64,
    pub pairs: Transported,
    pub is_matched: bool,
}

/// The regions of a photo, each with its own pairs of colours.
#[derive(Clone, Debug)]
pub(super) struct Regional {
    /// Without it, one table stands for all the regions.
    pub cover: Option<Cover>,
    pub regions: Vec<Region>,
    /// By subject, the natural grade. It takes the place of the pairs of regions that are not matched.
    pub grade: Option<Matched>,
    pub notes: Vec<String>,
}

impl Regional {
    /// Matches the colours of each region of the `cover` to its counterpart, which has a number
    /// and perhaps a palette. Regions that lack either side take the `fallback`.
    fn new(
        cover: Cover,
        divided: &[Option<Colours>],
        counterparts: &[(usize, Option<&Palette>)],
        fallback: impl Fn() -> Result<Transported> + Sync,
        smoothness: f32,
    ) -> Result<Self> {
        let regions = divided
            .par_iter()
            .zip(counterparts)
            .map(|(colours, &(number, target))| {
                let pairs = match (colours, target) {
                    (Some(colours), Some(target)) => {
                        Transported::new(&colours.palette()?, target, smoothness)
                    }
                    _ => fallback()?,
                };
                Ok(Region {
                    number,
                    share: colours
                        .as_ref()
                        .map_or(f64::EPSILON, |colours| colours.share),
                    pairs,
                    is_matched: target.is_some() || colours.is_none(),
                })
            });
        Ok(Self {
            cover: Some(cover),
            regions: regions.collect::<Result<_>>()?,
            grade: None,
            notes: Vec::new(),
        })
    }

    /// Of several photos, which get one table. One photo keeps its regions.
    pub fn together(all: &[&Self]) -> Option<Self> {
        if let [only] = all {
            return Some((*only).clone());
        }
        Some(Self {
            cover: None,
            regions: all.iter().flat_map(|one| one.regions.clone()).collect(),
            grade: None,
            notes: all.first()?.notes.clone(),
        })
    }

    /// The pairs of the nearest single table.
    pub fn pooled(&self) -> Transported {
        Transported::pooled(&Vec::from_iter(
            self.regions
                .iter()
                .map(|region| (region.share, &region.pairs)),
        ))
    }

    /// From the regions' own `tables` to a `single` one: the root mean square, in levels of 255.
    pub fn distance(&self, tables: &[RegionTable], single: &Table) -> f32 {
        let mut total = 0.0;
        for (region, own) in self.regions.iter().zip(tables) {
            let from = Vec::from_iter(region.pairs.from.iter().map(|colour| colour.0));
            let pairs = own
                .table
                .look_up(from.clone())
                .into_iter()
                .zip(single.look_up(from));
            for ((own, single), mass) in pairs.zip(&region.pairs.masses) {
                total += region.share * mass * squared_distance(&own, &single) / 3.0;
            }
        }
        255.0 * total.sqrt() as f32
    }

    /// The `photo` in the tints of its regions.
    pub fn picture(&self, photo: &Photo, side: usize) -> Option<image::RgbImage> {
        if photo.is_blank() {
            return None;
        }
        let cover = self.cover.as_ref()?;
        let guide = Guide::new(photo, side);
        let mut pixels = Vec::new();
        for (&colour, shares) in guide
            .colours
            .iter()
            .zip(cover.laid_over(&guide).chunks(self.regions.len()))
        {
            let mut tinted = [0.35 * luma(colour); 3];
            for (region, share) in self.regions.iter().zip(shares) {
                let Srgb(tint) = tint(region.number);
                tinted = [0, 1, 2].map(|c| tinted[c] + 0.65 * share * tint[c]);
            }
            pixels.extend(tinted.map(u8::nearest));
        }
        image::RgbImage::from_raw(
            guide.width as u32,
            (guide.colours.len() / guide.width) as u32,
            pixels,
        )
    }
}

/// A target whose regions are labelled, and the labels of the photos that are matched to it.
#[derive(Clone, Debug)]
pub(super) struct Labelled {
    labels: Regions,
    /// For each of those labels.
    counterparts: Vec<Option<Palette>>,
    whole: Palette,
}

impl Labelled {
    pub fn new(
        labels: &Regions,
        (target, target_labels): (&Photo, &Regions),
        mask: Option<&Mask>,
        space: ColourSpace,
    ) -> Result<Self> {
        target_labels.check(target)?;
        let sample = PixelSample::new(target, mask)?;
        let palettes = palettes(&sample.divided(&Cover::of_labels(target_labels, target), space))?;
        let mut counterparts = Vec::new();
        for label in 0..labels.labels.len() {
            counterparts.push(
                labels
                    .counterpart(label, target_labels)
                    .and_then(|other| palettes[other].clone()),
            );
        }
        ensure!(
            counterparts.iter().any(Option::is_some),
            "no label is in the regions of both the photo and the target; give the same kind of thing the same colour in both"
        );
        Ok(Self {
            labels: labels.clone(),
            counterparts,
            whole: sample.whole(space)?,
        })
    }

    pub fn matched(&self, photo: &Photo, mask: Option<&Mask>, smoothness: f32) -> Result<Regional> {
        self.labels.check(photo)?;
        let (cover, space) = (Cover::of_labels(&self.labels, photo), self.whole.space());
        let sample = PixelSample::new(photo, mask)?;
        let divided = sample.divided(&cover, space);
        let counterparts = Vec::from_iter(self.counterparts.iter().map(Option::as_ref).enumerate());
        let whole = || {
            Ok(Transported::new(
                &sample.whole(space)?,
                &self.whole,
                smoothness,
            ))
        };
        let mut regional = Regional::new(cover, &divided, &counterparts, whole, smoothness)?;
        for (region, label) in regional.regions.iter().zip(&self.labels.labels) {
            if !region.is_matched {
                regional.notes.push(format!(
                    "the target has no region labelled {}, so that one follows the whole photo's match",
                    label.name
                ));
            }
        }
        Ok(regional)
    }
}
