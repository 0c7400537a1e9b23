//! Whether a density has the detail that its inputs show.

use super::transport::SAMPLES;
use crate::density::langevin::LogDensity;
use crate::density::{Density, NeuralDensity};
use crate::measure::{Cloud, Histogram, Lattice};
use crate::numeric::points::{Bounds, Points};
use crate::problem::Run;
use rayon::prelude::*;

/// The most cells of a histogram of rows.
const MOST_CELLS: usize = 1 << 18;
/// The shares of the histogram that are tried, in a mixture with the network.
const SHARES: [f64; 3] = [0.25, 0.5, 0.9];
/// What such a mixture must gain over the network, in nats.
const WORTHWHILE: f64 = 0.02;

/// A histogram of rows, which shows detail that a network lacks.
pub(crate) struct Detail {
    pub lattice: Lattice,
    /// In each cell.
    densities: Vec<f64>,
    /// At each row, with that row held out.
    held_out: Vec<f64>,
    /// In the log-likelihood of held-out rows.
    gain: f64,
}

impl Detail {
    /// Fourier features hold the detail of lattices with fewer cells a side than this.
    pub const COARSEST_SIDE: usize = 32;

    fn on(lattice: Lattice, rows: &Cloud<f32>, network: &[f64]) -> Self {
        let cells = Vec::from_iter(rows.points.rows().map(|row| lattice.cell_of(row)));
        let volume = lattice.cell_volume();
        let mut densities = vec![0.0; lattice.cells()];
        for (&cell, mass) in cells.iter().zip(&rows.masses) {
            densities[cell] += mass / volume;
        }
        let others = |(&cell, mass): (&usize, &f64)| (densities[cell] - mass / volume).max(0.0);
        let held_out = Vec::from_iter(cells.iter().zip(&rows.masses).map(others));

        let mut gains = [0.0; SHARES.len()];
        for ((own, network), mass) in held_out.iter().zip(network).zip(&rows.masses) {
            for (gain, share) in gains.iter_mut().zip(SHARES) {
                *gain += mass * (1.0 - share + share * own / network).ln();
            }
        }
        Self {
            gain: gains.into_iter().fold(f64::MIN, f64::max),
            lattice,
            densities,
            held_out,
        }
    }

    /// The histogram over the `walls` that makes held-out `rows` likeliest when it is mixed with a
    /// network, if any helps. The rows are independent, and the `network`'s density is given at each.
    pub fn find(rows: &Cloud<f32>, network: &[f64], walls: &Bounds) -> Option<Self> {
        let dim = walls.dim();
        let sides = std::iter::successors(Some(Self::COARSEST_SIDE), |side| Some(2 * side));
        let sides = Vec::from_iter(sides.take_while(|side| side.pow(dim as u32) <= MOST_CELLS));
        let of_side = |side: usize| {
            let lattice = Lattice {
                bounds: walls.clone(),
                shape: vec![side; dim],
            };
            Self::on(lattice, rows, network)
        };
        let helpful = (sides.into_par_iter().map(of_side)).filter(|own| own.gain > WORTHWHILE);
        helpful.max_by(|a, b| a.gain.total_cmp(&b.gain))
    }

    /// How much more of the `rows` than of the network's `samples` lie where the histogram exceeds
    /// the network. The network misplaces at least that share. Each comes with its density at them.
    fn misplaced(&self, rows: (&Cloud<f32>, &[f64]), samples: (&Points<f32>, &[f64])) -> f64 {
        let mut excess = 0.0;
        for ((own, network), mass) in self.held_out.iter().zip(rows.1).zip(&rows.0.masses) {
            if own > network {
                excess += mass;
            }
        }
        for (sample, &network) in samples.0.rows().zip(samples.1) {
            if self.densities[self.lattice.cell_of(sample)] > network {
                excess -= 1.0 / samples.1.len() as f64;
            }
        }
        excess.max(0.0)
    }
}

/// A `network`'s density at `points`, given the logarithm of its integral.
pub(crate) fn densities(
    network: &dyn LogDensity,
    log_total: f64,
    points: &Points<f32>,
) -> Vec<f64> {
    /// A stray row must not decide a mean of logarithms.
    const LOWEST: f64 = -15.0;
    let values = network.values(points).into_iter();
    values
        .map(|h| (f64::from(h) - log_total).max(LOWEST).exp())
        .collect()
}

/// The share of the mass of a `known` density that a network's `density` has in other cells.
pub(crate) fn misplaced_cells(known: &Histogram, density: &Density, run: &Run) -> f64 {
    /// About the fewest points at which the network is evaluated.
    const FEWEST: f64 = 65_536.0;
    let lattice = &known.lattice;
    let parts = (FEWEST / lattice.cells() as f64).powf(1.0 / lattice.dim() as f64);
    let fine = Lattice {
        bounds: lattice.bounds.clone(),
        shape: Vec::from_iter(
            lattice
                .shape
                .iter()
                .map(|side| side * parts.ceil() as usize),
        ),
    };
    let values = density
        .log_density(&fine.centres(), &run.engine)
        .into_iter();
    let found = Histogram::new(fine, values.map(f64::exp).collect());
    found.map_or(1.0, |found| known.misplaced(&found.masses_on(lattice)))
}

/// The share of the mass that a network misplaces, if a histogram of `rows` in its chart shows any.
pub(crate) fn misplaced_rows(neural: &NeuralDensity, rows: &Cloud<f32>, run: &Run) -> Option<f64> {
    let network = run.engine.log_density(&neural.network);
    let at_rows = densities(&*network, neural.log_total, &rows.points);
    let detail = Detail::find(rows, &at_rows, &neural.proposal.walls)?;
    let seed = run.seed.child("detail");
    let (samples, _) = neural
        .proposal
        .sample(&*network, &neural.langevin, SAMPLES, seed);
    let at_samples = densities(&*network, neural.log_total, &samples);
    Some(detail.misplaced((rows, &at_rows), (&samples, &at_samples)))
}
