//! The commands on points and models, their refusals, and resuming.

use crate::support::*;
use frbary_nn::formats::{TableOptions, read_cloud, read_points};
use frbary_nn::job::{self, Config, Event};
use frbary_nn::{Engine, Model};
use std::io::{BufRead, BufReader};
use std::process::Stdio;

/// Two squares of points, on `[0, 1]^2` and `[2, 5] x [0, 1]`, and a config with `extra` keys.
fn squares(extra: &str) -> Desk {
    let desk = Desk::new();
    for (name, left, width) in [("a.csv", 0.0, 1.0), ("b.csv", 2.0, 3.0)] {
        let row = |i: i32| {
            format!(
                "{},{}\n",
                left + width * (f64::from(i % 40) + 0.5) / 40.0,
                (f64::from(i / 40) + 0.5) / 40.0
            )
        };

        desk.write(
            name,
            format!("x,y\n{}", (0..1600).map(row).collect::<String>()),
        );
    }
    desk.write(
        "job.toml",
        format!("preset = 'fast'\n{extra}\n[[input]]\npath = 'a.csv'\n[[input]]\npath = 'b.csv'\n"),
    );
    desk
}

const MODEL: &str = "out/barycenter.safetensors";

#[test]
fn from_init_to_samples_and_densities() {
    let desk = squares("");
    desk.write("made.toml", desk.run("init a.csv b.csv"));
    desk.run("train made.toml --preset fast --seed 3");
    let points = |name: &str| read_points(&desk.path(name), &TableOptions::default()).unwrap();
    let expected = Model::load(&desk.path(MODEL))
        .unwrap()
        .try_sample(500, frbary_nn::Seed(4), &Engine::default())
        .unwrap();
    for name in ["s.npy", "s.csv", "s.ply"] {
        desk.run(&format!("sample {MODEL} -n 500 --seed 4 -o {name}"));
        assert_eq!(points(name), expected);
    }

    desk.run(&format!("density {MODEL} --at s.ply -o values.csv"));
    assert_near(
        read_cloud(&desk.path("values.csv"), &TableOptions::default())
            .unwrap()
            .moments()
            .mean()[0],
        0.5f64.ln(),
        0.08,
    );

    desk.run(&format!(
        "density {MODEL} --grid 60 --extent 1,3,0,1 -o grid.csv"
    ));
    // The extent reaches past the outermost points, where the density is zero and its log is -inf.
    let grid = desk.text("grid.csv");
    let logs = grid
        .lines()
        .filter_map(|line| line.rsplit(',').next()?.parse::<f64>().ok());
    assert_near(logs.map(f64::exp).sum::<f64>() * 2.0 / 3600.0, 1.0, 0.05);
}

#[test]
fn mapped_points_inspect_and_pictures() {
    let desk = squares("output.mapped_points = true");
    desk.run("train job.toml --seed 3");
    desk.run(&format!("map a.csv --to {MODEL} -o moved.npy --seed 3"));
    assert_eq!(desk.read("moved.npy"), desk.read("out/a.mapped.npy"));
    let [before, after] = ["a.csv", "moved.npy"]
        .map(|name| read_points(&desk.path(name), &TableOptions::default()).unwrap());
    assert!(
        before
            .rows()
            .zip(after.rows())
            .all(|(a, b)| (1.0 + 2.0 * a[0] - b[0]).abs() < 0.12 && (a[1] - b[1]).abs() < 0.12)
    );

    let json: serde_json::Value =
        serde_json::from_str(&desk.run(&format!("inspect {MODEL} --json"))).unwrap();
    assert_eq!(
        (&json["seed"], &json["inputs"][1]["name"]),
        (&3.into(), &"b.csv".into())
    );
    assert_near(json["mean"][0].as_f64().unwrap(), 2.0, 0.02);
    for command in [
        "sample MODEL -n 20000 -o picture.png",
        "density MODEL --grid 64 --extent 0,4,-1,2 -o picture.png",
    ] {
        desk.run(&command.replace("MODEL", MODEL));
        let picture = desk.open("picture.png").to_luma8();
        let middle = image::imageops::thumbnail(&picture, 7, 7)[(3, 3)][0];
        assert!(
            middle < 180 && picture[(2, 2)][0] > 240,
            "{command}: {middle}"
        );
    }
}

/// Ink in the top left quarter of a 4 by 2 extent, and a Gaussian at the origin.
#[test]
fn an_image_is_read_as_mass_with_y_up_beside_a_gaussian() {
    let desk = Desk::new();
    desk.save(
        "ink.png",
        image::GrayImage::from_fn(40, 20, |x, y| {
            image::Luma([if x < 20 && y < 10 { 0 } else { 255 }])
        }),
    );

    desk.write("ink.csv", "0,9\n9,9\n");
    for input in ["path = 'ink.png'", "path = 'ink.csv'\nas_image = true"] {
        let density = format!(
            "[[input]]\n{input}\nkind = 'density'\ndark_on_light = true\nextent = [[0, 4], [0, 2]]"
        );
        desk.write(
            "job.toml",
            format!("method = 'gaussian'\n{density}\n[[input]]\nmean = [0, 0]\ncovariance = [[3, 0], [0, 0]]"),
        );

        desk.run("train job.toml");
        let found = Model::load(&desk.path(MODEL))
            .unwrap()
            .moments(&Engine::default());
        assert_near(
            found.distance(
                &frbary_nn::Gaussian::new(&[0.5, 0.75], &[4.0 / 3.0, 0.0, 0.0, 1.0 / 48.0])
                    .unwrap(),
            ),
            0.0,
            1e-3,
        );
    }
}

#[test]
fn bad_jobs_are_refused_by_name_before_anything_is_written() {
    let desk = squares("");
    desk.write("nan.csv", "1,2\n3,NaN\n");
    desk.write("three.csv", "1,2,3\n");
    desk.write("junk.npy", "junk");
    desk.write("typo.toml", "sede = 1");
    desk.write(
        "vast.toml",
        format!(
            "method = 'grid'\nsolver.grid = 60000\n{}",
            desk.text("job.toml")
        ),
    );

    for (arguments, expected) in [
        ("train typo.toml", &["typo.toml", "line 1", "sede"][..]),
        ("train vast.toml", &["vast.toml", "solver.grid"]),
        ("average a.csv gone.csv -o out", &["gone.csv"]),
        (
            "average a.csv nan.csv -o out",
            &["nan.csv", "line 2, column 2"],
        ),
        (
            "average a.csv three.csv -o out",
            &["three.csv has 3 dimensions", "a.csv has 2"],
        ),
        ("average a.csv junk.npy -o out", &["junk.npy"]),
        (
            "average a.csv b.csv -o out --weights 1,-2",
            &["b.csv", "weight is -2"],
        ),
        (
            "average a.csv b.csv -o out --weights 1",
            &["1 values for 2 files"],
        ),
        (
            "average a.csv b.csv -o a.csv/out",
            &["a.csv/out", "cannot write"],
        ),
        (
            "average warm.png cool.png -o .",
            &["warm.png", "never overwritten"],
        ),
        ("inspect warm.png", &["warm.png", "not a model"]),
        ("init a.csv -o job.toml", &["job.toml"]),
    ] {
        desk.refuse(arguments, expected);
        assert!(!desk.path("out").exists(), "{arguments}");
    }
    #[cfg(not(feature = "wgpu"))]
    desk.refuse("train job.toml --backend wgpu", &["--features wgpu"]);
}

#[test]
fn an_unconverged_run_says_so() {
    let desk = squares("solver = { start = 'gaussian', iterations = 2, step = 0.01 }");
    assert!(
        desk.run("train job.toml -q")
            .starts_with("warning: the run has not converged")
    );

    assert!(
        desk.text("out/report.html")
            .contains("density has not converged")
            && desk
                .text("out/metrics.json")
                .contains("\"converged\": false")
    );
}

#[cfg(unix)]
#[test]
fn names_in_the_report_stay_text() {
    let desk = Desk::new();
    desk.save("<b>&\"x'.png", warm());
    desk.run("average <b>&\"x'.png cool.png -o out --method gaussian");
    let page = desk.text("out/report.html");
    assert!(page.contains("&lt;b&gt;&amp;&quot;x&#39;.png, after") && !page.contains("<b>"));
    assert_eq!(page.matches("src=\"data:image/jpeg").count(), 7);
}

#[test]
fn sampling_ends_quietly_when_its_reader_does() {
    let model = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/fixtures/v1-neural.safetensors"
    );
    let desk = Desk::new();
    let mut child = desk
        .command("sample -n 100000000000")
        .arg(model)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let first = BufReader::new(child.stdout.take().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    assert_eq!(
        first
            .split(',')
            .filter(|x| x.parse::<f64>().is_ok())
            .count(),
        2
    );

    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

/// Runs the job to its end, and returns the checkpoint that a kill after three steps would leave.
fn checkpoint_after_three_steps(desk: &Desk) -> Vec<u8> {
    let mut saved = Vec::new();
    let mut listener = |event: Event| {
        if let Event::Progress {
            stage: job::Stage::Descending,
            done: 3,
            ..
        } = event
        {
            saved = desk.read("out/checkpoint.bin");
        }
    };
    job::train(
        &Config::load(&desk.path("job.toml")).unwrap(),
        &Engine::default(),
        false,
        &mut listener,
    )
    .unwrap();
    saved
}

#[test]
fn resuming_gives_the_unbroken_result_for_every_kind_of_state() {
    let densities = "[[input]]\npath = 'warm.png'\nkind = 'density'\n[[input]]\npath = 'small.csv'\nkind = 'density'";
    for extra in [
        "",
        "method = 'gaussian'",
        &format!("method = 'grid'\nsolver.grid = 20\n{densities}"),
    ] {
        let desk = squares(&format!("output.checkpoint_seconds = 0\n{extra}"));
        desk.write("small.csv", "1,2\n3,4\n");
        let checkpoint = checkpoint_after_three_steps(&desk);
        assert!(!desk.path("out/checkpoint.bin").exists());
        let unbroken = desk.read(MODEL);
        desk.write(MODEL, "stale");
        desk.write("out/checkpoint.bin", checkpoint);
        assert!(
            desk.run("train job.toml --resume")
                .contains("resuming after step 3")
        );
        assert!(desk.read(MODEL) == unbroken, "{extra}");
    }
}

#[test]
fn resuming_refuses_changed_jobs_and_damaged_checkpoints() {
    let desk = squares("method = 'gaussian'\noutput.checkpoint_seconds = 0");
    let mut checkpoint = checkpoint_after_three_steps(&desk);
    desk.write("out/checkpoint.bin", &checkpoint);
    desk.refuse(
        "train job.toml --resume --seed 9",
        &["checkpoint.bin", "the seed has changed"],
    );

    desk.refuse(
        "train job.toml --resume --preset best",
        &["solver.atoms has changed", "restore it to 512"],
    );
    let job = desk.text("job.toml");
    desk.write("job.toml", format!("solver.step = 0.5\n{job}"));
    desk.refuse("train job.toml --resume", &["solver.step has changed"]);
    desk.write("b.csv", desk.text("b.csv") + "3,0.5\n");
    desk.refuse("train job.toml --resume", &["input 2 (b.csv) has changed"]);
    *checkpoint.last_mut().unwrap() ^= 1;
    desk.write("out/checkpoint.bin", &checkpoint);
    desk.refuse("train job.toml --resume", &["checkpoint.bin", "damaged"]);
}

#[test]
fn a_checkpoint_brings_the_settings_that_the_config_leaves_open() {
    let desk = squares("output.checkpoint_seconds = 0\nsolver.width = 20");
    let checkpoint = checkpoint_after_three_steps(&desk);
    let unbroken = desk.read(MODEL);
    desk.write("out/checkpoint.bin", checkpoint);
    desk.write(
        "job.toml",
        desk.text("job.toml").replace("solver.width = 20", ""),
    );

    desk.run("train job.toml --resume");
    assert!(desk.read(MODEL) == unbroken);
}

#[test]
fn a_cancelled_job_stops_and_keeps_only_a_whole_checkpoint() {
    for (stop_at, has_checkpoint) in [(job::Stage::Fitting, false), (job::Stage::Descending, true)]
    {
        let desk = squares("");
        let cancel = frbary_nn::Cancel::default();
        let engine = Engine::default().with_cancel(cancel.clone());
        let mut steps = 0;
        let config = Config::load(&desk.path("job.toml")).unwrap();
        let result = job::train(&config, &engine, false, &mut |event| {
            if matches!(event, Event::Progress { stage, .. } if stage == stop_at) {
                steps += 1;
                cancel.cancel();
            }
        });

        assert!(matches!(result, Err(frbary_nn::Error::Cancelled)) && steps == 1);
        assert_eq!(desk.path("out/checkpoint.bin").exists(), has_checkpoint);
        assert!(!desk.path(MODEL).exists());
    }
}

/// Uniform on 0 to 2 and on 4 to 8 along each axis, so the barycenter is uniform on 2 to 5.
#[test]
fn burn_trains_evaluates_and_samples_as_the_fused_loops_do() {
    let desk = Desk::new();
    for (name, low, width) in [("a.csv", 0.0, 2.0), ("b.csv", 4.0, 4.0)] {
        let rows = scatter(2, 4000, low as u64, |_, u| low + width * u);
        let lines = rows
            .points()
            .rows()
            .map(|row| format!("{},{}\n", row[0], row[1]));
        desk.write(name, lines.collect::<String>());
    }
    desk.write("probes.csv", "2.5,3.5\n3.5,3.5\n4.5,2.5\n");
    let numbers = |text: String| {
        Vec::from_iter(
            text.split([',', '\n'])
                .filter_map(|cell| cell.parse::<f64>().ok()),
        )
    };

    for backend in ["cpu", "flex"] {
        assert!(
            desk.run(&format!(
                "--backend {backend} average a.csv b.csv --preset fast -o {backend}"
            ))
            .contains("converged in")
        );
        let samples = cloud(
            2,
            numbers(desk.run(&format!(
                "--backend {backend} sample {backend}/barycenter.safetensors -n 8000"
            ))),
        );
        for axis in 0..2 {
            assert!(
                quantile_error(&samples, axis, |level| 2.0 + 3.0 * level) < 0.04,
                "{backend}"
            );
        }
    }
    assert_ne!(
        desk.read("cpu/barycenter.safetensors"),
        desk.read("flex/barycenter.safetensors")
    );

    let [fused, burn] = ["cpu", "flex"].map(|backend| {
        desk.run(&format!(
            "--backend {backend} density flex/barycenter.safetensors --at probes.csv -o values.csv"
        ));
        numbers(desk.text("values.csv"))
    });
    assert_eq!(burn.len(), 3);
    for (fused, burn) in fused.into_iter().zip(burn) {
        assert_near(burn, fused, 1e-4);
        assert_near(burn, -9f64.ln(), 0.3);
    }
}
