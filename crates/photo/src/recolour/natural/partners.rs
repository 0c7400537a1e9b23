//! Finding which of many photos may overlap, without comparing all with all.

use super::features::DESCRIPTOR;
use super::survey::View;
use frbary_core::Seed;
use frbary_core::numeric::seed::normal;
use nalgebra::DMatrix;
use rayon::prelude::*;
use std::collections::BTreeSet;

/// The likeliest partners that each photo is compared with, which keeps the time near linear.
const PARTNERS: usize = 4;
/// Up to this many photos, each is compared with all the others.
const FEW: usize = 8;

/// The pairs of photos worth comparing: neighbours in order, and those with many like landmarks.
pub fn candidates(views: &[&View]) -> Vec<(usize, usize)> {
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
