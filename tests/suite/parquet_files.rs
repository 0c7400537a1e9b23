//! Parquet, in and out. pyarrow wrote the fixture, in two row groups that zstd compresses.

use crate::support::*;
use crate::table_files::shifting;
use parquet::file::reader::{FileReader, SerializedFileReader};

const MAP: &str = "--to out/barycenter.safetensors --as a --skip-missing";

fn opened(desk: &Desk, name: &str) -> SerializedFileReader<std::fs::File> {
    SerializedFileReader::new(std::fs::File::open(desk.path(name)).unwrap()).unwrap()
}

/// Without the last digits of the doubles, which a linear map's rounding has touched.
fn rounded(cell: &str) -> String {
    match cell.parse::<f64>() {
        Ok(value) if cell.contains('.') => format!("{:?}", (1e6 * value).round() / 1e6),
        _ => cell.into(),
    }
}

fn tidied(text: &str) -> String {
    let marks = [' ', ',', '}', '\n'];
    let mut tidy = String::new();
    for part in text.split_inclusive(marks) {
        let cell = part.trim_end_matches(marks);
        tidy += &(rounded(cell) + &part[cell.len()..]);
    }
    tidy
}

fn rows(desk: &Desk, name: &str) -> Vec<String> {
    opened(desk, name)
        .into_iter()
        .map(|row| tidied(&row.unwrap().to_string()))
        .collect()
}

#[test]
fn mapping_changes_only_the_coordinates() {
    let desk = shifting();
    desk.write("t.parquet", fixture("typed.parquet"));
    desk.run(&format!("map t.parquet {MAP} -o moved.parquet"));
    let [before, after] = ["t.parquet", "moved.parquet"]
        .map(|name| opened(&desk, name).metadata().file_metadata().clone());
    assert_eq!(before.schema().get_fields(), after.schema().get_fields());
    assert_eq!(before.key_value_metadata(), after.key_value_metadata());
    let changes = [
        ("x: 1.0, y: 0.5", "x: 11.0, y: 10.5"),
        ("x: null, y: 1.0", "x: null, y: null"),
        ("x: 2.0, y: 1.5", "x: 12.0, y: 11.5"),
    ];
    let mut wanted = rows(&desk, "t.parquet");
    for (row, (old, new)) in wanted.iter_mut().zip(changes) {
        assert!(row.contains(old), "{row}");
        *row = row.replace(old, new);
    }
    assert_eq!(rows(&desk, "moved.parquet"), wanted);

    desk.run(&format!("map t.parquet {MAP} -o moved.csv"));
    assert_eq!(
        tidied(&desk.text("moved.csv")),
        "name,x,y,count,day,tags\nTotal,11.0,10.5,1,2024-01-01,\"[1, 2]\"\n#2,,,2,,[]\n'=1+1,12.0,11.5,0,2024-01-03,\n"
    );
}

#[test]
fn whole_numbers_that_move_become_doubles_and_say_so() {
    let desk = shifting();
    desk.write("t.parquet", fixture("typed.parquet"));
    let said = desk.run(&format!(
        "map t.parquet {MAP} --columns count,y --strength 0.25 -o moved.parquet"
    ));
    assert!(said.contains("[\"count\"] became doubles"), "{said}");
    assert!(rows(&desk, "moved.parquet")[0].contains("x: 1.0, y: 3.0, count: 3.5"));
    desk.refuse(
        &format!("map t.parquet {MAP} --columns day,y -o m.csv"),
        &["\"day\" is not of a numeric type"],
    );
}

#[test]
fn other_tables_and_samples_become_parquet_that_trains() {
    let desk = shifting();
    desk.write("t.csv", "id,x,y\n007,1,1\n008,,1\n,2,0\n");
    desk.run(&format!("map t.csv {MAP} -o moved.parquet"));
    assert_eq!(
        rows(&desk, "moved.parquet"),
        [
            "{id: \"007\", x: 11.0, y: 11.0}",
            "{id: \"008\", x: null, y: null}",
            "{id: null, x: 12.0, y: 10.0}"
        ]
    );

    desk.run("sample out/barycenter.safetensors -n 70000 -o s.parquet");
    desk.run("average s.parquet --method gaussian -o again");
    let model = frbary_nn::Model::load(&desk.path("again/barycenter.safetensors")).unwrap();
    assert_eq!(model.columns(), ["x", "y"]);
    assert_near(
        model.moments(&frbary_nn::Engine::default()).mean()[1],
        11.0,
        0.01,
    );
}

#[test]
fn a_damaged_file_is_refused_or_read_but_never_a_panic() {
    let desk = shifting();
    let whole = fixture("typed.parquet");
    desk.write("cut.parquet", &whole[..whole.len() - 9]);
    desk.refuse(
        &format!("map cut.parquet {MAP} -o m.parquet"),
        &["cut.parquet", "not a readable Parquet"],
    );
    for place in (5..whole.len()).step_by(41) {
        let mut bytes = whole.clone();
        bytes[place] ^= 0x55;
        desk.write("bad.parquet", bytes);
        let status = desk
            .command(&format!("map bad.parquet {MAP} -o m.parquet"))
            .output()
            .unwrap()
            .status;
        assert!(
            matches!(status.code(), Some(0 | 1)),
            "byte {place}: {status}"
        );
    }
}
