//! Each method against barycenters known in closed form.

use crate::support::*;
use frbary_nn::{
    Bounds, Cloud, Engine, Gaussian, Histogram, Lattice, Measure, Method, Preset, Problem, Seed,
    Settings, Solver, Start, TransportMap, distance,
};

/// Quantile functions `u`, `2 u^2` and `3 sqrt(u)`: in one dimension the barycenter averages them.
fn three_shapes() -> (Problem, impl Fn(f64) -> f64) {
    type Quantile = fn(f64) -> f64;
    let shapes: [(f64, Quantile); 3] = [
        (0.2, |u| u),
        (0.5, |u| 2.0 * u * u),
        (0.3, |u| 3.0 * u.sqrt()),
    ];

    let measure = |shape: fn(f64) -> f64| {
        Measure::Cloud(cloud(
            1,
            (0..5000).map(|i| shape((f64::from(i) + 0.5) / 5000.0)),
        ))
    };
    (
        problem(shapes.map(|(weight, shape)| (10.0 * weight, measure(shape)))),
        move |u| shapes.iter().map(|(weight, shape)| weight * shape(u)).sum(),
    )
}

#[test]
fn weighted_quantiles_are_averaged_and_distances_reported() {
    let (problem, quantile) = three_shapes();
    let to_first = ((0..1000)
        .map(|i| (f64::from(i) + 0.5) / 1000.0)
        .map(|u| (quantile(u) - u).powi(2))
        .sum::<f64>()
        / 1000.0)
        .sqrt();
    for method in [Method::Neural, Method::Grid] {
        let model = solve(&problem, method);
        assert_near(quantile_error(&samples(&model), 0, &quantile), 0.0, 0.008);
        assert_near(
            model.provenance().inputs[0].distance.unwrap(),
            to_first,
            0.01,
        );
        assert!(model.provenance().converged);
    }
}

#[test]
fn mirror_steps_alone_carry_a_uniform_start_to_the_barycenter() {
    // The start fills the barycenter's own range, so the shape must be far from flat.
    let quantile = |u: f64| 2.0 * u.sqrt();
    let shape = |size: f64| {
        cloud(
            1,
            (0..5000).map(|i| size * quantile((f64::from(i) + 0.5) / 5000.0)),
        )
    };

    let problem = evenly([shape(0.5), shape(1.5)]);
    for method in [Method::Neural, Method::Grid] {
        let error = |iterations: usize, step: f64| {
            let model = solve_with(&problem, method, |settings| {
                settings.start = Start::Uniform;
                settings.iterations = iterations;
                settings.step = step;
                settings.stop_early = false;
            });
            (
                quantile_error(&samples(&model), 0, quantile),
                model.provenance().converged,
            )
        };

        let first = error(1, 0.0);
        let last = error(80, 0.4);
        assert!(
            first.0 > 0.06 && !first.1 && last.0 < 0.02 && last.1,
            "{method:?}: {first:?}, then {last:?}"
        );
    }
}

#[test]
fn the_papers_recipe_finds_a_gaussian_barycenter() {
    let gaussian = |mean: f64, variance: f64| {
        (
            1.0,
            Measure::Gaussian(Gaussian::new(&[mean], &[variance]).unwrap()),
        )
    };

    let problem = problem([gaussian(0.0, 0.09), gaussian(2.0, 0.25)]);
    let mut settings = Settings::new(Method::Neural, Preset::Paper, &problem);
    (
        settings.iterations,
        settings.fit_steps,
        settings.atoms,
        settings.width,
        settings.step,
    ) = (30, 20, 256, 32, 1.5);
    let model = Solver::new(
        &problem,
        Method::Neural,
        settings,
        Seed(0),
        Engine::default(),
    )
    .unwrap()
    .run()
    .unwrap();
    assert_near(
        samples(&model)
            .moments()
            .distance(&Gaussian::new(&[1.0], &[0.16]).unwrap()),
        0.0,
        0.06,
    );
}

#[test]
fn two_gaussians_meet_on_their_geodesic() {
    let a = Gaussian::new(&[0.0, 1.0], &[2.0, 0.9, 0.9, 0.5]).unwrap();
    let b = Gaussian::new(&[4.0, 1.0], &[0.3, -0.2, -0.2, 3.0]).unwrap();
    let problem = problem([
        (3.0, Measure::Gaussian(a.clone())),
        (1.0, Measure::Gaussian(b.clone())),
    ]);

    for (method, tolerance) in [
        (Method::Gaussian, 1e-5),
        (Method::Grid, 0.02),
        (Method::Neural, 0.03),
    ] {
        let found = solve(&problem, method).moments(&Engine::default());
        assert_near(found.distance(&a), 0.25 * a.distance(&b), tolerance);
        assert_near(found.distance(&b), 0.75 * a.distance(&b), tolerance);
    }
}

fn block(side: usize, x: std::ops::Range<usize>, y: std::ops::Range<usize>) -> Measure {
    let values = (0..side * side)
        .map(|cell| f64::from(x.contains(&(cell / side)) && y.contains(&(cell % side))))
        .collect();
    Measure::Histogram(
        Histogram::new(
            Lattice::new(Bounds::unit(2), vec![side; 2]).unwrap(),
            values,
        )
        .unwrap(),
    )
}

/// Scale 1 takes exact transport, and scale 4 descends the dual.
#[test]
fn two_rectangles_average_to_the_rectangle_between_on_small_and_large_grids() {
    for scale in [1, 4] {
        let problem = problem([
            (
                1.0,
                block(16 * scale, scale..5 * scale, 2 * scale..14 * scale),
            ),
            (
                1.0,
                block(16 * scale, 7 * scale..15 * scale, 6 * scale..10 * scale),
            ),
        ]);

        let found = samples(&solve_with(&problem, Method::Grid, |settings| {
            (settings.start, settings.iterations, settings.stop_early) =
                (Start::Uniform, 200, false)
        }));
        assert_near(
            quantile_error(&found, 0, |u| (4.0 + 6.0 * u) / 16.0),
            0.0,
            0.01,
        );

        assert_near(
            quantile_error(&found, 1, |u| (4.0 + 8.0 * u) / 16.0),
            0.0,
            0.01,
        );
    }
}

#[test]
fn densities_of_different_shapes_mix_with_points_and_samplers() {
    let wide = Lattice::new(
        Bounds {
            lower: vec![10.0, 0.0],
            upper: vec![14.0, 1.0],
        },
        vec![7, 3],
    )
    .unwrap();
    let sampler = Measure::from_sampler(2, 20_000, Seed(0), |rng, point| {
        point.fill_with(|| 2.0 * frbary_nn::rand::RngExt::random::<f64>(rng))
    });

    let inputs = [
        Measure::Histogram(Histogram::new(wide, vec![1.0; 21]).unwrap()),
        block(50, 0..50, 0..50),
        Measure::Cloud(scatter(2, 20_000, 1, |_, u| u)),
        sampler.unwrap(),
    ];
    for method in [Method::Neural, Method::Grid] {
        let found = samples(&solve(
            &problem(inputs.clone().map(|measure| (1.0, measure))),
            method,
        ));

        assert_near(quantile_error(&found, 0, |u| 2.5 + 2.0 * u), 0.0, 0.02);
        assert_near(quantile_error(&found, 1, |u| 1.25 * u), 0.0, 0.02);
    }
}

#[test]
fn a_box_keeps_its_shape_and_spread_in_six_dimensions() {
    let problem = evenly([
        scatter(6, 30_000, 0, |axis, u| u * (1 + axis % 2) as f64),
        scatter(6, 30_000, 1, |axis, u| u * (2 - axis % 2) as f64),
    ]);
    let found = samples(&solve(&problem, Method::Neural));
    // A Gaussian of the same spread is 0.093 away.
    (0..6).for_each(|axis| assert_near(quantile_error(&found, axis, |u| 1.5 * u), 0.0, 0.03));
    assert!(
        Solver::new(
            &problem,
            Method::Neural,
            Settings::new(Method::Neural, Preset::Fast, &problem),
            Seed(0),
            Engine::default()
        )
        .unwrap()
        .is_under_resolved()
    );
}

#[test]
fn transport_maps_and_distances_match_a_monotone_change() {
    let source = scatter(2, 40_000, 0, |_, u| u);
    let target = scatter(2, 40_000, 1, |_, u| 5.0 + u * u);
    let moved = TransportMap::new(&source, &target)
        .unwrap()
        .apply(source.points())
        .unwrap();
    let errors = source
        .points()
        .values()
        .iter()
        .zip(moved.values())
        .map(|(u, x)| (5.0 + u * u - x).powi(2));
    assert_near((errors.sum::<f64>() / 80_000.0).sqrt(), 0.0, 0.015);
    let exact = 2.0 * (25.0 - 10.0 / 6.0 + 1.0 / 30.0f64);
    assert_near(distance(&source, &target).unwrap(), exact.sqrt(), 0.01);
    assert!(
        distance(
            &source,
            &Cloud::uniform(frbary_nn::Points::new(1, vec![0.0]).unwrap()).unwrap()
        )
        .is_err()
    );
}

#[test]
fn a_grid_has_the_weighted_mean_of_its_clouds() {
    let clouds = [
        scatter(3, 2000, 0, |_, u| u * u),
        scatter(3, 2000, 1, |_, u| 3.0 * u.sqrt()),
    ];
    let means = clouds.each_ref().map(Cloud::moments);
    let found = solve_with(&evenly(clouds), Method::Grid, |settings| settings.grid = 20)
        .moments(&Engine::default());
    for axis in 0..3 {
        assert_near(
            found.mean()[axis],
            0.5 * (means[0].mean()[axis] + means[1].mean()[axis]),
            5e-5,
        );
    }
}

/// Exponential tails tempt a network into false modes in the far corners of the box.
#[test]
fn a_skewed_shape_in_sixteen_dimensions_keeps_its_moments() {
    let input = scatter(16, 50_000, 0, |_, u| -(1.0 - u).ln());
    let found = solve(&evenly([input]), Method::Neural).moments(&Engine::default());
    assert_near(found.mean().iter().sum::<f64>() / 16.0, 1.0, 0.05);
    assert_near(found.variance() / 16.0, 1.0, 0.15);
}

#[test]
fn every_start_works_on_a_small_grid() {
    let problem = problem([
        (1.0, block(16, 2..6, 4..12)),
        (1.0, block(16, 10..14, 4..12)),
    ]);
    for start in [
        Start::Auto,
        Start::Particles,
        Start::Affine,
        Start::Gaussian,
        Start::Uniform,
    ] {
        let found = samples(&solve_with(&problem, Method::Grid, |settings| {
            settings.start = start
        }));

        assert_near(
            quantile_error(&found, 0, |u| (6.0 + 4.0 * u) / 16.0),
            0.0,
            0.02,
        );
    }
}

#[test]
fn few_points_in_many_dimensions_are_mapped_onto_their_targets() {
    let source = scatter(8, 50, 0, |_, u| u * u);
    let target = scatter(8, 50, 1, |_, u| u);
    let moved = TransportMap::new(&source, &target)
        .unwrap()
        .apply(source.points())
        .unwrap();
    assert_near(
        distance(&Cloud::uniform(moved).unwrap(), &target).unwrap(),
        0.0,
        1e-4,
    );
}

#[test]
fn a_state_from_another_solver_is_an_error() {
    let problems =
        [(1, 0), (1, 1), (2, 0)].map(|(dim, seed)| evenly([scatter(dim, 200, seed, |_, u| u)]));
    let mut solvers = Vec::new();
    for problem in &problems {
        for method in [Method::Neural, Method::Grid, Method::Gaussian] {
            let mut settings = Settings::new(method, Preset::Fast, problem);
            settings.start_steps = 2;
            settings.buffer = 1024;
            solvers
                .push(Solver::new(problem, method, settings, Seed(0), Engine::default()).unwrap());
        }
    }

    for (owner, state) in solvers
        .iter()
        .map(|solver| solver.start(&mut |_| {}))
        .enumerate()
    {
        for (index, solver) in solvers.iter().enumerate() {
            assert_eq!(solver.step(&mut state.clone()).is_ok(), index == owner);
            assert_eq!(solver.try_finish(state.clone()).is_ok(), index == owner);
        }
    }

    #[allow(deprecated, reason = "it must keep working")]
    let model = solvers[0].finish(solvers[8].start(&mut |_| {}));
    assert!(model.dim() == 1 && model.provenance().iterations == 0);
}

#[test]
fn histograms_of_two_gaussians_give_the_gaussian_between() {
    let bell = |mean: f64, deviation: f64| {
        let lattice = Lattice::new(Bounds::unit(1), vec![100]).unwrap();
        let height = |bin: i32| (-0.5 * ((f64::from(bin) + 0.5 - mean) / deviation).powi(2)).exp();
        Histogram::new(lattice, (0..100).map(height).collect()).unwrap()
    };
    let problem = problem([
        (0.8, Measure::Histogram(bell(20.0, 5.0))),
        (0.2, Measure::Histogram(bell(60.0, 8.0))),
    ]);
    let found = solve(&problem, Method::Grid).grid().unwrap().masses;
    let wanted = bell(28.0, 5.6);
    let error: f64 = found
        .iter()
        .zip(wanted.masses())
        .map(|(a, b)| (a - b).abs())
        .sum();
    assert!(error < 0.01, "{error}");
}
