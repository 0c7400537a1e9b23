//! Clouds that break naive solvers.

use crate::support::*;
use frbary_nn::{
    Bounds, Cloud, Engine, Histogram, Lattice, Measure, Method, Points, Preset, Seed, Settings,
};

const METHODS: [Method; 3] = [Method::Neural, Method::Grid, Method::Gaussian];

#[test]
fn five_points_against_a_million() {
    let problem = evenly([
        cloud(1, [0.0, 1.0, 2.0, 3.0, 4.0]),
        scatter(1, 1_000_000, 0, |_, u| 5.0 * u),
    ]);
    for method in [Method::Neural, Method::Grid] {
        assert_near(
            quantile_error(&samples(&solve(&problem, method)), 0, |u| {
                0.5 * (5.0 * u).floor() + 2.5 * u
            }),
            0.0,
            0.07,
        );
    }
}

#[test]
fn single_points_and_their_duplicates_give_the_weighted_mean() {
    for (far, method) in METHODS
        .into_iter()
        .flat_map(|method| [(1.0, method), (0.0, method)])
    {
        let problem = problem([
            (3.0, Measure::Cloud(cloud(2, [0.0, 0.0]))),
            (
                1.0,
                Measure::Cloud(cloud(2, [4.0 * far, 8.0 * far].repeat(500))),
            ),
        ]);

        assert_eq!(
            share(&samples(&solve(&problem, method)), |x| (x[0] - far).abs()
                < 1e-3
                && (x[1] - 2.0 * far).abs() < 1e-3),
            1.0
        );
    }
}

#[test]
fn collinear_points_stay_on_their_line() {
    let line = |length: f64| {
        cloud(
            3,
            (0..3000)
                .flat_map(|i| [1.0, 2.0, -1.0].map(|axis| axis * length * f64::from(i) / 3000.0)),
        )
    };

    for (method, thickness) in METHODS.into_iter().zip([0.05, 0.2, 0.01]) {
        let found = samples(&solve(&evenly([line(1.0), line(3.0)]), method));
        assert!(
            share(&found, |x| (x[0] + x[2]).abs() < thickness) > 0.99,
            "{method:?}"
        );
        assert_near(found.moments().variance(), 6.0 * 4.0 / 12.0, 0.05);
    }
}

#[test]
fn inputs_and_points_of_weight_zero_change_nothing() {
    let plain = scatter(2, 500, 0, |_, u| u);
    let padded = Points::new(2, [plain.points().values(), &[1e6, 1e6]].concat()).unwrap();
    let padded = Cloud::weighted(padded, [vec![2.0; 500], vec![0.0]].concat()).unwrap();
    let with_zeros = solve(
        &problem([
            (0.0, Measure::Cloud(cloud(2, [-9e9, 0.0]))),
            (5.0, Measure::Cloud(padded)),
        ]),
        Method::Neural,
    );

    assert_eq!(
        samples(&with_zeros),
        samples(&solve(&evenly([plain]), Method::Neural))
    );
    assert_eq!(with_zeros.provenance().inputs[0].distance, None);
}

/// A tenth is far in both inputs, and a fifth is far in only one, so it lands halfway.
#[test]
fn far_clusters_of_unequal_mass_keep_their_shares() {
    let clusters = |far: usize| {
        cloud(
            2,
            scatter(2, 5000, far as u64, |_, u| u)
                .points()
                .values()
                .iter()
                .enumerate()
                .map(|(index, u)| {
                    u + if index % 2 == 0 && index / 2 < far {
                        100.0
                    } else {
                        0.0
                    }
                }),
        )
    };

    let problem = evenly([clusters(500), clusters(1500)]);
    for method in [Method::Neural, Method::Grid] {
        let found = samples(&solve_with(&problem, method, |settings| {
            *settings = Settings::new(method, Preset::Default, &problem)
        }));
        for (centre, mass) in [(0.5, 0.7), (50.5, 0.2), (100.5, 0.1)] {
            assert_near(share(&found, |x| (x[0] - centre).abs() < 3.0), mass, 0.005);
        }
    }
}

#[test]
fn scaling_and_shifting_the_inputs_scales_and_shifts_the_answer() {
    for (scale, shift) in [(1e-6, 0.0), (1e6, 0.0), (1.0, 1e9)] {
        let input = |width: f64| {
            cloud(
                2,
                (0..4900)
                    .flat_map(|i| [i % 70, i / 70])
                    .map(|step| shift + scale * width * (f64::from(step) + 0.5) / 70.0),
            )
        };

        for method in METHODS {
            let found = samples(&solve(&evenly([input(1.0), input(3.0)]), method));
            assert_near((found.moments().mean()[1] - shift) / scale, 1.0, 0.01);
            assert_near(
                found.moments().variance() / scale / scale,
                2.0 * 4.0 / 12.0,
                0.015,
            );
        }
    }
}

#[test]
fn few_points_in_many_dimensions_keep_their_mean_and_variance() {
    let input = scatter(12, 100, 0, |_, u| u);
    let exact = input.moments();
    let found = solve(&evenly([input]), Method::Neural).moments(&Engine::default());
    assert_near(found.variance() / exact.variance(), 1.0, 0.07);
    (0..12).for_each(|axis| assert_near(found.mean()[axis], exact.mean()[axis], 0.03));
}

#[test]
fn long_tails_and_an_outlier_leave_the_quantiles_in_place() {
    let incomes = |seed: u64| {
        let mut rng = Seed(seed).rng();
        cloud(1, (0..4000).map(|_| (10.0 + 2.0 * normal(&mut rng)).exp()))
    };
    let scores = scatter(1, 1000, 0, |_, u| 500.0 + 200.0 * u);
    let spoiled = cloud(
        1,
        scores.points().values()[1..]
            .iter()
            .copied()
            .chain([999_999.0]),
    );

    for (inputs, tolerance) in [([incomes(1), incomes(2)], 0.08), ([scores, spoiled], 0.005)] {
        let [a, b] = inputs.each_ref().map(|input| sorted(input, 0));
        for method in [Method::Neural, Method::Grid] {
            let found = sorted(&samples(&solve(&evenly(inputs.clone()), method)), 0);
            let at = |values: &[f64], level: f64| values[(level * values.len() as f64) as usize];
            assert!(
                found[0] >= 0.499 * (a[0] + b[0]),
                "{method:?}: {}",
                found[0]
            );

            for level in [0.1, 0.25, 0.5, 0.75, 0.9] {
                assert_near(
                    2.0 * at(&found, level) / (at(&a, level) + at(&b, level)),
                    1.0,
                    tolerance,
                );
            }
        }
    }
}

#[test]
fn sharp_peaks_stay_sharp() {
    let spectrum = |peaks: [f64; 2]| {
        let height = |cell: i32| {
            peaks
                .iter()
                .map(|peak| (-0.5 * (f64::from(cell) + 0.5 - peak).powi(2)).exp())
                .sum()
        };

        let lattice = Lattice::new(
            Bounds {
                lower: vec![0.0],
                upper: vec![1000.0],
            },
            vec![1000],
        )
        .unwrap();
        (
            1.0,
            Measure::Histogram(Histogram::new(lattice, (0..1000).map(height).collect()).unwrap()),
        )
    };

    for method in [Method::Neural, Method::Grid] {
        let found = samples(&solve(
            &problem([spectrum([100.0, 700.0]), spectrum([200.0, 900.0])]),
            method,
        ));
        for centre in [150.0, 800.0] {
            // Two deviations of each peak hold 95% of its half.
            assert_near(share(&found, |x| (x[0] - centre).abs() < 2.0), 0.47, 0.02);
        }
    }
}

#[test]
fn every_column_keeps_its_own_scale() {
    let scales = [1e5, 10.0, 1e-3];
    let inputs = [1.0, 3.0].map(|size| {
        scatter(3, 4000, size as u64, |axis, u| {
            scales[axis] * (2.0 + size * u)
        })
    });

    assert_eq!(evenly(inputs.clone()).faint_axes(), [1, 2]);
    for method in METHODS {
        // Exact transport pairs these rows by the first column alone, which narrows the others.
        let plain = (
            evenly(inputs.clone()),
            if method == Method::Gaussian {
                0.02
            } else {
                0.25
            },
        );

        for (problem, tolerance) in [
            plain,
            (evenly(inputs.clone()).standardised().unwrap(), 0.04),
        ] {
            let model = solve_with(&problem, method, |settings| settings.grid = 24);
            let found = samples(&model).moments();
            for (axis, scale) in scales.into_iter().enumerate() {
                assert_near(found.mean()[axis] / scale, 3.0, 0.04);
                assert_near(
                    (3.0 * found.covariance()[4 * axis]).sqrt() / scale,
                    1.0,
                    tolerance,
                );
            }

            let middle = Points::new(3, scales.map(|scale| 3.0 * scale).into()).unwrap();
            assert_near(
                model.log_density(&middle, &Engine::default()).unwrap()[0],
                -(8e3f64).ln(),
                1.3,
            );
        }
    }
}

/// The barycenter has mean 2.5 and deviation 2, so its own points have a known mean log-density.
#[test]
fn small_samples_give_a_density_that_new_points_fit() {
    for (dim, count) in [(1, 60), (2, 300), (3, 300)] {
        let inputs = [
            normals(dim, count, 0, 0.0, 1.0),
            normals(dim, count, 1, 5.0, 3.0),
        ];
        let model = solve(&evenly(inputs), Method::Neural);
        assert!(model.provenance().converged);

        let new = normals(dim, 1000, 2, 2.5, 2.0);
        let found = model.log_density(new.points(), &Engine::default()).unwrap();
        let truth = |row: &[f64]| -> f64 {
            let axis = |x: &f64| -(x - 2.5).powi(2) / 8.0 - (8.0 * std::f64::consts::PI).ln() / 2.0;
            row.iter().map(axis).sum()
        };
        let rows = new.points().rows().zip(found);
        let ratios = cloud(1, rows.map(|(row, h)| (h - truth(row)).max(-100.0)));
        assert_near(sorted(&ratios, 0)[500], 0.0, 0.5);
    }
}
