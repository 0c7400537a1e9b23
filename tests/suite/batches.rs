//! Groups that hold different things, few rows, and ties that could give a group away.

use crate::support::*;
use frbary_nn::job::{self, Config, Event};
use frbary_nn::rand::RngExt;
use frbary_nn::{Cloud, Engine, MapOptions, Measure, Model, Points, Problem, Seed};

const MODEL: &str = "out/barycenter.safetensors";
const DIM: usize = 4;

/// Unit normal rows about the `centres`, with so many about each, and then `moved`.
fn batch(centres: &[[f64; DIM]], counts: &[usize], moved: [f64; DIM], seed: u64) -> Cloud {
    let mut rng = Seed(seed).rng();
    let mut values = Vec::new();
    for (centre, &count) in centres.iter().zip(counts) {
        values.extend(
            (0..count * DIM)
                .map(|index| centre[index % DIM] + moved[index % DIM] + normal(&mut rng)),
        );
    }
    cloud(DIM, values)
}

const TYPES: [[f64; DIM]; 3] = [[0.0; DIM], [14.0, 0.0, 0.0, 0.0], [0.0, 18.0, 0.0, 0.0]];

/// The model, and whether the run warned of rows that cross a gap.
fn maps_of(problem: Problem, keep_shares: bool) -> (Model, bool) {
    let mut config = Config::default();
    (config.maps_only, config.keep_shares) = (true, keep_shares);
    let mut has_warned = false;
    let mut listener = |event: Event| has_warned |= matches!(event, Event::SentAcross(_));
    let model = job::solve(
        problem.of_groups(),
        &config,
        &Engine::default(),
        &mut listener,
    )
    .unwrap();
    (model, has_warned)
}

/// How far an input's map is from adding `wanted` to the `rows`.
fn error(model: &Model, input: usize, rows: &Cloud, wanted: [f64; DIM]) -> f64 {
    let found = model.map_of(input).unwrap().apply(rows.points()).unwrap();
    root_mean_square(&found, &rows.points().map(|axis, x| x + wanted[axis]))
}

#[test]
fn every_type_gets_its_batchs_shift_even_one_that_the_other_lacks() {
    for (seed, size) in [(0, 0.0), (2, 1.0), (4, 15.0)] {
        let shift = [0.0, size, -size, 0.0];
        let back = shift.map(|x| -x);
        let inputs = [
            batch(&TYPES, &[1200, 300, 500], shift, seed),
            batch(&TYPES, &[400, 1600, 0], back, seed + 1),
        ];
        let (model, has_warned) = maps_of(evenly(inputs), true);
        assert!(model.provenance().converged && !has_warned);
        assert_near(
            error(&model, 0, &batch(&TYPES, &[100; 3], shift, 9), back),
            0.0,
            0.1,
        );
        assert_near(
            error(&model, 1, &batch(&TYPES, &[100, 100], back, 9), shift),
            0.0,
            0.1,
        );
        let shares = model.shares().unwrap().values();
        assert_eq!(shares.len(), 6);
        for (&found, wanted) in shares.iter().zip([0.15, 0.6, 0.25, 0.8, 0.2, 0.0]) {
            assert_near(found, wanted, 0.002);
        }
        assert_eq!(
            Model::from_bytes(&model.to_bytes().unwrap()).unwrap(),
            model
        );
    }
}

/// Laying one batch's large cluster on the other's would give more rows a counterpart.
#[test]
fn types_that_each_shift_their_own_way_meet_their_own_kind() {
    let shifted = [[0.0, 0.0, 5.0, 0.0], [14.0, 0.0, 0.0, 5.0]];
    let inputs = [
        batch(&TYPES, &[1500, 500], [0.0; DIM], 0),
        batch(&shifted, &[500, 1500], [0.0; DIM], 1),
    ];
    let (model, _) = maps_of(evenly(inputs), true);
    for (first, second) in TYPES.into_iter().zip(shifted) {
        let [here, there] = [(0, first), (1, second)].map(|(input, centre)| {
            model
                .map_of(input)
                .unwrap()
                .apply(cloud(DIM, centre).points())
                .unwrap()
        });
        assert_near(root_mean_square(&here, &there), 0.0, 0.1);
        assert_near(here.row(0)[0], first[0], 0.1);
    }
}

#[test]
fn only_a_run_that_sends_rows_across_a_gap_says_so() {
    for (counts, is_crossing) in [([200, 600], true), ([800, 0], true), ([600, 200], false)] {
        let inputs = [
            batch(&TYPES, &[600, 200], [0.0; DIM], 0),
            batch(&TYPES, &counts, [1.0; DIM], 1),
        ];
        assert_eq!(maps_of(evenly(inputs), false).1, is_crossing, "{counts:?}");
    }
}

#[test]
fn a_few_strays_in_a_gap_do_not_hide_it() {
    let strays = normals(DIM, 24, 2, 0.0, 2.0)
        .points()
        .map(|axis, x| x + 0.5 * TYPES[1][axis]);
    let both = batch(&TYPES, &[400, 400], [0.0; DIM], 0);
    let mixed = cloud(DIM, [both.points().values(), strays.values()].concat());
    assert!(maps_of(evenly([mixed, batch(&TYPES, &[800], [0.0; DIM], 1)]), false).1);
}

/// Site `b` adds 4 to `y`, and 2 more for T cells. Only `a` has NK cells, and each has two odd ones.
fn cells() -> Desk {
    let mut rng = Seed(0).rng();
    let mut text = String::from("site,type,x,y\n");
    for (site, kind, count, x, y) in [
        ("a", "B", 900, 0.0, 0.0),
        ("a", "T", 300, 20.0, 0.0),
        ("a", "<NK>", 300, 40.0, 0.0),
        ("a", "odd", 2, 60.0, 0.0),
        ("b", "B", 375, 0.0, 4.0),
        ("b", "T", 1125, 20.0, 6.0),
        ("b", "odd", 2, 60.0, 5.0),
    ] {
        for _ in 0..count {
            text += &format!(
                "{site},{kind},{},{}\n",
                x + normal(&mut rng),
                y + normal(&mut rng)
            );
        }
    }
    let desk = Desk::new();
    desk.write("cells.csv", text);
    desk.write(
        "new.csv",
        "site,type,x,y\na,B,0,0\nb,B,0,4\na,T,20,0\nb,T,20,6\na,<NK>,40,0\nb,odd,30,5\nb,,30,5\n",
    );
    desk
}

fn column(text: &str, place: usize) -> Vec<f64> {
    let cells = text.lines().filter_map(|line| line.split(',').nth(place));
    cells.filter_map(|cell| cell.parse().ok()).collect()
}

fn assert_shares_of_samples(desk: &Desk) {
    let x = column(&desk.run(&format!("sample {MODEL} -n 8000")), 0);
    for (centre, wanted) in [(0.0, 0.425), (20.0, 0.475), (40.0, 0.1)] {
        let near = x.iter().filter(|x| (*x - centre).abs() < 5.0).count();
        assert_near(near as f64 / 8000.0, wanted, 0.015);
    }
}

/// The sites differ by about 5 overall, so each one's own shift is half of that.
#[test]
fn each_label_has_its_barycenter_and_the_rest_get_the_overall_shift() {
    let desk = cells();
    let said = desk.run("average cells.csv --by site --within type --preset fast -o out");
    assert!(
        said.contains("converged in") && !said.contains("warning"),
        "{said}"
    );
    let said = desk.run(&format!("map new.csv --to {MODEL} --by site -o moved.csv"));
    assert!(said.contains("3 of 7 rows"), "{said}");
    let found = column(&desk.text("moved.csv"), 3);
    assert_eq!(found.len(), 7);
    // B is at 2.5 and 1.5 once shifted, with 900 and 375 rows; T at 2.5 and 3.5, with 300 and 1125.
    for (found, wanted) in found.into_iter().zip([2.2, 2.2, 3.3, 3.3, 2.5, 2.5, 2.5]) {
        assert_near(found, wanted, 0.15);
    }
    desk.run(&format!(
        "map new.csv --to {MODEL} --by site --strength 0.5 -o moved.csv"
    ));
    assert_near(column(&desk.text("moved.csv"), 3)[0], 1.1, 0.1);

    assert_shares_of_samples(&desk);
    desk.write("at.csv", "x,y\n20,3.3\n");
    for (flag, share) in [("", 0.475), (" --label T", 1.0)] {
        desk.run(&format!("density {MODEL} --at at.csv -o d.csv{flag}"));
        assert_near(
            column(&desk.text("d.csv"), 0)[0],
            (share / std::f64::consts::TAU).ln(),
            0.25,
        );
    }
    let report = desk.text("out/report.html");
    assert!(report.contains("<td>&lt;NK&gt;<td>Shifted only<td>(300)<td>0"));

    desk.write("bare.csv", "site,x,y\na,0,0\n");
    desk.refuse(
        &format!("map bare.csv --to {MODEL} --by site -o m.csv"),
        &["bare.csv", "no column \"type\""],
    );
    desk.refuse(
        &format!("map new.csv --to {MODEL} -o m.csv"),
        &["its group and its label"],
    );
    desk.refuse(
        &format!("sample {MODEL} -n 1 --label X"),
        &["no label \"X\""],
    );
    desk.refuse(
        "average new.csv --by site --within type -o few",
        &["no label in \"type\" has 10 rows"],
    );
}

#[test]
fn a_density_keeps_the_shares_and_a_new_file_keeps_its_own() {
    let desk = cells();
    desk.run("average cells.csv --by site --keep-shares --preset fast -o out");
    assert_shares_of_samples(&desk);
    assert!(
        desk.text("out/report.html")
            .contains("<td>b<td>74.9%<td>25.0%<td>0.0%")
    );

    let rows = batch(&[[20.0, -3.0, 0.0, 0.0]], &[600], [0.0; DIM], 5);
    let lines = rows
        .points()
        .rows()
        .map(|row| format!("{},{}\n", row[0], row[1]));
    desk.write("only-t.csv", String::from_iter(lines));
    desk.run(&format!("map only-t.csv --to {MODEL} -o moved.csv"));
    let [x, y] = [0, 1].map(|place| column(&desk.text("moved.csv"), place));
    assert!(x.iter().all(|x| (x - 20.0).abs() < 5.0));
    assert_near(y.iter().sum::<f64>() / 600.0, 3.3, 0.3);
}

#[test]
fn few_rows_of_many_columns_move_no_further_than_their_means_and_deviations_say() {
    const WIDE: usize = 25;
    // Neighbouring columns are correlated, in both groups alike or not at all.
    for link in [0.0, 0.7] {
        let rows = |count: usize, seed: u64| {
            let mut points = normals(WIDE, count, seed, 0.0, 1.0).points().clone();
            for row in points.rows_mut() {
                for axis in 1..WIDE {
                    row[axis] = link * row[axis - 1] + (1.0f64 - link * link).sqrt() * row[axis];
                }
            }
            Cloud::even(points)
        };
        let (model, _) = maps_of(evenly([rows(40, 0), rows(40, 1)]), false);
        let new = rows(500, 2);
        let found = model.map_of(0).unwrap().apply(new.points()).unwrap();
        // Half of two means' and two deviations' chance is sqrt(3 / (4 * 40)), or 0.137.
        assert_near(root_mean_square(&found, new.points()), 0.137, 0.04);
    }
}

#[test]
fn correlations_that_few_rows_do_show_are_still_aligned() {
    let linked = |sign: f64, seed: u64| {
        let plain = normals(2, 150, seed, 0.0, 1.0);
        cloud(
            2,
            plain
                .points()
                .rows()
                .flat_map(|z| [z[0], sign * 0.8 * z[0] + 0.6 * z[1]]),
        )
    };
    let (model, _) = maps_of(evenly([linked(1.0, 0), linked(-1.0, 1)]), false);
    let moved = Cloud::even(
        model
            .map_of(0)
            .unwrap()
            .apply(linked(1.0, 2).points())
            .unwrap(),
    );
    assert_near(moved.moments().covariance()[1], 0.0, 0.15);
}

#[test]
fn split_ties_land_on_values_that_both_groups_get() {
    let marks = |count: usize, link: f64, seed: u64| {
        let mut rng = Seed(seed).rng();
        let mut values = Vec::new();
        for _ in 0..count {
            let (first, other) = (normal(&mut rng), normal(&mut rng));
            let second = link * first + (1.0 - link * link).sqrt() * other;
            values.extend([first, second].map(|x| (2.0 * x + link).round().clamp(-3.0, 3.0)));
            values.push(rng.random());
        }
        cloud(3, values)
    };
    let groups = [(0.7, 0), (-0.5, 1)];
    let inputs = groups.map(|(link, seed)| (1.0, Measure::Cloud(marks(3000, link, seed))));
    let (model, _) = maps_of(problem(inputs), false);
    let mut options = MapOptions::default();
    options.split_ties = Some(Seed(0));
    let moved: [Points; 2] = groups.map(|(link, input)| {
        let new = marks(3000, link, 5 + input);
        model
            .map_of(input as usize)
            .unwrap()
            .apply_with(new.points(), options)
            .unwrap()
    });
    // Averages of two whole numbers are multiples of a half.
    for rows in &moved {
        let off_grid = rows
            .column(0)
            .chain(rows.column(1))
            .filter(|x| (2.0 * x).fract() != 0.0);
        assert!(off_grid.count() <= 6);
    }
    // Each column alone would leave the correlations, and trees would score about 0.85.
    assert_near(model.map_verdict(0).unwrap().tree_score.unwrap(), 0.5, 0.2);
}

/// Two batches of two types, 14 apart, whose shifts cancel.
#[test]
fn maps_alone_have_moments_and_no_samples() {
    let engine = Engine::default();
    let shifted = |by: f64, seed: u64| batch(&TYPES[..2], &[500, 500], [by, 0.0, 0.0, 0.0], seed);
    let problem = || evenly([shifted(2.0, 0), shifted(-2.0, 1)]);
    let mut labels = frbary_nn::RowLabels::new("type".into());
    for _ in 0..2 {
        labels.push((0..1000).map(|row| if row < 500 { "a" } else { "b" }));
    }
    let mut config = Config::default();
    config.maps_only = true;
    let within = job::solve_within(problem(), labels, &config, &engine, &mut |_| {}).unwrap();

    for model in [maps_of(problem(), false).0, within] {
        assert_eq!(
            Model::from_bytes(&model.to_bytes().unwrap()).unwrap(),
            model
        );
        let refusal = model.try_sample(10, Seed(0), &engine).unwrap_err();
        assert!(refusal.to_string().contains("maps only"));
        #[allow(deprecated, reason = "it must not invent samples")]
        let samples = model.sample(10, Seed(0), &engine);
        assert!(samples.is_empty());

        let moments = model.moments(&engine);
        assert_near(moments.mean()[0], 7.0, 0.1);
        assert_near(moments.variance(), 49.0 + DIM as f64, 1.0);
    }
}

/// Three like clusters in a row fit as well when a group is laid one step along.
#[test]
fn groups_that_differ_only_by_a_shift_are_not_paired_one_cluster_along() {
    let row = [0.0, 7.0, 14.0].map(|x| [x, 0.0, 0.0, 0.0]);
    let shifts = [-6.0, 1.0, 0.0, 5.0].map(|x| [x, 0.0, 0.0, 0.0]);
    let inputs = shifts
        .iter()
        .zip(0..)
        .map(|(&shift, seed)| batch(&row, &[300, 400, 300], shift, seed));
    let (model, _) = maps_of(evenly(inputs), true);
    assert!(model.shares().unwrap().dim() == 3 && model.too_few_rows().is_none());
    for (input, shift) in shifts.into_iter().enumerate() {
        let rows = batch(&row, &[100; 3], shift, 9);
        assert_near(error(&model, input, &rows, shift.map(|x| -x)), 0.0, 0.12);
    }
}

#[test]
fn clusters_in_a_hundred_columns_keep_their_shares() {
    let centres = normals(100, 4, 0, 0.0, 1.1);
    let group = |(counts, seed): ([usize; 4], u64)| {
        let owners = Vec::from_iter((0..4).flat_map(|cluster| vec![cluster; counts[cluster]]));
        let noise = normals(100, 1000, seed, 0.0, 1.0);
        let places = centres.points().select(owners);
        cloud(
            100,
            places
                .values()
                .iter()
                .zip(noise.points().values())
                .map(|(x, y)| x + y),
        )
    };
    let groups = [([500, 300, 100, 100], 1), ([100, 300, 400, 200], 2)].map(group);
    let (model, _) = maps_of(evenly(groups.clone()), true);
    let moved = model.map_of(0).unwrap().apply(groups[0].points()).unwrap();
    assert_eq!(model.shares().unwrap().dim(), 4);
    assert_near(root_mean_square(&moved, groups[0].points()), 0.0, 0.06);
}

/// The second site adds 10 to its label B, and 20 to its label T.
#[test]
fn files_of_one_name_keep_their_own_routes_and_labels_spelt_two_ways_are_named() {
    let desk = Desk::new();
    for (site, step, odd) in [("a", 0, "NK"), ("b", 10, "nk")] {
        let lines = (0..40).map(|x| format!("B,{}\nT,{}\n", x + step, 100 + x + 2 * step));
        desk.write(
            &format!("{site}/cells.csv"),
            format!("t,x\n{odd},50\n{}", String::from_iter(lines)),
        );
    }
    let said = desk.run("average a/cells.csv b/cells.csv --within t --maps-only -o out");
    assert!(said.contains("the labels \"NK\" and \"nk\""), "{said}");
    assert!(desk.text("out/report.html").contains("spell them alike"));
    desk.write("new.csv", "t,x\nB,30\nT,140\n");
    desk.run(&format!(
        "map new.csv --to {MODEL} --as b/cells.csv -o moved.npy"
    ));
    let moved =
        frbary_nn::formats::read_points(&desk.path("moved.npy"), &Default::default()).unwrap();
    assert_near(
        root_mean_square(&moved, cloud(1, [25.0, 130.0]).points()),
        0.0,
        1e-6,
    );
}

#[test]
fn a_header_that_has_lost_its_labels_or_a_part_is_refused() {
    let desk = cells();
    desk.run("average cells.csv --by site --within type --maps-only -o out");
    let bytes = desk.read(MODEL);
    let changed = |change: fn(&mut serde_json::Value)| {
        let mut notes = safetensors::SafeTensors::read_metadata(&bytes)
            .unwrap()
            .1
            .metadata()
            .clone()
            .unwrap();
        let text = notes.get_mut("frbary-nn").unwrap();
        let mut header = serde_json::from_str(text).unwrap();
        change(&mut header);
        *text = header.to_string();
        let tensors = safetensors::SafeTensors::deserialize(&bytes)
            .unwrap()
            .tensors();
        Model::from_bytes(&safetensors::serialize(tensors, Some(notes)).unwrap())
    };
    assert!(changed(|_| {}).is_ok());
    let losses: [fn(&mut serde_json::Value); 5] = [
        |header| header["within"] = ().into(),
        |header| drop(header.as_object_mut().unwrap().remove("within")),
        |header| drop(header.as_object_mut().unwrap().remove("columns")),
        |header| drop(header["parts"].as_array_mut().unwrap().pop()),
        |header| drop(header["parts"].as_array_mut().unwrap().remove(0)),
    ];
    for loss in losses {
        assert!(changed(loss).unwrap_err().to_string().contains("damaged"));
    }
}
