//! Distances, and models as cells or as a few points, against closed forms.

use crate::support::*;
use frbary_nn::{
    Bounds, Cloud, Engine, Gaussian, Histogram, Lattice, Measure, Method, Seed, distance,
    distance_between,
};

fn between(a: &Measure, b: &Measure) -> f64 {
    distance_between(a, b, &Engine::default()).unwrap()
}

#[test]
fn small_clouds_are_paired_in_the_best_of_all_orders() {
    for (dim, seed) in [(1, 0), (2, 1), (7, 2)] {
        let [a, b] = [0, 10].map(|side| scatter(dim, 5, seed + side, |_, u| 3.0 * u));
        let cost = |code: usize| {
            let order: [usize; 5] = std::array::from_fn(|row| code / 5usize.pow(row as u32) % 5);
            let paired = cloud(
                dim,
                order.iter().flat_map(|&row| b.points().row(row).to_vec()),
            );
            let gaps = a
                .points()
                .values()
                .iter()
                .zip(paired.points().values())
                .map(|(x, y)| (x - y).powi(2));
            (0..5)
                .all(|row| order.contains(&row))
                .then(|| gaps.sum::<f64>() / 5.0)
        };
        let least = (0..3125).filter_map(cost).fold(f64::MAX, f64::min);
        assert_near(distance(&a, &b).unwrap(), least.sqrt(), 1e-5);
    }
}

/// Along each axis, `u` lies a mean square of 1/30 from `u^2`. Of that, all but 0.0016 is in the moments.
#[test]
fn large_samples_give_the_distance_between_their_distributions() {
    for dim in [2, 8] {
        let flat = scatter(dim, 12_000, 0, |_, u| u);
        let exact = (dim as f64 / 30.0).sqrt();
        assert_near(
            distance(&flat, &scatter(dim, 12_000, 1, |_, u| u * u)).unwrap(),
            exact,
            0.03 * exact,
        );
        // In 8 dimensions, exact transport between these two samples would give about 0.3.
        assert_near(
            distance(&flat, &scatter(dim, 12_000, 2, |_, u| u)).unwrap(),
            0.0,
            0.06,
        );
    }
}

/// A uniform variable of variance 1 lies a mean square of `2 - 2 sqrt(3 / pi)` from a normal one.
#[test]
fn shapes_count_where_the_moments_agree() {
    let side = 12f64.sqrt();
    let bell = Measure::Gaussian(Gaussian::new(&[0.0; 2], &[1.0, 0.0, 0.0, 1.0]).unwrap());
    let bounds = Bounds {
        lower: vec![-0.5 * side; 2],
        upper: vec![0.5 * side; 2],
    };
    let cells =
        Histogram::new(Lattice::new(bounds, vec![40; 2]).unwrap(), vec![1.0; 1600]).unwrap();
    let exact = (4.0 - 4.0 * (3.0 / std::f64::consts::PI).sqrt()).sqrt();
    for square in [
        Measure::Histogram(cells),
        Measure::Cloud(scatter(2, 40_000, 0, |_, u| side * (u - 0.5))),
    ] {
        assert_near(between(&square, &bell), exact, 0.015);
    }
}

/// The best four points for a uniform distribution are the middles of its quarters.
#[test]
fn a_model_gives_its_best_points_its_cells_and_its_distance() {
    let engine = Engine::default();
    let inputs = [
        scatter(1, 20_000, 0, |_, u| 2.0 * u),
        scatter(1, 20_000, 1, |_, u| 4.0 + 6.0 * u),
    ];
    for method in [Method::Neural, Method::Grid] {
        let model = solve(&evenly(inputs.clone()).standardised().unwrap(), method);
        let points = model.quantise(4, Seed(0), &engine).unwrap();
        for (found, wanted) in sorted(&points, 0).into_iter().zip([2.5, 3.5, 4.5, 5.5]) {
            assert_near(found, wanted, 0.05);
        }
        assert!(
            points
                .masses()
                .iter()
                .all(|mass| (mass - 0.25).abs() < 0.015)
        );

        let measure = model.to_measure(Seed(0), &engine).unwrap();
        assert_near(
            between(&measure, &Measure::Cloud(inputs[0].clone())),
            (28.0f64 / 3.0).sqrt(),
            0.03,
        );

        assert_eq!(model.grid().is_some(), method == Method::Grid);
        if let Some(grid) = model.grid() {
            let cells = Cloud::weighted(
                cloud(1, grid.axes().remove(0)).points().clone(),
                grid.masses,
            )
            .unwrap();
            assert_near(
                distance(&cells, &scatter(1, 50_000, 2, |_, u| 2.0 + 4.0 * u)).unwrap(),
                0.0,
                0.03,
            );
        }
    }
}

#[test]
fn spikes_that_meet_between_cells_share_them() {
    let spike = |cell: usize| {
        let lattice = Lattice::new(
            Bounds {
                lower: vec![0.0; 2],
                upper: vec![12.0; 2],
            },
            vec![12; 2],
        )
        .unwrap();
        (
            1.0,
            Measure::Histogram(
                Histogram::new(
                    lattice,
                    (0..144).map(|own| f64::from(own == cell)).collect(),
                )
                .unwrap(),
            ),
        )
    };
    let model = solve(&problem([spike(12 + 2), spike(8 * 12 + 10)]), Method::Grid);
    let grid = model.grid().unwrap();
    assert!(model.provenance().converged && grid.shape() == [12, 12]);
    for cell in [4 * 12 + 6, 5 * 12 + 6] {
        assert_near(grid.masses[cell], 0.5, 0.02);
    }
}

/// Far points pair off among themselves, so brute force is needed only for the near ones.
#[test]
fn a_far_outlier_costs_no_precision_at_any_scale() {
    let mut orders = vec![Vec::new()];
    for row in 0..6 {
        let inserted =
            |order: &Vec<usize>, at: usize| [&order[..at], &[row], &order[at..]].concat();
        orders = Vec::from_iter(
            orders
                .iter()
                .flat_map(|order| (0..=row).map(move |at| inserted(order, at))),
        );
    }
    for (seed, far) in (0..).zip([1e2, 1e4, 1e6, 1e8, 1e10]) {
        for unit in [1e-30, 1.0, 1e30] {
            let [a, b] = [0, 10].map(|side| scatter(2, 6, seed + side, |_, u| unit * u));
            let cost = |order: &Vec<usize>| {
                let paired = cloud(
                    2,
                    order.iter().flat_map(|&row| b.points().row(row).to_vec()),
                );
                12.0 * root_mean_square(a.points(), paired.points()).powi(2)
            };
            let least = orders.iter().map(cost).fold(f64::MAX, f64::min);
            let outliers = [far * unit, 0.0, 0.0, -far * unit / 30.0];
            let first = cloud(2, a.points().values().iter().copied().chain(outliers));
            let second = cloud(2, outliers.iter().chain(b.points().values()).copied());
            assert_near(
                distance(&first, &second).unwrap() / (least / 8.0).sqrt(),
                1.0,
                1e-9,
            );
        }
    }

    let [a, b] = [0, 1].map(|seed| normals(3, 199, seed, 0.0, 1.0));
    let with_outlier =
        |own: &Cloud| cloud(3, own.points().values().iter().copied().chain([1e6; 3]));
    let wanted = distance(&a, &b).unwrap() * 0.995f64.sqrt();
    assert_near(
        distance(&with_outlier(&a), &with_outlier(&b)).unwrap(),
        wanted,
        1e-4,
    );
}

/// 38% and 55% of the days are dry, and the others' rain is even up to 1 and up to 3.
#[test]
fn dry_days_stay_an_atom_of_the_samples_and_of_the_exact_quantiles() {
    let rain = |dry: f64, most: f64, u: f64| most * (u - dry).max(0.0) / (1.0 - dry);
    let days = |dry: f64, most: f64| {
        cloud(
            1,
            (0..2000).map(|day| rain(dry, most, (f64::from(day) + 0.5) / 2000.0)),
        )
    };
    let engine = Engine::default();
    for method in [Method::Neural, Method::Grid] {
        let model = solve(&evenly([days(0.38, 1.0), days(0.55, 3.0)]), method);
        let model = frbary_nn::Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
        assert_near(share(&samples(&model), |x| x[0] == 0.0), 0.38, 0.005);

        let wanted = 0.5 * (rain(0.38, 1.0, 0.8) + rain(0.55, 3.0, 0.8));
        let found = model.quantile(&[0.0, 0.38, 0.8], &engine).unwrap();
        assert_eq!(found[..2], [0.0, 0.0]);
        assert_near(found[2], wanted, 2e-3);
        let levels = model.cdf(&[-1.0, 0.0, wanted, 9.0], &engine).unwrap();
        for (found, wanted) in levels.into_iter().zip([0.0, 0.38, 0.8, 1.0]) {
            assert_near(found, wanted, 1e-3);
        }
        assert!(model.quantile(&[1.5], &engine).is_err());
    }
}
