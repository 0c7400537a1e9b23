//! Relaxed transport between similar palettes, in which a colour need not keep its share.
//!
//! Unbalanced Sinkhorn pairs each colour with near ones of the target and leaves those unpaired
//! that have none. A grade is fitted to the pairs, and the two steps alternate.

use super::grade::Grade;
use super::pair::{Pair, squared_gap};
use super::survey::Tones;
use frbary_core::Sinkhorn;
use frbary_core::colour::Colour;
use nalgebra::{DMatrix, DVector};

const ROUNDS: usize = 8;
/// The entropy, as a squared distance: about the spacing of the cells.
const ENTROPY: f32 = 0.002;
/// The price of changing a colour's share. A colour further than its root stays unpaired.
const RIGIDITY: f32 = 0.02;
/// The independent pairs that a plan is worth. It is a guess, so the grade's prior keeps a say.
const EVIDENCE: f32 = 25.0;
/// The mismatch up to which palettes are surely of one scene, and from which they are surely not.
const RELATED: f32 = 0.1;
const UNRELATED: f32 = 0.17;

/// Square roots of the masses, so that which colours occur counts for more than how much of each.
fn presence(tones: &Tones) -> DVector<f32> {
    let roots = DVector::from_iterator(
        tones.cells.masses().len(),
        tones.cells.masses().iter().map(|mass| mass.sqrt() as f32),
    );
    &roots / roots.sum()
}

fn squared_gaps(grade: &Grade, source: &Tones, target: &Tones) -> DMatrix<f32> {
    let moved: Vec<Colour> = source
        .colours()
        .iter()
        .map(|&colour| grade.apply(colour))
        .collect();
    DMatrix::from_fn(moved.len(), target.colours().len(), |i, j| {
        squared_gap(moved[i], target.colours()[j])
    })
}

/// The grade that `start` settles into, and from 0 to 1 how well the palettes then agree.
pub fn settle(start: &Grade, source: &Tones, target: &Tones) -> (Grade, f32) {
    let supply = presence(source);
    let demand = presence(target);
    let sinkhorn = Sinkhorn {
        entropy: ENTROPY,
        penalty: RIGIDITY,
        rounds: 15,
    };

    let mut grade = start.clone();
    for _ in 0..ROUNDS {
        let plan = sinkhorn.plan(&squared_gaps(&grade, source, target), &supply, &demand);
        let mut pairs = Vec::new();
        for (flows, &from) in plan.row_iter().zip(source.colours()) {
            let sent = flows.sum();
            let mut to = [0.0; 3];
            for (flow, colour) in flows.iter().zip(target.colours()) {
                to = [0, 1, 2].map(|c| to[c] + flow / sent * colour[c]);
            }
            pairs.push(Pair::new(from, to, sent));
        }
        grade.refine(&pairs, EVIDENCE, 1);
    }

    // The distance to the other side's nearest colour, both ways, over the target's spread.
    let gaps = squared_gaps(&grade, source, target);
    let there: f32 = gaps
        .row_iter()
        .zip(&supply)
        .map(|(row, share)| share * row.min())
        .sum();
    let back: f32 = gaps
        .column_iter()
        .zip(&demand)
        .map(|(column, share)| share * column.min())
        .sum();
    let mismatch =
        (0.5 * (there + back) / (target.cells.moments().variance() as f32).max(1e-9)).sqrt();

    let agreement = (UNRELATED - mismatch) / (UNRELATED - RELATED);
    (
        grade,
        if agreement > 0.0 {
            agreement.min(1.0)
        } else {
            0.0
        },
    )
}
