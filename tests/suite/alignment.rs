//! Maps on tables with ties, floors and clusters, and what a run says of them.

use crate::support::*;
use frbary_nn::job::{self, Config};
use frbary_nn::rand::RngExt;
use frbary_nn::{
    Cloud, Engine, MapKind, MapOptions, Measure, Method, Model, Points, Problem, Seed,
};

/// A model of maps only, which must survive its file.
fn aligned(problem: Problem) -> Model {
    let mut config = Config::default();
    config.maps_only = true;
    let model = job::solve(problem, &config, &Engine::default(), &mut |_| {}).unwrap();
    assert_eq!(
        Model::from_bytes(&model.to_bytes().unwrap()).unwrap(),
        model
    );
    model
}

fn moved(model: &Model, input: usize, rows: &Cloud, split_ties: Option<u64>) -> Cloud {
    let mut options = MapOptions::default();
    options.split_ties = split_ties.map(Seed);
    Cloud::uniform(
        model
            .map_of(input)
            .unwrap()
            .apply_with(rows.points(), options)
            .unwrap(),
    )
    .unwrap()
}

fn kind(model: &Model) -> (MapKind, bool) {
    let verdict = model.map_verdict(0).unwrap();
    (verdict.kind, verdict.then_columns)
}

/// Normal pairs of this correlation, through `change(axis, x)`.
fn correlated(correlation: f64, seed: u64, change: impl Fn(usize, f64) -> f64) -> Cloud {
    let plain = normals(2, 6000, seed, 0.0, 1.0);
    let second = |row: &[f64]| correlation * row[0] + (1.0 - correlation.powi(2)).sqrt() * row[1];
    cloud(
        2,
        plain
            .points()
            .rows()
            .flat_map(|row| [change(0, row[0]), change(1, second(row))]),
    )
}

#[test]
fn on_a_line_the_map_is_the_exact_average_of_quantiles() {
    let inputs = [
        scatter(1, 3001, 0, |_, u| u.powi(9)),
        normals(1, 3001, 1, 5.0, 2.0),
    ];
    let [a, b] = inputs.each_ref().map(|input| sorted(input, 0));
    let weighted = [0.25, 0.75]
        .into_iter()
        .zip(inputs.clone().map(Measure::Cloud));
    let model = solve(&problem(weighted), Method::Grid);
    let truth = cloud(1, a.iter().zip(&b).map(|(a, b)| 0.25 * a + 0.75 * b));
    for (input, rows) in [a, b].into_iter().enumerate() {
        let found = moved(&model, input, &cloud(1, rows), None);
        assert_near(root_mean_square(found.points(), truth.points()), 0.0, 1e-12);
    }

    // A map that is fitted later aims at the same quantiles, and not at the grid's samples.
    let other = cloud(1, (0..3001).map(f64::from));
    let fitted = model.fit_map(&other, Seed(0), &Engine::default(), &mut |_, _| {});
    let found = fitted.unwrap().apply(other.points()).unwrap();
    assert_near(root_mean_square(&found, truth.points()), 0.0, 1e-12);
}

#[test]
fn zeros_stay_zero_and_split_ties_make_the_groups_alike() {
    let gains =
        |zeros: f64, seed: u64| scatter(1, 8000, seed, move |_, u| 7919.0 * (u - zeros).max(0.0));
    let model = aligned(
        evenly([gains(0.9, 0), gains(0.7, 1)])
            .standardised()
            .unwrap(),
    );
    for (input, zeros) in [0.9, 0.7].into_iter().enumerate() {
        let rows = gains(zeros, 2);
        let is_zero = |x: &[f64]| x[0] == 0.0;
        assert_eq!(
            share(&moved(&model, input, &rows, None), is_zero),
            share(&rows, is_zero)
        );

        let split = moved(&model, input, &rows, Some(3));
        assert_near(share(&split, is_zero), 0.7, 0.02);
        let truth = |u: f64| 0.5 * 7919.0 * ((u - 0.9).max(0.0) + (u - 0.7).max(0.0));
        assert_near(quantile_error(&split, 0, truth), 0.0, 30.0);
        assert_eq!(split, moved(&model, input, &rows, Some(3)));
        assert_eq!(split == moved(&model, input, &rows, Some(4)), input == 1);
    }

    let gaps = model.map_verdict(0).unwrap().gaps.unwrap();
    assert_near(gaps.before, 0.2, 0.03);
    assert_near(gaps.with_ties, 0.2, 0.03);
    assert!(gaps.passes() && gaps.is_held_by_ties() && gaps.after < 0.04);
}

#[test]
fn the_kind_that_suits_the_groups_wins() {
    let same = |_: usize, x: f64| x;
    let skewed = |_: usize, x: f64| (0.6 * x).exp();
    let [flat, bent] =
        [1, 3].map(|power| turned(&scatter(5, 8000, power as u64, |_, u| u.powi(power))));
    let ring = scatter(2, 6000, 0, |_, u| u);
    let ring = ring.points().rows().flat_map(|u| {
        let (sin, cos) = (std::f64::consts::TAU * u[0]).sin_cos();
        [(1.0 + 0.2 * u[1]) * cos, (1.0 + 0.2 * u[1]) * sin]
    });

    for (inputs, wanted) in [
        (
            [correlated(0.7, 0, same), correlated(-0.5, 1, same)],
            MapKind::Linear,
        ),
        (
            [correlated(0.6, 2, same), correlated(0.6, 3, skewed)],
            MapKind::Columns,
        ),
        ([cloud(2, ring), correlated(0.0, 4, same)], MapKind::Neural),
        ([flat, bent], MapKind::Ridges),
    ] {
        let model = aligned(evenly(inputs));
        assert_eq!(kind(&model).0, wanted);
        let gaps = model.map_verdict(0).unwrap().gaps.unwrap();
        assert!(
            gaps.passes() && gaps.before > gaps.allowed,
            "{wanted}: {gaps:?}"
        );
    }
}

#[test]
fn a_floor_holds_while_the_correlations_are_made_alike() {
    let floored = |axis: usize, x: f64| if axis == 0 { (x - 0.3).max(0.0) } else { x };
    let inputs = [correlated(0.6, 0, floored), correlated(-0.2, 1, floored)];
    let model = aligned(evenly(inputs.clone()));
    let [a, b] = [0, 1].map(|input| {
        let rows = inputs[input].points();
        let found = moved(&model, input, &inputs[input], None);
        let pairs = rows.rows().zip(found.points().rows());
        assert!(
            pairs
                .clone()
                .all(|(x, y)| y[0] >= 0.0 && (x[0] > 0.0 || y[0] == 0.0))
        );
        moved(&model, input, &inputs[input], Some(0))
            .moments()
            .covariance()[1]
    });
    // They were 0.23 and -0.08.
    assert_near(a, b, 0.04);
}

/// Rows of three clusters with these shares, each shifted its own way by `side`.
fn clusters(dim: usize, shares: [f64; 2], side: f64, seed: u64) -> Cloud {
    let mut rng = Seed(seed).rng();
    let mut values = Vec::new();
    for _ in 0..4000 {
        let level: f64 = rng.random();
        let cluster = usize::from(level > shares[0]) + usize::from(level > shares[0] + shares[1]);
        for axis in 0..dim {
            let centre = if axis == 0 {
                20.0 * cluster as f64
            } else {
                0.0
            };
            let shift = if axis == 1 {
                [2.0, -3.0, 1.0][cluster]
            } else {
                0.0
            };
            values.push(centre + side * shift + normal(&mut rng));
        }
    }
    cloud(dim, values)
}

#[test]
fn clusters_keep_their_rows_and_their_density_when_shares_differ_only_by_chance() {
    let batch = |side: f64, seed: u64| clusters(6, [0.5, 0.3], side, seed);
    let model = solve(&evenly([batch(1.0, 0), batch(-1.0, 1)]), Method::Neural);
    assert_eq!(
        Model::from_bytes(&model.to_bytes().unwrap()).unwrap(),
        model
    );
    assert!(kind(&model) == (MapKind::Mixture, false) && model.provenance().converged);
    let truth = batch(0.0, 2);
    let found = moved(&model, 0, &batch(1.0, 2), None);
    assert_near(root_mean_square(found.points(), truth.points()), 0.0, 0.07);
    assert_near(
        model.provenance().inputs[0].distance.unwrap(),
        4.9f64.sqrt(),
        0.08,
    );

    let entropy = 3.0 * (1.0 + std::f64::consts::TAU.ln()) + 1.0297;
    let values = model
        .log_density(truth.points(), &Engine::default())
        .unwrap();
    let finite = cloud(1, values.into_iter().filter(|value| value.is_finite()));
    assert_near(finite.moments().mean()[0], -entropy, 0.15);
}

#[test]
fn a_real_difference_in_shares_lands_halfway() {
    let inputs = [
        clusters(3, [0.5, 0.3], 1.0, 0),
        clusters(3, [0.3, 0.5], -1.0, 1),
    ];
    let model = aligned(evenly(inputs.clone()));
    for (input, rows) in inputs.iter().enumerate() {
        let found = moved(&model, input, rows, None);
        for (centre, wanted) in [(0.0, 0.3), (10.0, 0.2), (20.0, 0.3), (40.0, 0.2)] {
            assert_near(
                share(&found, |x| (x[0] - centre).abs() < 4.5),
                wanted,
                0.025,
            );
        }
    }
}

/// One input's two columns are always equal, and the other's always differ.
#[test]
fn tied_rows_of_several_columns_split_along_the_exact_plan() {
    let corners = |second: fn(f64) -> f64| {
        cloud(
            2,
            (0..2000).flat_map(|row| [f64::from(row % 2), second(f64::from(row % 2))]),
        )
    };
    let inputs = [corners(|x| x), corners(|x| 1.0 - x)];
    let model = aligned(evenly(inputs.clone()));
    assert!(model.provenance().converged);
    for (input, rows) in inputs.iter().enumerate() {
        let found = moved(&model, input, rows, Some(0));
        // Every optimal plan moves each row halfway along one side of the square.
        assert_near(
            root_mean_square(found.points(), rows.points()),
            0.125f64.sqrt(),
            0.01,
        );
    }
}

#[test]
fn mapped_rows_keep_to_the_range_and_have_a_density() {
    for (dim, count) in [(1, 40), (3, 200), (7, 60), (7, 3000)] {
        let skewed = |size: f64| {
            changed(&normals(dim, count, size as u64, 0.0, 1.0), |x| {
                (size * x.exp() - 1.0).max(0.0)
            })
        };
        let inputs = [skewed(1.0), skewed(3.0)];
        let model = solve_with(&evenly(inputs.clone()), Method::Neural, |settings| {
            settings.start_steps = 100
        });
        for (input, rows) in inputs.iter().enumerate() {
            let found = moved(&model, input, rows, Some(0));
            assert!(found.points().values().iter().all(|&x| x >= 0.0));
            let values = model
                .log_density(found.points(), &Engine::default())
                .unwrap();
            assert!(
                values.iter().all(|value| value.is_finite()),
                "{dim} by {count}"
            );
        }
    }
}

/// The barycenter's last column is uniform on `[1.5, 2]`.
#[test]
fn a_column_that_is_constant_in_one_input_gets_half_the_others_spread() {
    for (dim, method) in [
        (2, Method::Neural),
        (2, Method::Grid),
        (6, Method::Neural),
        (6, Method::Gaussian),
    ] {
        let last = dim - 1;
        let flat = scatter(dim, 3000, 0, |axis, u| if axis == last { 3.0 } else { u });
        let model = solve(
            &evenly([flat.clone(), scatter(dim, 3000, 1, |_, u| u)]),
            method,
        );
        let deviation = |rows: &Cloud| rows.moments().covariance()[dim * dim - 1].sqrt();
        for found in [samples(&model), moved(&model, 0, &flat, Some(0))] {
            assert_near(deviation(&found), 0.5 / 12f64.sqrt(), 0.012);
        }

        let mut rows = vec![0.5; 2 * dim];
        (rows[last], rows[dim + last]) = (3.0, 3.1);
        let found = model
            .map_of(0)
            .unwrap()
            .apply(&Points::new(dim, rows).unwrap())
            .unwrap();
        assert_near(found.row(0)[last], 1.75, 0.02);
        assert_near(found.row(1)[last], 1.9, 0.11);
        assert_near(found.row(1)[0], 0.5, 0.05);
    }
}

#[test]
fn maps_that_leave_groups_apart_fail_the_run() {
    let inputs = evenly([
        scatter(2, 4000, 0, |_, u| u),
        scatter(2, 4000, 1, |_, u| u.powi(5)),
    ]);
    let model = solve_with(&inputs, Method::Grid, |settings| {
        settings.maps = Some(MapKind::Linear)
    });
    let verdict = model.verdict().unwrap();
    assert!(verdict.density_passes() && !verdict.passes() && !model.provenance().converged);
    assert!(solve(&inputs, Method::Grid).provenance().converged);
}

/// Untrained networks leave the groups apart. Cells would hide that by scrambling the rows.
#[test]
fn groups_are_never_made_alike_by_noise() {
    let inputs = [1, 3].map(|power| turned(&scatter(12, 6000, power as u64, |_, u| u.powi(power))));
    let mut config = Config::default();
    config.maps_only = true;
    config.solver.insert("map_steps".into(), 1.into());
    let model = job::solve(evenly(inputs), &config, &Engine::default(), &mut |_| {}).unwrap();
    assert!(kind(&model).0 != MapKind::Cells && !model.provenance().converged);
}

/// Marks out of five for 6,000 rows of one group and 2,000 of another, and then these `extra` rows.
fn marks(extra: &str) -> String {
    let row = |index: usize| match index % 4 {
        0 => format!("<b>,{}\n", 3 + index / 4 % 3),
        _ => format!("a,{}\n", 1 + index / 4 % 2),
    };
    format!(
        "group,mark\n{}{extra}",
        (0..8000).map(row).collect::<String>()
    )
}

#[test]
fn the_command_line_aligns_groups_and_says_how_well() {
    let desk = Desk::new();
    desk.write("t.csv", marks(""));
    let said = desk.run("average t.csv --by group --weights size --maps-only -o out");
    assert!(
        said.contains("the maps are column by column") && said.contains("from 1.000 to"),
        "{said}"
    );
    assert!(
        said.contains("tied values in column mark") && said.contains("--split-ties"),
        "{said}"
    );
    let described = desk.run("inspect out/barycenter.safetensors");
    assert!(
        described.contains("maps only") && described.contains("0.7500"),
        "{described}"
    );
    let report = desk.text("out/report.html");
    assert!(report.contains("Column mark, after, with ties split") && !report.contains("<b>"));

    let map = "map t.csv --to out/barycenter.safetensors --by group -o m.csv";
    assert!(desk.run(map).contains("--split-ties"));
    assert!(
        desk.text("m.csv")
            .starts_with("group,mark\n<b>,1.5\na,1.5\n")
    );
    desk.run(&format!("{map} --strength 0.5"));
    assert!(
        desk.text("m.csv")
            .starts_with("group,mark\n<b>,2.25\na,1.25\n")
    );
    assert!(!desk.run(&format!("{map} --split-ties")).contains("warning"));
    assert!(desk.text("m.csv").contains("a,1.75\n"));

    desk.refuse(&format!("{map} --strength 2"), &["strength is 2"]);
    desk.refuse(
        "sample out/barycenter.safetensors -n 5",
        &["barycenter.safetensors", "no density"],
    );
    desk.refuse(
        "average warm.png cool.png --maps-only -o photos",
        &["photos"],
    );
}

#[test]
fn tiny_groups_and_ids_are_named() {
    let desk = Desk::new();
    desk.write("t.csv", marks("A,2\n"));
    let said = desk.run("average t.csv --by group --maps-only -o out");
    assert!(
        said.contains("\"A\" (1 row), with 33.3% of the weight"),
        "{said}"
    );

    let ids: String = (0..30).map(|id| format!("p{id},{id}\n")).collect();
    desk.write("t.csv", format!("id,mark\n{ids}"));
    let said = desk.run("average t.csv --by id --maps-only -o out");
    assert!(
        said.contains("look like ids") && said.contains("\"p0\""),
        "{said}"
    );
}
