//! Mirror steps must earn their place: they build a shape, and never lose one.

use crate::support::*;
use frbary_nn::{Cloud, Engine, Method, Preset, Problem, Seed, Settings, Solver, Start};

const SHARES: [f64; 3] = [0.6, 0.28, 0.12];

/// Three clusters of unit deviation, at `apart` times 0, 1 and 2 along the first axis.
fn clusters(dim: usize, apart: f64, seed: u64) -> Cloud {
    let mut rng = Seed(seed).rng();
    let cluster = |row: usize| f64::from(u8::from(row >= 1500) + u8::from(row >= 2200));
    let centre = |index: usize| match index % dim {
        0 => cluster(index / dim),
        _ => cluster(index / dim) % 2.0,
    };
    cloud(
        dim,
        (0..2500 * dim).map(|index| apart * centre(index) + normal(&mut rng)),
    )
}

/// The largest error in the share that lies nearest a cluster, and whether the run was called converged.
fn outcome(problem: &Problem, method: Method, settings: Settings, seed: u64) -> (f64, bool) {
    let solver = Solver::new(problem, method, settings, Seed(seed), Engine::default()).unwrap();
    let model = solver.run().unwrap();
    let found = samples(&model);
    let error = |(cluster, wanted): (u8, f64)| {
        (share(&found, |x| (x[0] / 20.0).round() == f64::from(cluster)) - wanted).abs()
    };
    (
        (0..).zip(SHARES).map(error).fold(0.0, f64::max),
        model.provenance().converged,
    )
}

#[test]
fn separate_clusters_keep_their_shares_through_every_step() {
    for (dim, seed) in [(2, 0), (2, 1), (3, 2), (3, 3)] {
        let problem = evenly([clusters(dim, 15.0, seed), clusters(dim, 25.0, seed + 10)]);
        for method in [Method::Neural, Method::Grid] {
            let mut settings = Settings::new(method, Preset::Fast, &problem);
            settings.stop_early = false;
            settings.grid = 28;
            let solver =
                Solver::new(&problem, method, settings, Seed(seed), Engine::default()).unwrap();
            let model = solver.run().unwrap();
            let found = samples(&model);
            for (cluster, wanted) in (0..3).zip(SHARES) {
                assert_near(
                    share(&found, |x| (x[0] / 20.0 - f64::from(cluster)).abs() < 0.3),
                    wanted,
                    0.005,
                );
            }

            let exact = frbary_nn::distance(&found, &clusters(dim, 15.0, seed)).unwrap();
            assert_near(
                model.provenance().inputs[0].distance.unwrap() / exact,
                1.0,
                0.05,
            );
            assert!(model.provenance().converged);
        }
    }
}

#[test]
fn from_a_gaussian_the_steps_alone_give_each_cluster_its_mass() {
    for (dim, seed) in [(2, 4), (3, 5)] {
        let problem = evenly([clusters(dim, 15.0, seed), clusters(dim, 25.0, seed + 10)]);
        for method in [Method::Neural, Method::Grid] {
            let mut settings =
                Settings::new(method, Preset::Fast, &problem).starting_from(Start::Gaussian);
            settings.grid = 24;

            let mut idle = settings.clone();
            idle.iterations = 1;
            idle.step = 0.0;
            let (error, converged) = outcome(&problem, method, idle, seed);
            assert!(error > 0.1 && !converged);
            let (error, _) = outcome(&problem, method, settings, seed);
            assert!(error < 0.02, "{method:?} in {dim} dimensions: {error}");
        }
    }
}
