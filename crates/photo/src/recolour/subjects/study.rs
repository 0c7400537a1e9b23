//! One photo, divided into kinds of subject, and its match to their counterparts in a target.

use super::kinds::{FOLIAGE, KINDS, SKY, THINGS, shared_chances};
use crate::photo::{Mask, Photo};
use crate::recolour::album::Page;
use crate::recolour::appearance::{ramp, soft_limit};
use crate::recolour::blend::{Cover, Guide};
use crate::recolour::natural::Matched;
use crate::recolour::palette::Palette;
use crate::recolour::regional::{Colours, PixelSample, Region, Regional, tint};
use crate::recolour::transported::Transported;
use frbary_core::{ColourSpace, Result};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use std::sync::Arc;

/// The longest side of the copy in which plain areas are found, and that of a picture of labels.
const GUIDE_SIDE: usize = 256;
const LABELS_SIDE: usize = 1024;
/// A subject is not believed below the first of each pair, and is in full from the second: its share
/// of a photo, and the probe's certainty of it.
const SHARE: [f32; 2] = [0.005, 0.03];
const CERTAINTY: [f32; 2] = [0.35, 0.6];
/// The chances between which a patch comes to be surely a thing. A porch or a fence is only half one.
const SURELY: [f32; 2] = [0.75, 0.95];
/// Rock and snow are both ground, so scenery must also be like its counterpart: its features need
/// this cosine with those. Any sky will do. So will any foliage, until things come to fill this share
/// of either photo, when a leaf may be a garnish.
const LIKENESS: [f32; 2] = [0.2, 0.45];
const AMONG_THINGS: [f32; 2] = [0.05, 0.3];
/// Repainted scenery gets at most this many times the contrast that the grade gives it. A plain sky
/// or lawn that took all the variety of a busier one would be mottled, and its grain would grow.
const MOST_SPREAD: f64 = 1.6;
/// Scenery that can then hold only this share of its counterpart's variety is not repainted, and
/// from the second share it is in full. The mean of a blue and orange sky is olive.
const VARIETY: [f32; 2] = [0.25, 0.6];
/// Its brightness grows by at most this factor, past which dark edges show as rims.
const MOST_BRIGHTENING: f32 = 1.6;
/// Scenery gets lighter or darker than the grade makes it by at most this, divided by the square of
/// the share of the photo that things fill. A person in daylight would look pasted onto a night sky.
const RELIGHTING: f32 = 0.005;

/// One kind of subject in one photo.
#[derive(Clone, Debug)]
pub(super) struct Subject {
    pub kind: usize,
    /// The mean of its patches' features, of length 1.
    pub feature: DVector<f32>,
    /// From 0 to 1, how sure it is that the photo shows it.
    pub sureness: f32,
    /// The share of that photo that is surely things.
    pub things: f32,
}

/// What a kind of scenery is repainted as.
#[derive(Clone, Debug)]
pub(super) struct Counterpart {
    pub subject: Subject,
    pub palette: Palette,
}

impl Subject {
    /// Of several of one kind, each with its weight.
    pub fn pooled(all: &[(f64, &Self)]) -> Option<Self> {
        let mut pooled = all.first()?.1.clone();
        pooled.feature.fill(0.0);
        for &(weight, own) in all {
            pooled.feature += &own.feature * weight as f32;
            pooled.sureness = pooled.sureness.max(own.sureness);
            pooled.things = pooled.things.min(own.things);
        }
        pooled.feature.normalize_mut();
        Some(pooled)
    }
}

/// What a [`SubjectFinder`](super::SubjectFinder) has seen of one photo. It holds about 5 MB.
#[derive(Clone, Debug)]
pub struct Study {
    /// For the grade that everything starts from.
    pub(in crate::recolour) page: Page,
    /// One for each region of the cover.
    pub(super) subjects: Vec<Subject>,
    cover: Arc<Cover>,
    sample: Arc<PixelSample>,
}

impl Study {
    /// From a column of `features` for each patch, in a grid of this `size`.
    pub(super) fn new(
        photo: &Photo,
        mask: Option<&Mask>,
        size: (usize, usize),
        features: &DMatrix<f32>,
    ) -> Result<Self> {
        let chances = shared_chances(features);
        let things = chances
            .row(THINGS)
            .map(|chance| ramp(chance, SURELY))
            .mean();
        let mut subjects = Vec::new();
        for (kind, own) in chances.row_iter().enumerate() {
            // The largest chance of any patch is at least that.
            if own.max() * KINDS.len() as f32 >= 1.0 {
                let squares = own.component_mul(&own);
                subjects.push(Subject {
                    kind,
                    things,
                    feature: (features * squares.transpose()).normalize(),
                    sureness: ramp(own.mean(), SHARE) * ramp(squares.sum() / own.sum(), CERTAINTY),
                });
            }
        }
        let shares = chances.select_rows(&Vec::from_iter(subjects.iter().map(|own| own.kind)));
        let cover = Cover::of_patches(size, shares.as_slice());
        let (cover, (page, sample)) = rayon::join(
            || cover.settled(&Guide::new(photo, GUIDE_SIDE)),
            || (Page::new(photo, mask), PixelSample::new(photo, mask)),
        );
        Ok(Self {
            page: page?,
            subjects,
            cover: Arc::new(cover),
            sample: Arc::new(sample?),
        })
    }

    /// The colours of each of its subjects, unless too few pixels count there.
    pub(super) fn colours(&self, space: ColourSpace) -> Vec<Option<Colours>> {
        let mut divided = self.sample.divided(&self.cover, space);
        for (colours, subject) in divided.iter_mut().zip(&self.subjects) {
            if subject.kind != THINGS {
                *colours = colours.take().map(Colours::without_glare);
            }
        }
        divided
    }

    /// Gives everything the natural `grade`. Scenery then goes on to its `counterparts`, as far as
    /// both are sure and alike. The subjects have these `colours`.
    pub(super) fn matched(
        &self,
        colours: &[Option<Colours>],
        grade: Matched,
        counterparts: &[Counterpart],
        smoothness: f32,
    ) -> Result<Regional> {
        let regions = self.subjects.par_iter().zip(colours).map(|(own, colours)| {
            Self::region(own, colours.as_ref(), &grade, counterparts, smoothness)
        });
        let regions: Vec<Region> = regions.collect::<Result<_>>()?;

        let mut lacking = Vec::new();
        for (own, region) in self.subjects.iter().zip(&regions) {
            if own.kind != THINGS && own.sureness == 1.0 && !region.is_matched {
                lacking.push(KINDS[own.kind]);
            }
        }
        let mut notes = Vec::new();
        if !lacking.is_empty() && regions.iter().all(|region| !region.is_matched) {
            notes.push(format!(
                "the target has nothing like its {}, so it only takes the target's grade",
                lacking.join(" or ")
            ));
        }
        Ok(Regional {
            cover: Some(Cover::clone(&self.cover)),
            regions,
            grade: Some(grade),
            notes,
        })
    }

    /// Where the `colours` of one of its subjects go.
    fn region(
        own: &Subject,
        colours: Option<&Colours>,
        grade: &Matched,
        counterparts: &[Counterpart],
        smoothness: f32,
    ) -> Result<Region> {
        let mut region = Region {
            number: own.kind,
            share: 0.0,
            pairs: Transported::default(),
            is_matched: false,
        };
        let Some(colours) = colours else {
            return Ok(region);
        };
        let palette = colours.palette()?;
        region.share = colours.share;
        region.pairs = Transported::through(&palette, |colour| grade.change.apply(colour));

        for other in counterparts {
            let way = Self::way(own, &other.subject);
            if way > 0.0 {
                let mut pairs = Transported::new(&palette, &other.palette, smoothness);
                let brightness = region.pairs.brightness();
                let relighting = RELIGHTING / own.things.max(1e-3).powi(2);
                let lift = soft_limit(pairs.brightness() - brightness, relighting);
                pairs.set_brightness((brightness + lift).min(MOST_BRIGHTENING * brightness));
                let variety = pairs.limit_spread(MOST_SPREAD, &region.pairs);
                pairs.go_only(way * ramp(variety, VARIETY), &region.pairs);
                (region.pairs, region.is_matched) = (pairs, true);
            }
        }
        // A light that was repainted would become a hole in its own glow.
        if let Some((share, glare)) = &colours.glare {
            let graded =
                Transported::through(&glare.palette()?, |colour| grade.change.apply(colour));
            region.pairs.join(*share, graded);
        }
        Ok(region)
    }

    /// From 0 to 1, how far its `own` subject goes from the grade to the palette of the `other`.
    fn way(own: &Subject, other: &Subject) -> f32 {
        if own.kind == THINGS || own.kind != other.kind {
            return 0.0;
        }
        let likeness = ramp(own.feature.dot(&other.feature), LIKENESS);
        let wariness = match own.kind {
            SKY => 0.0,
            FOLIAGE => ramp(own.things.max(other.things), AMONG_THINGS),
            _ => 1.0,
        };
        own.sureness * other.sureness * (1.0 - wariness * (1.0 - likeness))
    }

    /// A picture of the regions of the `photo` that was studied, as [`Regions`](crate::Regions) reads
    /// them. Each kind of subject has the same colour in every photo.
    pub fn labels(&self, photo: &Photo) -> image::RgbImage {
        let guide = Guide::new(photo, LABELS_SIDE);
        let shares = self.cover.laid_over(&guide);
        let shares = DMatrix::from_vec(self.subjects.len(), guide.colours.len(), shares);
        let (columns, rows) = (&photo.window.columns, &photo.window.rows);
        let (width, height) = photo.size();
        let shrink = width.max(height).div_ceil(LABELS_SIDE);
        // A border takes the label of the picture beside it.
        let cell = |place: u32, range: &std::ops::Range<usize>, cells: usize| {
            let inside = (place as usize * shrink + shrink / 2).saturating_sub(range.start);
            (inside * cells / range.len()).min(cells - 1)
        };
        let [width, height] = [width, height].map(|side| side.div_ceil(shrink) as u32);
        image::RgbImage::from_fn(width, height, |x, y| {
            let row = cell(y, rows, guide.colours.len() / guide.width);
            let region = shares
                .column(row * guide.width + cell(x, columns, guide.width))
                .imax();
            image::Rgb(tint(self.subjects[region].kind).bytes())
        })
    }
}
