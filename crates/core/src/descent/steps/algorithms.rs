//! The paper's four algorithms, with its numbers and its lines.
//!
//! Each function is one pass of its algorithm's loop over `k`. That loop is
//! [`Solver::run`](super::Solver::run), so that a run can be saved or stopped between passes.

use super::mirror::Mirror;
use super::regression::{Context, NeuralIterate};
use super::step::{Ending, Measured, Step, Targets};
use crate::measure::{Cloud, Lattice};
use crate::numeric::points::Points;
use crate::problem::Settings;

/// Algorithm 1, mirror descent. The other three hold the density in different ways, and call this.
///
/// `draws` are samples of the density, for the solvers of transport that need them.
fn algorithm_1_mirror_descent(
    mirror: &mut Mirror,
    draws: Cloud<f32>,
    targets: &Targets,
    step: &mut Step,
    settings: &Settings,
) -> Measured {
    // Line 2: the Kantorovich potential to each input. Their weighted mean is the gradient.
    let gradient = mirror.mean_potential(draws, targets, step, settings);

    // Line 3: multiply the density by `exp(-eta * gradient)`, and normalise it.
    let update = mirror.safeguarded_update(&gradient, step, settings);
    for (h, change) in mirror.log_density.iter_mut().zip(update.change) {
        *h -= change;
    }
    mirror.normalise();

    Measured {
        residual: update.residual,
        is_at_rest: mirror.radius.is_closed(),
        ending: Ending::AfterCooldown,
        squared_distances: gradient.squared_distances,
    }
}

/// Algorithm 2, FRBary for point clouds. The density is held on a `lattice`.
pub(crate) fn algorithm_2_point_clouds(
    mirror: &mut Mirror,
    lattice: &Lattice,
    clouds: &Targets,
    step: &mut Step,
    settings: &Settings,
) -> Measured {
    // Line 3 solves semi-discrete transport by stochastic steps, on samples of the grid.
    let masses = mirror.weights().masses;
    let draws = lattice.draw(&masses, settings.chains, step.seed.child("draws"));
    let draws = Cloud::even(draws.map(|_, x| x as f32));

    // Lines 2 to 6 are `transport::sampled`, which ends with the c-transform onto the cells.
    // Lines 7 and 8 average the potentials, and update the density.
    algorithm_1_mirror_descent(mirror, draws, clouds, step, settings)
}

/// Algorithm 3, FRBary for histograms. The density and the inputs are all held on lattices.
pub(crate) fn algorithm_3_histograms(
    mirror: &mut Mirror,
    histograms: &Targets,
    step: &mut Step,
    settings: &Settings,
) -> Measured {
    // Lines 2 to 5 are `transport::gridded`, which works on the cells' masses and needs no samples.
    let no_draws = Cloud::even(Points::zeros(0, mirror.places.dim()));

    // Lines 6 and 7 average the potentials, and update the density.
    algorithm_1_mirror_descent(mirror, no_draws, histograms, step, settings)
}

/// Algorithm 4, FRBary with a neural network. The `mirror` holds the buffer `B_x` and `B_h`.
///
/// Lines 1 to 4, which fit the first network and place the buffer, are in `first_fit`.
pub(crate) fn algorithm_4_neural_network(
    network: &mut NeuralIterate,
    mirror: &mut Mirror,
    inputs: &Targets,
    step: &mut Step,
    context: Context,
) -> Measured {
    // Our departure: the buffer follows the mass.
    network.refresh_buffer(mirror, context, step.seed.child("refresh"));

    // Line 8 solves semi-discrete transport by stochastic steps, on Langevin samples of the network.
    // Our departure: transport that sees only moments gets them from the weighted buffer, with less noise.
    let draws = if inputs
        .transports
        .iter()
        .any(|transport| transport.needs_draws())
    {
        network.draw(
            mirror,
            context.settings.chains,
            context,
            step.seed.child("draws"),
        )
    } else {
        network.weighted_buffer(mirror, context)
    };

    // Lines 6 to 11 are `transport::sampled`. Lines 12 and 13 average the potentials, and update `B_h`.
    let measured = algorithm_1_mirror_descent(mirror, draws, inputs, step, context.settings);

    // Line 14: regress the network onto `B_h`.
    network.regress(mirror, step.cooling, context, step.seed.child("fit"));
    measured
}
