//! Grading an album's photos together.
//!
//! Photos that overlap form groups. Within a group each photo goes to the weighted mean of how the
//! others would have shown its colours, and the grades are then adjusted together until they agree
//! on every overlap. Each group then moves, as one, towards the light and tone of the others.

use super::features::DESCRIPTOR;
use super::grade::{Grade, Pair};
use super::{Blend, Evidence, OVERLAP_EVIDENCE, Overlap, Tones, View, explain, match_tones};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::numeric::seed::{Seed, normal};
use crate::photo::{Colour, Mask, Photo};
use crate::recolour::{Look, LookOptions};
use nalgebra::DMatrix;
use rayon::prelude::*;
use std::collections::BTreeSet;

/// The likeliest partners that each photo is compared with, which keeps the time near linear.
const PARTNERS: usize = 4;
/// Up to this many photos or groups, each is compared with all the others.
const FEW: usize = 8;
/// Pairs kept of each overlap. A photo has several, and they are fitted many times.
const PAIRS: usize = 500;
/// Rounds of adjustment. Errors are local, so they need not travel far.
const SWEEPS: usize = 6;
/// The weight that holds a photo to its first grade, where each overlap has 1.
const ANCHOR: f32 = 0.1;

/// One photo, as an album keeps it: a few megabytes, whatever its size.
#[derive(Clone, Debug)]
pub struct Page {
    /// A blank frame has none.
    view: Option<View>,
}

/// What one photo has in common with `other`, and the grade that makes it look like `other`.
struct Link {
    other: usize,
    share: f32,
    pairs: Vec<Pair>,
    grade: Grade,
}

/// The pairs of photos worth comparing: neighbours in order, and those with many like landmarks.
fn candidates(views: &[&View]) -> Vec<(usize, usize)> {
    /// Signs of so many random projections make a landmark's word: nearly unique in one photo.
    const BITS: usize = 20;
    const TABLES: usize = 6;
    let count = views.len();
    if count <= FEW {
        return (0..count)
            .flat_map(|b| (0..b).map(move |a| (a, b)))
            .collect();
    }

    let mut rng = Seed(0).rng();
    let projections = DMatrix::from_fn(BITS * TABLES, DESCRIPTOR, |_, _| normal(&mut rng));
    let words = |(photo, view): (usize, &&View)| {
        let projected = &projections * &view.features.descriptors;
        let centre = projected.column_mean();
        let word = |table: usize, column: &[f32]| {
            (table * BITS..(table + 1) * BITS).fold(table, |word, bit| {
                2 * word + usize::from(column[bit] > centre[bit])
            })
        };

        let columns = projected.as_slice().chunks_exact(BITS * TABLES);
        columns
            .flat_map(|column| (0..TABLES).map(move |table| (table, column)))
            .map(|(table, column)| (word(table, column), photo))
            .collect::<Vec<_>>()
    };
    let mut index: Vec<(usize, usize)> =
        views.par_iter().enumerate().flat_map_iter(words).collect();
    index.par_sort_unstable();
    index.dedup();

    let mut votes = vec![vec![0.0f32; count]; count];
    // A word that many photos hold says little, and would cost the most.
    for holders in index
        .chunk_by(|a, b| a.0 == b.0)
        .filter(|holders| holders.len() <= 32)
    {
        for (&(_, a), &(_, b)) in holders
            .iter()
            .flat_map(|a| holders.iter().map(move |b| (a, b)))
        {
            votes[a][b] += (holders.len() as f32).powi(-2);
        }
    }

    let mut chosen: BTreeSet<(usize, usize)> = (1..count).map(|b| (b - 1, b)).collect();
    for (a, votes) in votes.iter().enumerate() {
        let mut others: Vec<usize> = (0..count).filter(|&b| b != a).collect();
        others.sort_by(|&b, &c| votes[c].total_cmp(&votes[b]));
        chosen.extend(others[..PARTNERS].iter().map(|&b| (a.min(b), a.max(b))));
    }
    chosen.into_iter().collect()
}

/// Each photo's links, the widest overlap first.
fn links(views: &[&View], engine: &Engine) -> Result<Vec<Vec<Link>>> {
    let both_ways = |(a, b): (usize, usize)| {
        engine.proceed().ok()?;
        let overlap =
            Some(Overlap::new(views[a], views[b])).filter(|overlap| overlap.confidence() > 0.5)?;
        let mut pairs: Vec<Pair> = overlap
            .pairs
            .iter()
            .step_by(overlap.pairs.len().div_ceil(PAIRS))
            .copied()
            .collect();
        let total: f32 = pairs.iter().map(|pair| pair.weight).sum();
        pairs.iter_mut().for_each(|pair| pair.weight /= total);
        let back = pairs
            .iter()
            .map(|pair| Pair {
                from: pair.to,
                to: pair.from,
                ..*pair
            })
            .collect();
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

/// The grades under which linked photos agree.
fn reconcile(
    views: &[&View],
    links: &[Vec<Link>],
    weights: &[f32],
    engine: &Engine,
) -> Result<Vec<Grade>> {
    // A photo's colours with their weighted mean over its group, and its own share of that group.
    let anchor = |photo: usize| -> (Vec<Pair>, f32) {
        if links[photo].is_empty() || engine.proceed().is_err() {
            return (Vec::new(), 1.0);
        }

        let reached = reach(
            links,
            photo,
            views[photo].tones(|colour| colour).colours().to_vec(),
        );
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
        (
            (0..own.len())
                .map(|k| Pair {
                    from: own[k],
                    to: mean(k),
                    weight: ANCHOR / own.len() as f32,
                })
                .collect(),
            shares[0],
        )
    };

    let anchors: Vec<(Vec<Pair>, f32)> = (0..views.len()).into_par_iter().map(anchor).collect();
    let first = |(pairs, share): &(Vec<Pair>, f32)| {
        if *share < 1.0 {
            Grade::fit(pairs, OVERLAP_EVIDENCE)
        } else {
            Grade::default()
        }
    };
    let mut grades: Vec<Grade> = anchors.par_iter().map(first).collect();

    for _ in 0..SWEEPS {
        engine.proceed()?;
        let adjusted = |(photo, own): (usize, &Grade)| {
            let (anchor, share) = &anchors[photo];
            let mut grade = own.clone();
            if *share == 1.0 {
                return grade;
            }

            let mut pairs = anchor.clone();
            for link in &links[photo] {
                // The lighter photo gives way.
                let yields = (1.0 - share) / (2.0 - share - anchors[link.other].1);
                pairs.extend(
                    link.pairs
                        .iter()
                        .step_by(links[photo].len().div_ceil(3))
                        .map(|pair| {
                            let here = own.apply(pair.from);
                            let there = grades[link.other].apply(pair.to);
                            Pair {
                                to: std::array::from_fn(|c| {
                                    here[c] + yields * (there[c] - here[c])
                                }),
                                ..*pair
                            }
                        }),
                );
            }
            grade.refine(&pairs, OVERLAP_EVIDENCE, 1);
            grade
        };
        grades = grades.par_iter().enumerate().map(adjusted).collect();
    }
    Ok(grades)
}

/// Each group's move towards the others, given its tones and its share of the album's weight.
fn converge(groups: &[(&Tones, f32)]) -> Vec<(Blend, Evidence)> {
    let everyone = Tones::pooled(groups);
    let towards_others = |(index, &(own, share)): (usize, &(&Tones, f32))| {
        if groups.len() > FEW {
            return match_tones(own, &everyone);
        }

        let mut others = groups.to_vec();
        others.remove(index);
        others.retain(|other| other.1 > 0.0);
        if others.is_empty() {
            return (Blend::default(), Evidence::LightAndTone);
        }
        let mut others = Tones::pooled(&others);
        // One black and white photo is no reason to drain the rest.
        others.light.neutral &= share == 0.0;
        let (blend, evidence) = match_tones(own, &others);
        (blend.scaled(1.0 - share), evidence)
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
    /// Surveys the pixels that `mask` selects.
    pub fn new(photo: &Photo, mask: Option<&Mask>) -> Result<Self> {
        Ok(Self {
            view: (!photo.is_blank())
                .then(|| View::new(photo, mask))
                .transpose()?,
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
            .filter_map(|(page, weight)| Some((page.view.as_ref()?, *weight as f32)))
            .unzip();
        if views.is_empty() {
            return Ok(Self {
                looks: vec![Look::unchanged(); pages.len()],
                light: Vec::new(),
            });
        }

        let weights = shares(0..views.len(), &weights);
        let links = links(&views, engine)?;
        let grades = reconcile(&views, &links, &weights, engine)?;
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
                groups.push((
                    Tones::pooled(&parts),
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
            let (blend, evidence) = moves[group_of[photo]].clone();
            let evidence = if links[photo].is_empty() {
                evidence
            } else {
                Evidence::SharedContent
            };
            Look::graded(
                vec![Blend::default().mixed(1.0, grade), blend],
                evidence,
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
        let light = super::light::Light::mean(tones.iter().map(|tones| &tones.light).zip(weights));
        Ok(Self {
            looks,
            light: light.to_values(),
        })
    }

    /// A look for each photo, in their order.
    pub fn looks(&self) -> &[Look] {
        &self.looks
    }

    /// The album's mean light, as a model stores it.
    pub(crate) fn light(&self) -> &[f32] {
        &self.light
    }
}
