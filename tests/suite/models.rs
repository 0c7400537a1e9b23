//! Densities, determinism and the model file.

use crate::support::*;
use frbary_nn::{Engine, Lattice, Method, Model, Points, Problem, Seed};

fn example() -> Problem {
    evenly([
        scatter(2, 4000, 0, |_, u| 30.0 * u * u),
        scatter(2, 4000, 1, |axis, u| 100.0 * axis as f64 + 20.0 * u),
    ])
}

#[test]
fn densities_integrate_to_one_agree_with_samples_and_survive_a_file() {
    for method in [Method::Neural, Method::Grid, Method::Gaussian] {
        let model = solve(&example(), method);
        assert_eq!(
            Model::from_bytes(&model.to_bytes().unwrap()).unwrap(),
            model
        );

        let lattice = Lattice::new(model.bounds(), vec![384; 2]).unwrap();
        let masses: Vec<f64> = model
            .log_density(&lattice.centres(), &Engine::default())
            .unwrap()
            .iter()
            .map(|h| h.exp() * lattice.cell_volume())
            .collect();
        assert_near(masses.iter().sum(), 1.0, 0.004);
        let integrated = frbary_nn::Cloud::weighted(lattice.centres(), masses)
            .unwrap()
            .moments();
        // So many that their own error, 0.025, is well inside the tolerance.
        let drawn = frbary_nn::Cloud::uniform(
            model
                .try_sample(1 << 18, Seed(2), &Engine::default())
                .unwrap(),
        )
        .unwrap();
        assert_near(integrated.distance(&drawn.moments()), 0.0, 0.06);
        let far = model
            .log_density(&Points::new(2, vec![1e4, 0.0]).unwrap(), &Engine::default())
            .unwrap()[0];
        assert!(far < -1e4 && (far.is_finite() == (method == Method::Gaussian)));
    }
}

#[test]
fn the_seed_alone_decides_the_bytes() {
    let with_threads = |threads: usize| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
            .install(|| {
                let model = solve(&example(), Method::Neural);
                (
                    model.to_bytes().unwrap(),
                    [7, 8].map(|seed| {
                        model
                            .try_sample(100, Seed(seed), &Engine::default())
                            .unwrap()
                    }),
                )
            })
    };

    let one = with_threads(1);
    let three = with_threads(3);
    assert!(one == three && one.1[0] != one.1[1]);
}

/// Each fixture is the barycenter of the uniform densities on `[0, 1]^2` and `[2, 5] x [0, 1]`.
#[test]
fn released_models_open_and_are_still_their_density() {
    let kinds = [
        ("neural", 0.5),
        ("grid", 0.5),
        ("gaussian", 3.0 / std::f64::consts::PI),
    ];
    for (version, (name, centre)) in [1, 2]
        .into_iter()
        .flat_map(|version| kinds.map(|kind| (version, kind)))
    {
        let model = Model::from_bytes(&fixture(&format!("v{version}-{name}.safetensors"))).unwrap();
        let density = model
            .log_density(&Points::new(2, vec![2.0, 0.5]).unwrap(), &Engine::default())
            .unwrap()[0]
            .exp();
        assert_near(density, centre, 0.05);
        let moments = samples(&model).moments();
        assert_near(moments.mean()[0], 2.0, 0.01);
        assert_near(moments.variance(), 5.0 / 12.0, 0.015);
        assert_eq!(model.provenance().inputs.len(), 2);

        assert_eq!(model.map_of(0).is_ok(), version > 1);
        if let Ok(map) = model.map_of(0) {
            let moved = map
                .apply(&Points::new(2, vec![0.25, 0.75]).unwrap())
                .unwrap();
            assert_near(moved.row(0)[0], 1.5, 0.05);
            assert_near(moved.row(0)[1], 0.75, 0.05);
        }
    }
}

#[test]
fn damaged_and_newer_models_are_refused() {
    let whole = include_bytes!("../fixtures/v1-neural.safetensors");
    assert!(
        (0..whole.len())
            .step_by(97)
            .all(|length| Model::from_bytes(&whole[..length]).is_err())
    );

    let header = 8 + usize::from(u16::from_le_bytes([whole[0], whole[1]]));
    let probe = Points::new(2, vec![2.0, 0.5]).unwrap();
    let value = |model: Model| model.log_density(&probe, &Engine::default()).unwrap();
    let original = value(Model::from_bytes(whole).unwrap());
    for place in (0..header).chain((header..whole.len()).step_by(101)) {
        let mut bytes = whole.to_vec();
        bytes[place] ^= 1;
        // A flipped bit in a name or a note does no harm. Any other must be noticed.
        assert!(
            Model::from_bytes(&bytes)
                .map(value)
                .ok()
                .is_none_or(|found| found == original && place < header),
            "byte {place}"
        );
    }

    let mut newer = whole.to_vec();
    newer[whole
        .windows(10)
        .position(|text| text == br#"version\":"#)
        .unwrap()
        + 10] = b'9';
    assert!(
        Model::from_bytes(&newer)
            .unwrap_err()
            .to_string()
            .contains("version 9")
    );
}

#[test]
fn a_model_of_parts_is_their_mixture_and_is_stored_whole() {
    let bell = |mean: f64| solve(&evenly([normals(2, 500, 0, mean, 1.0)]), Method::Gaussian);
    let (near, far, engine) = (bell(0.0), bell(12.0), Engine::default());
    let mut parts = vec![
        frbary_nn::Part::new("near".into(), 3.0, near.clone()),
        frbary_nn::Part::new("far".into(), 1.0, far.clone()),
    ];
    parts[1].features = Some(
        Points::new(3, vec![1.0, 2.0, 3.0])
            .unwrap()
            .map(|_, x| x as f32),
    );
    let model = bell(3.0).with_parts(parts).unwrap();
    assert_eq!(
        Model::from_bytes(&model.to_bytes().unwrap()).unwrap(),
        model
    );

    let places = Points::new(2, vec![0.5, 0.0, 6.0, 6.0, 12.0, 11.0]).unwrap();
    let [whole, near, far] =
        [&model, &near, &far].map(|own| own.log_density(&places, &engine).unwrap());
    for place in 0..3 {
        let wanted = 0.75 * near[place].exp() + 0.25 * far[place].exp();
        assert_near(whole[place], wanted.ln(), 1e-9);
    }
    assert_near(share(&samples(&model), |x| x[0] > 6.0), 0.25, 0.005);
}
