//! Maps that align like with like, and let each group keep its own share of each cluster.
//!
//! Each group's `offsets` are taken off, and all get the same `clusters`. Each cluster then goes
//! to its own Gaussian barycenter, and a row blends those maps by the chance that it is in each.

mod clusters;
pub(crate) mod offsets;

use super::contest::Fitted;
use super::fit::pins;
use super::groups::{Groups, Split};
use super::kind::MapKind;
use super::map::{Joint, Shape, TransportMap};
use super::stages::mixture::{Piece, Pieces};
use super::validation::Validation;
use super::verdict::{Gaps, MapVerdict};
use crate::density::Engine;
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Gaussian, Mixture};
use crate::numeric::linalg::{Matrix, gaussian_barycenter, linear_map};
use crate::numeric::points::{Frame, Points};
use crate::numeric::seed::Seed;
use clusters::{Batch, Members};
use rand::RngExt;
use rayon::prelude::*;

/// Each group has a covariance for each cluster.
const MOST_DIMENSIONS: usize = 128;
/// The rows of all groups together that the clusters are fitted to, and the least of one.
const ROWS: [usize; 2] = [1 << 16, 512];
/// The same for choosing among offsets.
const CHOOSING_ROWS: [usize; 2] = [4096, 128];
/// The nats for each row by which other offsets must explain the groups better than the least ones.
const CLEARLY: f64 = 0.05;

/// Each group's own frame, in which all are alike but for their clusters' small differences.
fn frames(groups: &Groups, offsets: &Matrix) -> Vec<Frame> {
    let Frame { origin, scale } = &groups.frame;
    let frame = |group: usize| Frame {
        origin: (0..origin.len())
            .map(|axis| origin[axis] + scale * offsets[(group, axis)])
            .collect(),
        scale: *scale,
    };
    (0..groups.each.len()).map(frame).collect()
}

fn batches(groups: &Groups, frames: &[Frame], rows: [usize; 2], seed: Seed) -> Vec<Batch> {
    let most = (rows[0] / frames.len()).max(rows[1]);
    let mut batches = Vec::new();
    for (group, frame) in groups.each.iter().zip(frames) {
        batches.push(Batch {
            rows: group.rows.thin(most, seed).enter(frame),
            count: group.rows.effective_rows().min(most as f64),
        });
    }
    batches
}

/// Of the ways to lay the groups on each other, the one whose clusters explain them best.
fn best_offsets(groups: &Groups, seed: Seed, goes_on: &(dyn Fn() -> bool + Sync)) -> Matrix {
    let unmoved = batches(
        groups,
        &vec![groups.frame.clone(); groups.each.len()],
        ROWS,
        seed,
    );
    let mut ways = offsets::find(&Vec::from_iter(unmoved.into_iter().map(|batch| batch.rows)));
    if ways.len() == 1 {
        return ways.swap_remove(0);
    }
    let merit = |offsets: &mut Matrix| {
        let mut batches = batches(groups, &frames(groups, offsets), CHOOSING_ROWS, seed);
        clusters::common(&mut batches, offsets, goes_on).merit(&batches)
    };
    let mut merits: Vec<f64> = ways.par_iter_mut().map(merit).collect();
    merits[0] += CLEARLY;
    ways.swap_remove(nalgebra::DVector::from_vec(merits).imax())
}

/// Each group counts by its weight times its share of the `cluster`.
fn barycenter(groups: &Groups, mixtures: &[Mixture], cluster: usize) -> Gaussian {
    let own = Vec::from_iter(mixtures.iter().map(|mixture| &mixture.components[cluster]));
    let weights = Vec::from_iter(
        own.iter()
            .zip(&groups.each)
            .map(|(own, group)| own.share * group.weight),
    );
    let total: f64 = weights.iter().sum();
    let weights = Vec::from_iter(weights.iter().map(|weight| weight / total));
    let covariances = Vec::from_iter(own.iter().map(|own| own.gaussian.covariance.clone()));
    Gaussian {
        mean: own
            .iter()
            .zip(&weights)
            .map(|(own, &weight)| &own.gaussian.mean * weight)
            .sum(),
        covariance: gaussian_barycenter(&covariances, &weights),
    }
}

fn pieces(mixture: &Mixture, barycenters: &[Gaussian]) -> Pieces {
    let dim = mixture.dim();
    let mut pieces = Vec::new();
    for (component, (own, target)) in mixture.components.iter().zip(barycenters).enumerate() {
        let matrix = linear_map(&own.gaussian.covariance, &target.covariance);
        let offset = &target.mean - &matrix * &own.gaussian.mean;
        let mut affine = matrix.insert_column(dim, 0.0);
        affine.set_column(dim, &offset);
        pieces.push(Piece {
            component,
            gate: vec![0.0; dim + 1],
            affine: affine.cast(),
        });
    }
    Pieces {
        mixture: mixture.clone(),
        pieces,
    }
}

/// For `mixtures` that are in the groups' own `frames`.
fn maps(groups: &Groups, frames: &[Frame], mixtures: &[Mixture], seed: Seed) -> Vec<TransportMap> {
    let clusters = (0..mixtures[0].components.len()).into_par_iter();
    let barycenters: Vec<Gaussian> = clusters
        .map(|cluster| barycenter(groups, mixtures, cluster))
        .collect();
    let mean_origin = |axis: usize| {
        groups
            .each
            .iter()
            .zip(frames)
            .map(|(group, own)| group.weight * own.origin[axis])
            .sum()
    };
    let to = Frame {
        origin: (0..groups.dim()).map(mean_origin).collect(),
        scale: frames[0].scale,
    };
    let map = |group: usize| {
        // A group that has all the weight is the barycenter.
        if groups.each[group].weight == 1.0 {
            return TransportMap::identity(groups.dim());
        }
        TransportMap::joint(Joint {
            from: frames[group].clone(),
            to: to.clone(),
            shape: Shape::Mixture(pieces(&mixtures[group], &barycenters)),
        })
    };
    let mut maps: Vec<TransportMap> = (0..frames.len()).into_par_iter().map(map).collect();
    groups.keep_signs(&mut maps);
    pins::pinned(groups, maps, seed.child("pins"))
}

/// A cluster for each row, drawn by its chances. The likeliest would cut overlapping clusters
/// where each group's own shares say, and so make them differ.
fn drawn_clusters(mixture: &Mixture, rows: &Points<f32>, seed: Seed) -> Vec<usize> {
    let mut rng = seed.rng();
    let mut drawn = Vec::new();
    for shares in mixture.shares(rows).rows() {
        let mut left: f32 = rng.random();
        let passed = shares.iter().take_while(|&&share| {
            left -= share;
            left > 0.0
        });
        drawn.push(passed.count().min(shares.len() - 1));
    }
    drawn
}

/// For each group, its gaps in the cluster where its held-out rows are furthest from the others'.
fn judge(split: &Split, frames: &[Frame], mixtures: &[Mixture], seed: Seed) -> Vec<Option<Gaps>> {
    let maps = maps(&split.training, frames, mixtures, seed);
    let mut clusters = Vec::new();
    for (group, mixture) in mixtures.iter().enumerate() {
        let rows: [&Cloud; 2] = [&split.training.each[group].rows, &split.held_out[group]];
        let seed = seed.child("clusters").at(group);
        clusters.push([0, 1].map(|side| {
            drawn_clusters(
                mixture,
                &frames[group].enter(&rows[side].points),
                seed.at(side),
            )
        }));
    }

    let mut worst: Vec<Option<Gaps>> = vec![None; maps.len()];
    for cluster in 0..mixtures[0].components.len() {
        let Some((members, own)) = split.within(cluster, &clusters) else {
            continue;
        };
        let Some(validation) = Validation::new(&own, seed.at(cluster)) else {
            continue;
        };
        let maps = Vec::from_iter(members.iter().map(|&group| maps[group].clone()));
        for (group, gaps) in members
            .into_iter()
            .zip(validation.gaps(&maps, &validation.compare(&maps, true)))
        {
            worst[group] = Gaps::worse(worst[group], gaps);
        }
    }
    worst
}

/// Each group's map, and a row for each group with its share of each cluster, from the largest down.
pub(crate) fn fit(groups: &Groups, seed: Seed, engine: &Engine) -> Result<(Vec<Fitted>, Points)> {
    let dim = groups.dim();
    ensure!(
        dim <= MOST_DIMENSIONS,
        "shares can be kept in up to {MOST_DIMENSIONS} columns, and there are {dim}; reduce them to principal components first"
    );
    let split = groups.split(seed.child("rows"));
    let goes_on = || engine.proceed().is_ok();
    let mut offsets = best_offsets(&split.training, seed, &goes_on);
    let mut training = batches(&split.training, &frames(groups, &offsets), ROWS, seed);
    let members = clusters::common(&mut training, &mut offsets, &goes_on);
    engine.proceed()?;

    let frames = frames(groups, &offsets);
    let held_out = Vec::from_iter(
        split
            .held_out
            .iter()
            .zip(&frames)
            .map(|(rows, frame)| rows.enter(frame)),
    );
    let (mixtures, shrinkage) = clusters::own(members, &training, &held_out);
    let gaps = judge(&split, &frames, &mixtures, seed);
    engine.proceed()?;

    let mixtures =
        Members::of(&batches(groups, &frames, ROWS, seed), &mixtures).mixtures(shrinkage);
    let mut fitted = Vec::new();
    for (map, gaps) in maps(groups, &frames, &mixtures, seed).into_iter().zip(gaps) {
        fitted.push(Fitted {
            map,
            verdict: MapVerdict {
                gaps,
                ..MapVerdict::unmeasured(MapKind::Mixture)
            },
        });
    }
    let size = |cluster: &usize| {
        mixtures
            .iter()
            .map(|own| own.components[*cluster].share)
            .sum::<f64>()
    };
    let mut order = Vec::from_iter(0..mixtures[0].components.len());
    order.sort_by(|a, b| size(b).total_cmp(&size(a)));
    let shares = mixtures.iter().flat_map(|own| own.part(&order).masses());
    Ok((fitted, Points::collect(order.len(), shares)))
}
