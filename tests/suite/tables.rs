//! Tables with headings, ids, groups and gaps, through the binary.

use crate::support::*;
use std::io::Write;

const MODEL: &str = "out/barycenter.safetensors";

fn numbers(line: &str) -> Vec<f64> {
    line.split(',')
        .filter_map(|cell| cell.parse().ok())
        .collect()
}

fn mean(desk: &Desk) -> Vec<f64> {
    let json: serde_json::Value =
        serde_json::from_str(&desk.run(&format!("inspect {MODEL} --json"))).unwrap();
    serde_json::from_value(json["mean"].clone()).unwrap()
}

#[test]
fn columns_are_matched_by_heading_everywhere() {
    let desk = Desk::new();
    desk.write("a.csv", "height,weight\n160,50\n170,70\n180,60\n");
    desk.write("b.csv", "Weight,height\n70,170\n90,180\n80,190\n");
    desk.run("average a.csv b.csv -o out --method gaussian");
    assert_eq!(mean(&desk), [175.0, 70.0]);
    assert!(
        desk.run(&format!("sample {MODEL} -n 1 --headings"))
            .starts_with("height,weight\n1")
    );

    desk.write("c.csv", "weight,note,height\n70,x,170\n");
    desk.run(&format!("map c.csv --to {MODEL} --as a -o moved.csv"));
    let moved = numbers(desk.text("moved.csv").lines().nth(1).unwrap());
    assert_near(moved[0], 80.0, 1e-3);
    assert_near(moved[1], 175.0, 1e-3);
    desk.write("plain.csv", "170,70\n");
    for name in ["c", "plain"] {
        desk.run(&format!("density {MODEL} --at {name}.csv -o {name}.npy"));
    }
    assert_eq!(desk.read("c.npy"), desk.read("plain.npy"));

    desk.write("d.csv", "weight,age\n1,2\n");
    desk.refuse("average a.csv d.csv -o out", &["d.csv", "do not match"]);
    desk.refuse(
        &format!("map c.csv --to {MODEL} --as z -o z.csv"),
        &["no input \"z\"", "a.csv"],
    );
    desk.write("v1.safetensors", fixture("v1-grid.safetensors"));
    desk.refuse(
        "map plain.csv --to v1.safetensors --as flat.csv -o z.csv",
        &["v1.safetensors", "version 1"],
    );
}

/// Group 01 is uniform on 0 to 100 and group B on 200 to 500, so both go to 100 to 300.
#[test]
fn groups_are_repaired_and_every_row_and_spelling_is_kept() {
    let desk = Desk::new();
    let row = |id: u32| {
        let level = f64::from(id / 2) / 499.0;
        let (group, score) = if id.is_multiple_of(2) {
            ("01", 100.0 * level)
        } else {
            ("B", 200.0 + 300.0 * level)
        };
        format!("{id:05},{group},\" a, \"\"b\"\"\",{score}\n")
    };

    let rows: String = (0..1000).map(row).collect();
    desk.write(
        "t.csv",
        format!("id,group,note,score\n{rows}1e3,B,,NA\nTotal,,,9\n"),
    );
    desk.refuse(
        "average t.csv --by group --columns score -o out",
        &["t.csv", "line 1002, column 4"],
    );

    let said =
        desk.run("average t.csv --by group --columns score --skip-missing --preset fast -o out");
    assert!(
        said.contains("1 of 1002 rows") && said.contains("line 1003 sums up"),
        "{said}"
    );

    desk.run(&format!(
        "map t.csv --to {MODEL} --by group --skip-missing -o fair.csv"
    ));
    let fair = desk.text("fair.csv");
    assert!(fair.starts_with("id,group,note,score\n") && fair.ends_with("1e3,B,,\nTotal,,,\n"));
    for (id, (line, original)) in (0..).zip(fair.lines().skip(1).zip(rows.lines())) {
        let (text, score) = line.rsplit_once(',').unwrap();
        assert_eq!(text, original.rsplit_once(',').unwrap().0);
        assert_near(
            score.parse().unwrap(),
            100.0 + 200.0 * f64::from(id / 2) / 499.0,
            2.5,
        );
    }

    // A few new rows keep their place in their group, and a fitted map keeps their order.
    desk.write("new.csv", "score\n10\n\"\"\n20\n15\n");
    desk.refuse(
        &format!("map new.csv --to {MODEL} --as 01 -o moved.csv"),
        &["new.csv", "line 3"],
    );
    for (flags, wanted) in [
        (" --as 01", [120.0, 140.0, 130.0]),
        ("", [133.3, 266.7, 200.0]),
    ] {
        desk.run(&format!(
            "map new.csv --to {MODEL} --skip-missing -o moved.csv{flags}"
        ));

        let moved = desk.text("moved.csv");
        assert_eq!(moved.lines().count(), 5);
        numbers(&moved.replace('\n', ","))
            .into_iter()
            .zip(wanted)
            .for_each(|(found, wanted)| assert_near(found, wanted, 2.5));
    }

    desk.run("average t.csv --by group --columns score --skip-missing --weights 1,3 --method gaussian -o out");
    assert_near(mean(&desk)[0], 275.0, 1e-6);
}

pub fn archive(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in files {
        writer
            .start_file(*name, zip::write::SimpleFileOptions::default())
            .unwrap();
        writer.write_all(content).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

#[test]
fn archives_and_spreadsheets_are_read() {
    let desk = Desk::new();
    for (name, values) in [("x", [1.0, 3.0]), ("y", [10.0, 30.0])] {
        frbary_nn::formats::write_values(&desk.path(&format!("{name}.npy")), &values).unwrap();
    }
    desk.write(
        "a.npz",
        archive(&[
            ("x.npy", &desk.read("x.npy")),
            ("y.npy", &desk.read("y.npy")),
        ]),
    );

    desk.write("b.xlsx", fixture("columns.xlsx"));
    desk.run("average a.npz b.xlsx --method gaussian --columns x,y -o out");
    assert_eq!(mean(&desk), [3.25, 40.0]);
    desk.run(&format!("map b.xlsx --to {MODEL} --as b -o moved.csv"));
    assert!(
        desk.text("moved.csv")
            .starts_with("code,day,y,x\n007,2024-02-29,")
    );
}
