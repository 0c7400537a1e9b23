//! Shapes that no linear map relates, where summaries cannot resolve transport.

use crate::support::*;
use frbary_nn::job::{self, Config, Event, Stage};
use frbary_nn::{Cancel, Cloud, Engine, Method, Model, Points, Seed};

/// Quantile functions of unit range. Their barycenter's is their mean.
fn flat(u: f64) -> f64 {
    u
}

fn skewed(u: f64) -> f64 {
    u * (0.25 + 0.75 * u * u)
}

/// The squared error of `moved` flat rows, as a share of the barycenter's variance.
fn map_error(rows: &Cloud, moved: &Points) -> f64 {
    let truth = cloud(
        6,
        rows.points()
            .values()
            .iter()
            .map(|&u| 0.5 * (flat(u) + skewed(u))),
    );

    let squares = truth
        .points()
        .values()
        .iter()
        .zip(moved.values())
        .map(|(a, b)| (a - b).powi(2));
    squares.sum::<f64>() / moved.len() as f64 / truth.moments().variance()
}

#[test]
fn unlike_shapes_get_their_true_barycenter_and_maps() {
    let problem = evenly([
        scatter(6, 30_000, 0, |_, u| flat(u)),
        scatter(6, 30_000, 1, |_, u| skewed(u)),
    ]);
    let model = solve(&problem, Method::Neural);
    assert!(model.provenance().converged);
    let found = samples(&model);
    for axis in 0..6 {
        assert_near(
            quantile_error(&found, axis, |u| 0.5 * (flat(u) + skewed(u))),
            0.0,
            0.01,
        );
    }

    let rows = scatter(6, 8000, 2, |_, u| u);
    let loaded = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    assert_eq!(loaded, model);
    let fitted = model
        .fit_map(&rows, Seed(0), &Engine::default(), &mut |_, _| {})
        .unwrap();
    for (map, most) in [(loaded.map_of(0).unwrap(), 0.003), (&fitted, 0.006)] {
        assert_near(
            map_error(&rows, &map.apply(rows.points()).unwrap()),
            0.0,
            most,
        );
    }

    // Linear maps are far worse, and the check says so.
    let linear = solve_with(&problem, Method::Neural, |settings| settings.map_steps = 0);
    assert!(
        map_error(
            &rows,
            &linear.map_of(0).unwrap().apply(rows.points()).unwrap()
        ) > 0.015
    );
    assert!(!linear.provenance().converged);
}

/// The fixture was trained on 30,000 flat rows and as many skewed ones.
#[test]
fn a_released_model_keeps_its_chart_and_learned_maps() {
    let model = Model::from_bytes(&fixture("v2-maps.safetensors")).unwrap();
    let error = quantile_error(&samples(&model), 0, |u| 0.5 * (flat(u) + skewed(u)));
    assert_near(error, 0.0, 0.01);

    let rows = scatter(6, 1000, 2, |_, u| u);
    let moved = model.map_of(0).unwrap().apply(rows.points()).unwrap();
    assert_near(map_error(&rows, &moved), 0.0, 0.003);
}

#[test]
fn few_rows_get_linear_maps_and_a_small_file_keeps_its_spread() {
    let sized = |size: f64| normals(10, 300, size as u64, 0.0, size);
    for method in [Method::Neural, Method::Gaussian] {
        let model = solve(&evenly([sized(1.0), sized(2.0)]), method);
        let line =
            Points::new(10, [0.0, 1.0, 2.0].iter().flat_map(|&x| [x; 10]).collect()).unwrap();
        let moved = model.map_of(0).unwrap().apply(&line).unwrap();
        (0..10).for_each(|axis| {
            assert_near(
                moved.row(0)[axis] + moved.row(2)[axis],
                2.0 * moved.row(1)[axis],
                1e-4,
            )
        });

        let other = sized(5.0);
        let map = model
            .fit_map(&other, Seed(0), &Engine::default(), &mut |_, _| {})
            .unwrap();
        let spread = Cloud::uniform(map.apply(other.points()).unwrap())
            .unwrap()
            .moments()
            .variance();
        assert_near((spread / 10.0).sqrt(), 1.5, 0.06);
    }
}

#[test]
fn training_the_maps_resumes_to_the_unbroken_result() {
    let desk = Desk::new();
    for (name, quantile) in [("a.csv", flat as fn(f64) -> f64), ("b.csv", skewed)] {
        let rows = turned(&scatter(6, 4000, name.as_bytes()[0].into(), |_, u| {
            quantile(u)
        }));
        desk.write(
            name,
            rows.points()
                .rows()
                .map(|row| format!("{row:?}\n").replace(['[', ']'], ""))
                .collect::<String>(),
        );
    }

    let solver = "solver = { map_steps = 300, start_steps = 50, start_stages = 2, iterations = 2, buffer = 4096 }";
    desk.write("job.toml", format!("{solver}\noutput.checkpoint_seconds = 0\n[[input]]\npath = 'a.csv'\n[[input]]\npath = 'b.csv'"));
    let config = Config::load(&desk.path("job.toml")).unwrap();
    let unbroken = job::train(&config, &Engine::default(), false, &mut |_| {}).unwrap();

    let cancel = Cancel::default();
    let engine = Engine::default().with_cancel(cancel.clone());
    let mut stop = |event: Event| {
        if let Event::Progress {
            stage: Stage::Mapping,
            done: 60,
            ..
        } = event
        {
            cancel.cancel();
        }
    };

    assert!(job::train(&config, &engine, false, &mut stop).is_err());
    let mut first = None;
    let resumed = job::train(&config, &Engine::default(), true, &mut |event| {
        if let Event::Progress {
            stage: Stage::Mapping,
            done,
            ..
        } = event
        {
            first.get_or_insert(done);
        }
    });
    assert!(first == Some(75) && resumed.unwrap() == unbroken);
}
