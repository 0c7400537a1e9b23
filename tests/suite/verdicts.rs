//! What a run says of its tables, on the terminal and in the report.

use crate::support::*;
use frbary_nn::{Measure, Method, Seed};

/// A table of groups `g0`, `g1` and so on, whose rows are made from the group's number and normal draws.
fn desk_of(groups: usize, rows: usize, row: impl Fn(usize, [f64; 4]) -> Vec<f64>) -> Desk {
    let mut rng = Seed(0).rng();
    let headings = (0..row(0, [0.0; 4]).len()).map(|axis| format!(",x{axis}"));
    let mut text = format!("g{}\n", String::from_iter(headings));
    for group in (0..groups).flat_map(|group| vec![group; rows]) {
        let cells = row(group, [0; 4].map(|_| normal(&mut rng)));
        text += &format!(
            "g{group}{}\n",
            String::from_iter(cells.iter().map(|x| format!(",{x}")))
        );
    }
    let desk = Desk::new();
    desk.write("t.csv", text);
    desk
}

/// The first paragraph of the report.
fn headline(desk: &Desk) -> String {
    let report = desk.text("out/report.html");
    report
        .split("</h1>\n")
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap()
        .into()
}

#[test]
fn the_report_names_and_plots_the_group_that_stays_apart() {
    let desk = desk_of(12, 1500, |group, z| {
        vec![if group == 10 { z[0].exp() } else { z[0] }]
    });
    desk.run("average t.csv --by g --maps-only --maps linear -o out");
    let (first, report) = (headline(&desk), desk.text("out/report.html"));
    assert!(
        first.contains("The groups are not aligned") && first.contains("<em>g10</em>"),
        "{first}"
    );
    let gap = &first.split(" to ").nth(1).unwrap()[..5];
    let row = report
        .lines()
        .find(|line| line.starts_with("<tr><td>g10"))
        .unwrap();
    assert_eq!(row.split("<td>").nth(5), Some(gap));
    assert!(report.contains("</span> g10</span>") && report.contains("let the run choose"));

    desk.run("average t.csv --by g --maps-only -o out");
    assert!(headline(&desk).contains("The groups are aligned."));
}

#[test]
fn ties_that_keep_groups_apart_are_in_the_headline_with_their_remedy_below() {
    let desk = desk_of(2, 3000, |group, z| vec![(z[0] - group as f64).max(0.0)]);
    desk.run("average t.csv --by g --maps-only -o out");
    assert!(headline(&desk).contains("aligned only if ties are split"));
    assert!(desk.text("out/report.html").contains("--split-ties"));
}

#[test]
fn a_constant_or_collinear_column_is_named_and_fails_no_check() {
    let desk = desk_of(2, 1500, |group, z| {
        let [a, b, c, d] = z.map(|z| z * (1.0 + group as f64));
        vec![a, 7.0, b, c, d, a + b]
    });
    let said = desk.run("average t.csv --by g --preset fast -o out");
    assert!(
        said.contains("flat across them: x1, x5") && said.contains("converged in"),
        "{said}"
    );
}

#[test]
fn an_input_with_all_the_weight_needs_no_check() {
    let inputs = [0, 1].map(|n| {
        (
            n as f64,
            Measure::Cloud(normals(2, 3000, n, 0.0, 1.0 + n as f64)),
        )
    });
    let model = solve(&problem(inputs), Method::Neural);
    assert!(model.provenance().converged && model.too_few_rows().is_none());
}

#[cfg(unix)]
#[test]
fn a_named_pipe_is_read_once() {
    let desk = desk_of(2, 100, |group, z| vec![z[0] + group as f64]);
    let (pipe, table) = (desk.path("pipe.csv"), desk.read("t.csv"));
    assert!(
        std::process::Command::new("mkfifo")
            .arg(&pipe)
            .status()
            .unwrap()
            .success()
    );
    std::thread::spawn(move || std::fs::write(pipe, table));
    desk.run("average pipe.csv --by g --maps-only -o piped");
    desk.run("average t.csv --by g --maps-only -o out");
    assert!(desk.read("piped/barycenter.safetensors") == desk.read("out/barycenter.safetensors"));
}

#[test]
fn a_label_of_a_few_dozen_rows_gets_a_normal_density() {
    let desk = Desk::new();
    let lines = (0..15).map(|x| format!("a,B,{x}\nb,B,{}\n", 10 + 3 * x));
    desk.write("t.csv", format!("g,t,x\n{}", String::from_iter(lines)));
    let said = desk.run("average t.csv --by g --within t -o out");
    assert!(said.contains("1 of 1 labels have too few rows"), "{said}");
    let model = frbary_nn::Model::load(&desk.path("out/barycenter.safetensors")).unwrap();
    let moments = model.moments(&frbary_nn::Engine::default());
    assert_near(moments.mean()[0], 19.0, 0.01);
    assert_near(moments.variance(), 4.0 * 224.0 / 12.0, 0.1);
}
