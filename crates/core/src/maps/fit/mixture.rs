//! A linear map for each cluster, after Delon and Desolneux (2020).
//!
//! Each input gets a Gaussian mixture, and exact transport between the components pairs them with
//! the barycenter's. A component that feeds several is cut into a piece for each. A row's
//! destination blends the pieces' maps by the chance that it belongs to them.

use super::{linear, pairing};
use crate::density::Engine;
use crate::maps::groups::Groups;
use crate::maps::map::{Shape, TransportMap};
use crate::maps::stages::mixture::{Piece, Pieces, logit};
use crate::measure::{Cloud, Component, Gaussian, Mixture};
use crate::numeric::linalg::{Matrix, gaussian_barycenter, linear_map};
use crate::numeric::seed::Seed;
use crate::transport::Flow;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// The steepest that a cut between pieces is, in nats for each deviation.
const STEEPEST: f64 = 300.0;
/// Rows of a component by which its cuts are placed, and sweeps over those cuts.
const PLACING_ROWS: usize = 2048;
const SWEEPS: usize = 6;
/// The gates that cut a component's `rows` among the `centres` that its `flows` feed. Optimal
/// transport to far centres cuts sharply, by planes; to near ones it only stretches.
fn gates(
    component: &Gaussian,
    rows: &Cloud<f32>,
    flows: &[Flow],
    centres: &Mixture,
) -> Vec<Vec<f32>> {
    let dim = component.dim();
    let total: f64 = flows.iter().map(|flow| flow.mass).sum();
    let centre = |flow: &Flow| &centres.components[flow.target].gaussian.mean;
    let middle: DVector<f64> = flows
        .iter()
        .map(|flow| centre(flow) * (flow.mass / total))
        .sum();
    let ways: Vec<DVector<f64>> = flows.iter().map(|flow| centre(flow) - &middle).collect();
    let mean = |term: &dyn Fn(&DVector<f64>) -> f64| {
        ways.iter().map(term).sum::<f64>() / ways.len() as f64
    };
    let apart = mean(&|way| way.norm_squared());
    let seen = mean(&|way| way.dot(&(&component.covariance * way)));
    let separation = apart / seen.sqrt();
    // The cut is as narrow as the mass is small between the other inputs' components, which lie
    // about twice as far apart as the centres do.
    let steepness = (0.5 * separation * (2.0 * separation * separation).exp()).min(STEEPEST);
    let scale = if seen > 0.0 {
        steepness / seen.sqrt()
    } else {
        0.0
    };

    let gate = |way: &DVector<f64>| -> Vec<f32> {
        let slope = way * scale;
        let level = -slope.dot(&component.mean);
        slope
            .iter()
            .chain([&level])
            .map(|&entry| entry as f32)
            .collect()
    };
    let mut gates: Vec<Vec<f32>> = ways.iter().map(gate).collect();
    for _ in 0..if flows.len() > 2 {
        SWEEPS
    } else {
        flows.len() - 1
    } {
        for (piece, flow) in flows.iter().enumerate() {
            gates[piece][dim] += shift_for_share(&gates, piece, rows, flow.mass / total);
        }
    }
    gates
}

/// What must be added to one gate for it to win `share` of the rows.
fn shift_for_share(gates: &[Vec<f32>], piece: usize, rows: &Cloud<f32>, share: f64) -> f32 {
    let margin = |x: &[f32]| {
        let others = || {
            (0..gates.len())
                .filter(|&other| other != piece)
                .map(|other| logit(&gates[other], x))
        };
        let top = others().fold(f32::MIN, f32::max);
        logit(&gates[piece], x) - top - others().map(|other| (other - top).exp()).sum::<f32>().ln()
    };
    let margins: Vec<f32> = rows.points.rows().map(margin).collect();
    let reach = margins
        .iter()
        .fold(0.0, |most, margin| margin.abs().max(most))
        + 20.0;
    let [mut low, mut high] = [-reach, reach];
    for _ in 0..24 {
        let shift = 0.5 * (low + high);
        let wins = margins
            .iter()
            .map(|margin| f64::from(1.0 / (1.0 + (-margin - shift).exp())));
        if wins
            .zip(&rows.masses)
            .map(|(win, mass)| win * mass)
            .sum::<f64>()
            < share
        {
            low = shift;
        } else {
            high = shift;
        }
    }
    0.5 * (low + high)
}

/// One input, cut into pieces whose maps are still to be found.
struct Cut {
    pieces: Pieces,
    /// For each piece, where it goes and its moments.
    flows: Vec<Flow>,
    moments: Vec<Gaussian>,
}

impl Cut {
    fn new(
        cloud: &Cloud<f32>,
        rows: f64,
        mixture: Mixture,
        flows: Vec<Flow>,
        centres: &Mixture,
    ) -> Self {
        let owners = mixture.shares(&cloud.points);
        let mut pieces = Vec::new();
        for siblings in flows.chunk_by(|a, b| a.source == b.source) {
            let component = siblings[0].source;
            let own = owners.column(component).zip(&cloud.masses);
            let own = Cloud {
                points: cloud.points.clone(),
                masses: own.map(|(share, mass)| f64::from(share) * mass).collect(),
            };
            let placing = Cloud::even(own.draw(PLACING_ROWS, Seed(0)));
            let gates = gates(
                &mixture.components[component].gaussian,
                &placing,
                siblings,
                centres,
            );
            pieces.extend(gates.into_iter().map(|gate| Piece {
                component,
                gate,
                affine: DMatrix::zeros(0, 0),
            }));
        }

        let pieces = Pieces { mixture, pieces };
        let shares = pieces.shares(&cloud.points);
        let moments = |(index, flow): (usize, &Flow)| {
            let whole = &pieces.mixture.components[flow.source].gaussian;
            let Some(Component { share, gaussian }) =
                Component::of(cloud, |row| shares.row(row)[index])
            else {
                return whole.clone();
            };
            // A piece of few rows takes its shape from its component.
            let trust = share * rows / (share * rows + 4.0 * whole.dim() as f64);
            Gaussian {
                covariance: gaussian.covariance * trust + &whole.covariance * (1.0 - trust),
                ..gaussian
            }
        };
        let moments = flows.iter().enumerate().map(moments).collect();

        Self {
            moments,
            pieces,
            flows,
        }
    }

    /// The pieces that go to `centre`, each with its share of what this input sends there.
    fn feeding(&self, centre: usize) -> impl Iterator<Item = (f64, &Gaussian)> {
        let own =
            (self.flows.iter().zip(&self.moments)).filter(move |piece| piece.0.target == centre);
        let total: f64 = own.clone().map(|piece| piece.0.mass).sum();
        own.map(move |(flow, moments)| (flow.mass / total, moments))
    }

    /// A component that has no piece takes the `linear` map of the whole input, and the shift that
    /// the nearest piece has beyond that.
    fn onto(self, barycenters: &[Option<Gaussian>], linear: &Matrix) -> Pieces {
        let Pieces {
            mixture,
            mut pieces,
        } = self.pieces;
        let target = |piece: usize| {
            barycenters[self.flows[piece].target]
                .as_ref()
                .unwrap_or(&self.moments[piece])
        };
        let affine = |matrix: Matrix, piece: usize| {
            let offset = &target(piece).mean - &matrix * &self.moments[piece].mean;
            let mut affine = matrix.insert_column(offset.len(), 0.0);
            affine.set_column(offset.len(), &offset);
            affine.cast()
        };
        for (index, piece) in pieces.iter_mut().enumerate() {
            piece.affine = affine(
                linear_map(&self.moments[index].covariance, &target(index).covariance),
                index,
            );
        }

        for (component, own) in mixture.components.iter().enumerate() {
            let distance = |piece: &usize| (&self.moments[*piece].mean - &own.gaussian.mean).norm();
            let nearest = (0..self.flows.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            if let Some(nearest) = nearest
                && self.flows.iter().all(|flow| flow.source != component)
            {
                let gate = vec![0.0; linear.nrows() + 1];
                pieces.push(Piece {
                    component,
                    gate,
                    affine: affine(linear.clone(), nearest),
                });
            }
        }
        Pieces { mixture, pieces }
    }
}

/// The Gaussian barycenter of the pieces that go to `centre`, unless none does.
fn barycenter(cuts: &[Cut], pulls: &[f64], centre: usize) -> Option<Gaussian> {
    let mut mean = DVector::zeros(cuts[0].pieces.mixture.dim());
    let mut covariances = Vec::new();
    let mut weights = Vec::new();
    for (cut, pull) in cuts.iter().zip(pulls) {
        for (share, piece) in cut.feeding(centre) {
            mean += &piece.mean * (pull * share);
            covariances.push(piece.covariance.clone());
            weights.push(pull * share);
        }
    }
    // Some inputs may have nothing to send here.
    let total: f64 = weights.iter().sum();
    let weights: Vec<f64> = weights.iter().map(|weight| weight / total).collect();
    (total > 0.0).then(|| Gaussian {
        mean: mean / total,
        covariance: gaussian_barycenter(&covariances, &weights),
    })
}

/// `None` if no group has more than one cluster.
pub fn fit(groups: &Groups, engine: &Engine) -> Option<Vec<TransportMap>> {
    let clouds = groups.framed();
    let rows: Vec<f64> = (groups.each.iter())
        .map(|group| group.rows.effective_rows())
        .collect();
    let fit = |(cloud, &rows): (&Cloud<f32>, &f64)| {
        Mixture::fit(cloud, rows, &|| engine.proceed().is_ok())
    };
    let mixtures: Vec<Mixture> = clouds.par_iter().zip(&rows).map(fit).collect();
    engine.proceed().ok()?;
    if mixtures.iter().all(|own| own.components.len() == 1) {
        return None;
    }

    let pulls = groups.pulls();
    let mut common = Vec::new();
    let mut paired = Vec::new();
    for (mixture, &rows) in mixtures.iter().zip(&rows) {
        let components = pairing::common_components(mixture, rows);
        paired.push(mixture.part(&components));
        common.push(components);
    }
    pairing::remove_chance(&mut paired, &rows);
    let centres = pairing::barycenter(&paired, &pulls);
    let cut = |(input, mixture): (usize, Mixture)| {
        let mut flows = pairing::between_components(&paired[input], &centres);
        for flow in &mut flows {
            flow.source = common[input][flow.source];
        }
        Cut::new(&clouds[input], rows[input], mixture, flows, &centres)
    };
    let cuts: Vec<Cut> = mixtures.into_par_iter().enumerate().map(cut).collect();
    engine.proceed().ok()?;

    let barycenters: Vec<Option<Gaussian>> = (0..centres.components.len())
        .into_par_iter()
        .map(|centre| barycenter(&cuts, &pulls, centre))
        .collect();
    let shapes = (cuts.into_par_iter().zip(linear::between(groups)))
        .map(|(cut, linear)| Shape::Mixture(cut.onto(&barycenters, &linear.matrix)));
    Some(groups.maps(shapes.collect()))
}
