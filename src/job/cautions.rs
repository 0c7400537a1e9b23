//! What a user should know about a finished model before trusting it.

use crate::density::Engine;
use crate::descent::Solver;
use crate::model::{Method, Model};
use crate::numeric::LOW_DIMENSIONS;
use crate::numeric::points::squared_distance;

/// How far, in spreads, the samples' mean may lie from the barycenter's known one.
const STRAY: f64 = 0.05;

pub(super) fn cautions(
    solver: &Solver,
    model: &Model,
    residual: f64,
    engine: &Engine,
) -> Vec<String> {
    let provenance = model.provenance();
    let dim = model.dim();
    let is_network = model.method() == Method::Neural;
    let unconverged = (!provenance.converged).then(|| {
        format!(
            "the run has not converged: after {} steps the residual is {residual:.2e}, above the tolerance of {:.2e}; raise solver.iterations or use preset = \"best\"",
            provenance.iterations,
            solver.tolerance()
        )
    });

    let coarse = solver.is_under_resolved().then(|| {
        format!("in {dim} dimensions the inputs' shapes cannot be resolved; the result is accurate only as far as they are stretched and shifted copies of one shape")
    });
    let untested = (dim > 16 && is_network)
        .then(|| format!("past 16 dimensions the network's samples and density lose accuracy, and this run has {dim}"));
    // In few dimensions the buffer covers the box, and the residual shows misplaced mass.
    let stray = (dim > LOW_DIMENSIONS && is_network)
        .then(|| stray(model, engine))
        .flatten();
    [unconverged, coarse, untested, stray]
        .into_iter()
        .flatten()
        .collect()
}

fn stray(model: &Model, engine: &Engine) -> Option<String> {
    let offset = squared_distance(model.moments(engine).mean(), &model.frame.origin).sqrt()
        / model.frame.scale;
    (offset > STRAY).then(|| {
        format!(
            "the samples' mean is off by {:.0}% of the spread, so the network has misplaced mass; try a larger solver.blur, or another solver.start_learning_rate",
            100.0 * offset
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::Gaussian;
    use crate::model::{Density, Provenance};
    use crate::numeric::points::Frame;

    #[test]
    fn a_mean_away_from_the_origin_of_the_frame_is_reported_in_spreads() {
        let warning = |mean: f64| {
            let provenance = Provenance {
                space: None,
                inputs: Vec::new(),
                seed: 0,
                iterations: 1,
                converged: true,
                settings: ().into(),
            };

            let density = Density::Gaussian(Gaussian::new(&[mean], &[1.0]).unwrap());
            stray(
                &Model {
                    frame: Frame {
                        origin: vec![7.0],
                        scale: 30.0,
                    },
                    density,
                    provenance,
                    light: Vec::new(),
                },
                &Engine::default(),
            )
        };

        assert_eq!(warning(0.04), None);
        assert!(warning(-0.2).unwrap().contains("off by 20%"));
    }
}
