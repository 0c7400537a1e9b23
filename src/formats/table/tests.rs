use super::*;
use frbary_core::Seed;
use rand::RngExt;

fn from_text(bytes: &[u8], reading: &Reading) -> Result<Table> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Table::read(file.path(), reading)
}

fn parse(bytes: &[u8], options: &TableOptions) -> Result<Points> {
    from_text(bytes, &options.clone().into()).map(|table| table.rows.points)
}

fn read(text: &str) -> Result<Points> {
    parse(text.as_bytes(), &TableOptions::default())
}

#[test]
fn every_way_of_saving_gives_the_same_numbers() {
    for case in 0..400 {
        let mut rng = Seed(case).rng();
        let dim = rng.random_range(2..5);
        let values: Vec<f64> = (0..dim * rng.random_range(1..30))
            .map(|_| (rng.random::<f64>() - 0.5) * 10f64.powi(rng.random_range(-4..7)))
            .collect();
        let (separator, mark) = [
            (",", "."),
            (";", ","),
            (";", "."),
            ("\t", ","),
            ("\t", "."),
            ("  ", "."),
            (", ", "."),
            ("|", "."),
        ][rng.random_range(0..8)];
        let end = ["\n", "\r\n", "\r"][rng.random_range(0..3)];
        let quote = ["", "\""][rng.random_range(0..2)];
        let mut text =
            ["", "Survey, north field\n\n", "# exported 2024\n"][rng.random_range(0..3)].to_owned();
        if rng.random() {
            text += &(["länge", "b", "c", "d"][..dim].join(separator) + "\n");
        }

        for row in values.chunks(dim) {
            let cells: Vec<String> = row
                .iter()
                .map(|x| format!("{quote}{x}{quote}").replace('.', mark))
                .collect();
            text += &(cells.join(separator) + ["\n", "\n", "\n\n"][rng.random_range(0..3)]);
        }

        let text = text.replace('\n', end);
        let bytes: Vec<u8> = match rng.random_range(0..5) {
            0 => format!("\u{feff}{text}").into_bytes(),
            1 => format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect(),
            2 => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            3 => encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
            _ => text.clone().into_bytes(),
        };

        assert_eq!(
            parse(&bytes, &TableOptions::default()).map_err(|error| error.to_string()),
            Ok(Points::new(dim, values).unwrap()),
            "{text}"
        );
    }
}

#[test]
fn bookkeeping_is_left_out_with_a_warning() {
    for (text, warning) in [
        (
            "# Stan\nlp__,accept_stat__,x,y\n-3,0.9,1.5,2\n# done\n-4,0.8,3,4\n",
            "lp__",
        ),
        ("id,x,y\n#7,1.5,2\n#8,3,4\nTotal,4.5,6\n", "line 4"),
        ("\"x\" \"y\"\n\"1\" 1.5 2\n\"2\" 3 4\n", ""),
        ("\"x\" \"y\"\n\"Mazda RX4\" 1.5 2\n\"Fiat 128\" 3 4\n", ""),
    ] {
        let table = from_text(text.as_bytes(), &Reading::default()).unwrap();
        assert_eq!(table.rows.points.values(), [1.5, 2.0, 3.0, 4.0], "{text}");
        assert_eq!(table.headings, ["x", "y"]);
        assert!(table.warnings.concat().contains(warning), "{text}");
    }
    assert_eq!(read("1\n2\n3\n4\n5\n15\n").unwrap().len(), 5);
}

proptest::proptest! {
    #![proptest_config(crate::formats::tests::seeded(3000))]

    #[test]
    fn any_text_is_refused_or_gives_finite_numbers(
        text in "(1|-2\\.5|,|;|\t| |\n|\n|\"|x|#|NaN|1e999|é|Total|id){0,14}",
        skip_missing: bool,
    ) {
        let reading = Reading { skip_missing, keep_text: true, ..Reading::default() };
        if let Ok(table) = from_text(text.as_bytes(), &reading) {
            assert!(!table.rows.points.is_empty() && table.rows.points.values().iter().all(|x| x.is_finite()));
            let roles = table.rows.lines.iter().flat_map(|lines| &lines.roles);
            assert_eq!(roles.filter(|&&role| role == rewrite::Role::Point).count(), table.rows.points.len());
        }
    }
}

#[test]
fn faults_name_their_line() {
    for (text, expected) in [
        ("x,y\n1,2\n\n\n3\n4,5\n6,7\n", "line 5 has 1 values"),
        ("1,2\n3,4,5\n", "line 2 has 3 values"),
        ("x,y\n1,2\nNaN,4\n", "line 3, column 1"),
        ("1,oops\n3,4\n", "line 1, column 2"),
        ("x,y\nNA,NA\n3,4\n", "line 2, column 1"),
        ("1,2\n#DIV/0!,4\n", "line 2, column 1"),
        ("1,2,3\n4,,6\n", "line 2, column 2: the value is missing"),
        ("1,5;2\n1.234;3\n", "line 2"),
        ("1,234\t5\n2,345\t6\n", "decimals or thousands"),
        ("height\n1,5\n2,25\n", "one with decimal commas"),
        ("x,y\n", "no row of numbers"),
        ("x,y\n1,2\n3,\"4\n5,6\n", "line 3: a quote opens"),
        (
            "x,y,a\n1,2,\"big\n3,4,b\n5,6,\"small\n",
            "line 2: a quote opens",
        ),
        ("\0\x01\x02PAR1", "FCS"),
    ] {
        let message = read(text).unwrap_err().to_string();
        assert!(message.contains(expected), "{text:?}: {message}");
    }
}

#[test]
fn columns_are_chosen_by_heading_or_number_and_indices_are_skipped() {
    let options = TableOptions {
        columns: vec![Column::Name("Y".into()), Column::Number(2)],
        weight_column: Some(Column::Name("n".into())),
        decimal: None,
    };

    let weights = from_text(
        b"site;x;y;n\noak;1;2;3\nelm;4;5;6\n",
        &options.clone().into(),
    )
    .unwrap()
    .rows
    .weights;
    assert_eq!(weights, Some(vec![3.0, 6.0]));
    assert_eq!(
        parse(
            b"Title\nsite;x;y;n;note\noak;1,5;2;3;\nelm;4;5;6;ok\n",
            &options
        )
        .unwrap()
        .values(),
        [2.0, 1.5, 5.0, 4.0]
    );

    for text in [
        ",x,y\n0,1.5,2\n1,3,4\n",
        "0,1\n1.5,2\n3,4\n",
        ",0,1\n0,1.5,2\n1,3,4\n",
        "sep=;\n1,5;2;\n3;4;\n;;\n",
    ] {
        assert_eq!(read(text).unwrap().values(), [1.5, 2.0, 3.0, 4.0], "{text}");
    }
}
