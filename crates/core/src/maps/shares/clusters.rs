//! One Gaussian mixture for all groups, in which each has its own shares, means and covariances.

use crate::measure::{Cloud, Component, Gaussian, Mixture};
use crate::numeric::linalg::{Matrix, eigen};
use crate::numeric::points::Points;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// Rounds of expectation-maximisation: with only the shares and offsets the groups' own, and then with all.
const COMMON_ROUNDS: usize = 10;
const OWN_ROUNDS: usize = 4;
/// The rows that every group is taken to have in every cluster, so that no share is zero.
const PRIOR_ROWS: f64 = 0.1;
/// The least variance along an axis, as a share of all rows'.
const THINNEST: f64 = 1e-5;
/// Clusters whose rows come from the same groups for less than this share may be one, seen twice.
const DISJOINT: f64 = 0.25;
/// Clusters are sought along so many principal axes. In more, a covariance costs more rows than a cluster has.
const PRINCIPAL_AXES: usize = 24;
/// The share of some group from which a cluster counts in full.
const NOTABLE: f64 = 0.03;
/// What each nat that a row's group says of its cluster counts against an explanation.
const UNLIKE_SHARES: f64 = 0.1;

/// One group's rows, less its offset.
#[derive(Clone)]
pub(super) struct Batch {
    pub rows: Cloud<f32>,
    /// How many independent rows they stand for.
    pub count: f64,
}

/// How many of a group's own rows in a cluster count as much as the common mean, or covariance.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shrinkage {
    means: f64,
    covariances: f64,
}

impl Shrinkage {
    const WHOLLY: Self = Self {
        means: 1e12,
        covariances: 1e12,
    };
    const MEANS: [f64; 5] = [1.0, 4.0, 16.0, 64.0, 256.0];
    /// For each dimension.
    const COVARIANCES: [f64; 6] = [1.0, 3.0, 10.0, 30.0, 100.0, 1000.0];
}

/// What each group has in each cluster, with `share` counted in rows. `None` is nothing.
pub(super) struct Members {
    /// By cluster, and then by group.
    parts: Vec<Vec<Option<Component>>>,
    /// Of all rows along each axis.
    variances: DVector<f64>,
}

fn rows_in(part: &Option<Component>) -> f64 {
    part.as_ref().map_or(0.0, |part| part.share)
}

fn pooled(parts: &[Option<Component>]) -> Option<Component> {
    parts
        .iter()
        .flatten()
        .cloned()
        .reduce(|all, part| all.joined(&part))
}

impl Members {
    /// The expectation step.
    pub fn of(batches: &[Batch], mixtures: &[Mixture]) -> Self {
        let pairs = batches.par_iter().zip(mixtures);
        let shares: Vec<Points<f32>> = pairs
            .map(|(batch, mixture)| mixture.shares(&batch.rows.points))
            .collect();
        Self::by_shares(batches, &shares)
    }

    /// From each row's share in each cluster. A cluster that is left with next to nothing goes.
    fn by_shares(batches: &[Batch], shares: &[Points<f32>]) -> Self {
        let of_group = |(batch, shares): (&Batch, &Points<f32>)| {
            let part = |cluster: usize| {
                let part = Component::of(&batch.rows, |row| shares.row(row)[cluster])?;
                Some(Component {
                    share: part.share * batch.count,
                    ..part
                })
            };
            (0..shares.dim()).into_par_iter().map(part).collect()
        };
        let by_group: Vec<Vec<Option<Component>>> =
            batches.par_iter().zip(shares).map(of_group).collect();
        let mut parts = Vec::new();
        for cluster in 0..shares[0].dim() {
            parts.push(Vec::from_iter(
                by_group.iter().map(|own| own[cluster].clone()),
            ));
        }
        let all = pooled(&parts.concat()).expect("every row is in some cluster");
        let least = 0.5f64.min(0.5 * all.share / parts.len() as f64);
        parts.retain(|own| own.iter().map(rows_in).sum::<f64>() > least);
        Self {
            parts,
            variances: DVector::from_vec(all.gaussian.deviations()).map(|own| own * own),
        }
    }

    /// A cluster's mean, and its covariance: about that mean, or about each group's own as far as
    /// those are kept. The correlations that few rows give are shrunk.
    fn common(&self, parts: &[Option<Component>], shrinkage: Shrinkage) -> Gaussian {
        let Component {
            share: rows,
            mut gaussian,
        } = pooled(parts).expect("empty clusters have gone");
        for part in parts.iter().flatten() {
            let offset = &part.gaussian.mean - &gaussian.mean;
            let left = shrinkage.means / (shrinkage.means + part.share);
            gaussian.covariance -=
                &offset * offset.transpose() * (part.share / rows * (1.0 - left * left));
        }
        let trust = rows / (rows + gaussian.dim() as f64 + 2.0);
        let diagonal = gaussian.covariance.diagonal() * (1.0 - trust) + &self.variances * THINNEST;
        gaussian.covariance = gaussian.covariance * trust + Matrix::from_diagonal(&diagonal);
        gaussian
    }

    /// The maximisation step: each group's mixture.
    pub fn mixtures(&self, shrinkage: Shrinkage) -> Vec<Mixture> {
        let mut mixtures = vec![
            Mixture {
                components: Vec::new()
            };
            self.parts[0].len()
        ];
        for parts in &self.parts {
            let common = self.common(parts, shrinkage);
            for (mixture, part) in mixtures.iter_mut().zip(parts) {
                let mut gaussian = common.clone();
                if let Some(Component {
                    share: rows,
                    gaussian: own,
                }) = part
                {
                    gaussian.mean += (&own.mean - &common.mean) * (rows / (rows + shrinkage.means));
                    gaussian.covariance += (&own.covariance - &common.covariance)
                        * (rows / (rows + shrinkage.covariances));
                }
                mixture.components.push(Component {
                    share: rows_in(part) + PRIOR_ROWS,
                    gaussian,
                });
            }
        }
        let all = Vec::from_iter(0..self.parts.len());
        mixtures.iter().map(|mixture| mixture.part(&all)).collect()
    }

    /// How far each group's rows lie beyond their clusters' means, on average.
    fn residuals(&self) -> Vec<DVector<f64>> {
        let mut sums = vec![(0.0, &self.variances * 0.0); self.parts[0].len()];
        for parts in &self.parts {
            let mean = pooled(parts)
                .expect("empty clusters have gone")
                .gaussian
                .mean;
            for ((rows, sum), part) in sums.iter_mut().zip(parts) {
                if let Some(part) = part {
                    *rows += part.share;
                    *sum += (&part.gaussian.mean - &mean) * part.share;
                }
            }
        }
        sums.into_iter()
            .map(|(rows, sum)| sum / rows.max(1e-9))
            .collect()
    }

    /// Two clusters that are one kind of row in different groups: few groups have both, and each
    /// is the other's nearest among its own groups' clusters (as in Haghverdi and others, 2018).
    /// They lie nearer to each other than rows usually do to the mean.
    fn twins(&self) -> Option<(usize, usize)> {
        let wholes = Vec::from_iter(self.parts.iter().filter_map(|parts| pooled(parts)));
        let distance = |a: usize, b: usize| {
            (&wholes[a].gaussian.mean - &wholes[b].gaussian.mean).norm_squared()
        };
        let are_disjoint = |a: usize, b: usize| {
            let pairs = self.parts[a].iter().zip(&self.parts[b]);
            let both = pairs
                .map(|(x, y)| (rows_in(x) / wholes[a].share).min(rows_in(y) / wholes[b].share));
            both.sum::<f64>() < DISJOINT
        };
        let is_nearest = |to: usize, own: usize| {
            let mut rivals =
                (0..wholes.len()).filter(|&rival| rival != to && !are_disjoint(rival, own));
            rivals.all(|rival| distance(to, rival) >= distance(to, own))
        };
        let pairs = (0..wholes.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        pairs
            .filter(|&(a, b)| distance(a, b) < self.variances.sum() && are_disjoint(a, b))
            .filter(|&(a, b)| is_nearest(a, b) && is_nearest(b, a))
            .min_by(|x, y| distance(x.0, x.1).total_cmp(&distance(y.0, y.1)))
    }

    fn join_twins(&mut self) {
        while let Some((kept, gone)) = self.twins() {
            let gone = self.parts.remove(gone);
            for (own, other) in self.parts[kept].iter_mut().zip(gone) {
                *own = pooled(&[own.take(), other]);
            }
        }
    }

    /// How well these clusters explain the `batches`, in nats for each row. Wrongly paired clusters fit
    /// as well as the right ones, but they are more, and the groups' shares of them differ.
    pub fn merit(&self, batches: &[Batch]) -> f64 {
        let mixtures = self.mixtures(Shrinkage::WHOLLY);
        let clusters = mixtures[0].clusters();
        let mut shares = Matrix::zeros(batches.len(), 1 + clusters.iter().max().unwrap_or(&0));
        let mut likelihood = 0.0;
        for (group, (batch, mixture)) in batches.iter().zip(&mixtures).enumerate() {
            let values = mixture.bells().log_density(&batch.rows.points);
            likelihood += values
                .iter()
                .zip(&batch.rows.masses)
                .map(|(&value, mass)| f64::from(value) * mass)
                .sum::<f64>();
            for (&cluster, component) in clusters.iter().zip(&mixture.components) {
                shares[(group, cluster)] += component.share;
            }
        }
        let (mut count, mut information) = (0.0, 0.0);
        for cluster in shares.column_iter() {
            count += (cluster.max() / NOTABLE).min(1.0);
            let held = cluster.iter().filter(|&&share| share > 0.0);
            information += held
                .map(|share| share * (share / cluster.mean()).ln())
                .sum::<f64>();
        }
        (likelihood - UNLIKE_SHARES * information) / batches.len() as f64 - count.ln()
    }

    /// The shrinkage under which each group's `held_out` rows are likeliest.
    fn best_shrinkage(&self, held_out: &[Cloud<f32>], mut best: Shrinkage) -> Shrinkage {
        let likelihood = |shrinkage: &Shrinkage| {
            let mixtures = self.mixtures(*shrinkage);
            let each = mixtures
                .par_iter()
                .zip(held_out)
                .flat_map_iter(|(mixture, rows)| mixture.bells().log_density(&rows.points));
            each.collect::<Vec<f32>>()
                .into_iter()
                .map(f64::from)
                .sum::<f64>()
        };
        let likeliest = |options: &[Shrinkage]| {
            let scores = DVector::from_iterator(options.len(), options.iter().map(likelihood));
            options[scores.imax()]
        };
        if held_out.iter().any(|rows| !rows.points.is_empty()) {
            let dim = self.variances.len() as f64;
            best = likeliest(&Shrinkage::MEANS.map(|means| Shrinkage { means, ..best }));
            best = likeliest(&Shrinkage::COVARIANCES.map(|rows| Shrinkage {
                covariances: rows * dim,
                ..best
            }));
        }
        best
    }
}

/// A row for each of the axes along which the `rows` vary most, unless they have few enough already.
fn principal_axes(rows: &Cloud<f32>) -> Option<DMatrix<f32>> {
    let dim = rows.points.dim();
    (dim > PRINCIPAL_AXES).then(|| {
        let axes = eigen(&rows.moments().covariance);
        let mut order = Vec::from_iter(0..dim);
        order.sort_by(|&a, &b| axes.eigenvalues[b].total_cmp(&axes.eigenvalues[a]));
        axes.eigenvectors
            .select_columns(&order[..PRINCIPAL_AXES])
            .transpose()
            .cast()
    })
}

/// The clusters of all `batches` together, as they lie.
fn first_members(batches: &[Batch], goes_on: &dyn Fn() -> bool) -> Members {
    let total: f64 = batches.iter().map(|batch| batch.count).sum();
    let parts = batches
        .iter()
        .map(|batch| (batch.count / total, &batch.rows));
    let mut all = Cloud::mixed(batches[0].rows.points.dim(), parts);
    let axes = principal_axes(&all);
    let projected = |rows: &Points<f32>| match &axes {
        Some(axes) => {
            let columns = axes * DMatrix::from_column_slice(rows.dim(), rows.len(), rows.values());
            Points::collect(axes.nrows(), columns.iter().copied())
        }
        None => rows.clone(),
    };
    all.points = projected(&all.points);
    let mixture = Mixture::fit(&all, total, goes_on);
    let shares = batches
        .iter()
        .map(|batch| mixture.shares(&projected(&batch.rows.points)));
    Members::by_shares(batches, &Vec::from_iter(shares))
}

/// The clusters of all `batches` together, in which only the shares differ. The batches are moved
/// on to fit them, and their rows of `offsets` follow.
pub(super) fn common(
    batches: &mut [Batch],
    offsets: &mut Matrix,
    goes_on: &dyn Fn() -> bool,
) -> Members {
    let mut members = first_members(batches, goes_on);
    for _ in 0..COMMON_ROUNDS {
        if !goes_on() {
            break;
        }
        let mixtures = members.mixtures(Shrinkage::WHOLLY);
        for (group, (batch, residual)) in batches.iter_mut().zip(members.residuals()).enumerate() {
            batch.rows.points = batch.rows.points.map(|axis, x| x - residual[axis] as f32);
            offsets.set_row(group, &(offsets.row(group) + residual.transpose()));
        }
        members = Members::of(batches, &mixtures);
    }
    members
}

/// From the `members` of common clusters, each batch's own mixture, and the shrinkage that its `held_out` rows chose.
pub(super) fn own(
    mut members: Members,
    batches: &[Batch],
    held_out: &[Cloud<f32>],
) -> (Vec<Mixture>, Shrinkage) {
    members.join_twins();
    let mut shrinkage = Shrinkage {
        means: 4.0,
        covariances: 10.0 * members.variances.len() as f64,
    };
    for _ in 0..OWN_ROUNDS {
        members = Members::of(batches, &members.mixtures(shrinkage));
    }
    shrinkage = members.best_shrinkage(held_out, shrinkage);
    (members.mixtures(shrinkage), shrinkage)
}
