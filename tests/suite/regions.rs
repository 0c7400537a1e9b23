//! Matching by labelled regions.

use crate::support::*;
use frbary_nn::Seed;
use frbary_nn::rand::RngExt;
use image::{DynamicImage, Rgb, RgbImage};

const BLUE: [f64; 3] = [110.0, 150.0, 220.0];
const GREEN: [f64; 3] = [60.0, 110.0, 40.0];
const ORANGE: [f64; 3] = [200.0, 110.0, 50.0];
const SNOW: [f64; 3] = [215.0, 220.0, 230.0];
const LABELS: [[f64; 3]; 2] = [[0.0, 0.0, 255.0], [0.0, 255.0, 0.0]];
const BY_REGIONS: &str =
    "transfer day.png --to dusk.png --regions own.png --target-regions theirs.png";

/// One colour above the `horizon`, a share of the height, and another below, with so much `noise`.
fn scene(height: u32, horizon: f64, colours: [[f64; 3]; 2], noise: f64) -> RgbImage {
    let mut rng = Seed(height.into()).rng();
    RgbImage::from_fn(height * 3 / 2, height, |_, y| {
        let colour = colours[usize::from(f64::from(y) >= horizon * f64::from(height))];
        Rgb(colour.map(|level| (level + noise * rng.random_range(-1.0..1.0)).round() as u8))
    })
}

/// The day's sky ends at row 60. It is lighter than its ground, and the dusk's is darker.
fn desk() -> Desk {
    let desk = Desk::new();
    desk.save("day.png", scene(200, 0.3, [BLUE, GREEN], 12.0));
    desk.save("dusk.png", scene(160, 0.75, [ORANGE, SNOW], 12.0));
    desk.save("own.png", scene(200, 0.3, LABELS, 0.0));
    desk.save("theirs.png", scene(160, 0.75, LABELS, 0.0));
    desk
}

fn result(desk: &Desk, flags: &str) -> RgbImage {
    desk.run(&format!("{BY_REGIONS} -o out.png{flags}"));
    desk.open("out.png").to_rgb8()
}

#[test]
fn each_region_gets_its_counterpart_right_up_to_the_edge() {
    let desk = desk();
    // These are smaller than the photo, have JPEG's edges, and put the horizon 3 pixels too low.
    desk.save("rough.jpg", scene(70, 0.315, LABELS, 0.0));
    for labels in [desk.read("own.png"), desk.read("rough.jpg")] {
        desk.write("own.png", labels);
        let found = result(&desk, "");
        for row in [0, 40, 55, 58, 59] {
            assert_colour(band(&found, row..row + 1), ORANGE, 4.0);
        }
        for row in [60, 61, 64, 80, 199] {
            assert_colour(band(&found, row..row + 1), SNOW, 4.0);
        }
    }
}

#[test]
fn one_colour_goes_two_ways_if_its_labels_differ() {
    let desk = desk();
    desk.save("day.png", scene(200, 0.3, [BLUE, BLUE], 12.0));
    let said = desk.run(&format!("{BY_REGIONS} -o out.png --lut out.cube"));
    let found = desk.open("out.png").to_rgb8();
    assert_colour(band(&found, 0..30), ORANGE, 4.0);
    assert_colour(band(&found, 100..200), SNOW, 4.0);

    // The nearest table sends it to their mean, and misses by their deviation.
    desk.run("transfer day.png --to out.cube -o table.png");
    let mean = [0, 1, 2].map(|c| 0.3 * ORANGE[c] + 0.7 * SNOW[c]);
    assert_colour(mean_colour(&desk.open("table.png").to_rgb8()), mean, 4.0);
    let squares: f64 = (0..3).map(|c| (ORANGE[c] - SNOW[c]).powi(2)).sum();
    let missed = said
        .split("off by ")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    assert_near(
        missed.parse().unwrap(),
        (0.3 * 0.7 * squares / 3.0).sqrt(),
        3.0,
    );
}

#[test]
fn a_thin_stripe_is_recoloured_where_the_photo_has_no_edge() {
    let desk = desk();
    desk.save("day.png", scene(200, 0.3, [BLUE, BLUE], 3.0));
    let label =
        |_, y: u32| Rgb(LABELS[usize::from(!(96..105).contains(&y))].map(|level| level as u8));
    desk.save("own.png", RgbImage::from_fn(300, 200, label));
    let said = desk.run(&format!("{BY_REGIONS} -o out.png --include-borders"));
    assert!(!said.contains("warning"), "{said}");
    let found = desk.open("out.png").to_rgb8();
    assert_colour(band(&found, 99..102), ORANGE, 8.0);
    assert_colour(band(&found, 0..80), SNOW, 4.0);
}

#[test]
fn a_label_with_no_counterpart_follows_the_whole_photo() {
    let desk = desk();
    desk.save(
        "theirs.png",
        scene(160, 0.75, [LABELS[0], [255.0, 0.0, 0.0]], 0.0),
    );
    let said = desk.run(&format!("{BY_REGIONS} -o out.png"));
    assert!(said.contains("no region labelled #00ff00"), "{said}");
    let said = desk.run("transfer day.png --to dusk.png -o plain.png");
    assert!(said.contains("--natural"), "{said}");
    let [found, plain] = ["out.png", "plain.png"].map(|name| desk.open(name).to_rgb8());
    assert_colour(band(&found, 0..60), ORANGE, 3.0);
    assert_colour(band(&found, 60..200), band(&plain, 60..200), 3.0);

    desk.save("dusk.png", scene(160, 0.3, [SNOW, ORANGE], 12.0));
    let said = desk.run("transfer day.png --to dusk.png -o plain.png");
    assert!(!said.contains("--natural"), "{said}");
}

#[test]
fn controls_masks_and_depths_work_on_regions() {
    let desk = desk();
    let day = desk.open("day.png").to_rgb8();
    assert_eq!(result(&desk, " --strength 0"), day);
    let half = result(&desk, " --strength 0.5 --no-filter --space oklab");
    let between = [0, 1, 2].map(|c| 0.5 * (GREEN[c] + SNOW[c]));
    assert_colour(band(&half, 60..200), between, 3.0);

    desk.save("top.png", scene(200, 0.5, [[255.0; 3], [0.0; 3]], 0.0));
    let masked = result(&desk, " --change-mask top.png --mask top.png");
    assert_colour(band(&masked, 60..100), SNOW, 3.0);
    assert_eq!(band(&masked, 101..200), band(&day, 101..200));

    desk.save("day.png", DynamicImage::from(day).to_rgba16());
    assert_colour(band(&result(&desk, ""), 0..60), ORANGE, 3.0);
    assert_eq!(desk.open("out.png").color(), image::ColorType::Rgba16);
}

#[test]
fn labels_that_cannot_be_meant_are_refused() {
    let desk = desk();
    let command = format!("{BY_REGIONS} -o out.png");
    desk.refuse(&format!("{BY_REGIONS} -o own.png"), &["own.png"]);
    desk.refuse(
        "transfer day.png --to dusk.png --regions own.png -o out.png",
        &["--target-regions"],
    );
    desk.save("own.png", scene(200, 0.3, [[255.0; 3], [0.0; 3]], 0.0));
    desk.refuse(&command, &["no label is in the regions of both"]);
    desk.save(
        "own.png",
        image::imageops::rotate90(&scene(200, 0.3, LABELS, 0.0)),
    );
    desk.refuse(&command, &["own.png", "200 by 300", "300 by 200"]);
    desk.write("own.png", desk.read("day.png"));
    desk.refuse(&command, &["own.png is not an image of labels"]);
    assert!(!desk.path("out.png").exists());
}
