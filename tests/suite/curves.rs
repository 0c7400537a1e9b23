//! Curved shapes in many dimensions: neural maps, the autoregressive envelope, and the check of shape.

use crate::support::*;
use frbary_nn::job::{self, Config};
use frbary_nn::{Cloud, Engine, MapKind, Measure, Method, Model, Points, Problem, Start};

const DIM: usize = 6;
/// The deviation across each banana.
const THIN: f64 = 0.25;

/// Three bananas side by side, on turned axes, and the log-density at each point.
fn bananas(count: usize, seed: u64) -> (Cloud, Vec<f64>) {
    let plain = normals(DIM, count, seed, 0.0, 1.0);
    let mut values = Vec::new();
    for pair in plain.points().values().chunks(2) {
        values.extend([pair[0], 0.6 * (pair[0] * pair[0] - 1.0) + THIN * pair[1]]);
    }
    let peak = -3.0 * (std::f64::consts::TAU * THIN).ln();
    let log_density = |z: &[f64]| peak - 0.5 * z.iter().map(|z| z * z).sum::<f64>();
    (
        turned(&cloud(DIM, values)),
        plain.points().rows().map(log_density).collect(),
    )
}

/// Two inputs whose barycenter is the bananas.
fn scaled_bananas(count: usize) -> Problem {
    evenly([0.5, 1.5].map(|size| changed(&bananas(count, (2.0 * size) as u64).0, |x| size * x)))
}

/// In nats, over the points that the model gives any density. That must be nearly all.
fn divergence(model: &Model) -> f64 {
    let (points, truth) = bananas(4000, 9);
    let found = model
        .log_density(points.points(), &Engine::default())
        .unwrap();
    let gaps = truth.iter().zip(found).map(|(truth, found)| truth - found);
    let gaps = Vec::from_iter(gaps.filter(|gap| gap.is_finite()));
    assert!(gaps.len() >= 3990);
    gaps.iter().sum::<f64>() / gaps.len() as f64
}

/// The best Gaussian is 3.8 nats off.
#[test]
fn the_envelope_follows_a_curved_barycenter() {
    let model = solve_with(&scaled_bananas(8000), Method::Neural, |settings| {
        settings.buffer = 8192
    });
    assert!(model.provenance().converged && model.too_few_rows().is_none());
    assert_near(divergence(&model), 0.15, 0.15);
    assert_eq!(
        Model::from_bytes(&model.to_bytes().unwrap()).unwrap(),
        model
    );
}

#[test]
fn a_model_that_has_the_moments_but_not_the_shape_is_not_converged() {
    let model = solve_with(&scaled_bananas(8000), Method::Neural, |settings| {
        (settings.start, settings.iterations, settings.buffer) = (Start::Gaussian, 1, 8192);
    });
    let shape = model.verdict().unwrap().shape.unwrap();
    assert!(divergence(&model) > 2.0 && shape.accuracy.unwrap() > shape.allowed);
    assert!(!model.provenance().converged);
}

#[test]
fn a_check_that_few_rows_could_hardly_fail_says_so() {
    for (rows, subject) in [(40, "the maps"), (800, "the density")] {
        let inputs = [1.0, 2.0].map(|size| normals(5, rows, size as u64, 0.0, size));
        let model = solve_with(&evenly(inputs), Method::Neural, |settings| {
            settings.buffer = 8192
        });
        assert!(
            model.too_few_rows().unwrap().contains(subject),
            "{rows} rows"
        );
    }
}

fn mapped_by(kind: &str, problem: Problem, steps: i64) -> Model {
    let mut config = Config::default();
    config.maps_only = true;
    config.solver.insert("maps".into(), kind.into());
    config.solver.insert("map_steps".into(), steps.into());
    job::solve(problem, &config, &Engine::default(), &mut |_| {}).unwrap()
}

/// A mixture that tiles the bananas makes the inputs alike too, but pairs the wrong places.
#[test]
fn a_trained_map_replaces_tiles_that_align_as_well() {
    // Other axes than the columns, or than the bananas' own.
    let flipped = |rows: &Cloud| {
        let signs = [1.0, -1.0, -1.0, 1.0, 1.0, 1.0];
        Cloud::even(rows.points().map(|axis, x| signs[axis] * x))
    };
    let twisted = |rows: &Cloud| flipped(&turned(&flipped(rows)));
    // Each is the gradient of a convex function, and they average to no movement.
    let bent = |rows: &Cloud, side: f64| {
        let bend = |x: f64| x + side * 0.25 * (2.0 * (2.0 * x).cosh()).ln();
        twisted(&changed(&twisted(rows), bend))
    };
    let inputs = [(0, 1.0), (1, -1.0)].map(|(seed, side)| bent(&bananas(3000, seed).0, side));
    let mut config = Config::default();
    config.maps_only = true;
    let model = job::solve(evenly(inputs), &config, &Engine::default(), &mut |_| {}).unwrap();
    let truth = bananas(2000, 2).0;
    let found = model
        .map_of(0)
        .unwrap()
        .apply(bent(&truth, 1.0).points())
        .unwrap();
    // The mixture is about 0.2 off.
    assert_near(root_mean_square(&found, truth.points()), 0.0, 0.13);
}

/// Input `i` has the quantiles `u + a_i u^3` along each turned axis, so the barycenter has the weighted mean of the `a_i`.
#[test]
fn many_inputs_share_one_network_and_each_gets_its_own_map() {
    let bend = |input: usize| {
        if input.is_multiple_of(2) {
            0.0
        } else {
            2.0 + 0.2 * input as f64
        }
    };
    let rows = |seed: usize, count: usize, bend: f64| {
        turned(&scatter(3, count, seed as u64, |_, u| u + bend * u.powi(3)))
    };
    let inputs = (0..10).map(|input| {
        (
            1.0 + input as f64,
            Measure::Cloud(rows(input, 3000, bend(input))),
        )
    });
    let mean = (0..10)
        .map(|input| (1 + input) as f64 * bend(input))
        .sum::<f64>()
        / 55.0;
    let problem = problem(inputs);
    let [neural, linear] = ["neural", "linear"].map(|kind| mapped_by(kind, problem.clone(), 300));
    assert_eq!(neural.map_verdict(0).unwrap().kind, MapKind::Neural);

    for input in [0, 9] {
        let (new, truth) = (rows(20, 1000, bend(input)), rows(20, 1000, mean));
        let error = |model: &Model| {
            root_mean_square(
                &model.map_of(input).unwrap().apply(new.points()).unwrap(),
                truth.points(),
            )
        };
        assert!(
            error(&neural) < 0.6 * error(&linear),
            "input {input}: {} and {}",
            error(&neural),
            error(&linear)
        );
    }

    let bytes = neural.to_bytes().unwrap();
    let tensors = safetensors::SafeTensors::deserialize(&bytes).unwrap();
    assert!(
        tensors.tensor("networks.0.whitening").is_ok()
            && tensors.tensor("networks.1.whitening").is_err()
    );
    assert_eq!(Model::from_bytes(&bytes).unwrap(), neural);

    let (map, rows) = (neural.map_of(3).unwrap(), rows(21, 300, bend(3)));
    let alone = Points::new(3, rows.points().row(299).to_vec()).unwrap();
    assert_eq!(
        map.apply(&alone).unwrap().row(0),
        map.apply(rows.points()).unwrap().row(299)
    );
}
