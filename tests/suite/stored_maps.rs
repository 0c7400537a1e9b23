//! New rows through the maps that a model stores.

use crate::support::*;
use frbary_nn::{Cloud, Measure, Method, Model, Points, TransportMap};

fn stored(model: &Model, input: usize) -> TransportMap {
    let loaded = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    assert_eq!(&loaded, model);
    loaded.map_of(input).unwrap().clone()
}

/// The root mean square miss of `truth(axis, x)`.
fn miss(map: &TransportMap, rows: &Cloud, truth: impl Fn(usize, f64) -> f64) -> f64 {
    let moved = map.apply(rows.points()).unwrap();
    let pairs = rows.points().values().iter().zip(moved.values());
    let squares = pairs
        .enumerate()
        .map(|(index, (&x, y))| (truth(index % moved.dim(), x) - y).powi(2));
    (squares.sum::<f64>() / moved.values().len() as f64).sqrt()
}

/// The barycenter has mean 2.5 and deviation 2. The bounds allow for the chance in the moments.
#[test]
fn few_rows_in_few_dimensions_neither_overfit_nor_clamp_new_ones() {
    for (dim, count) in [(2, 300), (2, 1500), (4, 400)] {
        let inputs = [
            normals(dim, count, 0, 0.0, 1.0),
            normals(dim, count, 1, 5.0, 3.0),
        ];
        let map = stored(&solve(&evenly(inputs), Method::Neural), 0);
        let noise = 2.0 * (dim as f64 / count as f64).sqrt();
        for (deviation, most) in [(1.0, 2.0 * noise), (8.0, 16.0 * noise)] {
            let rows = normals(dim, 2000, 2, 0.0, deviation);
            assert_near(miss(&map, &rows, |_, x| 2.5 + 2.0 * x), 0.0, most);
        }
    }
}

#[test]
fn a_clear_bend_is_kept() {
    let bent = |axis: usize, u: f64| if axis == 0 { u.powi(5) } else { u };
    let inputs = [scatter(2, 1000, 0, |_, u| u), scatter(2, 1000, 1, bent)];
    let problem = evenly(inputs);
    let rows = scatter(2, 2000, 2, |_, u| u);
    let [curved, straight] = [Method::Neural, Method::Gaussian].map(|method| {
        let map = stored(&solve(&problem, method), 0);
        miss(&map, &rows, |axis, u| 0.5 * (u + bent(axis, u)))
    });
    assert!(curved < 0.5 * straight, "{curved} {straight}");
}

#[test]
fn a_level_that_a_column_never_had_follows_the_others() {
    let levels = |axis: usize, u: f64| if axis == 0 { (3.0 * u).floor() } else { u };
    let source = scatter(2, 20_000, 0, levels);
    let target = scatter(2, 20_000, 1, |axis, u| if axis == 0 { 3.0 * u } else { u });
    let moved = TransportMap::new(&source, &target)
        .unwrap()
        .apply(&Points::new(2, vec![4.0, 0.5]).unwrap())
        .unwrap();
    assert_near(moved.row(0)[0], 4.5, 0.4);
    assert_near(moved.row(0)[1], 0.5, 0.1);
}

#[test]
fn an_input_without_weight_goes_all_the_way_in_many_dimensions() {
    let stretched = |axis: usize, u: f64| if axis == 0 { 6.0 * u } else { u };
    let problem = problem([
        (1.0, Measure::Cloud(scatter(6, 3000, 0, |_, u| u))),
        (0.0, Measure::Cloud(scatter(6, 3000, 1, stretched))),
    ]);
    let map = stored(&solve(&problem, Method::Neural), 1);
    let truth = |axis: usize, x: f64| if axis == 0 { x / 6.0 } else { x };
    assert_near(
        miss(&map, &scatter(6, 2000, 2, stretched), truth),
        0.0,
        0.04,
    );
}

#[test]
fn positive_rows_stay_positive_and_a_constant_column_is_only_shifted() {
    let skewed = |seed: u64, size: f64| {
        let logs = normals(2, 300, seed, 0.0, 1.0);
        cloud(2, logs.points().values().iter().map(|x| size * x.exp()))
    };
    let model = solve(&evenly([skewed(0, 1.0), skewed(1, 2.0)]), Method::Neural);
    for (input, size) in [1.0, 2.0].into_iter().enumerate() {
        let moved = stored(&model, input).apply(skewed(input as u64, size).points());
        assert!(moved.unwrap().values().iter().all(|&x| x > 0.0));
    }

    let flat = scatter(2, 300, 0, |axis, u| if axis == 0 { u } else { 0.0 });
    let moved = TransportMap::new(&flat, &scatter(2, 3000, 1, |_, u| u))
        .unwrap()
        .apply(&Points::new(2, vec![0.5, 0.0, 0.5, 1.0]).unwrap())
        .unwrap();
    // The ratio of the two spreads.
    assert_near(moved.row(1)[1] - moved.row(0)[1], 2.0_f64.sqrt(), 0.1);
}

#[test]
fn rows_that_land_far_outside_are_counted() {
    let desk = Desk::new();
    desk.write("a.csv", "0\n1\n2\n3\n");
    desk.write("b.csv", "4\n5\n6\n7\n");
    desk.run("average a.csv b.csv -o out --method gaussian");
    let map = "map new.csv --to out/barycenter.safetensors --as a -o moved.csv";
    desk.write("new.csv", "1\n4\n");
    assert!(!desk.run(map).contains("warning"));
    desk.write("new.csv", "1\n400\n");
    assert!(
        desk.run(map)
            .contains("new.csv: 1 of 2 rows land far outside")
    );
}
