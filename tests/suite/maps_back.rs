//! Maps from the barycenter back to an input, and so from one input to another.

use crate::support::*;
use frbary_nn::{
    Cloud, Engine, MapKind, MapOptions, Measure, Method, Model, Points, Preset, Seed, Settings,
};

fn maps_of(inputs: [Cloud; 2], kind: MapKind) -> Model {
    let problem = evenly(inputs);
    let mut settings = Settings::new(Method::Neural, Preset::Default, &problem);
    (settings.maps, settings.map_steps) = (Some(kind), 300);
    frbary_core::fit_maps(
        &problem,
        settings,
        Seed(0),
        Engine::default(),
        None,
        &mut |_| {},
    )
    .unwrap()
}

/// The mean squared miss, as a share of the variance of what is `wanted`.
fn unexplained(found: &Points, wanted: &Cloud) -> f64 {
    let each = root_mean_square(found, wanted.points()).powi(2);
    each * found.dim() as f64 / wanted.moments().variance()
}

#[test]
fn every_kind_of_map_takes_new_rows_back_and_across() {
    type Change = fn(f64) -> f64;
    let straight: Change = |x| 3.0 + 2.0 * x;
    let bent: Change = |x| x + (2.0 * x).tanh();
    for (kind, change, has_clusters) in [
        (MapKind::Linear, straight, false),
        (MapKind::Columns, bent, false),
        (MapKind::Mixture, straight, true),
        (MapKind::Cells, bent, false),
        (MapKind::Ridges, bent, false),
        (MapKind::Neural, bent, false),
    ] {
        let draw = |seed: u64| {
            let rows = normals(2, 12_000, seed, 0.0, 1.0);
            let offset = |index: usize| {
                if has_clusters && index.is_multiple_of(4) {
                    12.0
                } else {
                    0.0
                }
            };
            let values = rows.points().values().iter().enumerate();
            cloud(2, values.map(|(index, x)| x + offset(index)))
        };
        let model = maps_of([draw(0), changed(&draw(1), change)], kind);
        assert_eq!(model.map_verdict(0).unwrap().kind, kind);
        let rows = draw(2);
        let images = model.map_of(0).unwrap().apply(rows.points()).unwrap();
        let home = unexplained(&model.map_to(&images, 0).unwrap(), &rows);
        let across = unexplained(&model.map_to(&images, 1).unwrap(), &changed(&rows, change));
        assert!(home < 0.003 && across < 0.015, "{kind}: {home}, {across}");
    }
}

#[test]
fn every_destination_of_a_tie_gives_it_back_and_a_flat_gives_its_middle() {
    let floored = cloud(1, (0..1000).map(|row| f64::from((row - 400).max(0))));
    let even = cloud(1, (0..1000).map(f64::from));
    let model = maps_of([floored.clone(), even.clone()], MapKind::Columns);
    let mut options = MapOptions::default();
    options.split_ties = Some(Seed(0));
    let images = model
        .map_of(0)
        .unwrap()
        .apply_with(floored.points(), options)
        .unwrap();
    assert!(root_mean_square(&model.map_to(&images, 0).unwrap(), floored.points()) < 1e-6);

    let map = frbary_nn::TransportMap::new(&even, &floored).unwrap();
    let back = map
        .invert(&Points::new(1, vec![0.0, 100.0]).unwrap())
        .unwrap();
    assert_near(back.values()[0], 200.0, 2.0);
    assert_near(back.values()[1], 500.0, 2.0);
}

#[test]
fn maps_of_earlier_releases_go_back_too() {
    for name in [
        "v2-line",
        "v2-neural",
        "v2-gaussian",
        "v2-maps",
        "v3-columns",
        "v3-mixture",
        "v3-cells",
        "v4-neural",
        "v4-shares",
    ] {
        let model = Model::from_bytes(&fixture(&format!("{name}.safetensors"))).unwrap();
        let moments = Measure::Gaussian(model.moments(&Engine::default()));
        let drawn = model.try_sample(500, Seed(0), &Engine::default());
        let mut points = drawn.unwrap_or_else(|_| moments.thin(500, Seed(0)).points().clone());
        if name == "v3-cells" {
            // It has two clusters, and no rows in the gap between them.
            points =
                points.select((0..500).filter(|&row| !(1.0..8.0).contains(&points.row(row)[0])));
        }
        let rows = Cloud::uniform(model.map_to(&points, 0).unwrap()).unwrap();
        let images = model.map_of(0).unwrap().apply(rows.points()).unwrap();
        let missed = unexplained(&model.map_to(&images, 0).unwrap(), &rows);
        assert!(missed < 0.003, "{name}: {missed}");
    }
    let first = Model::from_bytes(&fixture("v1-neural.safetensors")).unwrap();
    let refusal = first.map_to(&Points::zeros(1, first.dim()), 0).unwrap_err();
    assert!(refusal.to_string().contains("stores no maps"));
}

/// Site `b` is `a` doubled in the label B, and shifted by 50 in T. So its overall shift takes its B below zero.
#[test]
fn onto_sends_every_group_to_one_within_its_labels() {
    let desk = Desk::new();
    let mut table = String::from("site,type,level\n");
    for row in 0..400 {
        let x = f64::from(row) / 40.0 + 0.001;
        table += &format!(
            "a,B,{x}\nb,B,{}\na,T,{}\nb,T,{}\n",
            2.0 * x,
            x + 30.0,
            x + 80.0
        );
    }
    desk.write("cells.csv", &table);
    desk.run("average cells.csv --by site --within type --maps-only -o out");
    let levels = |text: &str| -> Vec<f64> {
        let lines = text.lines().skip(1);
        lines
            .map(|line| line.rsplit(',').next().unwrap().parse().unwrap())
            .collect()
    };
    for strength in [1.0, 0.5] {
        desk.run(&format!(
            "map cells.csv --to out/barycenter.safetensors --by site --onto b --strength {strength} -o moved.csv"
        ));
        let (given, found) = (levels(&table), levels(&desk.text("moved.csv")));
        for (given, found) in given.chunks(2).zip(found.chunks(2)) {
            assert_near(found[0], given[0] + strength * (given[1] - given[0]), 0.02);
            assert_eq!(found[1], given[1]);
        }
    }
}
