//! How far apart groups of rows are, beside how far apart chance alone would put them.
//!
//! Along each direction the rows are counted in bins of equal mass. Groups are compared by the
//! chi-squared statistic, which sees fine shape, and by the largest gap between distribution
//! functions, which a reader can picture. Shuffling the groups' labels gives the noise of both.

use super::directions::Directions;
use crate::density::chart::mean_and_deviation;
use crate::numeric::points::Points;
use crate::numeric::seed::Seed;
use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;

/// Bins for the largest gap, and how many of them make one bin of the chi-squared statistic.
const BINS: usize = 64;
const JOINED: usize = 4;
/// Rows that place the bins' edges.
const PLACING_ROWS: usize = 4096;
const SHUFFLES: usize = 12;
/// Values closer than this many deviations count as equal.
const JITTER: f32 = 2e-3;

/// What one labelling of the rows shows along one direction.
struct Counted {
    /// Over its degrees of freedom, so that chance gives about 1.
    chi_squared: f64,
    /// Between each group and the rest.
    gaps: Vec<f32>,
}

fn count(bins: &[u8], labels: &[u32], sizes: &[usize]) -> Counted {
    let mut counts = vec![[0u32; BINS]; sizes.len()];
    let mut totals = [0u32; BINS];
    for (&bin, &label) in bins.iter().zip(labels) {
        counts[label as usize][usize::from(bin) % BINS] += 1;
    }
    for own in &counts {
        for (total, count) in totals.iter_mut().zip(own) {
            *total += count;
        }
    }

    let rows = bins.len() as f32;
    let joined = |counts: &[u32; BINS]| -> [f32; BINS / JOINED] {
        std::array::from_fn(|bin| counts[bin * JOINED..][..JOINED].iter().sum::<u32>() as f32)
    };
    let joined_totals = joined(&totals);
    let mut chi_squared = 0.0;
    let mut gaps = Vec::new();
    for (own, &size) in counts.iter().zip(sizes) {
        let share = size as f32 / rows;
        for (found, total) in joined(own).into_iter().zip(joined_totals) {
            chi_squared += f64::from((found - share * total).powi(2) / (share * total).max(1e-9));
        }

        let mut excess = 0.0;
        let mut largest = 0.0f32;
        for (&found, total) in own.iter().zip(totals) {
            excess += found as f32 - share * total as f32;
            largest = largest.max(excess.abs());
        }
        gaps.push(largest / (size as f32 * (1.0 - share)));
    }
    let filled = joined_totals.iter().filter(|&&total| total > 0.0).count();
    Counted {
        chi_squared: chi_squared / ((filled.max(2) - 1) * (sizes.len() - 1)) as f64,
        gaps,
    }
}

fn binned(values: &[f32], seed: Seed) -> Vec<u8> {
    let mut rng = seed.rng();
    let values: Vec<f32> = values
        .iter()
        .map(|x| x + JITTER * rng.random::<f32>())
        .collect();
    let mut placing: Vec<f32> = values
        .iter()
        .copied()
        .step_by(values.len().div_ceil(PLACING_ROWS))
        .collect();
    placing.sort_unstable_by(f32::total_cmp);
    let edges: [f32; BINS - 1] =
        std::array::from_fn(|edge| placing[(edge + 1) * placing.len() / BINS]);
    let bin = |x: &f32| edges.iter().filter(|&edge| edge <= x).count() as u8;
    values.iter().map(bin).collect()
}

/// The outcome for one group.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    /// The largest along any direction, and what chance alone gives.
    pub largest: f64,
    pub by_chance: f64,
    /// The column along which it is largest.
    pub column: usize,
}

pub(super) struct Comparison {
    /// The chi-squared statistic, averaged within each family of directions and then over them.
    pub score: f64,
    /// The score's deviation by chance, about a mean of 1.
    pub noise: f64,
    pub gaps: Vec<Gap>,
}

/// Compares two or more `groups`, none of them empty.
pub(super) fn compare(groups: &[Points], directions: &Directions, seed: Seed) -> Comparison {
    let sizes: Vec<usize> = groups.iter().map(Points::len).collect();
    let labels = sizes
        .iter()
        .zip(0..)
        .flat_map(|(&size, label)| vec![label; size]);
    let mut labellings = vec![labels.collect::<Vec<u32>>(); 1 + SHUFFLES];
    let mut rng = seed.child("shuffles").rng();
    for labels in &mut labellings[1..] {
        labels.shuffle(&mut rng);
    }

    let rows = groups.iter().flat_map(|rows| rows.values().iter().copied());
    let along = directions.project(&Points::collect(directions.dim(), rows));
    let one_direction = |(direction, values): (usize, &[f32])| -> Vec<Counted> {
        let bins = binned(values, seed.at(direction));
        labellings
            .iter()
            .map(|labels| count(&bins, labels, &sizes))
            .collect()
    };
    let counted: Vec<Vec<Counted>> = (along.as_slice().par_chunks(along.nrows()))
        .enumerate()
        .map(one_direction)
        .collect();

    let families = directions.families();
    let score = |labelling: usize| {
        let mean = |family: &std::ops::Range<usize>| {
            let own = counted[family.clone()].iter();
            own.map(|own| own[labelling].chi_squared).sum::<f64>() / family.len() as f64
        };
        families.iter().map(mean).sum::<f64>() / families.len() as f64
    };
    let gap = |group: usize| {
        let largest = |labelling: usize| {
            let gaps = counted
                .iter()
                .map(|own| f64::from(own[labelling].gaps[group]));
            gaps.fold(0.0, f64::max)
        };
        let along = |column: &usize| counted[*column][0].gaps[group];
        Gap {
            largest: largest(0),
            by_chance: (1..=SHUFFLES).map(largest).sum::<f64>() / SHUFFLES as f64,
            column: (0..directions.dim())
                .max_by(|a, b| along(a).total_cmp(&along(b)))
                .unwrap_or(0),
        }
    };

    let (mean, deviation) = mean_and_deviation(&Vec::from_iter((1..=SHUFFLES).map(score)));
    Comparison {
        score: score(0),
        noise: deviation.hypot(mean - 1.0),
        gaps: (0..groups.len()).map(gap).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shifted_uniforms_are_their_shift_apart_and_like_ones_at_the_floor() {
        let mut rng = Seed(0).rng();
        let mut uniform =
            |shift: f64| Points::collect(1, (0..4000).map(|_| shift + rng.random::<f64>()));
        let alike = [uniform(0.0), uniform(0.0)];
        let directions = Directions::new(&alike, Seed(1));
        let apart = compare(&[uniform(0.0), uniform(0.2)], &directions, Seed(2));
        assert!((apart.gaps[0].largest - 0.2).abs() < 0.025 && apart.score > 50.0);

        // Kolmogorov's distribution has a mean of 0.87, and bins lose about 0.07 of that.
        let alike = compare(&alike, &directions, Seed(2));
        assert!((alike.gaps[0].by_chance / (2.0f64 / 4000.0).sqrt() - 0.8).abs() < 0.2);
        assert!(alike.gaps[0].largest < 0.04 && (alike.score - 1.0).abs() < 3.0 * alike.noise);
    }
}
