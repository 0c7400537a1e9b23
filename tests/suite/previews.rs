//! Previews at screen size, beside the jobs that they stand for.

use crate::support::*;
use frbary_nn::job::{Mode, OpenPhoto, Preview, Previewer, Scale};
use frbary_nn::{Cancel, Engine, Error};
use image::RgbImage;
use std::sync::Arc;

fn opened<const N: usize>(desk: &Desk, names: [&str; N]) -> [Arc<OpenPhoto>; N] {
    names.map(|name| Arc::new(OpenPhoto::open(&desk.path(name)).unwrap()))
}

fn picture_of(preview: &Preview) -> RgbImage {
    let jpeg = preview.picture(Scale::Full).unwrap();
    image::load_from_memory(&jpeg).unwrap().to_rgb8()
}

/// Each photo is a box of colours, moved. So the barycenter is that box at the weighted mean.
#[test]
fn an_average_follows_its_weights_and_outlives_a_cancelled_one() {
    let desk = Desk::new();
    let corners = [
        [20.0, 40.0, 140.0],
        [150.0, 60.0, 30.0],
        [60.0, 160.0, 80.0],
    ];
    let names = ["a.png", "b.png", "c.png"];
    let images = corners.map(|low| picture(low, low.map(|level| level + 70.0)));
    for (name, image) in names.iter().zip(&images) {
        desk.save(name, image.clone());
    }
    let photos = opened(&desk, names);
    let mut previewer = Previewer::new(Engine::default(), None);
    let mut average = |weights: &[f64], engine: &Engine| {
        let mut shown = Vec::new();
        let show = &mut |index: usize, preview: Preview| {
            shown.push((index, mean_colour(&picture_of(&preview))));
        };
        let outcome = previewer.average(
            (&photos, 2),
            weights,
            Mode::Palette,
            engine,
            &mut |_| {},
            show,
        );
        outcome.map(|_| shown)
    };

    let cancel = Cancel::default();
    cancel.cancel();
    let cancelled = Engine::default().with_cancel(cancel);
    for weights in [
        [0.5, 0.5, 0.0],
        [0.1, 0.9, 0.0],
        [0.2, 0.2, 0.6],
        [0.7, 0.0, 0.3],
    ] {
        assert!(matches!(
            average(&weights, &cancelled),
            Err(Error::Cancelled)
        ));
        let shown = average(&weights, &Engine::default()).unwrap();
        assert_eq!(Vec::from_iter(shown.iter().map(|one| one.0)), [2, 0, 1]);
        let wanted = |c: usize| {
            (0..3)
                .map(|k| weights[k] * mean_colour(&images[k])[c])
                .sum()
        };
        for (_, mean) in shown {
            assert_colour(mean, std::array::from_fn(wanted), 2.0);
        }
    }
}

/// The second photo of the shoot shares nothing with the target, and is reached through the first.
#[test]
fn a_transfer_shows_what_the_job_writes() {
    let desk = Desk::new();
    let whole = example("dandelions");
    let view = |left: u32| image::imageops::crop_imm(&whole, left, 0, 300, 360).to_image();
    desk.save(
        "target.png",
        recoloured(&view(0), |c, level| [1.0, 0.85, 0.6][c] * level),
    );
    desk.save("near.png", view(160));
    desk.save("far.png", view(320));
    let names = ["near.png", "far.png"];
    let (photos, [target]) = (opened(&desk, names), opened(&desk, ["target.png"]));

    let mut previewer = Previewer::new(Engine::default(), None);
    for (mode, flag) in [(Mode::Palette, ""), (Mode::Natural, " --natural")] {
        desk.run(&format!(
            "transfer near.png far.png --to target.png -o out{flag}"
        ));
        let mut shown = Vec::new();
        let show = &mut |_: usize, preview: Preview| shown.push(picture_of(&preview));
        let engine = &Engine::default();
        previewer
            .transfer((&photos, 0), &target, mode, engine, &mut |_| {}, show)
            .unwrap();
        assert_eq!(shown.len(), 2);
        for (name, shown) in names.iter().zip(shown) {
            let written = desk.open(&format!("out/{name}")).to_rgb8();
            for top in (0..360).step_by(40) {
                assert_colour(
                    band(&shown, top..top + 40),
                    band(&written, top..top + 40),
                    0.5,
                );
            }
        }
    }
}

#[test]
fn each_result_can_have_its_table_beside_it() {
    let desk = Desk::new();
    desk.save("more/dark.png", recoloured(&warm(), |_, level| 0.5 * level));
    desk.run("transfer warm.png more/dark.png --to cool.png --luts -o out");
    for (photo, stem) in [("warm.png", "warm"), ("more/dark.png", "dark")] {
        desk.run(&format!(
            "transfer {photo} --to cool.png --lut alone.cube -o alone.png"
        ));
        let nodes = |name: &str| {
            desk.text(name)
                .split_once("LUT_3D_SIZE")
                .unwrap()
                .1
                .to_owned()
        };
        assert!(nodes("alone.cube") == nodes(&format!("out/{stem}.cube")));
    }

    desk.save("warm.jpg", warm());
    desk.refuse(
        "transfer warm.png warm.jpg --to cool.png --luts -o two",
        &["warm.cube", "two results"],
    );
    desk.refuse(
        "transfer warm.png --to out/warm.cube --luts -o out",
        &["warm.cube", "never overwritten"],
    );
}
