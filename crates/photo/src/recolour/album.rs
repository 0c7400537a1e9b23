//! Grading an album's photos together.
//!
//! Photos that overlap form groups. Within a group each photo goes to the weighted mean of how the
//! others would have shown its colours, and the grades are then adjusted together until they agree
//! on every overlap. A table for each photo takes up what they leave. Each group then moves, as one,
//! towards the style of the others. Black and white photos have no say in the grades of colour ones.

use super::highlights::CLIPPED;
use super::look::{Look, LookOptions};
use super::natural::grade::Grade;
use super::natural::pair::Pair;
use super::natural::{
    Change, Evidence, GRADE_EVIDENCE, Light, Matched, Overlap, TABLE_EVIDENCE, Tones, View,
    candidates, explain, following, keeping_whites, match_tones, sparing_unseen_skin,
};
use super::skin::{Leeway, SkinGuard};
use crate::photo::{Mask, Photo, Profile};
use frbary_core::colour::Colour;
use frbary_core::{Cloud, ColourSpace, Engine, Points, Result, Srgb, ensure};
use rayon::prelude::*;
use std::sync::Arc;

/// Up to this many groups, each is compared with all the others.
const FEW: usize = 8;
/// Places that are compared in each overlap.
const PLACES: f32 = 1500.0;
/// Pairs kept of each overlap. A photo has several, and they are fitted many times.
const PAIRS: usize = 500;
/// Rounds of adjustment. Errors are local, so they need not travel far.
const SWEEPS: usize = 6;
/// The weight that holds a photo to its first grade, where each overlap has 1.
const ANCHOR: f32 = 0.1;
/// How far other frames may move skin, even where they show its colours. Those may be straw or wood.
const SKIN: Leeway = Leeway {
    turn: 0.45,
    drain: f32::INFINITY,
    glow: 1.0,
};

/// One photo, as an album keeps it: a few megabytes, whatever its size.
#[derive(Clone, Debug)]
pub struct Page {
    /// A blank frame has none. Copies of the page share it.
    pub(super) view: Option<Arc<View>>,
    pub(super) is_masked: bool,
}

/// What one photo has in common with `other`, and the grade that makes it look like `other`.
struct Link {
    other: usize,
    share: f32,
    pairs: Vec<Pair>,
    grade: Grade,
}

/// Each photo's links, the widest overlap first.
fn links(views: &[&View], tones: &[Tones], engine: &Engine) -> Result<Vec<Vec<Link>>> {
    let both_ways = |(a, b): (usize, usize)| {
        if engine.proceed().is_err() || tones[a].light.neutral != tones[b].light.neutral {
            return None;
        }
        let overlap = Some(Overlap::new(views[a], views[b], PLACES))
            .filter(|overlap| overlap.confidence() > 0.5)?;
        let mut pairs: Vec<Pair> = overlap
            .pairs
            .iter()
            .step_by(overlap.pairs.len().div_ceil(PAIRS))
            .copied()
            .collect();
        let total: f32 = pairs.iter().map(|pair| pair.weight).sum();
        pairs.iter_mut().for_each(|pair| pair.weight /= total);
        let back = pairs.iter().map(Pair::reversed).collect();
        let link = |other: usize, pairs: Vec<Pair>| {
            Some(Link {
                other,
                share: overlap.share,
                grade: explain(&pairs)?,
                pairs,
            })
        };
        Some([(a, link(b, pairs)?), (b, link(a, back)?)])
    };

    let found: Vec<_> = candidates(views)
        .into_par_iter()
        .filter_map(both_ways)
        .collect();
    engine.proceed()?;

    let mut links: Vec<Vec<Link>> = views.iter().map(|_| Vec::new()).collect();
    found
        .into_iter()
        .flatten()
        .for_each(|(photo, link)| links[photo].push(link));
    links
        .iter_mut()
        .for_each(|links| links.sort_by(|a, b| b.share.total_cmp(&a.share)));
    Ok(links)
}

/// Each photo that `first` is linked to, itself first, with how it would have shown `colours`.
fn reach(links: &[Vec<Link>], first: usize, colours: Vec<Colour>) -> Vec<(usize, Vec<Colour>)> {
    let mut seen = vec![false; links.len()];
    seen[first] = true;
    let mut reached = vec![(first, colours)];
    let mut next = 0;
    while next < reached.len() {
        for link in &links[reached[next].0] {
            if !std::mem::replace(&mut seen[link.other], true) {
                reached.push((
                    link.other,
                    reached[next]
                        .1
                        .iter()
                        .map(|&colour| link.grade.apply(colour))
                        .collect(),
                ));
            }
        }
        next += 1;
    }
    reached
}

/// Whether a channel is so near white that some of the pixels that it is the mean of are clipped.
fn is_clipped(colour: Colour) -> bool {
    colour.iter().any(|&level| level > CLIPPED)
}

/// A group's weights. Photos that all have weight zero still agree among themselves.
fn shares(members: impl Iterator<Item = usize>, weights: &[f32]) -> Vec<f32> {
    let own: Vec<f32> = members.map(|photo| weights[photo]).collect();
    let total: f32 = own.iter().sum();
    own.iter()
        .map(|weight| {
            if total > 0.0 {
                weight / total
            } else {
                1.0 / own.len() as f32
            }
        })
        .collect()
}

/// The pairs of a photo's `links`, each aiming between where `change` takes its two sides. A
/// photo gives way as far as its `shares` of its group are less than the other's.
fn compromises(
    photo: usize,
    links: &[Link],
    shares: &[f32],
    change: impl Fn(usize, Colour) -> Colour,
) -> Vec<Pair> {
    let mut pairs = Vec::new();
    for link in links {
        let yields = (1.0 - shares[photo]) / (2.0 - shares[photo] - shares[link.other]);
        for pair in link.pairs.iter().step_by(links.len().div_ceil(3)) {
            let here = pair.reached(|colour| change(photo, colour));
            let mut there = pair.onward(|colour| change(link.other, colour));
            // Where the other photo is clipped, it says only that the light is at least so strong.
            if is_clipped(pair.to) {
                there = [0, 1, 2].map(|c| there[c].max(here[c]));
            }
            // A fit lays half of a miss to noise in `from`. What is not yielded is such a miss too.
            let noise: Colour =
                std::array::from_fn(|c| 0.5 * (1.0 - yields) * (there[c] - here[c]));
            pairs.push(Pair {
                from: std::array::from_fn(|c| (pair.from[c] + noise[c]).clamp(0.0, 1.0)),
                to: std::array::from_fn(|c| here[c] + noise[c] + yields * (there[c] - here[c])),
                ..*pair
            });
        }
    }
    pairs
}

/// The mean light of the colour photos that have weight, or else of all.
fn mean_light(tones: &[Tones], weights: &[f32]) -> Light {
    let all = tones
        .iter()
        .map(|own| &own.light)
        .zip(weights.iter().copied());
    let is_neutral = Light::mean(all.clone()).neutral;
    Light::mean(all.filter(|(light, _)| is_neutral || !light.neutral))
}

/// The changes under which linked photos agree.
fn reconcile(
    tones: &[Tones],
    links: &[Vec<Link>],
    weights: &[f32],
    engine: &Engine,
) -> Result<Vec<Change>> {
    // A photo's colours with their weighted mean over its group, and its own share of that group.
    let anchor = |photo: usize| -> (Vec<Pair>, f32) {
        if links[photo].is_empty() || engine.proceed().is_err() {
            return (Vec::new(), 1.0);
        }

        let reached = reach(links, photo, tones[photo].colours().to_vec());
        let shares = shares(reached.iter().map(|entry| entry.0), weights);
        let own = &reached[0].1;
        let mean = |k: usize| {
            std::array::from_fn(|c| {
                reached
                    .iter()
                    .zip(&shares)
                    .map(|(entry, share)| share * entry.1[k][c])
                    .sum()
            })
        };
        // A clipped colour says nothing of the mean, unless there are no others.
        let is_clear = |k: &usize| reached.iter().all(|entry| !is_clipped(entry.1[*k]));
        let mut kept = Vec::from_iter((0..own.len()).filter(is_clear));
        if kept.is_empty() {
            kept.extend(0..own.len());
        }
        let pair = |&k: &usize| Pair::new(own[k], mean(k), ANCHOR / kept.len() as f32);
        (kept.iter().map(pair).collect(), shares[0])
    };

    let anchors: Vec<(Vec<Pair>, f32)> = (0..tones.len()).into_par_iter().map(anchor).collect();
    let first = |(pairs, share): &(Vec<Pair>, f32)| {
        if *share < 1.0 {
            Grade::fit(pairs, GRADE_EVIDENCE)
        } else {
            Grade::default()
        }
    };
    let mut grades: Vec<Grade> = anchors.par_iter().map(first).collect();

    let shares: Vec<f32> = anchors.iter().map(|anchor| anchor.1).collect();
    for _ in 0..SWEEPS {
        engine.proceed()?;
        let adjusted = |(photo, own): (usize, &Grade)| {
            let mut grade = own.clone();
            if shares[photo] < 1.0 {
                let mut pairs = compromises(photo, &links[photo], &shares, |photo, colour| {
                    grades[photo].apply(colour)
                });
                pairs.extend(&anchors[photo].0);
                grade.refine(&pairs, GRADE_EVIDENCE, 1);
            }
            grade
        };
        grades = grades.par_iter().enumerate().map(adjusted).collect();
    }

    let light = mean_light(tones, weights);
    let mut graded = vec![Change::None; grades.len()];
    for (photo, grade) in grades.iter().enumerate() {
        if shares[photo] < 1.0 {
            graded[photo] =
                keeping_whites(Change::Grade(grade.clone()), &tones[photo].light, &light);
        }
    }
    let corrected = |(photo, grade): (usize, Grade)| {
        if shares[photo] == 1.0 || engine.proceed().is_err() {
            return Change::None;
        }
        let pairs = compromises(photo, &links[photo], &shares, |photo, colour| {
            graded[photo].apply(colour)
        });
        let evidence = TABLE_EVIDENCE * PAIRS as f32 / PLACES;
        let change = following(grade, &pairs, evidence, &tones[photo].light, &light);
        let guard = SkinGuard {
            presence: tones[photo].style.skin.presence(),
            leeway: SKIN,
            balancing: [0.0; 3],
        };
        Change::Guarded(
            Arc::new(sparing_unseen_skin(change, &tones[photo], &pairs)),
            guard,
        )
    };
    Ok(grades.into_par_iter().enumerate().map(corrected).collect())
}

/// Each group's move towards the others, given its tones and its share of the album's weight.
fn converge(groups: &[(&Tones, f32)]) -> Vec<Matched> {
    let counted = |with_neutrals: bool| {
        let counts = |group: &usize| {
            groups[*group].1 > 0.0 && (with_neutrals || !groups[*group].0.light.neutral)
        };
        Vec::from_iter((0..groups.len()).filter(counts))
    };
    let pooled = |members: &[usize]| {
        Tones::pooled(&Vec::from_iter(members.iter().map(|&group| groups[group])))
    };
    let sets = [counted(false), counted(true)];
    let wholes = sets
        .each_ref()
        .map(|members| (members.len() > FEW).then(|| pooled(members)));
    let towards_others = |(index, &(own, share)): (usize, &(&Tones, f32))| {
        let set = usize::from(own.light.neutral || sets[0].is_empty());
        let others = Vec::from_iter(sets[set].iter().copied().filter(|&group| group != index));
        if others.is_empty() {
            return Matched::by(Evidence::TonesAndHues, Change::None);
        }
        // Among a few, a group goes towards the others by their share of the weight.
        let weight: f32 = others.iter().map(|&group| groups[group].1).sum();
        let (mut target, stays) = match &wholes[set] {
            Some(whole) => (whole.clone(), 0.0),
            None => (pooled(&others), share / (share + weight)),
        };
        target.light.neutral |= own.light.neutral;
        let matched = match_tones(own, &target);
        Matched {
            change: matched.change.mixed(stays, Change::None),
            ..matched
        }
    };
    groups.par_iter().enumerate().map(towards_others).collect()
}

/// The looks that make an album's photos match naturally.
#[derive(Clone, Debug)]
pub struct Album {
    looks: Vec<Look>,
    light: Vec<f32>,
}

impl Page {
    pub(super) fn blank() -> Self {
        Self {
            view: None,
            is_masked: false,
        }
    }

    /// Surveys the pixels that `mask` selects.
    pub fn new(photo: &Photo, mask: Option<&Mask>) -> Result<Self> {
        Ok(Self {
            view: (!photo.is_blank())
                .then(|| View::new(photo, mask).map(Arc::new))
                .transpose()?,
            is_masked: mask.is_some(),
        })
    }
}

impl Album {
    /// Solves the grades together. A photo of weight zero is graded without moving the others.
    pub fn new(pages: &[(Page, f64)], options: LookOptions, engine: &Engine) -> Result<Self> {
        options.check()?;
        ensure!(
            pages.iter().all(|page| page.1 >= 0.0 && page.1.is_finite()),
            "weights must be finite and not negative"
        );

        let (views, weights): (Vec<&View>, Vec<f32>) = pages
            .iter()
            .filter_map(|(page, weight)| Some((page.view.as_deref()?, *weight as f32)))
            .unzip();
        if views.is_empty() {
            return Ok(Self {
                looks: vec![Look::unchanged(); pages.len()],
                light: Vec::new(),
            });
        }

        let weights = shares(0..views.len(), &weights);
        let as_shot: Vec<Tones> = views
            .par_iter()
            .map(|view| view.tones(|colour| colour))
            .collect();
        let links = links(&views, &as_shot, engine)?;
        let grades = reconcile(&as_shot, &links, &weights, engine)?;
        let tones: Vec<Tones> = views
            .par_iter()
            .zip(&grades)
            .map(|(view, grade)| view.tones(|colour| grade.apply(colour)))
            .collect();

        let mut group_of = vec![usize::MAX; views.len()];
        let mut groups: Vec<(Tones, f32)> = Vec::new();
        for first in 0..views.len() {
            if group_of[first] == usize::MAX {
                let members: Vec<usize> = reach(&links, first, Vec::new())
                    .into_iter()
                    .map(|entry| entry.0)
                    .collect();
                members
                    .iter()
                    .for_each(|&photo| group_of[photo] = groups.len());
                let parts: Vec<(&Tones, f32)> = members
                    .iter()
                    .map(|&photo| &tones[photo])
                    .zip(shares(members.iter().copied(), &weights))
                    .collect();
                // Views of one scene show no more than one photo does.
                groups.push((
                    Tones {
                        photos: 1.0,
                        ..Tones::pooled(&parts)
                    },
                    members.iter().map(|&photo| weights[photo]).sum(),
                ));
            }
        }

        let moves = converge(
            &groups
                .iter()
                .map(|(tones, share)| (tones, *share))
                .collect::<Vec<_>>(),
        );
        engine.proceed()?;

        let mut graded = grades.into_iter().enumerate().map(|(photo, grade)| {
            let together = &moves[group_of[photo]];
            let evidence = if links[photo].is_empty() {
                together.evidence
            } else {
                Evidence::SharedContent
            };
            Look::graded(
                Matched {
                    change: grade.then(together.change.clone()),
                    evidence,
                    ..*together
                },
                options,
            )
        });

        let looks = pages
            .iter()
            .map(|page| {
                page.0
                    .view
                    .as_ref()
                    .and_then(|_| graded.next())
                    .unwrap_or_else(Look::unchanged)
            })
            .collect();
        let light = mean_light(&tones, &weights);
        Ok(Self {
            looks,
            light: light.to_values(),
        })
    }

    /// A look for each photo, in their order.
    pub fn looks(&self) -> &[Look] {
        &self.looks
    }

    /// The `palette` of photo number `index`, in `space`, as its look grades it at full strength.
    #[doc(hidden)]
    pub fn graded(&self, index: usize, palette: &Cloud, space: ColourSpace) -> Result<Cloud> {
        let colours = space.colours(palette.points()).into_iter();
        let lut = self.looks[index].in_full().lut(&Profile::default())?;
        let graded = lut.map(colours.map(|colour| colour.0).collect());
        let points = graded
            .into_iter()
            .flat_map(|colour| space.encode(Srgb(colour)));
        Ok(Cloud::from_parts(
            Points::collect(3, points),
            palette.masses().to_vec(),
        ))
    }

    /// The album's mean light, as a model stores it.
    #[doc(hidden)]
    pub fn light(&self) -> &[f32] {
        &self.light
    }
}
