//! Tables in the forms that people keep them in, and what `map` does to their text.

use crate::support::*;
use frbary_nn::formats::{Column, Reading, Table, TableOptions};
use std::io::Write;

const MAP: &str = "--to out/barycenter.safetensors --as a -o moved.csv";

/// With a model whose map from input `a` adds 10 to `x` and to `y`.
pub fn shifting() -> Desk {
    let desk = Desk::new();
    desk.write("a.csv", "x,y\n0,0\n2,0\n0,2\n2,2\n");
    desk.write("b.csv", "x,y\n20,20\n22,20\n20,22\n22,22\n");
    desk.run("average a.csv b.csv --method gaussian -o out");
    desk
}

fn read(bytes: impl AsRef<[u8]>, columns: &[&str], by: Option<&str>) -> frbary_nn::Result<Table> {
    let desk = Desk::new();
    desk.write("table", bytes);
    let columns = columns
        .iter()
        .map(|&name| Column::Name(name.into()))
        .collect();
    let mut reading = Reading::from(TableOptions {
        columns,
        ..TableOptions::default()
    });
    reading.by = by.map(|name| Column::Name(name.into()));
    Table::read(&desk.path("table"), &reading)
}

fn gzipped(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn bytes_that_pass_through_are_unchanged() {
    let desk = shifting();
    let table = |x: &str, y: &str| {
        let names: [&[u8]; 6] = [
            "Müller".as_bytes(),
            b"\xc8\xe2\xe0\xed",
            b"\"007\"",
            b"\"two\nlines, \"\"quoted\"\"\"",
            b" +44 20 7946",
            b"@name",
        ];
        let rows = names.map(|name| [name, format!(",{x},{y}\r\n").as_bytes()].concat());
        ["\u{feff}name,x,y\r\n".as_bytes(), &rows.concat()].concat()
    };
    desk.write("t.csv", table("1", "1"));
    desk.run(&format!("map t.csv {MAP}"));
    assert_eq!(desk.read("moved.csv"), table("11.0", "11.0"));
}

#[test]
fn nothing_written_runs_as_a_formula() {
    let desk = shifting();
    desk.write("t.csv", "=a,x,y\n=1+1,1,1\n\"@SUM(1,2)\",1,1\n-3,1,1\n");
    assert!(
        desk.run(&format!("map t.csv {MAP}"))
            .contains("3 cells, from line 1")
    );
    assert_eq!(
        desk.text("moved.csv"),
        "'=a,x,y\n'=1+1,11.0,11.0\n\"'@SUM(1,2)\",11.0,11.0\n-3,11.0,11.0\n"
    );

    desk.write("formula.xlsx", fixture("formula.xlsx"));
    desk.run(&format!("map formula.xlsx {MAP}"));
    let moved = desk.text("moved.csv");
    let starts = |mark: &str| {
        moved
            .split(['\n', ','])
            .filter(|cell| cell.trim_start_matches('"').starts_with(mark))
            .count()
    };
    assert!(
        starts("=") + starts("@") == 0 && starts("'=") > 0,
        "{moved}"
    );

    desk.write("h.csv", "=1+1,-y\n0,0\n2,1\n0,2\n");
    desk.run("average h.csv a.csv --method gaussian -o out");
    assert!(
        desk.run("sample out/barycenter.safetensors -n 1 --headings")
            .starts_with("'=1+1,'-y\n")
    );
}

#[test]
fn a_long_table_keeps_its_order_and_a_late_fault_leaves_nothing() {
    let desk = shifting();
    let rows: String = (0..90_000)
        .map(|id| format!("\"row\n{id}\",{},1\n", id % 3))
        .collect();
    desk.write("t.csv.gz", gzipped(format!("name,x,y\n{rows}")));
    desk.run(&format!("map t.csv.gz {MAP}"));
    let moved = desk.text("moved.csv");
    assert_eq!(moved.lines().count(), 180_001);
    for (id, line) in (0..).zip(moved.lines().skip(2).step_by(2)) {
        let x = line
            .strip_prefix(&format!("{id}\","))
            .unwrap()
            .split(',')
            .next();
        assert_near(x.unwrap().parse().unwrap(), f64::from(10 + id % 3), 1e-6);
    }

    desk.write("t.data", format!("name,x,y\n{rows}last,1,oops\n"));
    desk.refuse(
        &format!("map t.data {MAP}"),
        &["t.data", "line 180002, column 3"],
    );
    let whole = desk.read("t.csv.gz");
    desk.write("cut.gz", &whole[..whole.len() - 20]);
    desk.refuse(&format!("map cut.gz {MAP}"), &["cut.gz", "to its end"]);
    assert!(desk.text("moved.csv") == moved);
}

#[test]
fn an_input_too_long_to_fit_a_map_to_is_still_known_by_its_rows() {
    let desk = Desk::new();
    let table = |shift: usize| {
        let row = |id: usize| format!("{},{},{}\n", id % 7 + shift, id * id % 11, id % 3);
        String::from_iter(std::iter::once("x,y,w\n".into()).chain((0..1_100_000).map(row)))
    };
    desk.write("a.csv", table(0));
    desk.write("b.csv", table(2));
    // A model without a density can only use the stored map.
    for flags in ["--columns x,y", "--columns x,y --weight-column w"] {
        desk.run(&format!(
            "average a.csv b.csv --maps-only --maps linear {flags} -o out"
        ));
        desk.run(&format!(
            "map a.csv --to out/barycenter.safetensors {flags} -o moved.csv"
        ));
        let moved = desk.text("moved.csv");
        let first = moved.lines().nth(1).unwrap().split(',').next();
        assert_near(first.unwrap().parse().unwrap(), 1.0, 0.02);
    }
}

#[test]
fn a_label_is_a_summary_only_if_it_sums_up() {
    let count = |rows: &str| {
        read(format!("g,x\n{rows}"), &["x"], Some("g"))
            .unwrap()
            .points()
            .len()
    };
    assert_eq!(count("Shell,1.5\nTotal,7\nTotal,3\nBP,2\nTotal,-4\n"), 5);
    assert_eq!(count("a,1.5\na,2\nTotal,3.5\nb,4\nb,5\nTotal,9\n"), 4);
    assert_eq!(count("good,1.5\nAverage,7\npoor,2\n"), 3);
    assert_eq!(count("a,1\na,3\nMean,2\nSD,1.41\n"), 2);
    assert_eq!(
        count("a,1\nTotal,2\nTotal,2.5\nTotal,3\nb,4\nTotal,12.5\n"),
        5
    );
}

#[test]
fn ids_and_stray_quotes_lose_no_rows() {
    for text in [
        "id,x,y\n#7,1.5,2\n#8,3,4\n",
        "id,site,x,y\n#7,oak,1.5,2\n#8,elm,3,4\n",
        "# made 2024\nid,x,y\n#a,1.5,2\nb,3,4\n",
    ] {
        assert_eq!(
            read(text, &["x", "y"], None).unwrap().points().values(),
            [1.5, 2.0, 3.0, 4.0],
            "{text}"
        );
    }
    let error = read("x,y,note\n1,2,\"\n3,4,b\n5,6,\"\n", &["x", "y"], None).unwrap_err();
    assert!(
        error.to_string().contains("line 2, column 3: a quote"),
        "{error}"
    );
}

#[test]
fn only_the_first_visible_sheet_is_read() {
    for name in ["hidden.xlsx", "far-note.xlsx"] {
        let table = read(fixture(name), &[], None).unwrap();
        assert_eq!(table.points().values(), [1.5, 2.0, 3.0, 4.0], "{name}");
        assert!(table.warnings()[0].contains("\"data\""));
    }
}

fn fcs(keywords: &str, data: &[u8]) -> Vec<u8> {
    let end = 57 + keywords.len();
    let header = format!(
        "FCS3.1    {:>8}{end:>8}{:>8}{:>8}{:>8}{:>8}",
        58,
        end + 1,
        end + data.len(),
        0,
        0
    );
    [header.as_bytes(), keywords.as_bytes(), data].concat()
}

#[test]
fn cytometry_files_give_their_events() {
    let channels = "$PAR/3/$TOT/2/$P1N/Time/$P2N/530//30/$P2S/CD3/$P3N/FSC-A/";
    let floats = fcs(
        &format!("/$DATATYPE/F/$BYTEORD/1,2,3,4/{channels}$SPILLOVER/1,a,1/"),
        [0.0f32, 1.5, -2.0, 1.0, 3.0, 4.0]
            .map(f32::to_le_bytes)
            .as_flattened(),
    );
    let table = read(&floats, &[], None).unwrap();
    assert_eq!(table.headings(), ["530/30", "FSC-A"]);
    assert_eq!(table.points().values(), [1.5, -2.0, 3.0, 4.0]);
    assert!(table.warnings()[0].contains("spillover"));
    assert_eq!(
        read(gzipped(&floats), &["cd3"], None)
            .unwrap()
            .points()
            .values(),
        [1.5, 3.0]
    );
    let error = read(&floats[..floats.len() - 1], &[], None).unwrap_err();
    assert!(error.to_string().contains("event 2 of 2"), "{error}");

    // Four decades over 1024 levels, and bits above the range that are no part of a value.
    let integers = fcs(
        &format!(
            "/$DATATYPE/I/$BYTEORD/4,3,2,1/{channels}$P1B/16/$P1R/9/$P2B/16/$P2R/1024/$P2E/4,0/$P3B/16/$P3R/1024/"
        ),
        [0u16, 256, 0x8007, 1, 768, 1023]
            .map(u16::to_be_bytes)
            .as_flattened(),
    );
    assert_eq!(
        read(integers, &[], None).unwrap().points().values(),
        [10.0, 7.0, 1000.0, 1023.0]
    );
}

#[test]
fn an_unknown_kind_gets_the_list_and_a_huge_array_is_not_unpacked() {
    let desk = shifting();
    for (name, start, expected) in [
        (
            "t.orc",
            &b"ORC\x11\0\0\x01\x02"[..],
            &["JPEG", ".csv", "FCS"][..],
        ),
        ("t.feather", b"ARROW1\0\0", &["Feather", "Python"]),
        ("t.h5ad", b"\x89HDF\r\n\x1a\n", &[".h5ad and", "Python"]),
    ] {
        desk.write(name, start);
        for command in [
            format!("average {name} a.csv -o out"),
            format!("map {name} {MAP}"),
        ] {
            desk.refuse(&command, &[&[name], expected].concat());
        }
    }
    desk.refuse("average t.h5ad --by batch -o out", &["t.h5ad", "Python"]);

    let heading = "{'descr': '|u1', 'fortran_order': False, 'shape': (9000, 9000), }\n";
    let start = [
        &b"\x93NUMPY\x01\0"[..],
        &[heading.len() as u8, 0],
        heading.as_bytes(),
    ]
    .concat();
    desk.write(
        "z.npz",
        crate::tables::archive(&[("z.npy", &[start, vec![0; 81_000_000]].concat())]),
    );
    let error =
        frbary_nn::formats::read_density(&desk.path("z.npz"), &Default::default()).unwrap_err();
    assert!(error.to_string().contains("past the limit"), "{error}");
}

#[test]
fn a_cytometry_files_offsets_must_agree_or_one_be_impossible() {
    let file = |begin: usize| {
        let keywords = format!(
            "/$DATATYPE/F/$BYTEORD/1,2,3,4/$PAR/1/$TOT/1/$BEGINDATA/{begin:04}/$ENDDATA/0999/"
        );
        (58 + keywords.len(), fcs(&keywords, &997.5f32.to_le_bytes()))
    };
    let (begin, _) = file(0);
    let (_, mut inside_text) = file(begin);
    inside_text[26..34].copy_from_slice(b"      70");
    assert_eq!(
        read(inside_text, &[], None).unwrap().points().values(),
        [997.5]
    );
    let error = read(file(begin + 2).1, &[], None).unwrap_err();
    assert!(error.to_string().contains("$BEGINDATA at byte"), "{error}");

    let desk = Desk::new();
    desk.write("a.lmd", file(begin).1);
    desk.run("average a.lmd --method gaussian -o out");
    assert!(
        desk.run("inspect out/barycenter.safetensors")
            .contains("997.5")
    );
}

#[test]
fn gzip_members_are_joined_and_padding_is_passed_over() {
    let bytes = [gzipped("x\n1\n"), gzipped("2\n"), vec![0; 700]].concat();
    assert_eq!(
        read(&bytes, &[], None).unwrap().points().values(),
        [1.0, 2.0]
    );
    assert!(read([&bytes[..], b"more"].concat(), &[], None).is_err());
}

#[test]
fn headings_and_separators_that_are_easy_to_mistake_are_read() {
    for (first, second, note) in [
        ("Na", "K", "x"),
        ("Inf", "y", "x"),
        ("450", "451", "x"),
        ("2023", "2024", "x"),
        ("u", "v", "Action|Comedy"),
        ("u", "v", "TP53;BRCA1"),
        ("u", "v", "3;4"),
        ("u", "v", "\"seen on\nb,7,8,ok\""),
    ] {
        let text = format!("site,{first},{second},note\na,1.5,2,{note}\nb,3,4,{note}\n");
        let table = read(&text, &[], Some("site")).unwrap();
        assert_eq!(table.points().values(), [1.5, 2.0, 3.0, 4.0], "{text}");
        assert_eq!(table.headings(), [first, second]);
        let warnings = table.warnings().concat();
        assert!(
            warnings.contains("[\"note\"] hold no plain numbers"),
            "{warnings}"
        );
        assert_eq!(warnings.contains("looks like rows"), note.starts_with('"'));
    }
    assert_eq!(
        read("Na,K\n1,2\n", &[], None).unwrap().headings(),
        ["Na", "K"]
    );
    assert_eq!(
        read("u v tags\n1 2 a|b\n3 4 c|d\n", &[], None)
            .unwrap()
            .headings(),
        ["u", "v"]
    );
}

#[test]
fn a_doubtful_header_is_named_and_guesses_can_be_overruled() {
    let desk = Desk::new();
    let rows = "1.5,2.5\n".repeat(4) + &"2.5,3.5\n".repeat(4);
    desk.write("a.csv", format!("450,550\n{rows}"));
    desk.write("b.csv", format!("7,8\n450,550\n{rows}").replace(',', ":"));
    let mean = |arguments: &str| {
        let said = desk.run(&format!("average {arguments} --method gaussian -o out"));
        let model = frbary_nn::Model::load(&desk.path("out/barycenter.safetensors")).unwrap();
        let mean = model.moments(&frbary_nn::Engine::default()).mean()[0];
        ((10.0 * mean).round() / 10.0, said.contains("--header"))
    };
    assert_eq!(mean("a.csv"), (51.8, true));
    assert_eq!(mean("a.csv --header=none"), (51.8, false));
    for arguments in [
        "a.csv --header",
        "a.csv --columns 450,550",
        "b.csv --header=2 --separator :",
    ] {
        assert_eq!(mean(arguments), (2.0, false), "{arguments}");
    }
    // The model's own headings settle a later file's.
    desk.run("map a.csv --to out/barycenter.safetensors --as b -o moved.csv");
    assert!(desk.text("moved.csv").starts_with("450,550\n1.5"));
    desk.refuse("average a.csv --header=40 -o out", &["a.csv", "line 40"]);
    desk.refuse("average a.csv --separator ab -o out", &["cannot separate"]);
}

#[test]
fn columns_take_ranges_unless_a_heading_is_spelt_so() {
    let text = "g,PC1,PC2,FSC-A,SSC-A,1-2\na,1,2,3,4,5\n";
    for (columns, wanted) in [
        (&["2-4"][..], &[1.0, 2.0, 3.0][..]),
        (&["pc1:pc2", "SSC-A"], &[1.0, 2.0, 4.0]),
        (&["FSC-A-SSC-A"], &[3.0, 4.0]),
        (&["1-2"], &[5.0]),
        (&["1:3"], &[1.0, 2.0]),
    ] {
        assert_eq!(
            read(text, columns, Some("g")).unwrap().points().values(),
            wanted
        );
    }
    assert!(
        read(text, &["4-2"], None)
            .unwrap_err()
            .to_string()
            .contains("backwards")
    );
}
